"""From the ``statistic`` argument to W and the direction of each effect."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from localko._runtime.arrays import Array
from localko._runtime.parallel import resources
from localko._runtime.seeds import derive, foreign, resolve
from localko.data.clusters import Clusters
from localko.data.columns import subset
from localko.data.encoding import numeric_matrix
from localko.data.outcome import encode_outcome
from localko.data.remarks import Remarks
from localko.data.response import outcome_frame
from localko.data.screening import constant
from localko.errors import LocalkoError, LocalkoWarning, check_choice
from localko.models.basis import orthogonal_basis
from localko.statistics.design import Scorer
from localko.statistics.direction import group_effects, ridge_coefficients
from localko.statistics.mlr.statistic import masked_likelihood_ratio
from localko.statistics.pairing import pair_up
from localko.statistics.sample import Evidence, Request, Sample

_HOMES = {
    "lasso": "lasso",
    "lasso_path": "glmnet",
    "logistic": "regression",
    "ols": "regression",
}
STATISTICS = ("mlr", *_HOMES, "accuracy_drop")
_CLASSICAL = Request()
# Iterative solvers stop at slightly different points when their columns change places.
_SOLVER_TOLERANCE = 0.1


@dataclass(frozen=True, eq=False)
class Statistic:
    """A classical ``scorer``, the user's ``function``, or else the masked likelihood ratio."""

    name: str
    scorer: Scorer | None = None
    function: Callable[..., Any] | None = None
    thread_safe: bool = True

    @property
    def takes_copies(self) -> bool:
        """Whether it heeds a `Request`. The others compare a feature with its one knockoff."""
        return self.scorer is None and self.function is None

    def __call__(self, sample: Sample, seed: int, request: Request = _CLASSICAL) -> Evidence:
        if self.takes_copies:
            evidence = masked_likelihood_ratio(sample, seed, request)
        elif self.scorer is not None:
            evidence = self._built_in(sample, seed)
        else:
            evidence = self._own(sample, seed)
        if not np.isfinite(evidence.W).all():
            raise LocalkoError(
                f"The statistic {self.name!r} returned NaN or infinite values for "
                f"{(~np.isfinite(evidence.W)).sum():,} features. It must return a finite W for "
                "each, and 0 where it has no evidence."
            )
        return evidence

    def is_symmetric(self, sample: Sample, seed: int, W: Array) -> bool:
        """Whether swapping every other hypothesis flips its W and keeps the rest, as it must.

        A statistic may be random, so a gap counts only if it is far above that between two calls.
        """
        swap = sample.groups % 2 == 0
        X, Xk = np.where(swap, sample.Xk, sample.X), np.where(swap, sample.X, sample.Xk)
        flips = np.where(np.arange(len(W)) % 2 == 0, -1, 1)
        gap = np.abs(self(replace(sample, X=X, Xk=Xk), seed).W * flips - W).sum()
        gap -= _SOLVER_TOLERANCE * np.abs(W).sum()
        return bool(gap <= 0 or gap <= 3 * np.abs(self(sample, derive(seed, "again")).W - W).sum())

    def _built_in(self, sample: Sample, seed: int) -> Evidence:
        assert self.scorer is not None
        # The strata's indicators are among the covariates, which serves these fits.
        outcome = replace(sample.outcome, strata=None)
        design, orientation, kept = pair_up(
            sample.X, sample.Xk, outcome, sample.groups, sample.covariates, seed
        )
        design = replace(design, clusters=sample.clusters.ids)
        if design.m == 0:
            note = "every knockoff equals its feature"
            return Evidence(np.zeros(sample.n_groups), np.zeros(sample.n_groups), note)
        scores = self.scorer(design, derive(seed, "statistic"))
        if scores.coefficients is None:
            coefficients = ridge_coefficients(sample.X, sample.outcome, sample.covariates)
        else:
            first, second = scores.coefficients.reshape(2, design.m)
            coefficients = np.zeros(len(sample.groups))
            coefficients[kept] = np.where(orientation[design.groups] < 0, second, first)
        effect = group_effects(sample.X, coefficients, sample.groups)
        return Evidence(scores.W * orientation + 0.0, effect, scores.note)

    def _own(self, sample: Sample, seed: int) -> Evidence:
        assert self.function is not None
        outcome, basis = sample.outcome, orthogonal_basis(sample.covariates)
        offered = {"seed": foreign(seed), "family": outcome.family, "covariates": basis}
        named = {key: offered[key] for key in offered if key in _parameters(self.function)}
        y = outcome.values.copy()
        if outcome.event is not None:
            y = np.column_stack([p for p in (outcome.entry, y, outcome.event) if p is not None])
        elif outcome.model.free_scale and "covariates" not in named:
            y -= basis @ (basis.T @ y) / len(y)
        # A feature that is constant in the region is not tested, so neither may its mirror be.
        kept = np.flatnonzero(~constant(sample.X) & ~constant(sample.Xk))
        X, Xk = (subset(values, None, kept) for values in (sample.X, sample.Xk))
        returned = self.function(X.astype(float), Xk.astype(float), y, **named) if len(kept) else []
        try:
            W = np.atleast_1d(np.asarray(returned, dtype=float).squeeze())
        except (TypeError, ValueError) as error:
            raise LocalkoError(f"The statistic {self.name!r} must return numbers.") from error
        if W.shape != kept.shape:
            raise LocalkoError(
                f"The statistic {self.name!r} returned shape {W.shape} for {len(kept)} "
                "columns. It must return one W for each column of the X that it is given."
            )
        # Multiplying keeps a NaN, which must be reported, where np.where would hide it.
        W = np.bincount(sample.groups[kept], W * (Xk != X).any(axis=0), sample.n_groups)
        coefficients = ridge_coefficients(sample.X, outcome, sample.covariates)
        return Evidence(W + 0.0, group_effects(sample.X, coefficients, sample.groups))


