"""Checks around the filter: whether it can find anything, and whether its assumptions hold."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from localko._pipeline.assembly import Doubt, Drawn
from localko._pipeline.job import Job
from localko._pipeline.options import Options
from localko._pipeline.plan import Test
from localko._runtime.arrays import Mask
from localko._runtime.parallel import meanwhile
from localko.data.dataset import Dataset
from localko.diagnostics.exchangeability import diagnose
from localko.errors import listing
from localko.inference.selection import fewest_discoveries
from localko.statistics.sample import Evidence, Sample
from localko.statistics.versions import MAX_COPIES

# The chance that a run with exact knockoffs warns of them in any region.
_DIAGNOSTIC_LEVEL = 0.02
_FIXED_X = Doubt(
    "the knockoffs were not drawn row by row",
    "These are fixed-X knockoffs: their cross-products equal those of the features exactly. Copies "
    "and regions need knockoffs that are drawn row by row, so the FDR is not guaranteed. Use "
    "model-X knockoffs, or statistic='lasso_path' with no regions.",
)
_SPANNING = Doubt(
    "clusters tie the pooled regions together",
    "Some clusters have rows in several regions, so the regions' tests are not independent and the "
    "pooled FDR is not guaranteed. Use control='region', which holds all the same.",
)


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


def checked_draw(
    job: Job, test: Test, rows: Mask, sample: Sample, compare: Callable[[], Evidence], seed: int
) -> Drawn:
    """``compare``, with a test of the knockoffs, and a swap on a user's statistic's first use."""
    data, statistic = job.data, test.statistic
    names = [data.hypotheses[g] for g in np.unique(data.groups[test.tested])]
    check = partial(
        diagnose, sample.X, sample.Xk, sample.groups, sample.covariates, names, seed,
        level=_DIAGNOSTIC_LEVEL / len(job.tests), clusters=sample.clusters,
        given_names=test.scope(data, rows).given_names(),
    )  # fmt: skip
    with meanwhile(check, serial=job.serial) as checked:
        evidence, diagnosis = compare(), checked()
    first = next(other for other in job.requests if other.statistic is statistic)
    doubts = []
    if statistic.function is not None and test is first:
        doubts += [] if statistic.is_symmetric(sample, seed, evidence.W) else [_lopsided(test)]
    if evidence.copies > 1 and _are_fixed_x(sample):
        doubts.append(_FIXED_X)
    if test is first and job.options.control == "pooled" and _clusters_span(job):
        doubts.append(_SPANNING)
    model = next(m for m, unit in zip(job.models, job.units, strict=True) if test in unit.tests)
    return Drawn(np.packbits(rows), evidence, diagnosis, model.note, doubts=tuple(doubts))


def _lopsided(test: Test) -> Doubt:
    return Doubt(
        "the statistic failed its check",
        f"The statistic {test.statistic.name} does not treat features and knockoffs alike: "
        "swapping some of them did not just flip the signs of their W. The FDR is not controlled. "
        "Compute the same importance for both and subtract, or use a built-in statistic.",
    )


def _are_fixed_x(sample: Sample) -> bool:
    """Whether, in a few columns, Xk'Xk equals X'X, and so does X'Xk off the diagonal."""
    X, Xk = (values[:, :5].astype(float) for values in (sample.X, sample.Xk))
    if (Xk == X).any():
        return False
    gram, other = X.T @ X, ~np.eye(X.shape[1], dtype=bool)
    limit = 1e-7 * np.sqrt(np.outer(gram.diagonal(), gram.diagonal()))
    gaps = np.maximum(np.abs(Xk.T @ Xk - gram), np.abs(X.T @ Xk - gram) * other)
    return bool(other.any() and (gaps <= limit).all())


def _clusters_span(job: Job) -> bool:
    if (clusters := job.data.clusters) is None:
        return False
    reached = np.concatenate([np.unique(clusters[test.region.rows]) for test in job.requests])
    return len(np.unique(reached)) < len(reached)
