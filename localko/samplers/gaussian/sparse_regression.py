"""Each column regressed on a few earlier ones: a Gaussian model with a sparse precision matrix."""

from __future__ import annotations

import numpy as np

from localko._runtime.arrays import Array, Index
from localko._runtime.kernels import kernel
from localko.models.forward import forward_selection

MOST_PARENTS = 30
"""Denser dependence is left to the factor model and the sample covariance."""


@kernel(fastmath=True)
def select_parents(C: Array, j: int, n: int, penalty: float) -> tuple[Index, Array, float]:
    """Forward selection of column j's predictors among the columns before it.

    ``C`` is a correlation matrix from ``n`` rows. A predictor enters if its squared z-score
    exceeds ``penalty``. Returns the predictors, their coefficients and the residual variance,
    which is kept above 1/n: n rows cannot show a closer fit.
    """
    entry, most = np.full(j, penalty), min(MOST_PARENTS, n // 4)
    return forward_selection(C, C[j, :j].copy(), np.zeros(j), entry, 0, most, 1.0, n, 1 / n)


@kernel(fastmath=True)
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
