"""Algorithm 1 of Gimenez and Zou (2019), for any supply of knockoffs and hypotheses."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from localko._pipeline import borrowing
from localko._pipeline.comparison import Comparison, compare, in_step, record
from localko._pipeline.options import Options
from localko._pipeline.plan import Test
from localko._pipeline.supply import Supply
from localko._runtime.parallel import map_tasks
from localko.inference.selection import Selection, select
from localko.records.region import RegionFit
from localko.statistics.sample import Guide


@dataclass(frozen=True, eq=False)
class Tested:
    """What the filter made of one test. It has a comparison for each draw, or none."""

    test: Test
    comparisons: Sequence[Comparison]
    fit: RegionFit
    selection: Selection


def knockoff_filter(supply: Supply, options: Options, *, checked: bool = True) -> list[Tested]:
    """Test the supply's hypotheses in each region, and if ``checked`` its first knockoffs too."""

    def one_draw(
        shared: tuple[Supply, Mapping[Test, Guide | None]], task: tuple[Sequence[int], int]
    ) -> list[Comparison]:
        (supply, guides), (batch, draw) = shared, task
        # 1. Draw the knockoffs, without the outcome.
        drawn = supply.draw(batch, draw)
        # 2. Choose each region's rows in a way that no swap of a tested feature can change.
        drawn = [knockoffs.in_region() for knockoffs in drawn]
        # 3. Compare each feature with its knockoff and its copies, on those rows alone.
        requests = borrowing.requests(drawn, guides, options)
        together = options.control == "pooled" and options.copies is None and len(drawn) > 1
        asked = in_step(drawn, requests) if together else requests
        checks = [supply.checks(t) if checked and draw == 0 else None for t in batch]
        each = list(zip(range(len(drawn)), asked, checks, strict=True))
        return map_tasks(compare, drawn, each, "Testing regions", serial=supply.serial)

    batches = supply.batches(together=options.control == "pooled")
    tasks = [(batch, draw) for draw in range(options.draws) for batch in batches]
    shared = supply, borrowing.guides(supply, options)
    outputs = map_tasks(
        one_draw, shared, tasks, "Testing", serial=supply.serial, subtasks=supply.subtasks
    )
    comparisons: list[list[Comparison]] = [[] for _ in supply.tests]
    for (batch, _), output in zip(tasks, outputs, strict=True):
        for t, comparison in zip(batch, output, strict=True):
            comparisons[t].append(comparison)
    fits = [
        record(test, own, supply.prepared.rows, options.draws)
        for test, own in zip(supply.tests, comparisons, strict=True)
    ]
    # 4. Select the features whose W passes the threshold, in each region or over all.
    selections = select(fits, options.fdr, options.control)
    return list(map(Tested, supply.tests, comparisons, fits, selections))
