"""The tables of effects and differences, as they are kept and saved."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

EFFECTS = (
    "region", "feature", "term", "estimate", "se", "low", "high", "p_value", "scale", "reference",
    "member", "df", "note",
)  # fmt: skip
COMPARISONS = ("feature", "p_value", "qvalue", "note")
CONFIDENCE = 0.95
"""The coverage of the interval from ``low`` to ``high``."""
_NUMBERS = {"estimate", "se", "low", "high", "p_value", "qvalue", "df"}


@dataclass(frozen=True, eq=False)
class Estimates:
    """The effects in each region, and the tests of whether they differ.

    Attributes
    ----------
    effects
        One row for each region, feature and term. Where numbers are missing, ``note`` says why.
    comparisons
        One row for each feature, or none if there is one region.
    notes
        How these estimates were made, where that is not by the plain regression.
    selective, corrected
        The regions that needed double selection, and those whose estimates were deflated.
    of_leads
        Like ``effects``, for the leads of sets: not adjusted for their sets' other members.
    """

    effects: pd.DataFrame
    comparisons: pd.DataFrame
    notes: tuple[str, ...] = ()
    selective: tuple[str, ...] = ()
    corrected: tuple[str, ...] = ()
    of_leads: pd.DataFrame | None = None

    def differences(self, fdr: float) -> pd.DataFrame:
        """`comparisons`, and whether each feature ``differs`` at this false discovery rate."""
        table = self.comparisons.copy()
        table.insert(3, "differs", table["qvalue"] <= fdr)
        return table

    def to_dict(self) -> dict[str, Any]:
        """Data for strict JSON, with None for a missing number."""
        return {
            "effects": _lists(self.effects),
            "comparisons": _lists(self.comparisons),
            "notes": list(self.notes),
            "selective": list(self.selective),
            "corrected": list(self.corrected),
            "of_leads": None if self.of_leads is None else _lists(self.of_leads),
        }

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> Estimates:
        """The inverse of `to_dict`."""
        return cls(
            table(saved["effects"], EFFECTS),
            table(saved["comparisons"], COMPARISONS),
            tuple(saved["notes"]),
            tuple(saved["selective"]),
            tuple(saved["corrected"]),
            None if saved["of_leads"] is None else table(saved["of_leads"], EFFECTS),
        )


def table(columns: Mapping[str, Any], names: tuple[str, ...]) -> pd.DataFrame:
    """The named columns, as numbers or as text even when there is no row."""
    return pd.DataFrame(
        {
            name: np.array(columns[name], dtype=float)
            if name in _NUMBERS
            else pd.Series(columns[name], dtype=str)
            for name in names
        }
    )


def _lists(frame: pd.DataFrame) -> dict[str, list[Any]]:
    return {
        str(name): [None if value != value else value for value in column.to_list()]
        for name, column in frame.items()
    }
