"""When a run's effects are estimated: beside the filter if they can be, and else after it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from localko._pipeline.algorithm import Tested
from localko._pipeline.options import Options
from localko._pipeline.plan import Test
from localko._pipeline.supply import Supply
from localko._runtime.arrays import Index
from localko._runtime.parallel import meanwhile
from localko.inference.effects import Estimates, Subgroup, estimate
from localko.inference.effects.subgroups import holds_every_feature
from localko.inference.selection import select
from localko.records.region import RegionFit

# Where not every effect can be estimated, those of the discoveries at this FDR are.
_ESTIMATED_UP_TO = 0.3


@contextmanager
def estimating(
    supply: Supply, options: Options, masked: bool
) -> Iterator[Callable[[Sequence[Tested], Sequence[RegionFit]], Estimates | None]]:
    """A function that gives the effects, from what the filter found and the regions' fits."""
    tests, data = supply.tests, supply.tests[0].data
    # A group's effect is that of its lead, which is known only after the filter.
    grouped = supply.prepared.grouping is not None

    def of(wanted: dict[Test, Index], regions: Sequence[RegionFit] = ()) -> Estimates:
        place = data.features.position
        firsts = {f.name: {lead.set: lead.likely[0] for lead in f.leads[::-1]} for f in regions}
        subgroups = []
        for test, own in wanted.items():
            names = firsts.get(test.region.name, {}).values() if grouped else ()
            leads = [place[name] for name in names if name in place]
            subgroups.append(Subgroup(test.region.name, test.scope(), own, leads))
        screened_from = supply.screened_from and len(supply.hypotheses())
        return supply.effects(estimate(data, subgroups, masked, screened_from))

    def after(found: Sequence[Tested], regions: Sequence[RegionFit]) -> Estimates:
        fits = [one.fit for one in found]
        generous = select(fits, max(_ESTIMATED_UP_TO, options.fdr), options.control)
        return of(
            {
                test: np.flatnonzero(np.isin(test.places, fit.tested[one.selected]))
                for test, fit, one in zip(tests, fits, generous, strict=True)
                if not fit.obstacle
            },
            regions,
        )

    if not options.effects:
        yield lambda found, regions: None
    elif holds_every_feature(data) and not (grouped or any(t.region.paired for t in tests)):
        nothing = {test: np.arange(0) for test in tests if not test.obstacle}
        with meanwhile(lambda: of(nothing), serial=supply.serial) as done:
            yield lambda found, regions: done()
    else:
        yield after
