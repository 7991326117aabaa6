"""One small ridge regression for every outcome family.

The learners fit hundreds of narrow models and need their score residuals and weights, with no
warning or failure when a small side of a split is separable.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_softmax

from localko._runtime.arrays import Array
from localko.models.outcome import Outcome

_NEWTON_STEPS = 30
_HALVINGS = 12
_NEGLIGIBLE_GAIN = 0.05
_LARGEST_EXPONENT = 50.0


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted model, with c = 1 linear predictor, or one for each class if multinomial.

    Attributes
    ----------
    coefficients
        Shape (k, c).
    predictor, residual, weight
        Shape (n, c): the linear predictor, and the first and minus the second derivative of the
        log-likelihood with respect to it.
    """

    coefficients: Array
    predictor: Array
    residual: Array
    weight: Array


class Likelihood:
    """The likelihood of an outcome, as a function of the linear predictor."""

    def __init__(self, outcome: Outcome) -> None:
        self.family = outcome.family
        y = outcome.values.astype(float)[:, None]
        if self.family == "gaussian":
            y = (y - y.mean()) / (y.std() or 1.0)
        elif self.family == "multinomial":
            y = (y == np.unique(y)).astype(float)
        elif outcome.event is not None:
            self._tie = np.unique(outcome.values, return_inverse=True)[1]
            y = outcome.event.astype(float)[:, None]
        self.y = y

    def mean(self, predictor: Array) -> Array:
        """The expected outcome. For Cox, the expected number of events, with Breslow's baseline."""
        if self.family == "gaussian":
            return predictor
        if self.family == "binomial":
            return expit(predictor)
        if self.family == "multinomial":
            return np.exp(log_softmax(predictor, axis=1))
        risk = np.exp(predictor.clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT))
        if self.family == "poisson":
            return risk
        hazard = np.bincount(self._tie, self.y[:, 0]) / self._at_risk(risk)
        return risk * hazard.cumsum()[self._tie, None]

    def evaluate(self, predictor: Array) -> tuple[float, Array, Array]:
        """The log-likelihood, and the residual and weight of `Fit`."""
        y, mean = self.y, self.mean(predictor)
        if self.family == "gaussian":
            value, weight = -0.5 * (y - mean) ** 2, np.ones_like(y)
        elif self.family == "binomial":
            value, weight = y * predictor - np.logaddexp(0, predictor), mean * (1 - mean)
        elif self.family == "multinomial":
            # All classes step at once, which overshoots by c / (c - 1) unless this is allowed for.
            overshoot = y.shape[1] / max(y.shape[1] - 1, 1)
            value, weight = y * log_softmax(predictor, axis=1), mean * (1 - mean) * overshoot
        else:
            bounded, weight = predictor.clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT), mean
            value = y * bounded - mean
            if self.family == "cox":
                value = y * (bounded - np.log(self._at_risk(np.exp(bounded)))[self._tie, None])
        return float(value.sum()), y - mean, weight

    def _at_risk(self, risk: Array) -> Array:
        return np.bincount(self._tie, risk[:, 0])[::-1].cumsum()[::-1]

    def fit(self, terms: Array, ridge: float = 0.1, start: Fit | None = None) -> Fit:
        """Maximise the log-likelihood less ``ridge / 2`` times the squared slopes.

        Parameters
        ----------
        terms
            Shape (n, k - 1), standardised. An intercept is put before them.
        start
            A fit to the first few of the same terms.
        """
        design = np.hstack([np.ones((len(terms), 1)), terms])
        penalty = np.r_[1e-6, np.full(terms.shape[1], ridge)][:, None]
        beta = np.zeros((design.shape[1], self.y.shape[1]))
        if start is not None:
            beta[: len(start.coefficients)] = start.coefficients
        elif self.family == "poisson":
            beta[0] = np.log(self.y.mean() + 1e-9)

        def state(beta: Array) -> tuple[float, Fit]:
            predictor = design @ beta
            value, residual, weight = self.evaluate(predictor)
            return value - (penalty * beta**2).sum() / 2, Fit(beta, predictor, residual, weight)

        value, fit = state(beta)
        for _ in range(1 if self.family == "gaussian" else _NEWTON_STEPS):
            gradient = design.T @ fit.residual - penalty * fit.coefficients
            step = np.empty_like(gradient)
            for c, weight in enumerate(fit.weight.T):
                weighted = design * np.sqrt(weight)[:, None]
                hessian = weighted.T @ weighted
                # The relative part keeps collinear terms solvable when counts are huge.
                hessian += np.diag(penalty[:, 0] + 1e-10 * hessian.diagonal())
                step[:, c] = np.linalg.solve(hessian, gradient[:, c])
            promised = (gradient * step).sum() / 2
            for halving in range(_HALVINGS):
                new_value, new_fit = state(fit.coefficients + step / 2**halving)
                if new_value >= value:
                    value, fit = new_value, new_fit
                    break
            else:
                break
            if promised < _NEGLIGIBLE_GAIN:
                break
        return fit
