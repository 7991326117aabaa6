"""Known effects planted on real features, and how a result fares against them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from localko._runtime.arrays import Array, Index, Mask
from localko.data.dataset import Dataset
from localko.errors import LocalkoError
from localko.models.families import FAMILIES

_USUAL_EFFECTS = 20
_STANDARD_ERRORS = 5.0


@dataclass(frozen=True, eq=False)
class Patch:
    """Rows that share their effects.

    Attributes
    ----------
    switches
        The columns that decide ``rows``.
    candidates
        Positions of the features that may act.
    """

    name: str
    rows: Mask
    switches: tuple[str, ...]
    candidates: Index
    n_effects: int
    effect: float


def lay_out(
    data: Dataset,
    name: str,
    rows: Mask,
    switches: Sequence[str],
    *,
    n_effects: int | None,
    effect: float | None,
    family: str,
) -> Patch:
    """The patch of these rows. What is None gets a value that suits their number and features."""
    values = data.features.values
    inside = values if rows.all() else values[rows]
    varies = (inside != inside[:1]).any(axis=0)
    candidates = np.flatnonzero(data.usable & varies & ~np.isin(data.features.names, switches))
    if n_effects is None:
        n_effects = min(_USUAL_EFFECTS, (len(candidates) + 1) // 2)
    elif n_effects > len(candidates) > 0:
        raise LocalkoError(
            f"n_effects={n_effects:,}, but only {len(candidates):,} features vary in region "
            f"{name!r}. Plant fewer, and leave some without effect."
        )
    if effect is None:
        effect = _STANDARD_ERRORS * FAMILIES[family].noise / np.sqrt(max(len(inside), 1))
    return Patch(name, rows, tuple(switches), candidates, min(n_effects, len(candidates)), effect)


def plant(
    data: Dataset, patches: Sequence[Patch], rng: np.random.Generator
) -> tuple[Array, list[set[str]]]:
    """A linear predictor for all rows, and the features that act in each patch."""
    signal, acting = np.zeros(data.n), []
    for patch in patches:
        chosen = rng.choice(patch.candidates, patch.n_effects if patch.effect else 0, replace=False)
        for j in chosen:
            column, x = data.features.columns[j], data.features.values[patch.rows, j].astype(float)
            if column.kind == "factor":
                x = rng.standard_normal(len(column.levels or ()))[x.astype(int)]
            signal[patch.rows] += rng.choice([-1, 1]) * patch.effect * (x - x.mean()) / x.std()
        acting.append({data.features.names[j] for j in chosen})
    return signal, acting


def non_null(rows: Mask, patches: Sequence[Patch], acting: Sequence[set[str]]) -> set[str]:
    """What acts on any of ``rows``, and the switches that change what acts among them."""
    names: set[str] = set()
    for patch, own in zip(patches, acting, strict=True):
        inside = patch.rows[rows]
        if inside.any() and own:
            names |= own if inside.all() else own | set(patch.switches)
    return names
