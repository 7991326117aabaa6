"""Sums over the risk sets of a survival outcome, with the sorting done once."""

from __future__ import annotations

from functools import cached_property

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
    event
        Shape (n,): 1 where the row ends with an event.
    """

    def __init__(self, times: Array, event: Array, strata: Index | None) -> None:
        self.event = event.astype(float)
        n = len(times)
        rank = np.unique(times, return_inverse=True)[1]
        stratum = 0 if strata is None else np.unique(strata, return_inverse=True)[1]
        pairs, self.time = np.unique(stratum * n + rank, return_inverse=True)
        self.events = np.bincount(self.time, event, len(pairs))
        self._stratum = pairs // max(n, 1)
        self._ends = sparse.csr_array((np.ones(n), (self.time, np.arange(n))), (len(pairs), n))

    @cached_property
    def in_order(self) -> tuple[Index, Index, Index, Array]:
        """For a walk through time: the rows in order, where each time's begin among them, each
        time's stratum, and `event`."""
        bounds = np.append(0, np.bincount(self.time).cumsum())
        return np.argsort(self.time, kind="stable"), bounds, self._stratum, self.event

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

    # Efron's approximation: the l-th of d tied events, counted from 0, faces a risk set in which
    # each of the d rows has the weight 1 - l / d.

    def facing(self, values: Array) -> Array:
        """From (n, k) to (n, k): the weighted sum over the risk set that each row's event faces."""
        total = self.at_risk(values)[self.time]
        if self._gone.any():
            total -= self._gone * self.ending(values * self.event[:, None])[self.time]
        return total

    def faced(self, values: Array) -> Array:
        """The transpose of `facing`: the weighted sum over the events that each row was at risk of.

        Only the ``values`` of rows with an event are read.
        """
        total = self.accumulated(self.ending(values * self.event[:, None]))
        if self._gone.any():
            total -= self.event[:, None] * self.ending(values * self._gone)[self.time]
        return total

    @cached_property
    def _gone(self) -> Array:
        """Shape (n, 1): l / d for a row with an event, and else 0."""
        rows = np.flatnonzero(self.event)
        rows = rows[np.argsort(self.time[rows], kind="stable")]
        time, gone = self.time[rows], np.zeros((len(self.time), 1))
        gone[rows, 0] = (np.arange(len(rows)) - np.searchsorted(time, time)) / self.events[time]
        return gone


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
