"""The S-matrix: how far a Gaussian knockoff lies from its original.

A feature and its knockoff have covariance ``Sigma_jj - s_j``. Any ``s >= 0`` with
``2 Sigma - diag(s)`` positive semidefinite is valid; the choice bears only on power.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import lapack

from localko._runtime.arrays import Array, Index, Mask
from localko.errors import LocalkoError, LocalkoWarning, check_choice

METHODS = ("maxent", "mvr", "sdp", "equi", "wide")


@dataclass(frozen=True)
class Settings:
    """The tuning of the S-matrix.

    Attributes
    ----------
    slack_weight
        Power, and the FDR if the model is wrong. The weight of ``log det(2C - S)`` for wide gaps.
        The lower it is, the more a gap holds and the less a midpoint does.
    ridge
        FDR. Added to a singular correlation matrix: well above rounding, and well below
        ``negligible``.
    negligible
        Power only. A smaller s becomes 0.
    most_steps
        Power only. Newton's method needs under 30, even next to the boundary.
    """

    slack_weight: float = 0.3
    ridge: float = 1e-9
    negligible: float = 1e-6
    most_steps: int = 200


SETTINGS = Settings()

Objective = Callable[[Array], tuple[float, Callable[[], tuple[Array, Array]]] | None]
"""The value at s with a function for the gradient and Hessian, or None if s is infeasible."""


def solve_s(Sigma: Any, method: str = "maxent") -> Array:
    """The diagonal of the S-matrix, on the scale of ``Sigma``.

    Parameters
    ----------
    Sigma
        A covariance matrix of shape (p, p). It may be singular: a feature that the others
        determine gets s = 0.
    method
        With C the correlation matrix and S = diag(s) on its scale:

        - ``"maxent"`` maximises ``log det S + log det(2C - S)``;
        - ``"mvr"`` minimises ``tr S^-1 + tr (2C - S)^-1`` (Spector and Janson, 2022);
        - ``"sdp"`` maximises ``sum(s)`` with ``s <= 1`` (Candes et al., 2018);
        - ``"equi"`` gives every feature ``min(1, 2 lambda_min(C))``;
        - ``"wide"`` maximises ``log det S + 0.3 log det(2C - S)``, which suits the default
          statistic and not the lasso.

    Returns
    -------
    ndarray
        Shape (p,).

    Examples
    --------
    >>> import localko as lk
    >>> lk.samplers.solve_s([[1, 0.8], [0.8, 1]], "equi").round(2)
    array([0.4, 0.4])
    """
    check_choice("S-matrix method", method, METHODS)
    Sigma = check_covariance(Sigma)
    variance = np.diag(Sigma)
    varies = variance > 0
    s = np.zeros(len(Sigma))
    if varies.any():
        C, P = with_precision(to_correlation(Sigma[np.ix_(varies, varies)]))
        s[varies] = _solve(C, P, method, tolerance=1e-8) * variance[varies]
    return s


def check_covariance(Sigma: Any) -> Array:
    try:
        Sigma = np.array(Sigma, dtype=float)
    except (TypeError, ValueError) as error:
        raise LocalkoError(f"The covariance must be a matrix of numbers: {error}.") from error
    if Sigma.ndim != 2 or Sigma.shape[0] != Sigma.shape[1] or not Sigma.size:
        raise LocalkoError(f"The covariance must be a square matrix; got shape {Sigma.shape}.")
    if not np.isfinite(Sigma).all() or (np.diag(Sigma) < 0).any():
        raise LocalkoError("The covariance must be finite, with no negative variance.")
    sd = np.sqrt(np.diag(Sigma))
    if (np.abs(Sigma - Sigma.T) > 1e-6 * np.outer(sd, sd)).any():
        raise LocalkoError("The covariance is not symmetric. Check how it was computed.")
    return (Sigma + Sigma.T) / 2


def to_correlation(Sigma: Array) -> Array:
    """The correlation matrix. A column with no variance is uncorrelated with the rest."""
    sd = np.sqrt(np.maximum(np.diag(Sigma), 0))
    inverse = np.divide(1, sd, out=np.zeros_like(sd), where=sd > 1e-150)
    C = Sigma * inverse * inverse[:, None]
    np.fill_diagonal(C, 1.0)
    return C


def cholesky(A: Array) -> Array | None:
    """The lower Cholesky factor of a symmetric matrix, which it overwrites; None if indefinite."""
    factor, failed = lapack.dpotrf(A.T, lower=True, overwrite_a=True)
    return None if failed else factor


def _inverse(factor: Array) -> Array:
    lower = lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
    inverse = lower.T + lower
    np.fill_diagonal(inverse, np.diag(lower))
    return inverse


def _plus_diagonal(A: Array, diagonal: Array | float) -> Array:
    A.flat[:: len(A) + 1] += diagonal
    return A


def with_precision(C: Array) -> tuple[Array, Array]:
    """A correlation matrix, nudged off singularity if need be, and its inverse."""
    factor = cholesky(C.copy())
    if factor is None or np.diag(factor).min() ** 2 < SETTINGS.ridge:
        C = _plus_diagonal(C.copy(), SETTINGS.ridge)
        factor = cholesky(C.copy())
    if factor is None:
        raise LocalkoError(
            "The covariance is not positive semidefinite: its correlation matrix has the "
            f"eigenvalue {linalg.eigvalsh(C)[0]:.2g}. Estimate it from complete rows, unrounded."
        )
    return C, _inverse(factor)


def knockoff_law(C: Array, groups: Index, method: str) -> tuple[Array, Array]:
    """Matrices with ``Xk = X - X @ pull + Z @ noise``, for X of correlation C and Z white noise.

    The S-matrix of groups is block diagonal. Each group is replaced by its canonical variates
    against the other groups, which are uncorrelated, so that one diagonal solver serves.
    """
    scores: Any = None
    if len(np.unique(groups)) < len(groups):
        scores, loadings = _canonical_variates(C, groups)
        C = np.ascontiguousarray(scores.T @ (scores.T @ C).T)
    C, P = with_precision(C)
    s = _solve(C, P, method, tolerance=1e-3)
    # The SDP and equicorrelated solutions lie on the boundary, where no factor exists.
    s *= 1 - 1e-4 * (method in ("sdp", "equi"))
    root = np.sqrt(s)
    factor = cholesky(_plus_diagonal(P * -root * root[:, None], 2.0))
    if factor is None:
        raise LocalkoError(f"The {method} S-matrix is lost in rounding here. Use method='maxent'.")
    pull, noise = P * s, factor.T * root
    if scores is not None:
        pull, noise = scores @ pull @ loadings, noise @ loadings
    return pull, noise


def partial_law(C: Array, groups: Index, method: str, moving: Mask) -> tuple[Array, Array]:
    """As `knockoff_law`, for the ``moving`` columns given the others, which get no gap.

    The others then take up none of the room that the S-matrix has.
    """
    if moving.all():
        return knockoff_law(C, groups, method)
    fixed = ~moving
    to_residual = np.eye(len(C))[:, moving]
    to_residual[fixed] = -with_precision(C[np.ix_(fixed, fixed)])[1] @ C[np.ix_(fixed, moving)]
    Sigma = _plus_diagonal(to_residual.T @ C @ to_residual, SETTINGS.ridge)
    sd = np.sqrt(np.diag(Sigma))
    own_pull, own_noise = knockoff_law(to_correlation(Sigma), groups[moving], method)
    pull, noise = np.zeros(C.shape), np.zeros((len(own_noise), len(C)))
    pull[:, moving], noise[:, moving] = to_residual / sd @ own_pull * sd, own_noise * sd
    return pull, noise


def members(groups: Index) -> list[Index]:
    """The positions of each group's columns."""
    order = np.argsort(groups, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(groups[order])) + 1)


