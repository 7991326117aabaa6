"""Writing down what a run did, as a `Result`."""

from __future__ import annotations

import platform
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import cache, partial
from importlib import metadata
from typing import Any

import numpy as np

from localko._pipeline.options import Options
from localko._pipeline.plan import Test
from localko._runtime.arrays import Array
from localko._runtime.parallel import meanwhile
from localko.data.columns import BOOLEAN_LEVELS
from localko.data.prepare import Prepared
from localko.diagnostics.exchangeability import Diagnosis
from localko.diagnostics.relatedness import examine
from localko.errors import listing
from localko.inference.effects import Estimates
from localko.inference.selection import Selection
from localko.records.region import RegionFit
from localko.regions.learn.learner import Learn
from localko.regions.tree import Tree
from localko.result import Result
from localko.samplers.registry import Choice
from localko.statistics.sample import Evidence
from localko.version import __version__

_REASONS = {
    "known": "the feature model was given as known",
    "estimated": "the feature model was estimated from the data",
    "fitted": "the feature model was estimated, at least in part",
    "unknown": "the knockoffs were supplied, and it is exact only if they are",
}


@dataclass(frozen=True)
class Doubt:
    """A reason not to trust the guarantee, in a few words and as a full warning."""

    caveat: str
    warning: str


@dataclass(frozen=True, eq=False)
class Drawn:
    """What one draw of the knockoffs showed in one region. ``rows`` is a packed mask."""

    rows: Array
    evidence: Evidence | None = None
    diagnosis: Diagnosis | None = None
    model: str = ""
    obstacle: str = ""
    doubts: tuple[Doubt, ...] = ()


def assemble(
    prepared: Prepared,
    options: Options,
    choice: Choice,
    tests: Sequence[Test],
    drawn: Sequence[Sequence[Drawn]],
    fits: tuple[RegionFit, ...],
    selections: tuple[Selection, ...],
    estimate: Callable[[Sequence[RegionFit]], Estimates | None],
    learner: Learn | None = None,
    tree: Tree | None = None,
) -> Result:
    outcome = prepared.data.outcome
    diagnoses = {
        test.region.name: draws[0].diagnosis
        for test, draws in zip(tests, drawn, strict=True)
        if draws and draws[0].diagnosis is not None
    }
    problems = [diagnosis.problem(name, choice.name) for name, diagnosis in diagnoses.items()]
    scopes = {t.region.name: t.scope(prepared.data, t.region.rows) for t in tests if not t.obstacle}
    with meanwhile(partial(examine, prepared, scopes)) as examined:
        estimates, related = estimate(fits), examined()
    caveats = [*choice.caveats, *prepared.caveats, *related.caveats]
    if not all(diagnosis.credible for diagnosis in diagnoses.values()):
        caveats.append("the knockoffs failed their check")
    elif choice.source == "known" and any(diagnosis.rejected for diagnosis in diagnoses.values()):
        caveats.append("the data depart detectably from that model")
    doubts = dict.fromkeys(doubt for draws in drawn for draw in draws for doubt in draw.doubts)
    caveats += dict.fromkeys(doubt.caveat for doubt in doubts)
    reason = "; ".join([_REASONS[choice.source], *caveats])
    if any(test.statistic.function is not None for test in tests):
        reason += "; your statistic must change sign when a feature and its knockoff are swapped"
    notes = [*prepared.notes, choice.note, _sign_note(prepared, tests)]
    notes += [diagnosis.note(name, choice.name) for name, diagnosis in diagnoses.items()]
    positive = outcome.levels[-1] if outcome.levels and outcome.family == "binomial" else None
    return Result(
        fits=fits,
        selections=selections,
        features=prepared.describe(),
        settings=_settings(prepared, options, choice, tests, learner, tree),
        outcome={
            "name": outcome.name,
            "family": outcome.family,
            "levels": None if outcome.levels is None else list(outcome.levels),
            "positive_class": positive,
            "event": None if outcome.event is None else str(prepared.source.response.columns[1]),
            "events": outcome.model.events,
        },
        guarantee="exact" if choice.source == "known" and not caveats else "approximate",
        guarantee_reason=reason,
        notes=[note for note in notes if note],
        warnings=[
            *prepared.warnings,
            *related.warnings,
            *filter(None, problems),
            *(doubt.warning for doubt in doubts),
        ],
        versions=dict(_versions()),
        tree=tree,
        estimates=estimates,
    )


