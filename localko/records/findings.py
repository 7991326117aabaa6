"""What a run found, as plain records and as tables."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from localko._runtime.arrays import Array, Index, Mask
from localko.errors import listing
from localko.inference.thresholds import Selection, select

if TYPE_CHECKING:
    from localko.regions.tree import Tree

COMPARISON_CAVEAT = (
    "A feature found in one region and not in another may still act there, even as strongly: "
    "this is not a test that the effects differ."
)
_DIAGNOSTICS = ["credible", "p_value", "similarity", "n_too_close", "worst"]


@dataclass(frozen=True, eq=False)
class RegionFit:
    """All that is kept of one region's test.

    Attributes
    ----------
    tested
        Positions in ``Findings.features``. Empty if ``obstacle`` says why there was no test.
    W
        Shape (draws, len(tested)).
    """

    name: str
    rule: str
    rows: Mask
    tested: Index
    W: Array
    sign: Index
    held: tuple[str, ...]
    obstacle: str
    note: str
    diagnosis: dict[str, Any]


@dataclass(frozen=True, eq=False, repr=False)
class Findings:
    """What a run found: the records, and the tables that are read from them.

    Attributes
    ----------
    features
        One row per hypothesis: its ``members`` if grouped, and for genotypes the ``chromosome``,
        ``position`` and counted ``allele`` of its first member.
    settings
        The options as resolved, the seed among them.
    outcome
        Its ``name``, ``family``, ``levels``, ``positive_class`` and ``event`` column.
    guarantee, guarantee_reason
        ``"exact"`` or ``"approximate"``, and why.
    notes, warnings
        What was done to the data, and what bears on trust in the result.
    tree
        The learned partition, if there is one.
    """

    fits: tuple[RegionFit, ...]
    features: pd.DataFrame
    settings: dict[str, Any]
    outcome: dict[str, Any]
    guarantee: str
    guarantee_reason: str
    notes: list[str]
    warnings: list[str]
    versions: dict[str, str]
    tree: Tree | None = None

    @property
    def fdr(self) -> float:
        return float(self.settings["fdr"])

    @property
    def seed(self) -> int:
        return int(self.settings["seed"])

    @property
    def rows(self) -> dict[str, Mask]:
        """For each region, the rows of X that its test used, in any draw."""
        return {fit.name: fit.rows.copy() for fit in self.fits}

    @property
    def W(self) -> dict[str, pd.DataFrame]:
        """For each region, W with one row per draw and one column per tested feature."""
        names = self.features.index
        return {f.name: pd.DataFrame(f.W, columns=names[f.tested], copy=True) for f in self.fits}

    @property
    def selected(self) -> dict[str, list[str]]:
        """For each region, its discoveries in the order of X's columns."""
        names = self.features.index
        return {f.name: list(names[f.tested[s.selected]]) for f, s in self._selections}

    @cached_property
    def table(self) -> pd.DataFrame:
        """One row per tested region and feature.

        ``qvalue`` is the lowest ``fdr`` at which the row is selected. ``sign`` is the direction of
        the effect, 0 if it has none or none was estimated. With several draws, ``W`` is their mean
        and ``frequency`` the share of them that would select the row on their own.
        """

        def joined(parts: Any) -> Array:
            return np.concatenate(list(parts))

        fits, selections = self.fits, [selection for _, selection in self._selections]
        tested = joined(fit.tested for fit in fits)
        columns = {
            "region": [fit.name for fit in fits for _ in fit.tested],
            "feature": self.features.index[tested].to_list(),
            "W": joined(fit.W.sum(axis=0) / max(len(fit.W), 1) for fit in fits),
            "qvalue": joined(selection.qvalue for selection in selections),
            "selected": joined(selection.selected for selection in selections),
            "sign": joined(fit.sign for fit in fits),
        }
        if self.settings["draws"] > 1:
            columns["evalue"] = joined(selection.evalue for selection in selections)
            columns["frequency"] = joined(selection.frequency for selection in selections)
        return pd.DataFrame(columns).join(self.features.iloc[tested].reset_index(drop=True))

    @cached_property
    def regions(self) -> pd.DataFrame:
        """One row per region. With several draws, ``threshold`` is on the e-value."""
        rows = [
            {
                "rule": fit.rule,
                "n_rows": int(fit.rows.sum()),
                "threshold": selection.threshold,
                "n_selected": int(selection.selected.sum()),
                "note": self._note(fit, selection),
                "not_tested": list(fit.held),
            }
            for fit, selection in self._selections
        ]
        return pd.DataFrame(rows, index=self._region_index)

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        """One row per region: are its knockoffs credible? Missing where there was no test."""
        table = pd.DataFrame([fit.diagnosis for fit in self.fits], index=self._region_index)
        table = table.reindex(columns=list(dict.fromkeys([*_DIAGNOSTICS, *table.columns])))
        return table.astype({"credible": "boolean", "n_too_close": "Int64"})

    @property
    def _region_index(self) -> pd.Index:
        return pd.Index([fit.name for fit in self.fits], name="region")

    @property
    def _pooled(self) -> bool:
        return bool(self.settings["control"] == "pooled")

    @cached_property
    def _selections(self) -> list[tuple[RegionFit, Selection]]:
        draws = self.settings["draws"]
        W = [fit.W if len(fit.tested) else np.empty((draws, 0)) for fit in self.fits]
        if not self._pooled:
            return [(fit, select(own, self.fdr)) for fit, own in zip(self.fits, W, strict=True)]
        pooled = select(np.hstack(W), self.fdr)
        stops = np.cumsum([len(fit.tested) for fit in self.fits])
        return [
            (fit, pooled.part(slice(stop - len(fit.tested), stop)))
            for fit, stop in zip(self.fits, stops, strict=True)
        ]

    def _note(self, fit: RegionFit, selection: Selection) -> str:
        why_empty = "" if selection.selected.any() else fit.obstacle or self._why_empty(fit)
        held = f"held, not tested: {listing(fit.held)}" if fit.held else ""
        return "; ".join(filter(None, [why_empty, held, fit.note]))

    def _why_empty(self, fit: RegionFit) -> str:
        family = [f for f in self.fits if len(f.tested)] if self._pooled else [fit]
        needed = math.ceil(1 / self.fdr - 1e-9)
        rule = f"at fdr {self.fdr:g} the filter makes no discovery or at least {needed} (1/q)"
        tested = sum(len(f.tested) for f in family)
        candidates = int(np.hstack([f.W > 0 for f in family]).sum(axis=1).max())
        if tested < needed:
            return f"fewer than {needed} candidates: {rule}, and only {tested} were tested"
        if candidates < needed:
            return f"fewer than {needed} candidates: {rule}, and {candidates} beat their knockoffs"
        if any(selection.selected.any() for _, selection in self._selections) and self._pooled:
            return "no feature here passed the pooled threshold"
        if self.settings["draws"] > 1:
            rule = f"with several draws the filter needs about {2 * needed} (2/q) discoveries"
        return f"too few features clearly beat their knockoffs: {rule}"
