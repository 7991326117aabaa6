"""One chromosome of a streamed run: read it, draw its knockoffs, and keep its strongest variants.

Strength is that of a variant's midpoints, (x + knockoff) / 2, which no swap of any cells changes.
So given the shortlist, a null variant is still as likely to be any of its versions, and the filter
keeps its guarantee on what is kept.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from localko._pipeline.plan import Test, fingerprint, plan_test
from localko._pipeline.supply import draw_from
from localko._runtime.arrays import Array, Index
from localko._runtime.limits import check_memory
from localko._runtime.parallel import resources, spans
from localko._runtime.seeds import derive
from localko.data.columns import Block, subset
from localko.data.dataset import Dataset
from localko.data.groups import by_correlation
from localko.data.screening import constant, first_copies
from localko.data.variants import columns_of
from localko.readers.genotypes.panel import Panel
from localko.samplers.fastphase.sampler import impute_calls
from localko.statistics.versions import Pairs

_MOST_OF_A_GROUP = 10  # Its other variants are so correlated with these that they add little.
_CELLS_AT_ONCE = 1 << 25
# The calls, a copy in which missing ones are drawn, and one region's knockoffs. Those of relatives
# are two draws and their mixture, in floats.
_BYTES_PER_CALL, _BYTES_PER_RELATIVE_CALL = 2.5, 7


@dataclass(frozen=True, eq=False)
class Setting:
    """What the chromosomes of a run share.

    Attributes
    ----------
    data, tests
        The run's outcome and covariates, and the tests of its regions that can be made.
    residuals
        For each test that can be made, the outcome of its rows after the covariates.
    resolution
        For ``groups="auto"``, or None.
    share
        The share of each chromosome's variants that a region keeps.
    """

    data: Dataset
    tests: Sequence[Test]
    residuals: Sequence[Array]
    sampler: Any
    resolution: float | None
    share: float
    seed: int
    draw: int

    def memory(self, panel: Panel) -> float:
        """The bytes that a chromosome's task needs."""
        each = _BYTES_PER_RELATIVE_CALL if self.data.clusters.declared else _BYTES_PER_CALL
        return each * panel.shape[0] * panel.shape[1]


@dataclass(frozen=True, eq=False)
class Kept:
    """One region's part of a `Shortlist`. Variants and groups count from the chromosome's first."""

    tested_groups: Index
    held: Index
    variants: Index
    knockoffs: Array
    model: str


@dataclass(frozen=True, eq=False)
class Shortlist:
    """All that is left of a chromosome.

    Attributes
    ----------
    groups, hypotheses
        For all its variants, as in a `Dataset`.
    variants, calls
        The variants that some region keeps or holds, and their calls in all rows.
    imputed, unusable
        The numbers of calls that were drawn, and of variants that are constant or duplicates.
    """

    groups: Index
    hypotheses: tuple[str, ...]
    variants: Index
    calls: Array
    regions: list[Kept]
    imputed: int
    unusable: int


def shortlist(setting: Setting, panel: Panel) -> Shortlist:
    """The task of one chromosome, whose variants have a column ``group`` if the user gave one."""
    n, p = panel.shape
    check_memory(
        f"Chromosome {panel.variants['chromosome'].iloc[0]}, with {n:,} samples x {p:,} variants,",
        setting.memory(panel),
        "Use a larger machine, or filter the variants with maf= and prune=.",
    )
    with resources(progress=False):
        data, imputed = _dataset(setting, panel)
        tests = [plan_test(data, test.region, test.statistic) for test in setting.tests]
        open_ = [test for test in tests if not test.obstacle]
        seeds = [derive(setting.seed, "model", fingerprint(test.region.rows)) for test in open_]
        scopes = [test.scope() for test in open_]
        models = dict(zip(open_, setting.sampler.fit_regions(scopes, seeds), strict=True))
        regions = [
            _keep(setting, data, test, models.get(test), residual)
            for test, residual in zip(tests, setting.residuals, strict=True)
        ]
    variants = np.unique([j for kept in regions for j in (*kept.variants, *kept.held)]).astype(int)
    calls, unusable = data.features.values.take(variants, axis=1), int((~data.usable).sum())
    return Shortlist(data.groups, data.hypotheses, variants, calls, regions, imputed, unusable)


def _dataset(setting: Setting, panel: Panel) -> tuple[Dataset, int]:
    block = Block(panel.load(), columns_of(panel.variants))
    imputed = sum(int((block.values[span] < 0).sum()) for span in spans(len(block.values), 1024))
    if imputed:
        block = Block(impute_calls(block, setting.seed), block.columns)
    groups, names = np.arange(len(block.columns)), tuple(block.names)
    usable = ~constant(block.values) & (first_copies(block.values) == groups)
    if "group" in panel.variants:
        groups, labels = pd.factorize(panel.variants["group"])
        names = tuple(labels)
    elif setting.resolution is not None:
        groups, names = by_correlation(block, setting.resolution, contiguous=True)
    data = replace(setting.data, features=block, groups=groups, hypotheses=names, usable=usable)
    return data, imputed


def _keep(setting: Setting, data: Dataset, test: Test, model: Any, residual: Array) -> Kept:
    rows, tested, none = test.region.rows, test.tested, np.arange(0)
    if model is None:
        return Kept(none, test.held, none, np.empty((rows.sum(), 0), dtype=np.int8), "")
    Xk = draw_from(test.scope(), model, setting.seed, setting.draw)
    strength = np.concatenate([
        Pairs(subset(data.features.values, rows, tested[span]), Xk[:, span]).correlations(residual)
        for span in spans(len(tested), max(1, _CELLS_AT_ONCE // len(Xk)))
    ])  # fmt: skip
    order = np.argsort(-strength, kind="stable")
    rank_in_group = pd.Series(order).groupby(data.groups[tested[order]]).cumcount().to_numpy()
    count = int(np.ceil(setting.share * len(data.groups)))
    best = np.sort(order[rank_in_group < _MOST_OF_A_GROUP][:count])
    return Kept(test.listed, test.held, tested[best], Xk.take(best, axis=1), model.note)
