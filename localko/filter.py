"""The local knockoff filter: the one place that knows the order of the stages.

data -> knockoffs -> regions -> W in each region -> threshold -> `Result`
"""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from localko._pipeline.assembly import Drawn, assemble
from localko._pipeline.guards import learn_guarded, learn_on
from localko._pipeline.options import Options, check_statistic, from_r, per_region
from localko._pipeline.plan import (
    Test,
    Unit,
    fingerprint,
    obstacle,
    plan_test,
    plan_units,
)
from localko._pipeline.preparation import Roles, prepare_run
from localko._runtime.arrays import Array
from localko._runtime.parallel import map_tasks, resources
from localko._runtime.seeds import derive
from localko.data.dataset import Dataset
from localko.data.prepare import regroup
from localko.diagnostics.exchangeability import diagnose
from localko.errors import LocalkoError, LocalkoWarning
from localko.regions.given import check_disjoint
from localko.regions.learn.learner import Learn
from localko.regions.tree import Tree
from localko.result import Result
from localko.samplers.protocol import RegionModel
from localko.samplers.registry import CHAINS, Choice, choose, needs_contiguous_groups

_DIAGNOSTIC_LEVEL = 0.02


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
    statistic: Any = "lasso",
    family: str = "auto",
    draws: int = 1,
    missing: str = "error",
    drop: Any = None,
    keep: Any = None,
    categorical: Any = None,
    clusters: Any = None,
    strata: Any = None,
    offset: Any = None,
    exposure: Any = None,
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
        ``"lasso"``, ``"lasso_path"``, ``"logistic"``, ``"ols"``, ``"accuracy_drop"``, a
        scikit-learn estimator, a callable ``(X, Xk, y) -> W``, or ``{region name: any of these}``.
    family
        ``"auto"``, ``"gaussian"``, ``"binomial"``, ``"poisson"``, ``"multinomial"`` or ``"cox"``.
    draws
        More than 1 derandomises, by averaging e-values over this many draws of the knockoffs.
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
    resolution
        The correlation at which ``groups="auto"`` joins features. Higher gives smaller groups.
    seed
        The result depends on this alone, never on ``n_jobs``. If None, one is drawn and recorded.
    n_jobs
        The number of cores. None uses all.
    progress
        Whether to show progress bars. ``"auto"`` does for long work in a terminal or notebook.

    References
    ----------
    Gimenez and Zou (2019). Discovering conditionally salient features with statistical
    guarantees. ICML.
    """
    options = Options.checked(
        fdr=fdr, control=control, membership=membership, draws=draws, missing=missing,
        resolution=resolution, seed=seed, progress=progress,
    )  # fmt: skip
    roles = Roles(covariates, drop, keep, categorical, clusters, strata, offset, exposure)
    statistic, knockoffs = check_statistic(statistic), from_r(knockoffs, "sampler")
    with resources(n_jobs, options.progress):
        prepared, given = prepare_run(X, y, regions, roles, family, options)
        contiguous = needs_contiguous_groups(knockoffs, prepared.data.features)
        prepared = regroup(prepared, groups, options.resolution, contiguous)
        data = prepared.data
        choice = choose(knockoffs, prepared, given.columns, given.always_held(options.paired))
        if choice.name == "matrix" and options.draws > 1:
            raise LocalkoError("A knockoff matrix is one draw. For draws > 1, give a sampler.")

        tree = None
        if isinstance(regions, Learn):
            tree, located, choice = learn_guarded(regions, data, choice, options, _run)
        else:
            located = given.locate(data, options.paired)
        if options.control == "pooled":
            check_disjoint(located)
        statistics = per_region(statistic, [region.name for region in located])
        tests = [plan_test(data, *pair) for pair in zip(located, statistics, strict=True)]
        drawn = _run(data, tests, choice, options.draws, options.seed)
        learner = regions if isinstance(regions, Learn) else None
        result = assemble(prepared, options, choice, tests, drawn, learner, tree)
    _warn(result.warnings)
    return result


# Algorithm 1 of the paper. Its last step, the threshold, is taken by `Result`, at any level.


@dataclass(frozen=True, eq=False)
class _Job:
    data: Dataset
    units: Sequence[Unit]
    models: Sequence[RegionModel]
    seed: int
    serial: bool
    diagnostic_level: float


def _run(
    data: Dataset, tests: Sequence[Test], choice: Choice, draws: int, seed: int
) -> list[list[Drawn]]:
    """For each test, what each draw of the knockoffs showed."""
    units = plan_units(data, tests, one_model=choice.supplied is not None)
    serial = not (choice.thread_safe and all(test.statistic.thread_safe for test in tests))
    chromosomes = {column.chromosome for column in data.features.columns}
    spread = partial(map_tasks, subtasks=len(chromosomes) if choice.name in CHAINS else 1)
    # 1. Model the features once, without the outcome.
    models = spread(_fit_model, (data, choice, seed), units, "Fitting feature models")
    job = _Job(data, units, models, seed, serial, _DIAGNOSTIC_LEVEL / len(tests))
    tasks = [(u, draw) for draw in range(draws) for u in range(len(units))]
    outputs = spread(_one_draw, job, tasks, "Testing", serial=serial)
    drawn: dict[Test, list[Drawn]] = {test: [] for test in tests}
    for (u, _), output in zip(tasks, outputs, strict=True):
        for test, one in zip(units[u].tests, output, strict=True):
            drawn[test].append(one)
    return list(drawn.values())


def _fit_model(shared: tuple[Dataset, Choice, int], unit: Unit) -> RegionModel:
    data, choice, seed = shared
    return choice.fit(unit.scope(data), derive(seed, "model", fingerprint(unit.rows)))


def _one_draw(job: _Job, task: tuple[int, int]) -> list[Drawn]:
    (u, draw), unit = task, job.units[task[0]]
    # 2. Draw the knockoffs.
    seed = derive(job.seed, "knockoffs", fingerprint(unit.rows), draw)
    Xk = unit.draw(job.data, job.models[u], seed)
    shared = (job, u, draw, Xk)
    return map_tasks(_one_region, shared, unit.tests, "Testing regions", serial=job.serial)


def _one_region(shared: tuple[_Job, int, int, Array], test: Test) -> Drawn:
    job, u, draw, Xk = shared
    data, unit, region = job.data, job.units[u], test.region
    # 3. Choose the rows in a way that no swap of a tested feature can change.
    rows = region.rows
    if region.paired:
        knockoff_column = partial(unit.knockoff_column, data, Xk)
        rows = rows & region.rule.evaluate_paired(data.column, knockoff_column)
    if problem := obstacle(data, rows, region.paired):
        return Drawn(np.packbits(rows), obstacle=problem)
    # 4. Compare each feature with its knockoff, on those rows alone.
    sample = test.sample(data, rows, unit.part(data, Xk, test, rows))
    seed = derive(job.seed, "test", fingerprint(rows), draw)
    evidence, diagnosis = test.statistic(sample, seed), None
    if draw == 0:
        names = [data.hypotheses[g] for g in np.unique(data.groups[test.tested])]
        columns = (sample.X, sample.Xk, sample.groups, sample.covariates)
        diagnosis = diagnose(*columns, names, seed, level=job.diagnostic_level)
    return Drawn(np.packbits(rows), evidence, diagnosis, job.models[u].note)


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
    """
    learner = Learn() if learner is None else learner
    if not isinstance(learner, Learn):
        raise LocalkoError(f"learner must be made by Learn(...); got {learner!r}.")
    roles = Roles(covariates, drop, keep, categorical, clusters, strata, offset, exposure)
    options = Options.checked(
        fdr=0.1, control="region", membership="anchored", draws=1, missing=missing,
        resolution=1, seed=seed, progress="auto",
    )  # fmt: skip
    with resources(n_jobs, options.progress):
        prepared, _ = prepare_run(X, y, learner, roles, family, options)
        data, choice = prepared.data, choose("auto", prepared)
        tree = learn_on(learner, data, np.ones(data.n, dtype=bool), choice, options.seed, _run)
    _warn(prepared.warnings)
    return tree


def _warn(messages: Sequence[str]) -> None:
    for message in messages:
        warnings.warn(message, LocalkoWarning, stacklevel=3)
