"""Who needs which knockoffs: the regions of a run, each with its tested and held columns."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from localko._pipeline.options import per_region
from localko._runtime.arrays import Array, Index, Mask
from localko.data.columns import Block, Column, subset
from localko.data.dataset import Dataset
from localko.data.screening import constant
from localko.errors import listing
from localko.regions.given import Region, check_disjoint
from localko.samplers.protocol import RegionModel, Scope
from localko.statistics.dispatch import Statistic
from localko.statistics.sample import Sample

FEWEST_ROWS = 10


@dataclass(frozen=True, eq=False)
class Test:
    """One region's test.

    Attributes
    ----------
    tested, held
        Positions of features. A group with a held column is held as a whole.
    obstacle
        Why the region cannot be tested, or "".
    """

    region: Region
    statistic: Statistic
    tested: Index
    held: Index
    obstacle: str
    note: str

    def scope(self, data: Dataset, rows: Mask) -> Scope:
        return Unit(rows, self.tested, self.held, self.region.rule.columns).scope(data)

    def sample(self, data: Dataset, rows: Mask, Xk: Array | None = None) -> Sample:
        """The data of ``rows``. Without ``Xk``, each cell is its own knockoff, so unmasked."""
        scope = self.scope(data, rows)
        if Xk is None:
            X = Xk = scope.originals().encoded()
        else:
            X, Xk = data.pairs(rows, self.tested, self.held, Xk)
        outcome = data.outcome.take(rows)
        clusters = None if data.clusters is None else data.clusters[rows]
        return Sample(X, Xk, outcome, scope.encoded_groups(), scope.given(), clusters)


@dataclass(frozen=True, eq=False)
class Unit:
    """Tests that share one feature model, and the knockoffs that it must draw."""

    rows: Mask
    tested: Index
    held: Index
    rule_columns: tuple[str, ...] = ()
    tests: tuple[Test, ...] = ()

    def scope(self, data: Dataset) -> Scope:
        return Scope(
            data.features, data.covariates, data.groups,
            self.rows, self.tested, self.held, self.rule_columns, data.clusters,
        )  # fmt: skip

    def draw(self, data: Dataset, model: RegionModel, seed: int) -> Array:
        return model.draw(self.scope(data), seed)

    def part(self, data: Dataset, Xk: Array, test: Test, rows: Mask) -> Array:
        """From this unit's knockoffs, those of one test on ``rows``."""
        own, wanted = map(data.features.encoded_positions, (self.tested, test.tested))
        return subset(Xk, rows[self.rows], np.searchsorted(own, wanted))

    def as_features(self, data: Dataset, Xk: Array) -> Array:
        """Knockoffs of all rows for every encoded feature. One without a knockoff is its own."""
        if len(self.tested) == len(data.features.columns):
            return Xk
        return data.features.encoded_with(self.tested, Xk)

    def knockoff_column(self, data: Dataset, Xk: Array, name: str) -> tuple[Column, Array]:
        """Like `Dataset.column`, for the knockoffs of all rows."""
        column, values = data.column(name)
        owners = data.features.owner[data.features.encoded_positions(self.tested)]
        own = owners == data.features.position.get(name, -1)
        if own.any():
            values = Block(values[:, None], (column,)).decode(Xk[:, own]).values[:, 0]
            if column.levels is not None:
                values = np.clip(np.rint(values), 0, len(column.levels) - 1)
        return column, values


def fingerprint(rows: Mask) -> str:
    """Names a task's random stream by its rows, so that the regions' names and order do not."""
    return hashlib.sha256(np.packbits(rows).tobytes()).hexdigest()


def obstacle(data: Dataset, rows: Mask, paired: bool) -> str:
    """Why these rows cannot be tested, or ""."""
    if (n := int(rows.sum())) < FEWEST_ROWS:
        whose = " whose knockoff also lies in the region" if paired else ""
        return f"too few rows: {n}{whose}, where {FEWEST_ROWS} are needed"
    return "" if data.outcome.take(rows).varies else "the outcome is constant here"


def plan_test(data: Dataset, region: Region, statistic: Statistic) -> Test:
    read = np.isin(data.features.names, region.held)
    in_held_group = np.isin(data.groups, data.groups[read])
    tested, note = data.usable & ~in_held_group, ""
    problem = obstacle(data, region.rows, paired=False)
    if not problem and not region.paired and not region.rows.all():
        flat = tested & constant(data.features.values, region.rows)
        # A group keeps its constant members. To drop those whose original is constant, and not
        # those whose knockoff is, would favour the group's original.
        tested &= np.isin(data.groups, data.groups[tested & ~flat])
        if len(lost := np.setdiff1d(data.groups[flat], data.groups[tested])):
            note = f"constant here, so not tested: {listing(data.hypotheses[g] for g in lost)}"
    if not problem and not tested.any():
        problem = "no feature is left to test"
    held = read | (in_held_group & data.usable)
    return Test(region, statistic, np.flatnonzero(tested), np.flatnonzero(held), problem, note)


def plan_tests(
    data: Dataset,
    regions: Sequence[Region],
    statistic: Statistic | dict[str, Statistic],
    control: str,
) -> list[Test]:
    """The test of each region, with its own statistic. Pooled regions must not overlap."""
    if control == "pooled":
        check_disjoint(regions)
    statistics = per_region(statistic, [region.name for region in regions])
    return [plan_test(data, *pair) for pair in zip(regions, statistics, strict=True)]


def whole_data(data: Dataset, read: Sequence[str] = ()) -> Unit:
    """Knockoffs for all rows. ``read`` are the columns that rules read.

    A rule may read a column that has no knockoff, such as a copy of another. The rest are then
    drawn given that column, or it would tell them from their knockoffs.
    """
    held = ~data.usable & np.isin(data.features.names, read)
    return Unit(np.ones(data.n, dtype=bool), np.flatnonzero(data.usable), np.flatnonzero(held))


def plan_units(data: Dataset, tests: Sequence[Test], one_model: bool) -> list[Unit]:
    """A model for each anchored region, unless ``one_model`` serves all. Paired ones share one."""
    tests = [test for test in tests if not test.obstacle]
    shared = tuple(test for test in tests if one_model or test.region.paired)
    units = [
        Unit(test.region.rows, test.tested, test.held, test.region.rule.columns, (test,))
        for test in tests
        if test not in shared
    ]
    if shared:
        read = [name for test in shared for name in test.region.rule.columns]
        units.append(replace(whole_data(data, read), tests=shared))
    return units
