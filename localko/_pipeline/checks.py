"""Checks around the filter: whether it can find anything, and whether its assumptions hold."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from localko._pipeline.assembly import Drawn
from localko._pipeline.job import Job
from localko._pipeline.options import Options
from localko._pipeline.plan import Test
from localko.data.dataset import Dataset
from localko.diagnostics.exchangeability import diagnose
from localko.errors import listing
from localko.inference.selection import fewest_discoveries
from localko.statistics.sample import Sample
from localko.statistics.versions import MAX_COPIES

# The chance that a run with exact knockoffs warns of them in any region.
_DIAGNOSTIC_LEVEL = 0.02


def no_discovery(data: Dataset, tests: Sequence[Test], options: Options) -> str:
    """A warning if the settings rule out any discovery in some region, whatever the outcome."""
    tests = [test for test in tests if not test.obstacle]
    sizes = [len(np.unique(data.groups[test.tested])) for test in tests]
    if options.control == "pooled":
        sizes = [sum(sizes)] * len(sizes)
    barred = {}
    for test, size in zip(tests, sizes, strict=True):
        copies = (options.copies or MAX_COPIES) if test.statistic.takes_copies else 1
        if size < (needed := fewest_discoveries(options.fdr, copies)):
            barred[test.region.name] = size, needed, copies
    if not barred:
        return ""
    size, needed, copies = max(barred.values())
    method = "the classical filter" if copies == 1 else f"the filter with {copies:,} copies"
    remedy = "a higher fdr" if copies == MAX_COPIES else "statistic='auto' with copies='auto'"
    return (
        f"No discovery is possible in {listing(map(repr, barred))}: at fdr {options.fdr:g} "
        f"{method} makes none or at least {needed:,}, and there are only {size:,} to test. "
        f"Use {remedy}."
    )


def check_draw(job: Job, test: Test, sample: Sample, drawn: Drawn, seed: int) -> Drawn:
    """Test the knockoffs, and try a swap on a user's statistic where it is first used."""
    data, statistic = job.data, test.statistic
    names = [data.hypotheses[g] for g in np.unique(data.groups[test.tested])]
    columns = (sample.X, sample.Xk, sample.groups, sample.covariates)
    scope = test.scope(data, np.unpackbits(drawn.rows, count=data.n).astype(bool))
    diagnosis = diagnose(
        *columns, names, seed, level=_DIAGNOSTIC_LEVEL / len(job.tests),
        clusters=sample.clusters, given_names=scope.given_names(),
    )  # fmt: skip
    first = next(other for other in job.requests if other.statistic is statistic)
    assert drawn.evidence is not None
    symmetric = (
        statistic.function is None
        or test is not first
        or statistic.is_symmetric(sample, seed, drawn.evidence.W)
    )
    model = next(m for m, unit in zip(job.models, job.units, strict=True) if test in unit.tests)
    return replace(drawn, diagnosis=diagnosis, model=model.note, symmetric=symmetric)
