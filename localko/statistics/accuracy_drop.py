"""How much worse a model predicts held-out rows once a feature is shuffled."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from localko._runtime import seeds
from localko._runtime.arrays import Array, Index, Mask
from localko._runtime.parallel import spans
from localko.errors import LocalkoError
from localko.statistics.design import Design, Scores
from localko.statistics.folds import assign_folds, pool_rare_classes, scarcity

_FOLDS = 3
_CELLS_PER_BATCH = 1_000_000
_ROUNDING = 1e-12


@dataclass(frozen=True)
class AccuracyDrop:
    """The permutation importance of a feature, less that of its knockoff.

    The estimator is fitted to the standardised features, knockoffs and covariates of two thirds of
    the rows. On the other third, each feature is shuffled in turn, the columns of a group together,
    and the rise in loss is recorded. Every third is held out once.

    The loss is the Brier score for a classifier with probabilities, the error rate for one without,
    and squared error over the outcome's variance for a regressor. A survival outcome is replaced by
    its martingale residuals, and needs a regressor.

    Parameters
    ----------
    estimator
        A scikit-learn classifier, regressor or pipeline. It is cloned, and each ``random_state``
        left at None is set from the run's seed. The default is small gradient-boosted trees.
    """

    estimator: Any = None

    def __post_init__(self) -> None:
        if self.estimator is None:
            return
        if isinstance(self.estimator, type):
            name = self.estimator.__name__
            raise LocalkoError(f"statistic is the class {name}. Pass an instance: {name}().")
        if not all(hasattr(self.estimator, name) for name in ("get_params", "fit", "predict")):
            raise LocalkoError(
                f"{self._name} cannot serve as a statistic: it needs fit, predict and get_params. "
                "Pass a scikit-learn classifier or regressor, or a pipeline that ends in one."
            )

    def __call__(self, design: Design, seed: int) -> Scores:
        from sklearn.base import is_classifier

        outcome, note = pool_rare_classes(design.outcome)
        template = self.estimator
        if template is None:
            template = _boosted_trees(
                outcome.model.classes, 2 * design.m + design.covariates.shape[1]
            )
        classifies = bool(is_classifier(template))
        self._check_family(design, classifies)
        y = outcome.values if outcome.event is None else outcome.working_response()[:, 0]
        if (reason := scarcity(outcome)) or design.m == 0 or np.ptp(y) == 0:
            return Scores(np.zeros(design.n_groups), note=reason)

        X = np.hstack([design.standardised(), design.covariates], dtype=float)
        sides = np.concatenate([design.groups, design.groups + design.n_groups])
        folds = assign_folds(outcome, _FOLDS, seed, design.clusters)
        rise = np.zeros(2 * design.n_groups)
        # OpenMP may round differently on more threads. The default trees do not use it.
        with nullcontext() if self.estimator is None else threadpool_limits(1, user_api="openmp"):
            for fold in np.unique(folds):
                held = folds == fold
                model = _seeded_clone(template, seeds.foreign(seed, "estimator", fold))
                shuffled = seeds.generator(seed, "shuffle", fold).permutation(held.sum())
                try:
                    model.fit(X[~held], y[~held].astype(int) if classifies else y[~held])
                    loss = partial(_class_loss if classifies else _squared_loss, model, y[held])
                    used = np.unique(sides[_columns_read(model, len(sides))])
                    columns = [np.flatnonzero(sides == side) for side in used]
                    rise[used] += _rise_in_loss(loss, X[held], columns, shuffled)
                except (ValueError, TypeError) as error:
                    cause = " ".join(str(error).split()).rstrip(".")
                    raise LocalkoError(
                        f"{self._name} failed on {design.n:,} rows: {cause}. It is given an "
                        "array of standardised columns; choose an estimator that accepts one."
                    ) from error
        if not np.isfinite(rise).all():
            raise LocalkoError(f"{self._name} predicted NaN or infinity. Choose another estimator.")
        rise /= design.n * (1.0 if classifies else y.var())
        first, second = np.where(rise > _ROUNDING, rise, 0.0).reshape(2, -1)
        return Scores(first - second, note=note)

    @property
    def _name(self) -> str:
        return "The default estimator" if self.estimator is None else type(self.estimator).__name__

    def _check_family(self, design: Design, classifies: bool) -> None:
        family, model = design.outcome.family, design.outcome.model
        # Two classes are also the numbers 0 and 1, so a regressor serves for them.
        if not (model.classes if classifies else model.signed):
            given, needed = ("a", "regressor") if classifies else ("no", "classifier")
            raise LocalkoError(
                f"{self._name} is {given} classifier, and the outcome {design.outcome.name!r} is "
                f"{family}. Pass a {needed}, or set family."
            )


def _boosted_trees(classes: bool, n_columns: int) -> Any:
    from sklearn.ensemble import GradientBoostingClassifier, GradientBoostingRegressor

    return (GradientBoostingClassifier if classes else GradientBoostingRegressor)(
        n_estimators=70,
        learning_rate=0.12,
        max_depth=2,
        min_samples_leaf=5,
        subsample=0.6,
        max_features=max(min(n_columns, 30), n_columns // 7),
    )


def _seeded_clone(template: Any, seed: int) -> Any:
    from sklearn.base import clone

    model = clone(template)
    for name, value in model.get_params().items():
        if name.rpartition("__")[2] == "random_state" and value is None:
            model.set_params(**{name: seed})
        elif hasattr(value, "split") and getattr(value, "random_state", seed) is None:
            # A shuffling splitter is no estimator, but the clone holds its own copy of it.
            value.random_state = seed
    return model


def _columns_read(model: Any, n_tested: int) -> Mask:
    """Trees never split on most columns, and shuffling those would change nothing."""
    if not type(model).__module__.startswith(("sklearn.ensemble", "sklearn.tree")):
        return np.ones(n_tested, dtype=bool)
    with np.errstate(invalid="ignore"):
        return np.asarray(getattr(model, "feature_importances_", np.ones(n_tested)))[:n_tested] != 0


def _rise_in_loss(
    loss: Callable[[Array], Array], X: Array, columns: list[Index], shuffled: Index
) -> Array:
    """The loss with each set of columns shuffled, less the loss as they are.

    Predicting has a high fixed cost, so ``loss`` takes a stack of copies of X.
    """
    rise = np.zeros(len(columns))
    for batch in spans(len(columns), max(1, _CELLS_PER_BATCH // X.size)):
        copies = np.repeat(X[None], len(columns[batch]), axis=0)
        for copy, chosen in zip(copies, columns[batch], strict=True):
            copy[:, chosen] = X[np.ix_(shuffled, chosen)]
        rise[batch] = loss(copies)
    return rise - loss(X[None].copy())


def _squared_loss(model: Any, y: Array, copies: Array) -> Array:
    predicted = np.asarray(model.predict(copies.reshape(-1, copies.shape[2])))
    return np.square(predicted.reshape(len(copies), -1) - y).sum(axis=1)


def _class_loss(model: Any, y: Array, copies: Array) -> Array:
    rows = copies.reshape(-1, copies.shape[2])
    if not hasattr(model, "predict_proba"):
        return (np.asarray(model.predict(rows)).reshape(len(copies), -1) != y).sum(axis=1)
    probabilities = np.asarray(model.predict_proba(rows)).reshape(len(copies), len(y), -1)
    return np.square(probabilities - (y[:, None] == model.classes_)).sum(axis=(1, 2))
