"""One lasso path from glmnet, for any family."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from localko._runtime.arrays import Array
from localko.errors import LocalkoError
from localko.models.outcome import Outcome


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
    try:
        from glmnet.paths.fastnet import FastNetControl
    except ImportError as error:
        raise LocalkoError(
            "This statistic needs glmstar, which is not installed. Use statistic='auto', which "
            'does not; or run pip install ".[glmnet]" in a clone of localko, which may need a C++ '
            "compiler."
        ) from error

    # glmnet rescales the penalty factors to a mean of 1.
    stretch = X.shape[1] / n_penalised
    response, columns = _response(outcome)
    model = _estimator(outcome.model.glmnet_estimator)(
        lambda_values=None if penalties is None else penalties / stretch,
        penalty_factor=(np.arange(X.shape[1]) < n_penalised).astype(float),
        standardize=False,
        control=FastNetControl(thresh=tolerance),
        **columns,
        **grid,
        **({"grouped": True} if outcome.model.width > 1 else {}),
    )
    with np.errstate(all="ignore"):
        model.fit(X, response)
    length = len(model.lambda_values_)
    coefficients = model.coefs_.reshape(length, X.shape[1], -1)
    intercepts = model.intercepts_.reshape(length, -1)
    if not (np.isfinite(coefficients).all() and np.isfinite(intercepts).all()):
        raise NoFit
    return Path(model.lambda_values_.ravel() * stretch, coefficients, intercepts, model.converged)


@cache
def _estimator(name: str) -> type:
    import glmnet

    class Quiet(getattr(glmnet, name)):  # type: ignore[misc]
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


def _response(outcome: Outcome) -> tuple[Any, dict[str, Any]]:
    """The outcome as glmnet takes it, and the options that say which column is which."""
    from glmnet.cox import CoxFamily

    columns: dict[str, Array] = {}
    options: dict[str, Any] = {}
    if outcome.offset is not None:
        columns["offset"], options["offset_id"] = outcome.offset, "offset"
    if outcome.event is None:
        y = outcome.values.astype(float)
        return (pd.DataFrame(columns | {"y": y}) if columns else y), options
    # Only the order of the times counts, and glmnet refuses a time of zero.
    times = np.unique(outcome.values)
    columns["event"] = np.searchsorted(times, outcome.values, "right") * 1.0
    columns["status"] = outcome.event.astype(int)
    if outcome.entry is not None:
        columns["start"] = np.searchsorted(times, outcome.entry, "right") * 1.0
        options["family"] = CoxFamily(start_id="start")
    return pd.DataFrame(columns), options
