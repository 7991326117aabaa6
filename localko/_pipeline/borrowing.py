"""What each region's statistic may know of the other rows, and how many copies it is to use.

With control in each region, only swaps inside the region matter, so the rows outside may be read
as they are. With pooled control, swaps anywhere matter, so regions share only their masked views.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from localko._pipeline.options import Options
from localko._pipeline.plan import Test, fingerprint, obstacle
from localko._pipeline.supply import Knockoffs, Supply
from localko._runtime.arrays import Array
from localko._runtime.parallel import map_tasks
from localko._runtime.seeds import derive, generator
from localko.data.splits import subsample
from localko.statistics.mlr.forecast import choose_copies
from localko.statistics.mlr.midpoints import MaskedSample, combine, fit_midpoints
from localko.statistics.sample import Guide, Request

# The copies are chosen for the run's FDR, but never so few that `at` could not go down to this one.
_HIGHEST_LEVEL = 0.2
# A guide from this many times the region's rows is already sharper than the region can use.
_LENDERS_PER_ROW, _FEWEST_LENDERS = 4, 2_000


def guides(supply: Supply, options: Options) -> dict[Test, Guide | None]:
    """What the other rows say for each of the supply's tests. It serves every draw."""
    possible = [t for t, test in enumerate(supply.tests) if not test.obstacle]
    if not options.borrow or _is_pooled(len(possible), options):
        return {}
    found = map_tasks(_guide, supply, possible, "Reading the other rows", serial=supply.serial)
    return {supply.tests[t]: guide for t, guide in zip(possible, found, strict=True)}


def requests(
    drawn: Sequence[Knockoffs], known: Mapping[Test, Guide | None], options: Options
) -> list[Request]:
    """What one draw asks of each region's statistic. Pooled regions are all in ``drawn``."""
    # Of several draws, a discovery need win only half.
    level = min(options.fdr, _HIGHEST_LEVEL) / min(options.draws, 2)
    if _is_pooled(len(drawn), options) and (options.borrow or options.copies is None):
        return _pooled(drawn, options, level)
    lent: list[Guide | None] = [None] * len(drawn)
    for k, one in enumerate(drawn if options.borrow else ()):
        # A streamed run has other columns in each draw, so no guide can be kept for them.
        lent[k] = known[one.test] if one.test in known else _from_outside(one.test, one.seed)
    return [Request(options.copies, level, guide) for guide in lent]


def _is_pooled(n_regions: int, options: Options) -> bool:
    return options.control == "pooled" and n_regions > 1


def _guide(supply: Supply, t: int) -> Guide | None:
    return _from_outside(supply.tests[t], supply.seed)


def _from_outside(test: Test, seed: int) -> Guide | None:
    """A swap in the region changes neither which rows lie outside it nor their values."""
    data, inside = test.data, test.region.rows
    # A cluster is swapped whole, so its rows elsewhere would give the swap away.
    outside = ~data.clusters.whole(inside)
    if not test.statistic.takes_copies or not outside.any():
        return None
    seed = derive(seed, "outside", fingerprint(inside))
    most = max(_FEWEST_LENDERS, _LENDERS_PER_ROW * int(inside.sum()))
    rows = np.zeros_like(inside)
    rows[subsample(np.flatnonzero(outside), most, generator(seed), data.clusters)] = True
    if obstacle(data, rows, paired=False):
        return None
    masked = MaskedSample.of(test.sample(rows))
    return None if masked.obstacle else fit_midpoints(masked, seed, slopes_only=True).guide()


def _pooled(drawn: Sequence[Knockoffs], options: Options, level: float) -> list[Request]:
    """One draw's requests. Another draw's pairs would give away which value is the original."""
    views = map_tasks(_masked_view, drawn, range(len(drawn)), "Looking")
    seen = {k: view for k, view in enumerate(views) if view is not None}
    copies = options.copies
    if copies is None and seen:
        copies = choose_copies(np.hstack([signals for _, signals in seen.values()]), level)
    features = drawn[0].test.data.features
    places = {k: features.encoded_positions(drawn[k].test.tested) for k in seen}
    table = np.zeros((3, len(seen), len(features.owner)))
    for row, (k, (guide, _)) in enumerate(seen.items()):
        table[:, row, places[k]] = guide.inclusion, guide.slope, guide.variance
    asked = [Request(copies or 1, level)] * len(drawn)
    for row, k in enumerate(seen if options.borrow and len(seen) > 1 else ()):
        others = np.delete(table[:, :, places[k]], row, axis=1)
        asked[k] = Request(copies, level, combine(*others))
    return asked


def _masked_view(drawn: Sequence[Knockoffs], k: int) -> tuple[Guide, Array] | None:
    """What the midpoints of one region say of the slopes, and of the contests."""
    knockoffs = drawn[k]
    if knockoffs.obstacle or not knockoffs.test.statistic.takes_copies:
        return None
    if (masked := MaskedSample.of(knockoffs.frozen(knockoffs.sample()))).obstacle:
        return None
    fit = fit_midpoints(masked, knockoffs.stream("preview"))
    return fit.guide(), fit.signals()
