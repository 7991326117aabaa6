"""Each column regressed on a few earlier ones: a Gaussian model with a sparse precision matrix."""

from __future__ import annotations

import numpy as np
from numba import njit

from localko._runtime.arrays import Array, Index

MOST_PARENTS = 30


@njit(cache=True, nogil=True, fastmath=True)
def select_parents(C: Array, j: int, n: int, penalty: float) -> tuple[Index, Array, float]:
    """Forward selection of column j's predictors among the columns before it.

    ``C`` is a correlation matrix from ``n`` rows. A predictor enters if its squared z-score
    exceeds ``penalty``. Returns the predictors, their coefficients and the residual variance,
    which is kept above 1/n: n rows cannot show a closer fit.
    """
    most = min(MOST_PARENTS, j, n // 4)
    parents = np.empty(most, dtype=np.int64)
    basis = np.empty((most, j))
    weights = np.empty(most)
    covariance, variance = C[j, :j].copy(), np.ones(j)
    residual, k = 1.0, 0
    while k < most and residual > 1 / n:
        best, gain = 0, 0.0
        for i in range(j):
            if variance[i] > 1e-6 and covariance[i] ** 2 > gain * variance[i]:
                best, gain = i, covariance[i] ** 2 / variance[i]
        if gain * (n - k) < penalty * residual:
            break
        norm = np.sqrt(variance[best])
        parents[k], weights[k] = best, covariance[best] / norm
        for i in range(j):
            basis[k, i] = C[best, i] / norm
        for step in range(k):
            overlap = basis[step, best] / norm
            for i in range(j):
                basis[k, i] -= overlap * basis[step, i]
        for i in range(j):
            covariance[i] -= weights[k] * basis[k, i]
            variance[i] -= basis[k, i] ** 2
        residual -= gain
        k += 1
    for step in range(k - 1, -1, -1):
        for later in range(step + 1, k):
            weights[step] -= basis[step, parents[later]] * weights[later]
        weights[step] /= basis[step, parents[step]]
    return parents[:k], weights[:k], max(residual, 1 / n)


@njit(cache=True, nogil=True, fastmath=True)
def sparse_covariance(C: Array, n: int) -> Array:
    """The covariance that the sparse regressions of a correlation matrix imply."""
    p = len(C)
    Sigma = np.zeros((p, p))
    for j in range(p):
        parents, weights, variance = select_parents(C, j, n, 2 * np.log(p))
        for k in range(len(parents)):
            for i in range(j):
                Sigma[j, i] += weights[k] * Sigma[parents[k], i]
        for k in range(len(parents)):
            variance += weights[k] * Sigma[j, parents[k]]
        for i in range(j):
            Sigma[i, j] = Sigma[j, i]
        Sigma[j, j] = variance
    return Sigma
