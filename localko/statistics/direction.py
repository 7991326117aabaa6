"""The direction of an effect, which W does not give. No error rate covers it."""

from __future__ import annotations

import numpy as np

from localko._runtime.arrays import Array, Index
from localko.models.basis import orthogonal_basis
from localko.models.linalg import standardised
from localko.models.outcome import Outcome


def ridge_coefficients(X: Array, outcome: Outcome, covariates: Array) -> Array:
    """Standardised coefficients of the originals, for statistics that have none of their own.

    Only their signs are used, so a few iterations do. At 2,000 rows by 5,000 columns they take
    under half the CPU time of a direct solution, and they need no Gram matrix.
    """
    from scipy.sparse.linalg import lsqr

    if not outcome.model.signed:
        return np.zeros(X.shape[1])
    Z = standardised(X)
    basis = orthogonal_basis(covariates).astype(np.float32)
    Z -= basis @ (basis.T @ Z / len(Z))
    y = outcome.working_response()[:, 0]
    return lsqr(Z, (y / y.std()).astype(np.float32), damp=np.sqrt(0.05 * len(Z)), iter_lim=30)[0]


def group_effects(X: Array, coefficients: Array, groups: Index) -> Array:
    """Each group's effect, in the direction of its first column."""
    leader = np.unique(groups, return_index=True)[1][groups]
    aligned = coefficients.astype(float)
    for j in np.flatnonzero((coefficients != 0) & (leader != np.arange(len(groups)))):
        aligned[j] *= np.sign((X[:, j] - X[:, j].mean()) @ X[:, leader[j]])
    return np.bincount(groups, aligned)
