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

# Where not every effect can be estimated, those of the discoveries at this FDR are.
_ESTIMATED_UP_TO = 0.3


@contextmanager
def estimating(
    supply: Supply, options: Options, masked: bool
) -> Iterator[Callable[[Sequence[Tested]], Estimates | None]]:
    """A function that gives the effects, once the block has what the filter found."""
    tests, data = supply.tests, supply.tests[0].data

    def of(wanted: dict[Test, Index]) -> Estimates:
        subgroups = [Subgroup(t.region.name, t.scope(), own) for t, own in wanted.items()]
        return supply.effects(estimate(data, subgroups, masked))

    def after(found: Sequence[Tested]) -> Estimates:
        fits = [one.fit for one in found]
        generous = select(fits, max(_ESTIMATED_UP_TO, options.fdr), options.control)
        return of(
            {
                test: np.flatnonzero(np.isin(test.places, fit.tested[one.selected]))
                for test, fit, one in zip(tests, fits, generous, strict=True)
                if not fit.obstacle
            }
        )

    if not options.effects:
        yield lambda found: None
    elif holds_every_feature(data) and not any(test.region.paired for test in tests):
        nothing = {test: np.arange(0) for test in tests if not test.obstacle}
        with meanwhile(lambda: of(nothing), serial=supply.serial) as done:
            yield lambda found: done()
    else:
        yield after
