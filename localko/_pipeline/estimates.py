"""When a run's effects are estimated: beside the filter if they can be, and else after it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from localko._pipeline.job import is_serial
from localko._pipeline.options import Options
from localko._pipeline.plan import Test
from localko._runtime.arrays import Index
from localko._runtime.parallel import meanwhile
from localko.data.dataset import Dataset
from localko.inference.effects import Estimates, Subgroup, estimate
from localko.inference.effects.subgroups import holds_every_feature
from localko.inference.selection import select
from localko.records.region import RegionFit
from localko.samplers.registry import Choice

# Where not every effect can be estimated, those of the discoveries at this FDR are.
_ESTIMATED_UP_TO = 0.3


@contextmanager
def estimating(
    data: Dataset, tests: Sequence[Test], choice: Choice, options: Options, masked: bool = False
) -> Iterator[Callable[[Sequence[RegionFit]], Estimates | None]]:
    """A function that gives the effects, once the block has the filter's fits."""

    def of(wanted: dict[Test, Index]) -> Estimates:
        subgroups = [
            Subgroup(test.region.name, test.scope(data, test.region.rows), hypotheses)
            for test, hypotheses in wanted.items()
        ]
        return estimate(data, subgroups, masked)

    def after(fits: Sequence[RegionFit]) -> Estimates:
        generous = select(fits, max(_ESTIMATED_UP_TO, options.fdr), options.control)
        found = zip(tests, fits, generous, strict=True)
        return of({test: fit.tested[one.selected] for test, fit, one in found if not fit.obstacle})

    if not options.effects:
        yield lambda fits: None
    elif holds_every_feature(data) and not any(test.region.paired for test in tests):
        nothing = {test: np.arange(0) for test in tests if not test.obstacle}
        with meanwhile(lambda: of(nothing), serial=is_serial(choice, tests)) as done:
            yield lambda fits: done()
    else:
        yield after
