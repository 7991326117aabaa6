"""The seam under the filter: where its hypotheses and their knockoffs come from."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from localko._pipeline.checks import Checks
from localko._pipeline.plan import Test, fingerprint, obstacle, whole_data
from localko._runtime.arrays import Array, Mask
from localko._runtime.parallel import map_tasks
from localko._runtime.seeds import derive
from localko.data.columns import Block, Column, subset
from localko.data.prepare import Prepared
from localko.inference.effects import Estimates
from localko.inference.selection import Selection
from localko.records.region import RegionFit
from localko.samplers.protocol import RegionModel, Scope
from localko.samplers.registry import Choice
from localko.statistics.sample import Sample

# The chance that a run with exact knockoffs warns of them in any region.
_DIAGNOSTIC_LEVEL = 0.02


@dataclass(frozen=True, eq=False)
class Knockoffs:
    """One draw of the knockoffs, for one test.

    Attributes
    ----------
    scope, values
        The rows and features that were drawn for, which include the test's, and their knockoffs.
    model
        How the feature model was fitted, in a few words.
    seed, draw
        They name the random streams of all that is done with this draw.
    paired_rows
        For a paired region: those of its rows that `in_region` has kept.
    """

    test: Test
    scope: Scope
    values: Array
    model: str
    seed: int
    draw: int
    paired_rows: Mask | None = None

    @property
    def rows(self) -> Mask:
        return self.test.region.rows if self.paired_rows is None else self.paired_rows

    @cached_property
    def obstacle(self) -> str:
        return obstacle(self.test.data, self.rows, self.test.region.paired)

    def stream(self, task: str) -> int:
        """The seed of a task on these rows."""
        return derive(self.seed, task, fingerprint(self.rows), self.draw)

    def in_region(self) -> Knockoffs:
        """A paired region keeps only the rows whose knockoff lies in it too."""
        test, region = self.test, self.test.region
        if not region.paired:
            return self
        rows = region.rows & region.rule.evaluate_paired(test.data.column, self.column)
        return replace(self, paired_rows=rows)

    def sample(self) -> Sample:
        """What the statistic is given."""
        positions = self.test.data.features.encoded_positions
        wanted = np.searchsorted(positions(self.scope.tested), positions(self.test.tested))
        return self.test.sample(self.rows, subset(self.values, self.rows[self.scope.rows], wanted))

    def column(self, name: str) -> tuple[Column, Array]:
        """Like `Dataset.column`, for the knockoffs of all rows."""
        features = self.test.data.features
        column, values = self.test.data.column(name)
        owners = features.owner[features.encoded_positions(self.scope.tested)]
        own = owners == features.position.get(name, -1)
        if own.any():
            values = Block(values[:, None], (column,)).decode(self.values[:, own]).values[:, 0]
            if column.levels is not None:
                values = np.clip(np.rint(values), 0, len(column.levels) - 1)
        return column, values


@dataclass(frozen=True, eq=False)
class Supply(ABC):
    """A run's tests, and a way to draw their knockoffs. A cluster of machines is sent it once.

    Attributes
    ----------
    prepared
        The user's rows, with the features that are held in memory.
    seed
        The run's seed.
    """

    prepared: Prepared
    choice: Choice
    tests: Sequence[Test]
    seed: int

    @abstractmethod
    def draw(self, batch: Sequence[int], draw: int) -> list[Knockoffs]:
        """The knockoffs of the tests at the positions ``batch``."""

    def batches(self, together: bool) -> list[list[int]]:
        """The positions of the tests that are drawn for at once: all, if ``together``."""
        possible = [t for t, test in enumerate(self.tests) if not test.obstacle]
        return [possible] if possible else []

    @property
    def serial(self) -> bool:
        """Whether the work must stay on the calling thread."""
        safe = (test.statistic.thread_safe for test in self.tests)
        return not (self.choice.thread_safe and all(safe))

    @property
    def subtasks(self) -> int:
        """How many tasks one draw maps of its own."""
        return self.choice.subtasks(self.prepared.data.features)

    def checks(self, t: int) -> Checks:
        """What to check in a test's first draw. A statistic is tried with a swap only once."""
        own = self.tests[t].statistic
        earlier = any(not test.obstacle and test.statistic is own for test in self.tests[:t])
        return Checks(_DIAGNOSTIC_LEVEL / len(self.tests), not earlier, self.serial)

    def hypotheses(self) -> pd.DataFrame:
        """A row for each hypothesis of the result."""
        return self.prepared.describe()

    def scopes(self) -> dict[str, Scope]:
        """The rows and features of ``prepared`` that each region tests."""
        return {test.region.name: test.scope() for test in self.tests if not test.obstacle}

    def regions(self, fit: RegionFit, selection: Selection) -> list[tuple[RegionFit, Selection]]:
        """One test's findings, as the regions of the result."""
        return [(fit, selection)]

    def effects(self, estimates: Estimates) -> Estimates:
        """The tests' effects, as those of the result."""
        return estimates


@dataclass(frozen=True, eq=False)
class Modelled(Supply):
    """Knockoffs from feature models that are fitted once, and serve every draw.

    Attributes
    ----------
    served
        For each model, the positions of its tests.
    """

    models: Sequence[tuple[Scope, RegionModel]]
    served: Sequence[list[int]]

    @classmethod
    def fit(cls, prepared: Prepared, choice: Choice, tests: Sequence[Test], seed: int) -> Modelled:
        """A model for each anchored region, unless a supplied one serves all. Paired ones share."""
        possible = [t for t, test in enumerate(tests) if not test.obstacle]
        shared = [t for t in possible if choice.supplied is not None or tests[t].region.paired]
        served = [[t] for t in possible if t not in shared]
        scopes = [tests[t].scope() for (t,) in served]
        if shared:
            read = [name for t in shared for name in tests[t].region.rule.columns]
            served.append(shared)
            scopes.append(whole_data(tests[shared[0]].data, read))
        seeds = [derive(seed, "model", fingerprint(scope.rows)) for scope in scopes]
        models = list(zip(scopes, choice.fit(scopes, seeds), strict=True))
        return cls(prepared, choice, tests, seed, models, served)

    def batches(self, together: bool) -> list[list[int]]:
        return super().batches(together) if together else list(self.served)

    def draw(self, batch: Sequence[int], draw: int) -> list[Knockoffs]:
        needed = [m for m, tests in enumerate(self.served) if tests[0] in batch]
        values = map_tasks(partial(_draw, draw), self, needed, serial=self.serial)
        drawn = {}
        for m, own in zip(needed, values, strict=True):
            scope, model = self.models[m]
            for t in self.served[m]:
                drawn[t] = Knockoffs(self.tests[t], scope, own, model.note, self.seed, draw)
        return [drawn[t] for t in batch]


def _draw(draw: int, supply: Modelled, m: int) -> Array:
    return draw_from(*supply.models[m], supply.seed, draw)


def draw_from(scope: Scope, model: RegionModel, seed: int, draw: int) -> Array:
    """One draw of a run with this seed."""
    return model.draw(scope, derive(seed, "knockoffs", fingerprint(scope.rows), draw))
