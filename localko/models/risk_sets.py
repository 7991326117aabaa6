"""Sums over the risk sets of a survival outcome, with the sorting done once."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from localko._runtime.arrays import Array, Index


class RiskSets:
    """The distinct times of each stratum, in order, and the rows that end at each.

    Attributes
    ----------
    time
        Shape (n,): the position of each row's time among the T distinct (stratum, time) pairs.
    events
        Shape (T,): the number of events at each.
    """

    def __init__(self, times: Array, event: Array, strata: Index | None) -> None:
        n = len(times)
        rank = np.unique(times, return_inverse=True)[1]
        stratum = 0 if strata is None else np.unique(strata, return_inverse=True)[1]
        pairs, self.time = np.unique(stratum * n + rank, return_inverse=True)
        self.events = np.bincount(self.time, event, len(pairs))
        self._stratum = pairs // max(n, 1)
        self._ends = sparse.csr_array((np.ones(n), (self.time, np.arange(n))), (len(pairs), n))

    def ending(self, values: Array) -> Array:
        """From (n, ...) to (T, ...): the sum over the rows that end at each time."""
        flat = values.reshape(len(values), int(np.prod(values.shape[1:])))
        return (self._ends @ flat).reshape(len(self.events), *values.shape[1:])

    def at_risk(self, values: Array) -> Array:
        """From (n, ...) to (T, ...): the sum over the stratum's rows that last to each time."""
        return _running_sum(self.ending(values)[::-1], self._stratum[::-1])[::-1]

    def accumulated(self, increments: Array) -> Array:
        """From (T, ...) to (n, ...): the sum over the stratum's times up to each row's own."""
        return _running_sum(increments, self._stratum)[self.time]


def _running_sum(values: Array, segment: Index) -> Array:
    """Cumulative sums that start again with each segment.

    Differences of one long cumulative sum would lose a stratum of low risk to rounding. So the
    sums double their reach at each pass, which also suits thousands of small matched sets.
    """
    if len(segment) == 0 or segment[0] == segment[-1]:
        return values.cumsum(axis=0)
    sums, reach = values.copy(), 1
    while (same := segment[reach:] == segment[:-reach]).any():
        sums[reach:] += sums[:-reach] * same.reshape(-1, *[1] * (values.ndim - 1))
        reach *= 2
    return sums
