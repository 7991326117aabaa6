"""From W to selections: the knockoff+ threshold, and e-values over several draws."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from localko._runtime.arrays import Array, Mask
from localko.errors import LocalkoError

_ROUNDING = 1 - 1e-12


def check_fdr(fdr: object) -> float:
    if isinstance(fdr, bool) or not isinstance(fdr, Real) or not 0 < float(fdr) < 1:
        raise LocalkoError(f"fdr must lie strictly between 0 and 1, such as 0.1; got {fdr!r}.")
    return float(fdr)


@dataclass(frozen=True, eq=False)
class _Curve:
    """Each candidate threshold t > 0, ascending, with #{W >= t} and offset + #{W <= -t}."""

    t: Array
    above: Array
    false: Array

    @classmethod
    def of(cls, W: Array, offset: int = 1) -> _Curve:
        ordered = np.sort(W)
        t = np.unique(np.abs(W[W != 0]))
        above = len(W) - np.searchsorted(ordered, t)
        return cls(t, above, offset + np.searchsorted(ordered, -t, side="right"))

    @property
    def fdp(self) -> Array:
        return self.false / np.maximum(self.above, 1)


def threshold(W: Any, fdr: float = 0.1, offset: int = 1) -> float:
    """The least t > 0 with ``(offset + #{W <= -t}) / max(1, #{W >= t}) <= fdr``.

    Parameters
    ----------
    W
        One statistic per feature. Select those with ``W >= threshold``.
    offset
        1 is knockoff+, which controls the FDR. 0 controls only a modified FDR.

    Returns
    -------
    float
        ``inf`` when nothing passes.
    """
    fdr = check_fdr(fdr)
    if offset not in (0, 1):
        raise LocalkoError(f"offset must be 1 (knockoff+) or 0; got {offset!r}.")
    try:
        W = np.asarray(W, dtype=float)
    except (TypeError, ValueError) as error:
        raise LocalkoError(f"W must hold numbers: {error}.") from error
    if W.ndim != 1 or not np.isfinite(W).all():
        raise LocalkoError("W must be a vector with one finite number per feature, no NaN or inf.")
    curve = _Curve.of(W, offset)
    return float(curve.t[curve.fdp <= fdr].min(initial=np.inf))


def qvalues(W: Array) -> Array:
    """The lowest level at which knockoff+ selects each feature; 1 if it never does."""
    curve = _Curve.of(W)
    lowest = np.minimum.accumulate(np.concatenate([[1.0], curve.fdp]))
    return lowest[np.searchsorted(curve.t, W, side="right")]


@dataclass(frozen=True, eq=False)
class Selection:
    """One family of hypotheses at one level. ``threshold`` is on the e-value if there is one."""

    threshold: float
    selected: Mask
    qvalue: Array
    evalue: Array | None = None
    frequency: Array | None = None

    def part(self, span: slice) -> Selection:
        arrays = (self.selected, self.qvalue, self.evalue, self.frequency)
        parts: list[Any] = [None if array is None else array[span] for array in arrays]
        return Selection(self.threshold, *parts)


def select(W: Array, fdr: float) -> Selection:
    """Select from W of shape (draws, m): by knockoff+, or by e-BH if there are several draws."""
    if len(W) == 1:
        cut = threshold(W[0], fdr)
        return Selection(cut, W[0] >= cut, qvalues(W[0]))
    # The e-values change with the level, so the lowest that selects is found by trying each.
    levels = np.append(np.arange(1, 1000) / 1000, fdr)
    evalues = _evalues(W, levels)
    passes = np.array([_ebh(e, level) for e, level in zip(evalues, levels, strict=True)])
    return Selection(
        threshold=float(evalues[-1, passes[-1]].min(initial=np.inf)),
        selected=passes[-1].copy(),
        qvalue=np.where(passes, levels[:, None], 1.0).min(axis=0),
        evalue=evalues[-1].copy(),
        frequency=np.mean([qvalues(row) <= fdr for row in W], axis=0),
    )


def _evalues(W: Array, levels: Array) -> Array:
    """Knockoff e-values (Ren and Barber, 2024), averaged over draws: one row per level q.

    Each draw stops at the first t where the estimated FDP is at most q/2, or where fewer than 2/q
    features remain, so that it no longer can be. That is a stopping time, so the e-values
    ``m 1{W_j >= t} / (1 + #{W <= -t})`` of the nulls sum to at most m in expectation.
    """
    n_draws, m = W.shape
    total = np.zeros((m, len(levels)))
    for row in W:
        curve = _Curve.of(row)
        stop = np.minimum(
            np.searchsorted(-np.minimum.accumulate(curve.fdp), -levels / 2),
            np.searchsorted(-curve.above, -2 * _ROUNDING / levels, side="right"),
        )
        t, false = np.append(curve.t, np.inf)[stop], np.append(curve.false, 1)[stop]
        total[row > 0] += (row[row > 0, None] >= t) / false
    return total.T * m / n_draws


def _ebh(evalue: Array, fdr: float) -> Mask:
    """Select the k largest of m e-values, for the largest k with e_(k) >= m / (fdr k)."""
    ordered = -np.sort(-evalue[evalue > 0])
    passing = ordered * np.arange(1, len(ordered) + 1) * fdr >= len(evalue) * _ROUNDING
    return evalue >= ordered[passing].min(initial=np.inf)
