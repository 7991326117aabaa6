"""Lasso statistics for every family, through glmnet (Friedman, Hastie and Tibshirani, 2010).

The lasso minimises ``-loglik / n + lambda * sum_j |beta_j|`` over the 2m standardised columns.
Covariates carry no penalty. If multinomial, ``|beta_j|`` is the length of column j's coefficients
over the classes, so that a column enters for all classes at once.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from localko._runtime.arrays import Array, Index
from localko._runtime.limits import check_memory
from localko.models.outcome import Outcome
from localko.statistics.design import Design, Scores
from localko.statistics.folds import assign_folds, pool_rare_classes, scarcity
from localko.statistics.glmnet_fit import NoFit, Path, fit_path

_FOLDS = 5
_STEP = 0.75
_LONGEST_GRID = 32
_CV_TOLERANCE = 1e-5
_COPIES_OF_X = 4


def lasso_path(design: Design, seed: int) -> Scores:
    """The penalty at which each column enters the lasso path, as a signed maximum.

    W is the entry penalty times sqrt(n), which puts regions of any size on one scale.
    ``seed`` is not used: nothing here is random.
    """
    return _score(design, lambda X, outcome: _entry(design, X, outcome))


def glm_lasso(design: Design, seed: int) -> Scores:
    """The difference of absolute lasso coefficients at a cross-validated penalty, times sqrt(n)."""
    return _score(design, lambda X, outcome: _cross_validated(design, X, outcome, seed))


def _score(design: Design, statistic: Callable[[Array, Outcome], Scores]) -> Scores:
    outcome, merged = pool_rare_classes(design.outcome)
    if (reason := scarcity(outcome)) or design.m == 0:
        return Scores(np.zeros(design.n_groups), note=reason)
    check_memory(
        f"glmnet on {design.n:,} rows and {design.m:,} features",
        _COPIES_OF_X * 8 * design.pairs.size,
        "Test fewer features at a time.",
    )
    X = np.empty((design.n, 2 * design.m + design.covariates.shape[1]), order="F")
    X[:, : 2 * design.m], X[:, 2 * design.m :] = design.standardised(), design.covariates
    failure = ""
    for response in (outcome, _stand_in(outcome)):
        try:
            scores = statistic(X, _unit_free(response))
        except NoFit:
            failure = f"glmnet could not fit the {outcome.family} model"
            continue
        fallback = failure and f"{failure}, so the lasso was fitted by least squares"
        return Scores(
            scores.W,
            scores.coefficients if outcome.model.signed else None,
            "; ".join(note for note in (merged, fallback, scores.note) if note),
        )
    return Scores(np.zeros(design.n_groups), note=f"{failure}, so no feature has a score")


def _stand_in(outcome: Outcome) -> Outcome:
    """A continuous outcome in place of one whose own likelihood has no usable maximum."""
    response = outcome.working_response()
    return Outcome(response[:, response.var(axis=0).argmax()])


def _unit_free(outcome: Outcome) -> Outcome:
    """Rescale the outcome, so that neither W nor the solver's tolerance depends on its unit."""
    y = outcome.values
    if outcome.model.free_scale:
        y = outcome.working_response()[:, 0]
        if scarcity(outcome) or not y.any():
            raise NoFit
        return replace(outcome, values=y / y.std(), offset=None)
    if not outcome.model.classes and outcome.event is None:
        return replace(outcome, values=y / y.mean())
    return outcome


def _entry(design: Design, X: Array, outcome: Outcome) -> Scores:
    # Least squares is cheap at any penalty. The other families are slow at small ones, where only
    # columns far below any threshold are still to enter.
    ratio = 5e-4 if outcome.model.free_scale else 2e-3
    path = fit_path(
        X,
        outcome,
        2 * design.m,
        nlambda=300,
        lambda_min_ratio=ratio,
        df_max=max(100, min(design.n // 2, 3 * design.m // 2)) + design.covariates.shape[1],
        pmax=X.shape[1],
    )
    coefficients = path.coefficients[:, : 2 * design.m]
    # Where the covariates explain everything, what is left to enter is rounding error.
    active = np.abs(coefficients).max(axis=2) > 1e-12
    first = active.argmax(axis=0)
    entry = np.where(active.any(axis=0), path.penalties[first], 0.0)
    return Scores(
        design.signed_maximum(entry * np.sqrt(design.n)),
        coefficients[first, np.arange(2 * design.m), 0],
        _cut_short(path),
    )


def _cross_validated(design: Design, X: Array, outcome: Outcome, seed: int) -> Scores:
    n_penalised = 2 * design.m
    penalties, length = _grid(design, X, outcome)
    folds = assign_folds(outcome, _FOLDS, seed, design.clusters)
    # Small penalties cost nearly all the time, so go down only while the error still falls.
    while True:
        error = _held_out_error(X, outcome, n_penalised, penalties[:length], folds)
        best = int(error.argmin())
        if best < length - 1 or length >= len(penalties):
            break
        length += 3
    path = fit_path(X, outcome, n_penalised, penalties=penalties[: best + 1], tolerance=1e-6)
    coefficients = path.coefficients[-1, :n_penalised]
    importance = np.linalg.norm(coefficients, axis=1) * np.sqrt(design.n)
    return Scores(design.difference(importance), coefficients[:, 0], _cut_short(path))


def _grid(design: Design, X: Array, outcome: Outcome) -> tuple[Array, int]:
    """Falling penalties, and how many of them lie above the level at which noise floods in."""
    residual = outcome.working_response()
    residual = residual - design.covariates @ (design.covariates.T @ residual) / design.n
    largest = np.linalg.norm(X[:, : 2 * design.m].T @ residual, axis=1).max() / design.n
    noise = np.linalg.norm(residual) / design.n
    penalties = max(1.001 * largest, noise, 1e-6) * _STEP ** np.arange(_LONGEST_GRID)
    return penalties, max(3, int(np.sum(penalties > 0.6 * noise)))


def _held_out_error(
    X: Array, outcome: Outcome, n_penalised: int, penalties: Array, folds: Index
) -> Array:
    """The loss summed over folds, for as many of the penalties as every fold reached."""
    error = np.zeros(len(penalties))
    for fold in np.unique(folds):
        train = folds != fold
        trained_on = outcome.take(train)
        path = fit_path(
            X.T.compress(train, axis=1).T,
            trained_on,
            n_penalised,
            penalties=penalties[: len(error)],
            tolerance=_CV_TOLERANCE,
        )
        # All rows less the training rows: for Cox this keeps the risk sets whole.
        eta = path.predict(X)
        held_out = outcome.model.loss(eta) - trained_on.model.loss(eta[train])
        error = error[: len(held_out)] + held_out
    return error


def _cut_short(path: Path) -> str:
    return "" if path.converged else "glmnet stopped converging, so the lasso path was cut short"
