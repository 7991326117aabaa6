"""Phrases for the text of a vignette, which stay true whatever the numbers turn out to be."""

from collections.abc import Iterable

import pandas as pd
from scipy.special import stdtrit

from localko.result import COMPARISON_CAVEAT as COMPARISON_CAVEAT

_CONFIDENCE = 0.995


def mean(values: Iterable[float]) -> str:
    """A mean over runs, as ``0.183 (s.e. 0.012)``."""
    runs = pd.Series(values, dtype=float)
    return f"{runs.mean():.3f} (s.e.\N{NO-BREAK SPACE}{runs.sem():.3f})"


def exceeds(values: Iterable[float], target: float) -> bool:
    """Whether a mean over runs is above the target by more than the simulation's error."""
    runs = pd.Series(values, dtype=float)
    return bool(runs.mean() > target + stdtrit(runs.count() - 1, _CONFIDENCE) * runs.sem())


def against(values: Iterable[float], target: float) -> str:
    """Where a mean over runs stands, to follow "is"."""
    runs = pd.Series(values, dtype=float)
    if exceeds(runs, target):
        return "clearly above the target"
    if runs.mean() > target:
        return "above the target, but by no more than the simulation's error allows"
    return "within the target"


def names(items: Iterable[object]) -> str:
    """``a, b and c``, or ``none``."""
    *first, last = [str(item) for item in items] or ["none"]
    return f"{', '.join(first)} and {last}" if first else last


def count(number: int, noun: str) -> str:
    """``1 marker``, ``2 markers``."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
