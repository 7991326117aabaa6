"""What each region's statistic may know of the other rows, and how many copies it is to use.

With control in each region, only swaps inside the region matter, so the rows outside may be read
as they are. With pooled control, swaps anywhere matter, so regions share only their masked views.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from localko._pipeline.job import Job
from localko._pipeline.options import Options
from localko._pipeline.plan import Test, fingerprint, obstacle
from localko._runtime.arrays import Array, Mask
from localko._runtime.parallel import map_tasks
from localko._runtime.seeds import derive, generator
from localko.data.splits import subsample
from localko.statistics.mlr.forecast import choose_copies
from localko.statistics.mlr.statistic import look
from localko.statistics.mlr.survey import combine
from localko.statistics.sample import Guide, Request, Sample

# The copies are chosen for the run's FDR, but never so few that `at` could not go down to this one.
_HIGHEST_LEVEL = 0.2
# A guide from this many times the region's rows is already sharper than the region can use.
_LENDERS_PER_ROW, _FEWEST_LENDERS = 4, 2_000


@dataclass(frozen=True, eq=False)
class Preview:
    """What one region's masked view shows in one draw."""

    guide: Guide
    prospects: Array


def preview(job: Job, test: Test, draw: int, rows: Mask, sample: Sample | str) -> Preview | None:
    if isinstance(sample, str) or not test.statistic.takes_copies:
        return None
    found = look(sample, derive(job.options.seed, "preview", fingerprint(rows), draw))
    return None if isinstance(found, str) else Preview(found.guide(), found.prospects())


def level_for_copies(options: Options) -> float:
    """The FDR that one draw's copies must suit. Of several, a discovery need win only half."""
    return min(options.fdr, _HIGHEST_LEVEL) / min(options.draws, 2)


def plan_requests(
    job: Job, previews: Callable[[], Mapping[Test, Sequence[Preview | None]]]
) -> dict[Test, list[Request]]:
    """``previews`` draws the knockoffs and gives every region's `preview`, if that is needed."""
    options = job.options
    tests = [test for unit in job.units for test in unit.tests]
    level = level_for_copies(options)
    pooled = options.control == "pooled" and len(tests) > 1
    if pooled and (options.borrow or options.copies is None):
        seen = previews()
        by_draw = [
            _pooled(job, {test: seen[test][draw] for test in tests}, level)
            for draw in range(options.draws)
        ]
        return {test: [requests[test] for requests in by_draw] for test in tests}
    guides: list[Guide | None] = [None] * len(tests)
    if options.borrow:
        guides = map_tasks(_from_outside, job, tests, "Reading the other rows", serial=job.serial)
    return {
        test: [Request(options.copies, level, guide)] * options.draws
        for test, guide in zip(tests, guides, strict=True)
    }


def _from_outside(job: Job, test: Test) -> Guide | None:
    """A swap in the region changes neither which rows lie outside it nor their values."""
    data, inside = job.data, test.region.rows
    outside = ~inside
    if data.clusters is not None:
        # A cluster is swapped whole, so its rows elsewhere would give the swap away.
        outside = ~np.isin(data.clusters, data.clusters[inside])
    if not test.statistic.takes_copies or not outside.any():
        return None
    seed = derive(job.options.seed, "outside", fingerprint(inside))
    most = max(_FEWEST_LENDERS, _LENDERS_PER_ROW * int(inside.sum()))
    rows = np.zeros_like(inside)
    rows[subsample(np.flatnonzero(outside), most, generator(seed), data.clusters)] = True
    if obstacle(data, rows, paired=False):
        return None
    found = look(test.sample(data, rows), seed, slopes_only=True)
    return None if isinstance(found, str) else found.guide()


def _pooled(job: Job, previews: Mapping[Test, Preview | None], level: float) -> dict[Test, Request]:
    """One draw's requests. Another draw's pairs would give away which value is the original."""
    seen = {test: one for test, one in previews.items() if one is not None}
    copies, features = job.options.copies, job.data.features
    if copies is None and seen:
        copies = choose_copies(np.hstack([one.prospects for one in seen.values()]), level)
    places = {test: features.encoded_positions(test.tested) for test in seen}
    guides = np.zeros((3, len(seen), len(features.owner)))
    for row, (test, one) in enumerate(seen.items()):
        guides[:, row, places[test]] = one.guide.inclusion, one.guide.slope, one.guide.variance
    requests = dict.fromkeys(previews, Request(copies or 1, level))
    for row, test in enumerate(seen if job.options.borrow and len(seen) > 1 else ()):
        others = np.delete(guides[:, :, places[test]], row, axis=1)
        requests[test] = Request(copies, level, combine(*others))
    return requests
