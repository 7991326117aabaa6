"""The threshold on W: knockoff+, and its extension to several copies.

A null feature's W is positive once for every ``2 * copies - 1`` times that it is negative, so

    estimated FDP(t) = (1 + #{W <= -t}) / ((2 copies - 1) max(1, #{W >= t})).

Stopping at the least t where this is at most q is Selective SeqStep+ (Barber and Candès 2015).
"""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from localko._runtime.arrays import Array
from localko.errors import LocalkoError, check_count
from localko.statistics.versions import LEAST_EVIDENCE


def check_fdr(fdr: object) -> float:
    if isinstance(fdr, bool) or not isinstance(fdr, Real) or not 0 < float(fdr) < 1:
        raise LocalkoError(f"fdr must lie strictly between 0 and 1, such as 0.1; got {fdr!r}.")
    return float(fdr)


@dataclass(frozen=True, eq=False)
class Curve:
    """Each candidate threshold t > 0, ascending, with #{W >= t} and the estimate of how many of
    those are false."""

    t: Array
    above: Array
    false: Array

    @classmethod
    def of(cls, W: Array, copies: int = 1, offset: int = 1) -> Curve:
        ordered = np.sort(W)
        t = np.unique(np.abs(W[np.abs(W) > (0 if copies == 1 else LEAST_EVIDENCE)]))
        above = len(W) - np.searchsorted(ordered, t)
        below = np.searchsorted(ordered, -t, side="right")
        return cls(t, above, (offset + below) / (2 * copies - 1))

    @property
    def fdp(self) -> Array:
        return self.false / np.maximum(self.above, 1)


def threshold(W: Any, fdr: float = 0.1, offset: int = 1, *, copies: int = 1) -> float:
    """The least t > 0 with ``(offset + #{W <= -t}) / max(1, #{W >= t}) <= fdr``.

    Parameters
    ----------
    W
        One statistic per feature. Select those with ``W >= threshold``.
    fdr
        The target false discovery rate.
    offset
        1 is knockoff+, which controls the FDR. 0 controls only a modified FDR.
    copies
        For the W of a result: its ``regions["copies"]``. The ratio is divided by
        ``2 * copies - 1``. With more than one copy, t must also exceed 0.5.

    Returns
    -------
    float
        ``inf`` when nothing passes.

    Examples
    --------
    >>> import localko as lk
    >>> lk.threshold([9, 7, 5, 4, 3, -2, 1], fdr=0.2)
    3.0
    >>> lk.threshold([9, -2, 1], fdr=0.1), lk.threshold([9, -2, 1], fdr=0.1, copies=6)
    (inf, 1.0)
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
    curve = Curve.of(W, check_count("copies", copies), offset)
    return float(curve.t[curve.fdp <= fdr].min(initial=np.inf))


def qvalues(W: Array, copies: int = 1) -> Array:
    """The lowest level at which the threshold selects each feature; 1 if it never does."""
    curve = Curve.of(W, copies)
    lowest = np.minimum.accumulate(np.concatenate([[1.0], curve.fdp]))
    return lowest[np.searchsorted(curve.t, W, side="right")]
