"""One ridge-penalised regression for every outcome family.

It neither warns nor fails when the classes are separable, because the learners fit hundreds of
narrow models to small sides of splits. `Fit.converged` says whether the maximum was reached.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from localko._runtime.arrays import Array
from localko.models.families import Model
from localko.models.outcome import Outcome

# A step this many times halved is below the rounding of the loss.
_HALVINGS = 12
# While each step promises less than this share of the last one's gain, the Hessian is kept.
_STILL_GOOD = 0.03


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted model with d columns and k linear predictors.

    Attributes
    ----------
    coefficients
        Shape (d, k).
    predictor, residual, weight
        Shape (n, k): the linear predictor without the offset, and the score and curvature there.
    loss
        Minus the log likelihood, plus the penalty.
    converged
        Whether the last step promised less than the tolerance.
    """

    coefficients: Array
    predictor: Array
    residual: Array
    weight: Array
    loss: float = np.nan
    converged: bool = False


def fit_glm(
    model: Model,
    design: Array,
    penalty: Array,
    start: Array | None = None,
    *,
    tol: float = 0.05,
    max_iter: int = 30,
    rough_steps: int = 0,
) -> Fit:
    """Minimise ``model.loss(design @ beta) + sum(penalty * beta**2) / 2`` by Newton's method.

    Parameters
    ----------
    design
        Shape (n, d), with a column of ones if an intercept is wanted.
    penalty
        Shape (d,): the prior precision of each column's coefficients.
    start
        Shape (d, k). Zeros by default.
    tol
        Stop after a step that promised to gain less log likelihood than this. The default is
        a third of a standard error, which the step itself then removes.
    max_iter
        The most steps to take.
    rough_steps
        So many first steps use Hessians in single precision, and reuse them. The gradient is
        exact, so they reach the same maximum, several times as fast on a large design.
    """
    ridge = penalty[:, None]
    # All classes step at once, which overshoots by k / (k - 1) unless this is allowed for.
    overshoot = model.width / max(model.width - 1, 1)

    def state(beta: Array) -> Fit:
        predictor = design @ beta
        residual, weight = model.derivatives(predictor)
        loss = float(model.loss(predictor) + (ridge * beta**2).sum() / 2)
        return Fit(beta, predictor, residual, weight * overshoot, loss)

    fit = state(np.zeros((design.shape[1], model.width)) if start is None else start)
    single = design.astype(np.float32) if rough_steps else design
    gain, hessians = np.inf, np.empty(0)
    for iteration in range(max_iter):
        gradient = design.T @ fit.residual - ridge * fit.coefficients
        rough, before = iteration < rough_steps, gain
        if rough and iteration:
            step, gain = _newton_step(hessians, gradient)
        if not gain < _STILL_GOOD * before:
            hessians = _hessians(model, fit, single if rough else design, penalty)
            step, gain = _newton_step(hessians, gradient)
        # Least squares is solved by one exact step.
        converged = (model.free_scale and not rough) or gain < tol
        trials = (state(fit.coefficients + step / 2**halving) for halving in range(_HALVINGS))
        better = next((trial for trial in trials if trial.loss <= fit.loss), None)
        if converged or better is None:
            return replace(better or fit, converged=converged)
        fit = better
    return fit


def _hessians(model: Model, fit: Fit, design: Array, penalty: Array) -> Array:
    """Shape (k, d, d): one for each linear predictor."""
    hessians = np.empty((model.width, len(penalty), len(penalty)))
    # Damping above the rounding error keeps collinear terms solvable, even when counts are huge.
    damping = 1e-5 if design.dtype == np.float32 else 1e-10
    for k, hessian in enumerate(hessians):
        parts = (part[:, k : k + 1] for part in (fit.predictor, fit.residual, fit.weight))
        hessian[:] = model.expansion(*parts).information(design)
        hessian += np.diag(penalty + damping * hessian.diagonal())
    return hessians


def _newton_step(hessians: Array, gradient: Array) -> tuple[Array, float]:
    """The step, and the log likelihood that it promises to gain."""
    step = np.linalg.solve(hessians, gradient.T[..., None])[..., 0].T
    return step, abs(float((gradient * step).sum())) / 2


class Likelihood:
    """An outcome in no unit of its own, to be regressed on standardised terms."""

    def __init__(self, outcome: Outcome) -> None:
        self.model = outcome.model.unit_free()
        self.y, self.mean = self.model.y, self.model.mean

    def fit(self, terms: Array, ridge: float = 0.1, start: Fit | None = None) -> Fit:
        """Maximise the log likelihood less ``ridge / 2`` times the squared slopes.

        Parameters
        ----------
        terms
            Shape (n, d - 1), standardised. An intercept is put before them.
        start
            A fit to the first few of the same terms.
        """
        design = np.hstack([np.ones((len(terms), 1)), terms])
        beta = np.zeros((design.shape[1], self.model.width))
        if start is not None:
            beta[: len(start.coefficients)] = start.coefficients
        elif not self.model.classes or self.model.offset is not None:
            beta[0] = self.model.intercept()
        return fit_glm(self.model, design, np.r_[1e-6, np.full(terms.shape[1], ridge)], beta)