def record(prepared: Prepared, test: Test, draws: Sequence[Drawn], n_draws: int) -> RegionFit:
    """All that is kept of one region. ``draws`` is empty if it could not be tested at all."""
    data, region = prepared.data, test.region
    found = [draw.evidence for draw in draws if draw.evidence is not None]
    tested = np.unique(data.groups[test.tested if found else []])
    W, copies = np.zeros((n_draws, len(tested))), np.ones(n_draws, dtype=int)
    for row, draw in enumerate(draws):
        if draw.evidence is not None:
            W[row], copies[row] = draw.evidence.W, draw.evidence.copies
    sign = np.sign(sum((evidence.effect for evidence in found), np.zeros(len(tested))))
    factors = [column.kind == "factor" for column in data.features.columns]
    sign[np.isin(tested, data.groups[factors])] = 0

    rows = np.zeros(len(prepared.rows), dtype=bool)
    rows[prepared.rows] = region.rows
    if draws:
        used = np.bitwise_or.reduce([draw.rows for draw in draws])
        rows[prepared.rows] = np.unpackbits(used, count=data.n)
    remarks = [test.note, *dict.fromkeys(evidence.note for evidence in found)]
    diagnosis = draws[0].diagnosis if draws else None
    return RegionFit(
        name=region.name,
        rule=region.rule.text,
        rows=rows,
        tested=tested,
        W=W,
        sign=sign.astype(int),
        held=tuple(data.hypotheses[g] for g in np.unique(data.groups[test.held])),
        obstacle="" if found else test.obstacle or draws[0].obstacle,
        note="; ".join(filter(None, remarks)),
        diagnosis={} if diagnosis is None else asdict(diagnosis) | {"model": draws[0].model},
        copies=copies,
        indistinct=tuple(data.hypotheses[tested[h]] for e in found[:1] for h in e.indistinct),
        events=data.outcome.take(rows[prepared.rows]).model.events if found else None,
    )


def _settings(
    prepared: Prepared,
    options: Options,
    choice: Choice,
    tests: Sequence[Test],
    learner: Learn | None,
    tree: Tree | None,
) -> dict[str, Any]:
    statistics = {test.region.name: test.statistic.name for test in tests}
    all_paired = all(test.region.paired for test in tests)
    return {
        "fdr": options.fdr,
        "control": options.control,
        "membership": "paired" if all_paired else options.membership,
        "paired_regions": [test.region.name for test in tests if test.region.paired],
        "knockoffs": choice.name,
        "sampler": choice.details,
        "model": choice.source,
        "statistic": statistics if len(set(statistics.values())) > 1 else tests[0].statistic.name,
        "family": prepared.data.outcome.family,
        "copies": options.copies or "auto",
        "borrow": options.borrow,
        "draws": options.draws,
        "effects": options.effects,
        "missing": options.missing,
        **prepared.source.roles.to_dict(),
        "groups": prepared.grouping,
        "resolution": options.resolution if prepared.grouping == "auto" else None,
        "learn": None if learner is None else learner.to_dict(),
        "guard": None if tree is None else "mask" if tree.masked else "split",
        "seed": options.seed,
        "rows_given": len(prepared.rows),
        "rows_used": prepared.data.n,
    }


def _sign_note(prepared: Prepared, tests: Sequence[Test]) -> str:
    tested = np.unique(np.concatenate([test.tested for test in tests]))
    columns = (prepared.data.features.columns[j] for j in tested)
    levels = [
        f"{column.name} = {column.levels[-1]}"
        for column in columns
        if column.kind == "binary" and column.levels and column.levels != BOOLEAN_LEVELS
    ]
    return f"A sign is the effect of: {listing(levels, most=50)}." if levels else ""


@cache
def _versions() -> dict[str, str]:
    libraries = ("numpy", "scipy", "pandas", "numba", "scikit-learn", "statsmodels", "glmstar")
    own = {"localko": __version__, "python": platform.python_version()}
    for name in libraries:
        with suppress(metadata.PackageNotFoundError):  # glmstar has no wheel for some platforms.
            own[name] = metadata.version(name)
    return own
