"""Known effects planted on real features."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from localko._runtime.arrays import Array, Index, Mask
from localko.data.dataset import Dataset
from localko.data.splits import thin
from localko.errors import LocalkoError
from localko.models.families import FAMILIES
from localko.models.linalg import standardised
from localko.samplers.departures import changed_covariances

SHAPES = ("linear", "curved", "product", "subgroup")

_MANY_EFFECTS, _FEW_EFFECTS = 20, 3
# Linear effects are planted at a size that is usually found, to measure power. The others are
# twice that, because it is the strong ones that raise the FDR when a model misses them.
_STANDARD_ERRORS = {"linear": 5.0, "curved": 10.0, "product": 10.0, "subgroup": 10.0}
_CURVES = (np.square, np.abs, np.sign, lambda z: np.sin(2 * z))
# Curves and products are of values clipped to this, or a few far rows would be all there is.
_FARTHEST = 3.0
# A subgroup holds at least this share of the rows, and so does the rest.
_SMALLEST_SHARE = 0.15
# How much of a table is read to find its subgroups, and the most that are kept for each reason.
_MOST_ROWS, _MOST_COLUMNS, _MOST_SUBGROUPS, _MOST_DISTINCT = 2_000, 200, 30, 3


@dataclass(frozen=True, eq=False)
class Patch:
    """Rows that share their effects.

    Attributes
    ----------
    switches
        The columns that decide ``rows``.
    candidates
        Positions of the features that may act.
    subgroups
        Ways to divide the rows: each a column's name, and which of ``rows`` lie on one side.
    standard_error
        Roughly that of one coefficient, per standard deviation of its feature.
    """

    name: str
    rows: Mask
    switches: tuple[str, ...]
    candidates: Index
    subgroups: Sequence[tuple[str, Mask]]
    standard_error: float

    @classmethod
    def of(cls, data: Dataset, name: str, rows: Mask, switches: Sequence[str]) -> Patch:
        inside = data.features.take(rows).values
        varies = (inside != inside[:1]).any(axis=0)
        candidates = np.flatnonzero(data.usable & varies & ~np.isin(data.features.names, switches))
        units = data.clusters.take(rows).count
        error = FAMILIES[data.outcome.family].noise / np.sqrt(max(units, 1))
        subgroups = _subgroups(data, rows, candidates) if len(candidates) else []
        return cls(name, rows, tuple(switches), candidates, subgroups, float(error))


@dataclass(frozen=True)
class Scenario:
    """The kind of effects in one run. What is None gets a value that suits each patch."""

    shape: str
    few: bool
    n_effects: int | None
    effect: float | None

    def count(self, patch: Patch) -> int:
        available = len(patch.candidates)
        if self.n_effects is None:
            return min(_FEW_EFFECTS if self.few else _MANY_EFFECTS, (available + 1) // 2)
        if self.n_effects > available > 0:
            raise LocalkoError(
                f"n_effects={self.n_effects:,}, but only {available:,} features vary in region "
                f"{patch.name!r}. Plant fewer, and leave some without effect."
            )
        return min(self.n_effects, available)

    def size(self, patch: Patch) -> float:
        default = _STANDARD_ERRORS[self.shape] * patch.standard_error
        return default if self.effect is None else self.effect


@dataclass(frozen=True, eq=False)
class Truth:
    """What acts in a patch: the planted features, and any column that changes their effects."""

    patch: Patch
    effect: float
    acting: set[str]
    modifiers: set[str]


def plant(
    data: Dataset, patches: Sequence[Patch], scenario: Scenario, rng: np.random.Generator
) -> tuple[Array, list[Truth]]:
    """A linear predictor for all rows, and what acts in each patch.

    Every term has a random sign, and a standard deviation of the scenario's size on the rows
    where it acts. Each cluster also gets a random effect of variance 1.
    """
    signal, truths = np.zeros(data.n), []
    for patch in patches:
        size, count, modifiers = scenario.size(patch), scenario.count(patch), set()
        chosen = rng.choice(patch.candidates, count if size else 0, replace=False)
        terms = [_values(data, j, patch.rows, rng) for j in chosen]
        if scenario.shape == "curved":
            terms = [_curve(z, rng) for z in terms]
        elif scenario.shape == "product":
            clipped = np.clip(terms, -_FARTHEST, _FARTHEST)
            terms += [_unit(a * b) for a, b in zip(clipped[::2], clipped[1::2], strict=False)]
        elif scenario.shape == "subgroup" and patch.subgroups and terms:
            name, side = patch.subgroups[int(rng.integers(len(patch.subgroups)))]
            terms = [_on_one_side(z, side if k % 2 else ~side) for k, z in enumerate(terms)]
            modifiers = {name}
        for term in terms:
            signal[patch.rows] += rng.choice([-1, 1]) * size * term
        truths.append(Truth(patch, size, {data.features.names[j] for j in chosen}, modifiers))
    if data.clusters.declared:
        signal += rng.standard_normal(data.clusters.count)[data.clusters.labels]
    if data.outcome.offset is not None:
        signal += data.outcome.offset - data.outcome.offset.mean()
    return signal, truths


def non_null(rows: Mask, truths: Sequence[Truth]) -> set[str]:
    """What acts on any of ``rows``, and the columns that change what acts among them."""
    names: set[str] = set()
    for truth in truths:
        inside = truth.patch.rows[rows]
        if inside.any() and truth.acting:
            names |= truth.acting | truth.modifiers
            names |= set() if inside.all() else set(truth.patch.switches)
    return names


def even_cut(values: Array) -> Mask:
    """The rows at or below the value that divides them most evenly."""
    levels, counts = np.unique(values, return_counts=True)
    return values <= levels[np.abs(counts.cumsum() - len(values) / 2).argmin()]


def _unit(x: Array) -> Array:
    return standardised(x, float)


def _values(data: Dataset, j: int, rows: Mask, rng: np.random.Generator) -> Array:
    column, x = data.features.columns[j], data.features.values[rows, j].astype(float)
    if column.kind == "factor":
        x = rng.standard_normal(len(column.levels or ()))[x.astype(int)]
    return _unit(x)


def _curve(z: Array, rng: np.random.Generator) -> Array:
    """A random curve, or ``z`` itself if that is flat, as it can be for two values."""
    curve = _CURVES[rng.integers(len(_CURVES))](z.clip(-_FARTHEST, _FARTHEST))
    return _unit(curve) if np.ptp(curve) > 1e-6 else z


def _on_one_side(z: Array, side: Mask) -> Array:
    """``z`` on the rows of one side, or on all rows if it does not vary there."""
    term = np.zeros(len(z))
    term[side] = _unit(z[side])
    return term if term.any() else z


def _subgroups(data: Dataset, rows: Mask, candidates: Index) -> list[tuple[str, Mask]]:
    """Even cuts of covariates and features, or just those across which the features covary
    differently, if there are any. They are where a model of all rows is most likely to fail."""
    read = thin(candidates, _MOST_COLUMNS)
    features = data.features.take(rows, read)
    found = []
    for block in (data.covariates.take(rows), features):
        for column, x in zip(block.columns, block.values.T, strict=True):
            side = even_cut(x)
            if _SMALLEST_SHARE <= side.mean() <= 1 - _SMALLEST_SHARE and not column.in_outcome:
                found.append((column.kind in ("continuous", "count"), column.name, side))
    cuts = [cut[1:] for cut in sorted(found, key=lambda cut: cut[0])[:_MOST_SUBGROUPS]]
    sample = thin(np.arange(len(features.values)), _MOST_ROWS)
    U = np.ascontiguousarray(standardised(features.encoded()[sample]).T)
    cuts_seen = [(name, side) for name, side in cuts if 0 < side[sample].mean() < 1]
    names = np.array(features.names)[features.owner]
    evidence = changed_covariances(
        U,
        np.array([side[sample] for _, side in cuts_seen]),
        np.array([names == name for name, _ in cuts_seen]),
    ).sum(axis=1)
    distinct = np.argsort(-evidence, kind="stable")[
        : min(_MOST_DISTINCT, np.count_nonzero(evidence))
    ]
    return [cuts_seen[k] for k in distinct] or cuts
