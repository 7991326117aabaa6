"""Testing each feature in subgroups of its own.

Each (feature, subgroup) pair becomes a column: the feature inside the subgroup, and a constant
outside, where its knockoff is that constant too. Swapping such a column with its knockoff swaps
the feature in that subgroup alone. So one run of the filter on all the pairs, adjusted for the
subgroups' indicators, controls the FDR over all of them. Its result is then filed by subgroup.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import repeat

import numpy as np
import pandas as pd

from localko._pipeline.plan import Unit
from localko._runtime.arrays import Array, Index, Mask
from localko._runtime.seeds import derive
from localko.data.columns import Block, Column
from localko.data.dataset import Dataset
from localko.data.gaps import Gaps
from localko.data.prepare import Prepared
from localko.inference.effects import Estimates
from localko.inference.selection import select
from localko.records.region import RegionFit
from localko.regions.given import EVERYWHERE, Region, equality, make_region
from localko.regions.rules import parse
from localko.regions.tree import Split, Tree, rule_of
from localko.result import Result
from localko.samplers.protocol import RegionModel, Scope
from localko.samplers.registry import Choice
from localko.samplers.supplied import Fixed


@dataclass(frozen=True, eq=False)
class Pairing:
    """The (feature, subgroup) pairs of a run, in order of subgroup.

    Attributes
    ----------
    regions
        The distinct subgroups, on all rows. The first is everywhere.
    hypothesis, region
        For each pair, its positions in the data's hypotheses and in ``regions``.
    held
        Positions of the features that are switches in all rows, with the rest of their groups.
    """

    prepared: Prepared
    regions: Sequence[Region]
    hypothesis: Index
    region: Index
    held: Index

    @classmethod
    def of(cls, prepared: Prepared, trees: Mapping[int, Tree], held: Sequence[str]) -> Pairing:
        """A hypothesis with no tree, and not ``held``, is tested everywhere."""
        data = prepared.data
        holds = np.isin(data.groups, data.groups[np.isin(data.features.names, held)])
        regions = [make_region(EVERYWHERE.text, EVERYWHERE, data, paired=False)]
        places = {frozenset([EVERYWHERE.text]): 0}
        free = np.unique(data.groups[data.usable & ~holds]).tolist()
        pairs = [(0, group) for group in free if group not in trees]
        write = partial(_condition, data)
        for group in sorted(trees.keys() & free):
            for path in (path for node, path in trees[group].walk() if node.split is None):
                rule = rule_of(path, write) or EVERYWHERE.text
                # Two trees may reach one subgroup by the same conditions in another order.
                place = places.setdefault(frozenset(rule.split(" & ")), len(regions))
                if place == len(regions):
                    regions.append(make_region(rule, parse(rule), data, paired=False))
                pairs.append((place, group))
        region, hypothesis = np.array(sorted(pairs), dtype=int).reshape(-1, 2).T
        return cls(prepared, regions, hypothesis, region, np.flatnonzero(holds & data.usable))

    @cached_property
    def labels(self) -> list[str]:
        names = self.prepared.data.hypotheses
        pairs = zip(self.hypothesis, self.region, strict=True)
        return [names[h] + self._suffix(r) for h, r in pairs]

    def _suffix(self, r: int) -> str:
        return f" where {self.regions[r].name}" if r else ""

    def expand(
        self, choice: Choice, seen: Sequence[Block], learning: Mask, seed: int
    ) -> tuple[Prepared, Choice]:
        """The data with a column for each pair, and the source of their knockoffs.

        Outside its subgroup a column holds its median, which keeps its scale. That is taken from
        the ``learning`` rows of all ``seen`` blocks, so that no swap in the test can change it.
        """
        data = self.prepared.data
        source, pair = self._columns()
        copied = zip((data.features.columns[j] for j in source), self.region[pair], strict=True)
        columns = tuple(replace(c, name=c.name + self._suffix(r)) for c, r in copied)
        features = Block(data.features.values.take(source, axis=1), columns)
        outside = {}
        for place in np.flatnonzero(self.region[pair]):
            rows = self.regions[self.region[pair[place]]].rows
            values = np.hstack([block.values[rows & learning, source[place]] for block in seen])
            features.values[~rows, place] = _middle(values, columns[place])
            outside[int(place)] = ~rows
        usable, covariates = np.ones(len(source), dtype=bool), self._covariates()
        gaps = None
        if data.gaps is not None:
            origins = [*(data.features.names[j] for j in source), *covariates.names]
            gaps = _gaps_of_pairs(data.gaps, features.names + covariates.names, origins, outside)
        expanded = replace(
            data, features=features, covariates=covariates, groups=pair,
            hypotheses=tuple(self.labels), usable=usable, gaps=gaps,
        )  # fmt: skip

        switches = tuple(name for region in self.regions for name in region.rule.columns)
        unit = Unit(self.regions[0].rows, np.unique(source), self.held, switches)
        model = choice.fit(unit.scope(data), derive(seed, "model of the pairs"))
        # The pairs are no variants of the genotype file, whose places `file` puts back.
        origin = replace(self.prepared.source, genotypes=None)
        prepared = replace(self.prepared, data=expanded, source=origin)
        return prepared, replace(choice, supplied=_PairModel(data, unit, model, source, outside))

    def _columns(self) -> tuple[Index, Index]:
        """For each column of the expanded data, the feature that it copies, and its pair."""
        data = self.prepared.data
        members: dict[int, list[int]] = {}
        for j in np.flatnonzero(data.usable).tolist():
            members.setdefault(int(data.groups[j]), []).append(j)
        columns = [(j, k) for k, h in enumerate(self.hypothesis.tolist()) for j in members[h]]
        source, pair = np.array(columns, dtype=int).reshape(-1, 2).T
        return source, pair

    def _covariates(self) -> Block:
        data, subgroups = self.prepared.data, self.regions[1:]
        held = data.features.take(columns=self.held)
        values = [data.covariates.values, held.values, *(r.rows[:, None] for r in subgroups)]
        indicators = tuple(Column(f"in {region.name}", "binary") for region in subgroups)
        return Block(
            np.hstack(values, dtype=float), data.covariates.columns + held.columns + indicators
        )

    def file(self, result: Result) -> Result:
        """The result of the expanded data, with a region for each subgroup."""
        (joint,) = result.fits
        fits = tuple(self._fit(joint, r) for r in np.unique(self.region).tolist())
        return replace(
            result,
            fits=fits,
            selections=select(fits, result.fdr, "pooled"),
            features=self.prepared.describe(),
            settings=result.settings | {"control": "pooled"},
            tree=None,
            estimates=result.estimates and self._estimates(result.estimates),
        )

    def _fit(self, joint: RegionFit, r: int) -> RegionFit:
        data, region = self.prepared.data, self.regions[r]
        own = self.region[joint.tested] == r
        pairs = joint.tested[own]
        rows = joint.rows.copy()
        rows[self.prepared.rows] &= region.rows
        held = np.flatnonzero(np.isin(data.features.names, region.held)) if r else self.held
        return replace(
            joint,
            name=region.name,
            rule=region.rule.text,
            rows=rows,
            tested=self.hypothesis[pairs],
            W=joint.W[:, own],
            sign=joint.sign[own],
            held=tuple(data.hypotheses[g] for g in np.unique(data.groups[held])),
            obstacle=joint.obstacle or ("" if own.any() else "its features are constant here"),
            note="" if r and self.region.min() == 0 else joint.note,
            indistinct=tuple(
                data.hypotheses[self.hypothesis[k]]
                for k in pairs
                if self.labels[k] in joint.indistinct
            ),
            events=data.outcome.take(rows[self.prepared.rows]).model.events if rows.any() else None,
        )

    def _estimates(self, estimates: Estimates) -> Estimates:
        place = {label: k for k, label in enumerate(self.labels)}
        pairs = [place[label] for label in estimates.effects["feature"]]
        suffixes = [self._suffix(r) for r in self.region[pairs]]
        effects = estimates.effects.assign(
            **{
                key: list(map(str.replace, estimates.effects[key], suffixes, repeat(""), repeat(1)))
                for key in ("term", "member")
            },
            region=[self.regions[r].name for r in self.region[pairs]],
            feature=[self.prepared.data.hypotheses[h] for h in self.hypothesis[pairs]],
        )
        return replace(estimates, effects=effects.astype(estimates.effects.dtypes))


@dataclass(frozen=True, eq=False)
class _PairModel:
    """Draws the features' knockoffs, and lays them out as `Pairing.expand` does the features.

    Attributes
    ----------
    source
        The feature that each column copies.
    outside
        For each column that has a subgroup, the rows that are not in it.
    """

    data: Dataset
    unit: Unit
    model: RegionModel
    source: Index
    outside: Mapping[int, Mask]

    @property
    def note(self) -> str:
        return self.model.note

    def draw(self, scope: Scope, seed: int) -> Array:
        owner, pairs = scope.features.owner, scope.features
        drawn = self.data.features.owner[self.data.features.encoded_positions(self.unit.tested)]
        level = np.arange(len(owner)) - np.searchsorted(owner, owner)
        wanted = np.searchsorted(drawn, self.source[owner]) + level
        Xk = self.unit.draw(self.data, self.model, seed).take(wanted, axis=1)
        Xk = Xk.astype(np.result_type(Xk, pairs.values), copy=False)
        for place, rows in self.outside.items():
            Xk[np.ix_(rows, owner == place)] = pairs.take(rows, [place]).encoded()
        return Fixed(Xk, self.note).draw(scope, seed)


@dataclass(frozen=True, eq=False)
class _PairGaps(Gaps):
    """Gaps of which some, marked ``always``, are guarded whatever their z-scores."""

    always: Mask

    def guarded(self, z: Array) -> Mask:
        return super().guarded(z) | self.always


def _gaps_of_pairs(
    gaps: Gaps, names: Sequence[str], origins: Sequence[str], outside: Mapping[int, Mask]
) -> Gaps:
    """The imputed cells of the columns ``names``, each of which copies one of ``origins``.

    A pair has its feature's holes inside its subgroup, and any pair of a neighbour may stand in
    for them. If the neighbour has subgroups, the feature's effect in those was never estimated,
    and may cancel elsewhere. So such holes are always guarded.
    """
    origin = pd.Index(gaps.names).get_indexer(origins)  # The indicators have none: -1.
    own = pd.Index(gaps.incomplete).get_indexer(origin)
    incomplete = np.flatnonzero(own >= 0)
    holes = gaps.holes[:, own[incomplete]]
    for hole, place in zip(holes.T, incomplete.tolist(), strict=True):
        if place in outside:
            hole[outside[place]] = False
    links = gaps.links[np.ix_(own[incomplete], origin)] * (origin >= 0)
    return _PairGaps(tuple(names), incomplete, holes, links, links[:, list(outside)].any(axis=1))


def _condition(data: Dataset, split: Split, first: bool) -> str:
    """One side of a split. These rules meet no other data, so a binary column names its value."""
    column, values = data.column(split.column)
    if column.kind != "binary":
        return split.condition(first)
    return equality(column, values[split.answers(column, values) == first][0])


def _middle(values: Array, column: Column) -> float:
    """The lower median, as a value that the column can take."""
    middle = float(np.quantile(values, 0.5, method="lower"))
    whole = column.levels is not None or column.kind == "genotype"
    return float(np.clip(round(middle), 0, len(column.levels or "012") - 1)) if whole else middle
