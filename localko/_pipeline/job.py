"""A run's fitted feature models, and the spreading of its draws over threads or a cluster."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from localko._pipeline.options import Options
from localko._pipeline.plan import Test, Unit, fingerprint, plan_units
from localko._runtime.parallel import map_tasks
from localko._runtime.seeds import derive
from localko.data.dataset import Dataset
from localko.samplers.protocol import RegionModel
from localko.samplers.registry import CHAINS, Choice, is_built_in
from localko.statistics.dispatch import Statistic
from localko.statistics.sample import Request

_SMALL_TABLE = 25_000


@dataclass(frozen=True, eq=False)
class Job:
    """All that a task needs. A cluster is sent it once.

    Attributes
    ----------
    requests
        For each test that can be made, what each draw asks of its statistic.
    subtasks
        How many tasks a sampler maps of its own.
    """

    data: Dataset
    tests: Sequence[Test]
    units: Sequence[Unit]
    models: Sequence[RegionModel]
    options: Options
    serial: bool
    subtasks: int
    requests: Mapping[Test, Sequence[Request]] = field(default_factory=dict)

    def map_draws(self, task: Callable[..., list[Any]], label: str) -> dict[Test, list[Any]]:
        """Run ``task(self, (unit, draw))``, which answers for each of the unit's tests."""
        items = [(u, draw) for draw in range(self.options.draws) for u in range(len(self.units))]
        outputs = map_tasks(task, self, items, label, serial=self.serial, subtasks=self.subtasks)
        gathered: dict[Test, list[Any]] = {test: [] for test in self.tests}
        for (u, _), output in zip(items, outputs, strict=True):
            for test, one in zip(self.units[u].tests, output, strict=True):
                gathered[test].append(one)
        return gathered


def is_small(data: Dataset, choice: Choice, statistics: Sequence[Statistic]) -> bool:
    """Whether the run is nearly all Python, so that threads would only wait for each other."""
    usual = is_built_in(choice.sampler) and all(each.takes_copies for each in statistics)
    return usual and data.features.values.size < _SMALL_TABLE


def is_serial(choice: Choice, tests: Sequence[Test]) -> bool:
    """Whether the sampler or a statistic must stay on the calling thread."""
    return not (choice.thread_safe and all(test.statistic.thread_safe for test in tests))


def fit_models(data: Dataset, tests: Sequence[Test], choice: Choice, options: Options) -> Job:
    units = plan_units(data, tests, one_model=choice.supplied is not None)
    chromosomes = {column.chromosome for column in data.features.columns}
    subtasks = len(chromosomes) if choice.name in CHAINS else 1
    seeds = [derive(options.seed, "model", fingerprint(unit.rows)) for unit in units]
    # A sampler whose regions all borrow from one fit to every row makes that fit once.
    together = getattr(choice.sampler, "fit_regions", None)
    if together and choice.supplied is None and is_built_in(choice.sampler):
        models = together([unit.scope(data) for unit in units], seeds)
    else:
        tasks, label = list(zip(units, seeds, strict=True)), "Fitting feature models"
        models = map_tasks(_fit_model, (data, choice), tasks, label, subtasks=subtasks)
    return Job(data, tests, units, models, options, is_serial(choice, tests), subtasks)


def _fit_model(shared: tuple[Dataset, Choice], task: tuple[Unit, int]) -> RegionModel:
    (data, choice), (unit, seed) = shared, task
    return choice.fit(unit.scope(data), seed)
