"""The usual supply: knockoffs from feature models that are fitted once, and serve every draw."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from localko._pipeline.plan import Test, fingerprint, whole_data
from localko._pipeline.sets import (
    as_sets,
    in_sets,
    only_sets,
    resemblance_in,
    untrusted_in,
    without_redundant,
)
from localko._pipeline.supply import Knockoffs, Supply, draw_from
from localko._runtime.arrays import Array, Index
from localko._runtime.parallel import map_tasks, map_threads
from localko._runtime.seeds import derive
from localko.data.dataset import Dataset
from localko.data.prepare import Prepared
from localko.data.sets import Resemblance
from localko.samplers.protocol import RegionModel, Scope
from localko.samplers.registry import Choice


@dataclass(frozen=True, eq=False)
class FeatureModel:
    """A model of the features in ``scope``, for the tests at the positions ``serves``.

    Attributes
    ----------
    resemblance
        The sets and proxies among them, if the hypotheses are not sets already.
    fixed, sets
        Whether regions were learned from its draw, which must then serve the sets too; and if so,
        the data with the sets that it swaps whole. Their members are not tested alone.
    """

    scope: Scope
    model: RegionModel
    serves: list[int] = field(default_factory=list)
    resemblance: Resemblance | None = None
    fixed: bool = False
    sets: Dataset | None = None

    def draw(self, supply: Supply, draw: int) -> tuple[Array, Index]:
        """Knockoffs, and the features that must not be compared with theirs."""
        Xk = draw_from(self.scope, self.model, supply.seed, draw)
        untrusted = np.arange(0) if self.sets is None else in_sets(self.sets)
        if self.resemblance is not None and supply.choice.is_estimated:
            data, ties = supply.prepared.data, supply.prepared.dependences
            doubtful = untrusted_in(data, self.scope, self.resemblance, Xk, ties)
            untrusted = np.union1d(untrusted, doubtful)
        return Xk, untrusted


@dataclass(frozen=True, eq=False)
class Modelled(Supply):
    """Each anchored region has a model, unless a supplied one serves all. Paired ones share one."""

    models: Sequence[FeatureModel]

    @classmethod
    def fit(cls, prepared: Prepared, choice: Choice, tests: Sequence[Test], seed: int) -> Modelled:
        possible = [t for t, test in enumerate(tests) if not test.obstacle]
        shared = [t for t in possible if choice.supplied is not None or tests[t].region.paired]
        serves = [[t] for t in possible if t not in shared]
        scopes = [tests[t].scope() for (t,) in serves]
        if shared:
            read = [name for t in shared for name in tests[t].region.rule.columns]
            serves.append(shared)
            scopes.append(whole_data(prepared.data, read))
        seeds = [derive(seed, "model", fingerprint(scope.rows)) for scope in scopes]
        runs, ties = choice.needs_runs(prepared.data.features), prepared.dependences
        alike = map_threads(lambda scope: resemblance_in(scope, runs, ties), scopes)
        models = list(map(FeatureModel, scopes, choice.fit(scopes, seeds), serves, alike))
        return cls(prepared, choice, tests, seed, models)

    def batches(self, together: bool) -> list[list[int]]:
        return super().batches(together) if together else [model.serves for model in self.models]

    def draw(self, batch: Sequence[int], draw: int) -> list[Knockoffs]:
        needed = [m for m, model in enumerate(self.models) if model.serves[0] in batch]
        outputs = map_tasks(_draw, self, [(m, draw) for m in needed], serial=self.serial)
        drawn = {}
        for m, (Xk, untrusted) in zip(needed, outputs, strict=True):
            own = self.models[m]
            for t in own.serves:
                test, note = self.tests[t], own.model.note
                drawn[t] = Knockoffs(test, own.scope, Xk, note, self.seed, draw, untrusted)
        return [drawn[t] for t in batch]

    def has_sets(self) -> bool:
        alike = (own.resemblance.labels for own in self.models if own.resemblance)
        return any(len(np.unique(labels)) < len(labels) for labels in alike)

    def of_sets(self) -> Modelled | None:
        tests, planned = [only_sets(test, None) for test in self.tests], []
        for own in self.models:
            data = self._sets(own)
            for t in own.serves:
                tests[t] = only_sets(self.tests[t], data)
            if data is not None and (serves := [t for t in own.serves if not tests[t].obstacle]):
                tested = own.scope.tested[data.usable[own.scope.tested]]
                scope = replace(own.scope, groups=data.groups, tested=tested)
                planned.append(FeatureModel(scope, own.model, serves))
        if any(own.fixed for own in self.models):
            return replace(self, tests=tests, models=planned) if planned else None
        supply = replace(self, tests=tests, seed=derive(self.seed, "sets"), models=planned)
        models = map_tasks(_regroup, supply, range(len(planned)), serial=self.serial)
        planned = [replace(own, model=model) for own, model in zip(planned, models, strict=True)]
        return replace(supply, models=planned) if planned else None

    def _sets(self, own: FeatureModel) -> Dataset | None:
        if own.fixed or own.resemblance is None:
            return own.sets
        data = self.prepared.data
        runs = self.choice.needs_runs(data.features)
        # One draw serves several regions, and a set cannot be swapped where a member is held.
        free = ~np.isin(own.scope.tested, np.concatenate([self.tests[t].held for t in own.serves]))
        found = as_sets(data, own.scope.tested[free], own.resemblance.labels[free], runs)
        if found is None or runs:
            return found
        read = [name for t in own.serves for name in self.tests[t].region.rule.columns]
        return without_redundant(found, self.prepared.dependences, read)


def _draw(supply: Modelled, task: tuple[int, int]) -> tuple[Array, Index]:
    m, draw = task
    return supply.models[m].draw(supply, draw)


def _regroup(supply: Modelled, m: int) -> RegionModel:
    own = supply.models[m]
    seed = derive(supply.seed, "model", fingerprint(own.scope.rows))
    return supply.choice.regrouped(own.model, own.scope, seed)
