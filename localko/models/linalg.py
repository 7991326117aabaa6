"""Standardising columns, least squares, products of long matrices, and leading eigenvectors."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from localko._runtime.arrays import Array
from localko._runtime.parallel import map_threads, spans
from localko._runtime.seeds import generator

# Cells in a block of rows: a few megabytes, which stay in the cache. Blocks do not depend on the
# number of cores, so neither does the rounding.
_BLOCK = 400_000


def standardised(values: Array, dtype: Any = np.float32, *, overwrite: bool = False) -> Array:
    """Columns with mean 0 and variance 1, as ``dtype``. A constant column becomes exactly 0.

    With ``overwrite``, an array that is of that type already is changed in place.
    """
    # Centring comes before any loss of precision, or a date in seconds would lose its variation.
    Z = values.astype(np.result_type(values.dtype, dtype), copy=not overwrite)
    lowest, highest = (end.astype(Z.dtype) for end in (values.min(axis=0), values.max(axis=0)))
    Z -= Z.mean(axis=0, dtype=float).astype(Z.dtype)
    # Dividing by the range first keeps the squares of very large or small numbers finite.
    Z /= np.where(highest > lowest, highest - lowest, np.inf)
    spread = np.sqrt(np.einsum("i...,i...->...", Z, Z) / len(Z))
    Z /= np.where(spread > 0, spread, 1)
    return Z.astype(dtype, copy=False)


def ridge(Z: Array, Y: Array, penalty: float) -> tuple[Array, Array]:
    """The slopes that minimise ``|Y - Z b|^2 + penalty |b|^2``, and ``(Z'Z + penalty I)^-1``."""
    inverse = np.linalg.inv(Z.T @ Z + penalty * np.eye(Z.shape[1]))
    return inverse @ (Z.T @ Y), inverse


def least_squares(Z: Array, Y: Array, weighted: Array | None = None) -> Array:
    """The shortest b that solves ``weighted' (Y - Z b) = 0``, in the precision of Z.

    ``weighted`` is Z with each row times its weight, or by default Z. Columns may be collinear.
    """
    weighted = Z if weighted is None else weighted
    gram = weighted.T.astype(float, copy=False) @ Z
    inverse = np.linalg.pinv(gram, 1e-6 if Z.dtype == np.float32 else 1e-8, hermitian=True)
    return np.asarray(inverse @ (weighted.T @ Y), dtype=Z.dtype)


def weighted_gram(Z: Array, weight: Array) -> Array:
    """``Z' diag(weight) Z`` in the precision of Z, for weights (n, 1) that are not negative."""
    root = np.sqrt(weight).astype(Z.dtype)

    def gram(rows: slice) -> Array:
        weighted = Z[rows] * root[rows]
        return np.asarray(weighted.T @ weighted)

    return np.asarray(sum(map_threads(gram, _row_blocks(Z))))


def single_product(Z: Array, weights: Array) -> Array:
    """``Z @ weights`` in single precision."""
    product = np.empty((len(Z), weights.shape[1]), dtype=np.float32)
    weights = weights.astype(np.float32)
    map_threads(
        lambda rows: np.matmul(Z[rows].astype(np.float32), weights, out=product[rows]),
        _row_blocks(Z),
    )
    return product


def _row_blocks(Z: Array) -> list[slice]:
    # Every block's Gram matrix is held at once, so a block is at least four times as large.
    return spans(len(Z), max(_BLOCK // max(Z.shape[1], 1), 4 * Z.shape[1]))


def leading_eigenpairs(
    times: Callable[[Array], Array],
    p: int,
    k: int,
    *,
    rng: np.random.Generator | None = None,
    extra: int = 5,
    steps: int = 3,
) -> tuple[Array, Array]:
    """About the k largest eigenvalues, and their vectors (p, k), of the symmetric map ``times``.

    This is subspace iteration: ``Q <- orthonormalise(A Q)`` from a random start, and then the
    eigenpairs of ``Q' A Q``. The error in vector j falls as ``(value[k + extra] / value[j]) **
    steps``, so a few steps find all that stands out from the bulk. The start is fixed unless
    ``rng`` is given.
    """
    space = (rng or generator(0, "eigenvectors")).standard_normal((p, min(p, k + extra)))
    for _ in range(steps):
        space = np.linalg.qr(times(space))[0]
    values, rotation = np.linalg.eigh(space.T @ times(space))
    return values[::-1][:k], (space @ rotation)[:, ::-1][:, :k]
