"""One lasso path from glmnet, for any family, and its loss on other rows."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from localko._runtime.arrays import Array
from localko.models.outcome import Outcome

_ESTIMATORS = {
    "gaussian": "GaussNet",
    "binomial": "LogNet",
    "poisson": "FishNet",
    "multinomial": "MultiClassNet",
    "cox": "CoxNet",
}


class NoFit(Exception):
    """glmnet found no solution, even at the largest penalty."""


@dataclass(frozen=True, eq=False)
class Path:
    """Solutions at L falling penalties, for d columns and K linear predictors.

    Attributes
    ----------
    penalties
        Shape (L,): the weight of the L1 norm beside the mean negative log-likelihood.
    coefficients
        Shape (L, d, K). K is the number of classes if multinomial, and else 1.
    intercepts
        Shape (L, K).
    converged
        False if the path ends early because the solver gave up.
    """

    penalties: Array
    coefficients: Array
    intercepts: Array
    converged: bool

    def predict(self, X: Array) -> Array:
        """Linear predictors of shape (n, L, K)."""
        used = np.flatnonzero(self.coefficients.any(axis=(0, 2)))
        return np.tensordot(X[:, used], self.coefficients[:, used], axes=(1, 1)) + self.intercepts


def fit_path(
    X: Array,
    outcome: Outcome,
    n_penalised: int,
    *,
    penalties: Array | None = None,
    tolerance: float = 1e-7,
    **grid: Any,
) -> Path:
    """Fit the lasso, leaving the columns after the first ``n_penalised`` unpenalised.

    Give falling ``penalties``, or glmnet's own options for a ``grid`` that it chooses.
    """
    from glmnet.paths.fastnet import FastNetControl

    # glmnet rescales the penalty factors to a mean of 1.
    stretch = X.shape[1] / n_penalised
    model = _estimator(outcome.family)(
        lambda_values=None if penalties is None else penalties / stretch,
        penalty_factor=(np.arange(X.shape[1]) < n_penalised).astype(float),
        standardize=False,
        control=FastNetControl(thresh=tolerance),
        **grid,
        **({"grouped": True} if outcome.family == "multinomial" else {}),
    )
    with np.errstate(all="ignore"):
        model.fit(X, _response(outcome))
    length = len(model.lambda_values_)
    coefficients = model.coefs_.reshape(length, X.shape[1], -1)
    intercepts = model.intercepts_.reshape(length, -1)
    if not (np.isfinite(coefficients).all() and np.isfinite(intercepts).all()):
        raise NoFit
    return Path(model.lambda_values_.ravel() * stretch, coefficients, intercepts, model.converged)


@cache
def _estimator(family: str) -> type:
    import glmnet

    class Quiet(getattr(glmnet, _ESTIMATORS[family])):  # type: ignore[misc]
        """Keeps failures as state. glmnet warns of them, and threads cannot catch warnings."""

        converged = True

        @staticmethod
        def _jerr_message(*_: Any, **__: Any) -> dict[str, Any]:
            return {"fatal": True, "msg": ""}

        def _extract_fits(self, *shapes: Any) -> Any:
            if self._fit["jerr"] > 0 or self._fit["lmu"] < 1:
                raise NoFit
            self.converged = self._fit["jerr"] == 0
            return super()._extract_fits(*shapes)

    return Quiet


def _response(outcome: Outcome) -> Any:
    if outcome.event is None:
        return outcome.values.astype(float)
    # Only the order of the times counts, and glmnet refuses a time of zero.
    ranks = np.unique(outcome.values, return_inverse=True)[1] + 1.0
    return pd.DataFrame({"event": ranks, "status": outcome.event.astype(int)})


def loss(eta: Array, outcome: Outcome) -> Array:
    """Negative log-likelihood, up to a constant, of predictors (n, L, K). Shape (L,)."""
    y = outcome.values
    if outcome.family == "multinomial":
        return (logsumexp(eta, axis=2) - eta[np.arange(len(y)), :, y.astype(int)]).sum(axis=0)
    eta = eta[:, :, 0]
    if outcome.event is not None:
        # Breslow's partial likelihood: rows with tied times share one risk set.
        latest_first = np.argsort(-y, kind="stable")
        log_risk = np.logaddexp.accumulate(eta[latest_first], axis=0)
        last_at_risk = np.searchsorted(-y[latest_first], -y, side="right") - 1
        return outcome.event @ (log_risk[last_at_risk] - eta)
    if outcome.family == "binomial":
        return np.logaddexp(0, eta).sum(axis=0) - y @ eta
    if outcome.family == "poisson":
        eta = np.minimum(eta, 300)
        return np.exp(eta).sum(axis=0) - y @ eta
    return np.square(eta - y[:, None]).sum(axis=0) / 2
