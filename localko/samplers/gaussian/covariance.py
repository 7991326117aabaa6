"""Estimating a correlation matrix that predicts rows it has not seen.

The estimate is a mixture of the rows' own correlations, a sparse model, a factor model and the
correlations of other rows. Held-out likelihood sets the shares, so a subgroup borrows from the
rest only as far as it resembles them.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg import blas, lapack

from localko._runtime.arrays import Array
from localko._runtime.parallel import map_threads
from localko.models.linalg import leading_eigenpairs
from localko.samplers.gaussian.smatrix import to_correlation
from localko.samplers.gaussian.sparse_regression import sparse_covariance

AMPLE_ROWS_PER_COLUMN = 25
"""With so many rows, the sample correlation overstates what the others explain by only 4%."""

_MOST_FACTORS = 20
# The shares that are tried for a part, closer together near the ends, where they matter most.
_SHARES = (0.1, 0.25, 0.5, 0.75, 0.9, 0.98)


def estimate_correlation(
    U: Array, others: Array | None = None, *, wide: bool = False
) -> tuple[Array, dict[str, float]]:
    """The correlation of the standardised columns of ``U``, and the shares of the mixture.

    ``others`` are standardised rows from outside the region. With fewer rows than columns, their
    own correlations give each column exactly from the others in these very rows, which ties the
    knockoffs to the originals. So for ``wide`` gaps they are then left out.
    """
    n, p = U.shape
    if n >= AMPLE_ROWS_PER_COLUMN * p or p == 1:
        return to_correlation(_gram(U)), {"own rows": 1.0}
    if n < 3:
        return np.eye(p), {"sparse model": 1.0}
    test = np.ascontiguousarray(U[::4])
    whole, of_test = map_threads(_gram, [U, test])
    C = to_correlation(whole)
    # Exact copies must stay exact, or the knockoffs of a copy would be less alike than it.
    leader = (np.abs(C) > 1 - 1e-7).argmax(axis=1)
    distinct, copy_of = np.unique(leader, return_inverse=True)
    if len(distinct) < p and (leader[distinct] == distinct).all():
        C_distinct, shares = estimate_correlation(
            U[:, distinct], None if others is None else others[:, distinct], wide=wide
        )
        sign = np.sign(C[np.arange(p), leader])
        return C_distinct[np.ix_(copy_of, copy_of)] * sign * sign[:, None], shares

    makers: dict[str, Callable[[Array, int], Array]] = {
        "sparse model": lambda C, n: to_correlation(sparse_covariance(C, n)),
        "factor model": _factor_correlation,
        "own rows": lambda C, n: C,
    }
    if wide and n <= p:
        del makers["own rows"]
    if others is not None:
        outside = to_correlation(_gram(others))
        makers["other rows"] = lambda C, n: outside
    train = to_correlation(whole - of_test)
    parts = map_threads(lambda make: make(train, n - len(test)).astype(np.float32), makers.values())
    shares = _mix(dict(zip(makers, parts, strict=True)), test.astype(np.float32))
    estimate = sum(share * makers[name](C, n) for name, share in shares.items())
    return np.asarray(estimate), shares


def _gram(U: Array) -> Array:
    return U.T @ U


def _factor_correlation(C: Array, n: int) -> Array:
    """The components that stand out from noise, over a diagonal."""
    values, vectors = leading_eigenpairs(C.__matmul__, len(C), min(_MOST_FACTORS, len(C) // 2))
    noise_edge = (1 + np.sqrt(len(C) / n)) ** 2
    loadings = vectors * np.sqrt(np.where(values > noise_edge, values - 1 - len(C) / n, 0))
    Sigma = loadings @ loadings.T
    np.fill_diagonal(Sigma, np.maximum(1, np.diag(Sigma) + 0.05))
    return to_correlation(Sigma)


def _deviance(C: Array, test: Array) -> float:
    factor, failed = lapack.spotrf(C.T, lower=True, clean=False)
    if failed:
        return np.inf
    whitened = blas.strsm(1.0, factor, test.T, lower=True)
    distance = np.square(whitened).sum(dtype=float) / len(test)
    return float(distance + 2 * np.log(np.diag(factor)).sum(dtype=float))


def _mix(parts: dict[str, Array], test: Array) -> dict[str, float]:
    """Start from the better structured model, and add each other part while that helps."""
    alone = {name: _deviance(parts[name], test) for name in ("sparse model", "factor model")}
    first, second = sorted(alone, key=alone.__getitem__)
    shares, mixture, best = {first: 1.0}, parts[first], alone[first]
    for name in (second, "other rows", "own rows"):
        if name not in parts:
            continue
        chosen, start, towards = 0.0, mixture, parts[name] - mixture
        for share in _SHARES:
            trial = start + share * towards
            if (deviance := _deviance(trial, test)) >= best:
                break
            chosen, mixture, best = share, trial, deviance
        if chosen:
            shares = {part: share * (1 - chosen) for part, share in shares.items()} | {name: chosen}
    return shares
