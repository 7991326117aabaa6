"""Writing down what a run did, as a `Result`."""

from __future__ import annotations

import platform
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache, partial
from importlib import metadata
from typing import Any

import numpy as np

from localko._pipeline.algorithm import Tested
from localko._pipeline.checks import pooling_doubts
from localko._pipeline.guards import Learning
from localko._pipeline.options import Options
from localko._pipeline.plan import Test
from localko._pipeline.supply import Supply
from localko._runtime.parallel import meanwhile
from localko.data.columns import BOOLEAN_LEVELS
from localko.diagnostics.relatedness import examine
from localko.errors import listing
from localko.inference.effects import Estimates
from localko.result import Result
from localko.version import __version__

_REASONS = {
    "known": "the feature model was given as known",
    "estimated": "the feature model was estimated from the data",
    "fitted": "the feature model was estimated, at least in part",
    "unknown": "the knockoffs were supplied, and it is exact only if they are",
}


def assemble(
    supply: Supply,
    found: Sequence[Tested],
    estimate: Callable[[Sequence[Tested]], Estimates | None],
    options: Options,
    learning: Learning | None,
    announced: Sequence[str],
) -> Result:
    """``announced`` are the warnings that were given before the filter ran."""
    prepared, choice, tests = supply.prepared, supply.choice, supply.tests
    outcome = prepared.data.outcome
    firsts = {one.test.region.name: one.comparisons[0] for one in found if one.comparisons}
    diagnoses = {name: first.diagnosis for name, first in firsts.items() if first.diagnosis}
    problems = [diagnosis.problem(name, choice.name) for name, diagnosis in diagnoses.items()]
    with meanwhile(partial(examine, prepared, supply.scopes())) as examined:
        estimates, related = estimate(found), examined()
    caveats = [*choice.caveats, *prepared.caveats, *related.caveats]
    if not all(diagnosis.credible for diagnosis in diagnoses.values()):
        caveats.append("the knockoffs failed their check")
    elif choice.source == "known" and any(diagnosis.rejected for diagnosis in diagnoses.values()):
        caveats.append("the data depart detectably from that model")
    doubts = dict.fromkeys(doubt for first in firsts.values() for doubt in first.doubts)
    doubts |= dict.fromkeys(pooling_doubts(tests, options.control))
    caveats += dict.fromkeys(doubt.caveat for doubt in doubts)
    reason = "; ".join([_REASONS[choice.source], *caveats])
    if any(test.statistic.function is not None for test in tests):
        reason += "; your statistic must change sign when a feature and its knockoff are swapped"
    notes = [*prepared.notes, choice.note, _sign_note(tests)]
    notes += [diagnosis.note(name, choice.name) for name, diagnosis in diagnoses.items()]
    notes += [learning.note] if learning else []
    regions = [region for one in found for region in supply.regions(one.fit, one.selection)]
    return Result(
        fits=tuple(fit for fit, _ in regions),
        selections=tuple(selection for _, selection in regions),
        features=supply.hypotheses(),
        settings=_settings(supply, options, learning),
        outcome=outcome.record(),
        guarantee="exact" if choice.source == "known" and not caveats else "approximate",
        guarantee_reason=reason,
        notes=[note for note in notes if note],
        warnings=[
            *announced,
            *prepared.warnings,
            *related.warnings,
            *filter(None, problems),
            *(doubt.warning for doubt in doubts),
        ],
        versions=dict(_versions()),
        tree=learning.tree if learning else None,
        estimates=estimates,
    )


def _settings(supply: Supply, options: Options, learning: Learning | None) -> dict[str, Any]:
    prepared, choice, tests = supply.prepared, supply.choice, supply.tests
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
        "learn": learning.learner.to_dict() if learning else None,
        "guard": learning.guard if learning else None,
        "seed": options.seed,
        "rows_given": len(prepared.rows),
        "rows_used": prepared.data.n,
    }


def _sign_note(tests: Sequence[Test]) -> str:
    tested = np.unique(np.concatenate([test.tested for test in tests]))
    columns = (tests[0].data.features.columns[j] for j in tested)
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
