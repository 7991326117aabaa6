"""The simulated inputs of the cross-check.

Recorded answers are of use only while these stay the same. So they use none of localko's samplers,
and only the raw bits of a generator, which unlike its distributions NumPy promises not to change.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, ndtri

from localko._runtime import seeds
from localko._runtime.arrays import Array, Mask


def _uniform(shape: tuple[int, ...], *task: object) -> Array:
    bits = seeds.generator(0, "crosscheck", *task).bit_generator.random_raw(shape)
    return ((bits >> 12) + 0.5) / 2**52


def normal(n: int, Sigma: Array, *task: object) -> Array:
    """n rows from N(0, Sigma)."""
    return ndtri(_uniform((n, len(Sigma)), *task)) @ np.linalg.cholesky(Sigma).T


def autoregressive(p: int, rho: float) -> Array:
    return rho ** np.abs(np.subtract.outer(np.arange(p), np.arange(p)))


def factor_model(p: int) -> Array:
    """A covariance from three factors, with standard deviations that differ fourfold."""
    loadings = 0.6 * normal(p, np.eye(3), "loadings")
    scale = np.linspace(0.5, 2, p)
    Sigma = (loadings @ loadings.T + np.eye(p)) * np.outer(scale, scale)
    return (Sigma + Sigma.T) / 2


def covariances(method: str) -> dict[str, Array]:
    cases = {"AR(1) 0.6": autoregressive(40, 0.6), "three factors": factor_model(30)}
    if method == "sdp":
        # Not for "equi": R's eigenvalue solver gives 0.286 for this matrix's 19-fold 0.3.
        cases["equicorrelated 0.7"] = 0.7 + 0.3 * np.eye(20)
    return cases


def statistics_with_ties() -> Array:
    """Columns of W: continuous, tied, with zeros, with no signal, all 0 and all negative."""
    p, k = 60, 20
    signal = np.arange(p)[:, None] < np.linspace(0, p, k)
    W = np.round(ndtri(_uniform((p, k), "W")) + 3 * signal, 6)
    sparse = np.where(_uniform((p, k), "zeros") < 0.15, 0, W)
    return np.column_stack([W, np.round(W), sparse, np.zeros(p), -np.abs(W[:, 0])])


@dataclass(frozen=True, eq=False)
class Regression:
    """AR(1) features with exact knockoffs, and an outcome that depends on ``active``."""

    X: Array
    Xk: Array
    y: Array
    Sigma: Array
    active: Mask


def regression(n: int, p: int, effect: float, family: str, *task: object) -> Regression:
    """Every third feature acts on the outcome, with coefficients of alternating sign."""
    Sigma = autoregressive(p, 0.3)
    cross = Sigma - 0.9 * np.eye(p)
    both = normal(n, np.block([[Sigma, cross], [cross, Sigma]]), "features", *task)
    X, Xk = both[:, :p], both[:, p:]
    active = np.arange(p) % 3 == 0
    predictor = X @ (effect * active * (-1.0) ** np.arange(p))
    noise = _uniform((n,), "outcome", *task)
    y = noise < expit(predictor) if family == "binomial" else predictor + ndtri(noise)
    return Regression(X, Xk, y.astype(float), Sigma, active)
