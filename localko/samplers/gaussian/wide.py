"""Gaussian knockoffs for very many features, with no dense p x p matrix.

The model is a few common factors, which are conditioned on, and a sparse precision matrix P for
what they leave. With ``S = R R'``, a knockoff is

    Xk = X + (Z sqrt(2 I - R' P R) - X P R) R',    Z white noise,

and the square root is applied as a Chebyshev series, through sparse products alone.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from localko._runtime.arrays import Array, Index, Mask
from localko._runtime.parallel import map_threads, spans
from localko.models.linalg import leading_eigenpairs
from localko.samplers.gaussian.smatrix import block_diagonal, members, to_correlation
from localko.samplers.gaussian.sparse_regression import select_parents

_FACTORS = 20
# The most correlated earlier columns, among which a column's few predictors are sought.
_CANDIDATES = 40
# The bound on the eigenvalues of R' P R. At 2 the square root has no good polynomial.
_SPECTRUM = 1.5
_SQUARE_ROOT = np.polynomial.Chebyshev.interpolate(
    lambda x: np.sqrt(2 - x), 11, domain=(0, _SPECTRUM)
).coef.astype(np.float32)


@dataclass(frozen=True, eq=False)
class SparseLaw:
    """``whiten`` is W with ``P = W' W``, ``root`` is R, and ``factors`` are orthonormal axes."""

    factors: Array
    whiten: Any
    root: Any

    @property
    def n_noise(self) -> int:
        return int(self.root.shape[1])

    def for_sets(self, groups: Index, method: str, moving: Mask) -> SparseLaw:
        """Its S-matrix has no ``method``. Dropping whole blocks of it leaves it valid."""
        root = sparse.diags_array(moving * 1.0) @ _s_root(self.whiten.astype(float).tocsc(), groups)
        return replace(self, root=root.tocsr().astype(np.float32))

    def change(self, U: Array, noise: Array) -> Array:
        """``Xk - X`` for standardised rows ``U``."""
        whiten, root = self.whiten, self.root

        def scaled(V: Array) -> Array:  # R' P R, with its spectrum mapped onto [-1, 1]
            return root.T @ (whiten.T @ (whiten @ (root @ V))) * np.float32(2 / _SPECTRUM) - V

        previous = np.ascontiguousarray(noise.T)
        current = scaled(previous)
        total = _SQUARE_ROOT[0] * previous + _SQUARE_ROOT[1] * current
        for coefficient in _SQUARE_ROOT[2:]:
            previous, current = current, 2 * scaled(current) - previous
            total += coefficient * current
        residual = U.T - self.factors @ (self.factors.T @ U.T)
        return (root @ (total - root.T @ (whiten.T @ (whiten @ residual)))).T


def fit_sparse_law(U: Array, groups: Index) -> SparseLaw:
    """Fit to standardised float32 rows."""
    n, p = U.shape
    _, axes = leading_eigenpairs(
        lambda V: U.T @ (U @ V.astype(np.float32)), p, min(_FACTORS, n // 20)
    )
    factors = axes.astype(np.float32)
    columns = np.ascontiguousarray(U.T - factors @ (factors.T @ U.T))
    sd = np.maximum(np.sqrt(np.einsum("ji,ji->j", columns, columns) / n), 1e-3)
    columns /= sd[:, None]
    rows = map_threads(lambda span: _whitening_rows(columns, span), spans(p, 500))
    whiten = sparse.vstack(rows, format="csr") @ sparse.diags_array(1 / sd)
    root = _s_root(whiten.tocsc(), groups)
    return SparseLaw(factors, whiten.astype(np.float32), root.astype(np.float32))


def _whitening_rows(columns: Array, span: slice) -> Any:
    """Regress each column in ``span`` on those before it that it is most correlated with."""
    p, n = columns.shape
    closeness = np.abs(columns[span] @ columns[: span.stop].T)
    indices, values = [], []
    for row, j in enumerate(range(span.start, span.stop)):
        near = np.arange(j)
        if j > _CANDIDATES:
            near = np.argpartition(closeness[row, :j], -_CANDIDATES)[-_CANDIDATES:]
        local = columns[np.append(near, j)].astype(float)
        C = to_correlation(local @ local.T)
        parents, weights, variance = select_parents(C, len(near), n, 2 * np.log(p))
        indices.append(np.append(near[parents], j))
        values.append(np.append(-weights, 1.0) / np.sqrt(variance))
    starts = np.cumsum([0, *map(len, indices)])
    entries = (np.concatenate(values), np.concatenate(indices), starts)
    return sparse.csr_array(entries, shape=(len(indices), p))


def _s_root(whiten: Any, groups: Index) -> Any:
    """Each group's covariance given the others, shrunk until Gershgorin bounds the spectrum."""
    P = (whiten.T @ whiten).tocsr()
    diagonal, columns = P.diagonal(), members(groups)
    blocks = []
    for group in columns:
        own = P[group][:, group].toarray() if len(group) > 1 else diagonal[group, None]
        precision, axes = np.linalg.eigh(own)
        blocks.append(axes / np.sqrt(precision))
    root = block_diagonal(blocks, columns)
    overlap = np.asarray(abs(root.T @ P @ root).sum(axis=1)).ravel()
    return (root @ sparse.diags_array(np.sqrt(np.minimum(1, _SPECTRUM / overlap)))).tocsr()