def block_diagonal(blocks: list[Array], rows: list[Index]) -> Any:
    """A sparse matrix with each block on its own columns and on the given rows."""
    return sparse.block_diag(blocks, format="csr")[np.argsort(np.concatenate(rows))]


def _canonical_variates(C: Array, groups: Index) -> tuple[Any, Any]:
    """Sparse matrices with ``U = X @ scores`` and ``X = U @ loadings``."""
    columns = members(groups)
    scores, loadings = [], []
    for group in columns:
        variance, axes = np.linalg.eigh(C[np.ix_(group, group)])
        kept = variance > SETTINGS.negligible
        scores.append(axes[:, kept] / np.sqrt(variance[kept]))
        loadings.append(axes[:, kept] * np.sqrt(variance[kept]))
    whiten = block_diagonal(scores, columns)
    _, P = with_precision(np.ascontiguousarray(whiten.T @ (whiten.T @ C).T))
    start = 0
    for g, block in enumerate(scores):
        own = slice(start, start := start + block.shape[1])
        rotation = np.linalg.eigh(P[own, own])[1]
        scores[g], loadings[g] = block @ rotation, loadings[g] @ rotation
    return block_diagonal(scores, columns), block_diagonal(loadings, columns).T


def _solve(C: Array, P: Array, method: str, tolerance: float) -> Array:
    p = len(C)
    if method == "equi":
        s = np.full(p, min(1.0, 2 * linalg.eigvalsh(C, subset_by_index=(0, 0))[0]))
    elif method == "sdp":
        s = _start(P) / 2
        for weight in 10.0 ** np.arange(9):
            s = _newton(_sdp_barrier(C, weight), s, 1e-3)
    elif method == "mvr":
        s = _start(P)
        s = _newton(_mvr(C), s, tolerance * float(np.median(1 / s)) * p)
    else:
        weight = SETTINGS.slack_weight if method == "wide" else 1.0
        s = _newton(_maxent(C, weight), _start(P), tolerance * p)
    # Lowering s is always valid, and a knockoff this close to its original is better exactly it.
    return np.where(s < SETTINGS.negligible, 0.0, s)


