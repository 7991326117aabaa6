"""The local knockoff filter: the one place that knows the order of the stages.

data -> knockoffs -> regions -> W in each region -> threshold -> `Result`
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from localko._pipeline import streaming
from localko._pipeline.assembly import Drawn, assemble, record
from localko._pipeline.borrowing import plan_requests, preview
from localko._pipeline.checks import checked_draw, no_discovery
from localko._pipeline.estimates import estimating
from localko._pipeline.guards import learn_guarded, learn_on
from localko._pipeline.job import Job, fit_models, is_small
from localko._pipeline.options import Options, check_statistic, from_r
from localko._pipeline.plan import (
    Test,
    Unit,
    fingerprint,
    obstacle,
    plan_tests,
)
from localko._pipeline.preparation import Roles, prepare_run, with_whole_groups
from localko._runtime.arrays import Array, Mask
from localko._runtime.parallel import map_tasks, resources
from localko._runtime.seeds import derive
from localko.data.dataset import Dataset
from localko.data.prepare import Prepared, regroup
from localko.data.roles import refuse_weights
from localko.errors import LocalkoError, LocalkoWarning, NoDiscoveryWarning
from localko.inference.selection import Selection, select
from localko.records.region import RegionFit
from localko.regions.given import Given
from localko.regions.learn.learner import Learn
from localko.regions.tree import Tree
from localko.result import Result
from localko.samplers.registry import Choice, choose, needs_contiguous_groups
from localko.statistics.sample import Sample


def local_knockoffs(
    X: Any,
    y: Any,
    *,
    regions: Any = None,
    covariates: Any = None,
    groups: Any = None,
    fdr: float = 0.1,
    control: str = "region",
    membership: str = "anchored",
    knockoffs: Any = "auto",
    statistic: Any = "auto",
    copies: int | str = "auto",
    borrow: bool = True,
    family: str = "auto",
    draws: int = 1,
    effects: bool = True,
    missing: str = "error",
    drop: Any = None,
    keep: Any = None,
    categorical: Any = None,
    clusters: Any = None,
    strata: Any = None,
    offset: Any = None,
    exposure: Any = None,
    weights: None = None,
    resolution: float = 0.7,
    seed: int | None = None,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> Result:
    """Find the features that matter in each region, with the false discovery rate controlled.

    Parameters
    ----------
    X
        A pandas or Polars frame, an array or sparse matrix (columns ``x0``, ``x1``, ...), or
        `Genotypes`. One row per independent sample.
    y
        The outcome's values or its column name. For survival, a pair ``(time, event)`` of either.
    regions
        None for one region, ``"all"``; a column name or `By`, for one per level; a list or
        ``{name: ...}`` of rules such as ``"age > 50 & sex == 'F'"`` and `Ball`; or `Learn`.
    covariates
        Names of columns that are adjusted for and never tested.
    groups
        One label per feature, ``{feature: label}``, or ``"auto"`` to group by correlation.
    fdr
        The target false discovery rate, between 0 and 1.
    control
        ``"region"``: in each region. ``"pooled"``: over all discoveries, for disjoint regions.
    membership
        ``"anchored"``: use every row of the region, and do not test the columns that its rule
        reads. ``"paired"``: use a row only if its knockoff lies in the region too, and test all.
    knockoffs
        ``"auto"``, ``"gaussian"``, ``"hmm"``, ``"markov"``, ``"sequential"``, an object with
        ``fit(X)`` and ``sample(X, seed)``, or a matrix shaped like X.
    statistic
        ``"auto"`` is ``"mlr"``, the masked likelihood ratio. The others run the classical filter:
        ``"lasso"``, ``"lasso_path"``, ``"logistic"``, ``"ols"``, ``"accuracy_drop"``, a
        scikit-learn estimator, or a callable ``(X, Xk, y) -> W``. ``{region name: any of these}``
        gives each region its own.
    copies
        How many pairs of versions a feature competes among: itself and its knockoff, and mixtures
        of the two. 1 is the classical filter, which finds nothing or at least ``1 / fdr``
        features. ``"auto"`` takes as many as a single discovery needs, and fewer where many
        features act. With any statistic but ``"mlr"``, it is 1.
    borrow
        Whether rows outside a region may guide its statistic. The FDR holds even if they mislead.
    family
        ``"auto"``, ``"gaussian"``, ``"binomial"``, ``"poisson"``, ``"multinomial"`` or ``"cox"``.
    draws
        More than 1 derandomises, by averaging e-values over this many draws of the knockoffs.
    effects
        Whether to estimate ``result.effects`` and ``result.differences``.
    missing
        For missing features and covariates: ``"error"``, ``"drop"`` their rows, or ``"impute"``.
    drop, keep
        Columns to leave out; and columns to test although they look like ids, dates or text.
    categorical
        Numeric columns whose values are labels, such as site codes.
    clusters
        A column name or one value per row, which marks the rows of one patient, family or litter.
    strata
        For survival: columns whose levels each get a baseline hazard of their own.
    offset, exposure
        A column name or values that enter the linear predictor with a coefficient of 1. For
        counts, ``exposure`` is the time or population at risk, whose log is the offset.
    weights
        Not supported: any value raises an error that says why, and what to use instead.
    resolution
        The correlation at which ``groups="auto"`` joins features. Higher gives smaller groups.
    seed
        The result depends on this alone, never on ``n_jobs``. If None, one is drawn and recorded.
    n_jobs
        The number of cores. None uses all, unless the table is too small to gain from them.
    progress
        Whether to show progress bars. ``"auto"`` does for long work in a terminal or notebook.

    Returns
    -------
    Result
        The discoveries of each region, with their evidence, effect sizes and diagnostics.

    Raises
    ------
    LocalkoError
        If the input cannot be used. The message names the cause and the remedy.

    References
    ----------
    Gimenez and Zou (2019). Discovering conditionally salient features with statistical
    guarantees. ICML.

    Examples
    --------
    >>> import numpy as np, pandas as pd, localko as lk
    >>> rng = np.random.default_rng(1)
    >>> X = pd.DataFrame(rng.normal(size=(400, 2)), columns=["dose", "age"])
    >>> X["sex"] = rng.choice(["F", "M"], 400)
    >>> y = np.where(X["sex"] == "F", X["dose"], X["age"]) + rng.normal(size=400)
    >>> result = lk.local_knockoffs(X, y, regions="sex", seed=1)
    >>> "dose" in result.selected["sex == 'F'"], "age" in result.selected["sex == 'M'"]
    (True, True)
    """
    refuse_weights(weights)
    options = Options.checked(
        fdr=fdr, control=control, membership=membership, copies=copies, borrow=borrow, draws=draws,
        effects=effects, missing=missing, resolution=resolution, seed=seed, progress=progress,
    )  # fmt: skip
    roles = Roles(covariates, drop, keep, categorical, clusters, strata, offset, exposure)
    statistic, knockoffs = check_statistic(statistic), from_r(knockoffs, "sampler")
    statistics = [*statistic.values()] if isinstance(statistic, dict) else [statistic]
    options = options.suited_to(statistics)
    with resources(n_jobs, options.progress):
        announced: list[str] = []
        if stream := streaming.plan(X, y, regions, roles, groups, knockoffs, family, options):
            result = stream.run(statistic, _algorithm_1)
        else:
            prepared, given, choice = _set_up(
                X, y, regions, roles, groups, knockoffs, family, options
            )
            alone = n_jobs is None and is_small(prepared.data, choice, statistics)
            with resources(1 if alone else None):
                result, announced = _in_memory(prepared, given, choice, regions, statistic, options)
    _warn(result.warnings)
    return replace(result, warnings=[*announced, *result.warnings])


# Algorithm 1 of the paper.


def _algorithm_1(
    prepared: Prepared, tests: Sequence[Test], choice: Choice, options: Options
) -> tuple[list[list[Drawn]], tuple[RegionFit, ...], tuple[Selection, ...]]:
    drawn = _score(prepared.data, tests, choice, options)  # Steps 1 to 4.
    fits = tuple(record(prepared, *pair, options.draws) for pair in zip(tests, drawn, strict=True))
    # 5. Select the features whose W passes the threshold, in each region or over all.
    return drawn, fits, select(fits, options.fdr, options.control)


def _score(
    data: Dataset, tests: Sequence[Test], choice: Choice, options: Options
) -> list[list[Drawn]]:
    # 1. Model the features once, without the outcome.
    job = fit_models(data, tests, choice, options)
    requests = plan_requests(job, lambda: job.map_draws(partial(_one_draw, preview), "Looking"))
    job = replace(job, requests=requests)
    return list(job.map_draws(partial(_one_draw, _compare), "Testing").values())


def _one_draw(step: Callable[..., Any], job: Job, task: tuple[int, int]) -> list[Any]:
    (u, draw), unit = task, job.units[task[0]]
    # 2. Draw the knockoffs.
    seed = derive(job.options.seed, "knockoffs", fingerprint(unit.rows), draw)
    shared = (step, job, unit, draw, unit.draw(job.data, job.models[u], seed))
    return map_tasks(_one_region, shared, unit.tests, "Testing regions", serial=job.serial)


def _one_region(shared: tuple[Callable[..., Any], Job, Unit, int, Array], test: Test) -> Any:
    step, job, unit, draw, Xk = shared
    # 3. Choose the rows in a way that no swap of a tested feature can change.
    data, rows, paired = job.data, test.region.rows, test.region.paired
    if paired:
        knockoff_column = partial(unit.knockoff_column, data, Xk)
        rows = rows & test.region.rule.evaluate_paired(data.column, knockoff_column)
    sample = obstacle(data, rows, paired) or test.sample(
        data, rows, unit.part(data, Xk, test, rows)
    )
    return step(job, test, draw, rows, sample)


def _compare(job: Job, test: Test, draw: int, rows: Mask, sample: Sample | str) -> Drawn:
    if isinstance(sample, str):
        return Drawn(np.packbits(rows), obstacle=sample)
    # 4. Compare each feature with its knockoff and its copies, on those rows alone.
    seed = derive(job.options.seed, "test", fingerprint(rows), draw)
    compare = partial(test.statistic, sample, seed, job.requests[test][draw])
    if draw == 0:
        return checked_draw(job, test, rows, sample, compare, seed)
    return Drawn(np.packbits(rows), compare())


# Around it.


def _set_up(
    X: Any, y: Any, regions: Any, roles: Roles, groups: Any, knockoffs: Any, family: str,
    options: Options,
) -> tuple[Prepared, Given, Choice]:  # fmt: skip
    """The data, their given regions, and where the knockoffs come from."""
    prepared, given = prepare_run(X, y, regions, roles, family, options, knockoffs)
    contiguous = needs_contiguous_groups(knockoffs, prepared.data.features)
    prepared = regroup(prepared, groups, options.resolution, contiguous)
    choice = choose(knockoffs, prepared, given.columns, given.always_held(options.paired))
    if choice.name == "matrix" and options.draws > 1:
        raise LocalkoError("A knockoff matrix is one draw. For draws > 1, give a sampler.")
    return (prepared if choice.supplied is None else with_whole_groups(prepared)), given, choice


def _in_memory(
    prepared: Prepared, given: Given, choice: Choice, regions: Any, statistic: Any, options: Options
) -> tuple[Result, list[str]]:
    """The result of a run that holds all its data, and the warnings that it gave at the start."""
    learner = regions if isinstance(regions, Learn) else None
    guarded = learn_guarded(learner, prepared, choice, options, _classical) if learner else None
    if guarded:
        prepared, located, choice = guarded.prepared, guarded.regions, guarded.choice
    else:
        located = given.locate(prepared.data, options.paired)
    tests = plan_tests(prepared.data, located, statistic, options.control)
    if announcement := no_discovery(prepared.data, tests, options):
        warnings.warn(announcement, NoDiscoveryWarning, stacklevel=3)
    tree = guarded.tree if guarded else None
    masked = tree is not None and tree.masked
    with estimating(prepared.data, tests, choice, options, masked) as effects:
        found = _algorithm_1(prepared, tests, choice, options)
        result = assemble(prepared, options, choice, tests, *found, effects, learner, tree)
    return guarded.finish(result) if guarded else result, [announcement] if announcement else []


def _classical(
    data: Dataset, tests: Sequence[Test], choice: Choice, draws: int, seed: int
) -> list[list[Drawn]]:
    return _score(data, tests, choice, Options.checked(draws=draws, seed=seed))


def learn_regions(
    X: Any,
    y: Any,
    learner: Learn | None = None,
    *,
    covariates: Any = None,
    family: str = "auto",
    missing: str = "error",
    drop: Any = None,
    keep: Any = None,
    categorical: Any = None,
    clusters: Any = None,
    strata: Any = None,
    offset: Any = None,
    exposure: Any = None,
    seed: int | None = None,
    n_jobs: int | None = None,
) -> Tree:
    """Learn a partition on these data, to test on *other* data with ``regions=tree.rules``.

    Testing its leaves on the same rows does not control the FDR. To learn and test on one data
    set, pass ``regions=Learn(...)`` to `local_knockoffs`, whose arguments these are.

    Parameters
    ----------
    X, y
        As for `local_knockoffs`.
    learner
        How to learn. By default ``Learn()``.
    covariates, family, missing, drop, keep, categorical, clusters, strata, offset, exposure
        As for `local_knockoffs`.
    seed, n_jobs
        As for `local_knockoffs`.

    Returns
    -------
    Tree
        The partition. It prints as a tree, and ``rules`` has the rule of each leaf.

    Examples
    --------
    >>> import numpy as np, localko as lk
    >>> rng = np.random.default_rng(1)
    >>> X = np.column_stack([rng.integers(2, size=600), rng.normal(size=(600, 2))])
    >>> y = np.where(X[:, 0] == 1, X[:, 1], X[:, 2]) + rng.normal(size=600)
    >>> len(lk.learn_regions(X, y, lk.Learn(depth=1), seed=1).rules)
    2
    """
    learner = Learn() if learner is None else learner
    if not isinstance(learner, Learn):
        raise LocalkoError(f"learner must be made by Learn(...); got {learner!r}.")
    roles = Roles(covariates, drop, keep, categorical, clusters, strata, offset, exposure)
    options = Options.checked(missing=missing, seed=seed)
    with resources(n_jobs, options.progress):
        prepared, _ = prepare_run(X, y, learner, roles, family, options)
        data, choice = prepared.data, choose("auto", prepared)
        tree = learn_on(
            learner, data, np.ones(data.n, dtype=bool), choice, options.seed, _classical
        )
    _warn(prepared.warnings)
    return tree


def _warn(messages: Sequence[str]) -> None:
    for message in messages:
        warnings.warn(message, LocalkoWarning, stacklevel=3)