def _parameters(function: Callable[..., Any]) -> list[str]:
    """The named parameters after (X, Xk, y). Compiled functions may not reveal theirs."""
    try:
        return list(inspect.signature(function).parameters)[3:]
    except ValueError:
        return []


def as_statistic(statistic: Any) -> Statistic:
    """Resolve a name, a scikit-learn estimator or a callable."""
    if isinstance(statistic, str):
        if check_choice("statistic", statistic, ("auto", *STATISTICS)) in ("auto", "mlr"):
            return Statistic("mlr")
        if statistic in _HOMES:
            module = import_module(f"localko.statistics.{_HOMES[statistic]}")
            return Statistic(statistic, getattr(module, statistic))
    if isinstance(statistic, str) or hasattr(statistic, "fit"):
        from localko.statistics.accuracy_drop import AccuracyDrop

        if isinstance(statistic, str):
            return Statistic(statistic, AccuracyDrop())
        # Some of scikit-learn's solvers keep one random state for the whole process.
        name = f"accuracy_drop({type(statistic).__name__})"
        return Statistic(name, AccuracyDrop(statistic), thread_safe=False)
    if not callable(statistic):
        raise LocalkoError(
            f"statistic cannot be of type {type(statistic).__name__}. Give one of "
            f"{', '.join(STATISTICS)}, a scikit-learn estimator, or a function (X, Xk, y) -> W."
        )
    label = getattr(statistic, "name", None) or getattr(statistic, "__name__", "function")
    safe = bool(getattr(statistic, "thread_safe", False))
    return Statistic(f"custom({label})", function=statistic, thread_safe=safe)


def compute(
    statistic: Any,
    X: Any,
    Xk: Any,
    y: Any,
    *,
    seed: int | None = None,
    family: str = "auto",
    groups: Any = None,
    covariates: Any = None,
) -> Array:
    """W of the classical filter, for each column of X or each group in the order of its label.

    Parameters
    ----------
    statistic
        One of `STATISTICS`, a scikit-learn estimator, or a callable ``(X, Xk, y) -> W``.
    X, Xk
        Numeric features and their knockoffs, of shape (n, p).
    y, family, seed
        As for `localko.local_knockoffs`.
    groups
        One label for each column.
    covariates
        Shape (n, k): values to adjust for.

    Returns
    -------
    numpy.ndarray
        W, for `localko.threshold`. It is positive where a feature beats its one knockoff.

    Examples
    --------
    >>> import localko as lk
    >>> X, y, acting = lk.simulate.linear_design(300, 10, 1, 2.0, seed=1)
    >>> Xk = lk.samplers.Gaussian().fit(X).sample(X, seed=1)
    >>> [f"x{lk.statistics.compute('mlr', X, Xk, y, seed=1).argmax()}"] == list(acting)
    True
    """
    X, Xk = numeric_matrix(X), numeric_matrix(Xk, "Xk")
    n, p = X.shape
    if Xk.shape != X.shape:
        raise LocalkoError(f"Xk has shape {Xk.shape}, but must have the shape of X, {X.shape}.")
    said = Remarks()
    response = outcome_frame(y, pd.DataFrame(index=range(n)), said)
    if response.isna().to_numpy().any():
        raise LocalkoError("y has missing values. Leave those rows out of X, Xk and y.")
    outcome = encode_outcome(response, family, said)
    for warning in said.warnings:
        warnings.warn(warning, LocalkoWarning, stacklevel=2)
    labels = np.arange(p) if groups is None else np.unique(groups, return_inverse=True)[1]
    given = np.empty((n, 0))
    if covariates is not None:
        given = numeric_matrix(pd.DataFrame(covariates), "covariates")
    if labels.shape != (p,) or len(given) != n:
        raise LocalkoError(f"groups needs one label per column ({p}), and covariates {n} rows.")
    if not outcome.varies:
        raise LocalkoError("y is constant, so no feature can explain it.")
    chosen = as_statistic(statistic)
    with resources():
        return chosen(Sample(X, Xk, outcome, labels, given, Clusters(n)), resolve(seed)).W