def _start(P: Array) -> Array:
    """A feasible s near the max-entropy one: each conditional variance, shrunk for overlap."""
    variance = 1 / np.diag(P)
    root = np.sqrt(variance)
    # By Gershgorin's theorem, this keeps the eigenvalues of S^1/2 P S^1/2 at 1.5 or less.
    return variance * np.minimum(1.0, 1.5 / (np.abs(P) @ root * root))


def _slack(C: Array, s: Array) -> Array | None:
    return cholesky(_plus_diagonal(2 * C, -s)) if s.min() > 0 else None


def _maxent(C: Array, weight: float = 1.0) -> Objective:
    def objective(s: Array) -> Any:
        if (factor := _slack(C, s)) is None:
            return None

        def derivatives() -> tuple[Array, Array]:
            M = _inverse(factor)
            gradient = weight * np.diag(M) - 1 / s
            M *= weight * M
            return gradient, _plus_diagonal(M, s**-2)

        return -np.log(s).sum() - 2 * weight * np.log(np.diag(factor)).sum(), derivatives

    return objective


def _sdp_barrier(C: Array, weight: float) -> Objective:
    """The max-entropy objective is the log barrier of two of the SDP's three constraints."""
    barrier = _maxent(C)

    def objective(s: Array) -> Any:
        if s.max() >= 1 or (inner := barrier(s)) is None:
            return None

        def derivatives() -> tuple[Array, Array]:
            gradient, hessian = inner[1]()
            return gradient - weight + 1 / (1 - s), _plus_diagonal(hessian, (1 - s) ** -2)

        return inner[0] - weight * s.sum() - np.log1p(-s).sum(), derivatives

    return objective


def _mvr(C: Array) -> Objective:
    def objective(s: Array) -> Any:
        if (factor := _slack(C, s)) is None:
            return None
        M = _inverse(factor)

        def derivatives() -> tuple[Array, Array]:
            square = M @ M.T
            return np.diag(square) - s**-2, _plus_diagonal(2 * M * square, 2 * s**-3)

        return np.trace(M) + (1 / s).sum(), derivatives

    return objective


def _newton(objective: Objective, s: Array, tolerance: float) -> Array:
    """Damped Newton. Every iterate is feasible, so stopping early costs power, never validity."""
    while (current := objective(s)) is None:
        s = s / 2
    for _ in range(SETTINGS.most_steps):
        value, derivatives = current
        gradient, hessian = derivatives()
        if (factor := cholesky(hessian)) is None:
            break
        step = -lapack.dpotrs(factor, gradient, lower=True)[0]
        decrement = -gradient @ step
        for length in 0.5 ** np.arange(30):
            trial = objective(s + length * step)
            if trial is not None and trial[0] <= value - 0.1 * length * decrement:
                s, current = s + length * step, trial
                break
        else:
            break
        if decrement < tolerance:
            break
    else:
        warnings.warn(
            f"The S-matrix did not converge in {SETTINGS.most_steps} steps. The knockoffs are "
            "valid, but may have less power than they could.",
            LocalkoWarning,
            stacklevel=2,
        )
    return s
