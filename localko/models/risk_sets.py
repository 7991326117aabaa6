"""Sums over the risk sets of a survival outcome, with the sorting done once."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from localko._runtime.arrays import Array, Index, Mask
from localko._runtime.kernels import kernel


class RiskSets:
    """Who is at risk at each of the T distinct event times, counted stratum by stratum.

    A row is at risk at t if ``entry < t <= time``, as in R's coxph. So the positions among the T
    at which it is at risk form one run.

    Attributes
    ----------
    rows
        Shape (E,): the rows that end with an event, in order of stratum and time.
    time
        Shape (E,): the position of each one's time.
    events
        Shape (T,): the number of events at each time.
    """

    def __init__(
        self, times: Array, event: Array, strata: Index | None = None, entry: Array | None = None
    ) -> None:
        n = len(times)
        moments, rank = np.unique(times, return_inverse=True)
        origin = 0 if strata is None else np.unique(strata, return_inverse=True)[1] * (n + 1)
        exits = origin + rank
        rows = np.flatnonzero(event)
        self.rows = rows[np.argsort(exits[rows], kind="stable")]
        distinct, self.time, self.events = np.unique(
            exits[self.rows], return_inverse=True, return_counts=True
        )
        passed = np.zeros(n, int) if entry is None else np.searchsorted(moments, entry, "right")
        start = np.searchsorted(distinct, origin + passed)
        stop = np.searchsorted(distinct, exits, "right")
        self._runs = (_Heads if entry is None else _Runs)(start, stop, len(distinct))
        self._tied = len(distinct) < len(rows)

    def at_risk(self, values: Array) -> Array:
        """From (n, ...) to (T, ...): the sum over the rows that are at risk at each time."""
        return self._runs.over_rows(_flat(values)).reshape(len(self.events), *values.shape[1:])

    def accumulated(self, increments: Array) -> Array:
        """From (T, ...) to (n, ...): the sum over the times at which each row is at risk."""
        sums = self._runs.over_times(_flat(increments))
        return sums.reshape(len(sums), *increments.shape[1:])

    # Efron's approximation: the l-th of d tied events, counted from 0, faces a risk set in which
    # each of the d rows has the weight 1 - l / d.

    def facing(self, values: Array) -> Array:
        """From (n, k) to (E, k): the weighted sum over the risk set that each event faces."""
        total = self.at_risk(values)
        if not self._tied:
            return total
        return total[self.time] - self._gone * self._by_time(values[self.rows])[self.time]

    def faced(self, values: Array) -> Array:
        """From (E, k) to (n, k), the transpose of `facing`: over the events that a row faced."""
        total = self.accumulated(self._by_time(values))
        if self._tied:
            total[self.rows] -= self._by_time(values * self._gone)[self.time]
        return total

    def tied_mean(self, values: Array) -> Array:
        """From (E, k) to (E, k): the mean over the events that share each one's time."""
        return (self._by_time(values) / self.events[:, None])[self.time] if self._tied else values

    def _by_time(self, values: Array) -> Array:
        return np.asarray(self._ties @ values) if self._tied else values

    @cached_property
    def _ties(self) -> sparse.csr_array:
        return _incidence(self.time, np.arange(len(self.time)), (len(self.events), len(self.time)))

    @cached_property
    def _gone(self) -> Array:
        """Shape (E, 1): l / d."""
        place = np.arange(len(self.time)) - np.searchsorted(self.time, self.time)
        return np.asarray(place / self.events[self.time])[:, None]


class _Heads:
    """Runs ``[start, stop)`` that start with their stratum, so that their sums are cumulative."""

    def __init__(self, start: Index, stop: Index, n_times: int) -> None:
        self.begins = np.isin(np.arange(n_times + 1), start)
        # A row that leaves before its stratum's first event gets a spare place after the times.
        self.last = np.where(start < stop, stop - 1, n_times)
        self.ends = _incidence(self.last, np.arange(len(stop)), (n_times + 1, len(stop)))

    def over_rows(self, values: Array) -> Array:
        sums = np.ascontiguousarray(self.ends @ values)[:-1]
        _accumulate(sums, self.begins, True)
        return sums

    def over_times(self, values: Array) -> Array:
        sums = np.zeros((len(values) + 1, values.shape[1]))
        sums[:-1] = values
        _accumulate(sums[:-1], self.begins, False)
        return sums.take(self.last, axis=0)


class _Runs:
    """Any runs ``[start, stop)``, each a union of a few nodes of a binary tree over the times.

    A difference of cumulative sums would lose a risk set of low risk to rounding. These sums only
    ever add.
    """

    def __init__(self, start: Index, stop: Index, n_times: int) -> None:
        # Node k has the children 2k and 2k + 1, and the times are the nodes from `n_times` on.
        rows, low, high = np.arange(len(start)), start + n_times, stop + n_times
        nodes, owners = [rows[:0]], [rows[:0]]
        while (unfinished := low < high).any():
            rows, low, high = rows[unfinished], low[unfinished], high[unfinished]
            left, right = low % 2 == 1, high % 2 == 1
            nodes += [low[left], high[right] - 1]
            owners += [rows[left], rows[right]]
            low, high = (low + 1) // 2, high // 2
        used, node = np.unique(np.concatenate(nodes), return_inverse=True)
        self.cover = _incidence(node, np.concatenate(owners), (len(used), len(start)))
        ancestors = (n_times + np.arange(n_times))[:, None] >> np.arange(n_times.bit_length() + 1)
        number = np.full(2 * n_times + 1, -1)
        number[used] = np.arange(len(used))
        time, depth = np.nonzero(number[ancestors] >= 0)
        self.above = _incidence(time, number[ancestors[time, depth]], (n_times, len(used)))

    def over_rows(self, values: Array) -> Array:
        return np.asarray(self.above @ (self.cover @ values))

    def over_times(self, values: Array) -> Array:
        return np.asarray(self.cover.T @ (self.above.T @ values))


@kernel
def _accumulate(sums: Array, begins: Mask, backwards: bool) -> None:
    """Running sums down or up the rows, in place, within the segments that ``begins`` marks."""
    for step in range(1, len(sums)):
        t = len(sums) - step if backwards else step
        if not begins[t]:
            source, target = (sums[t], sums[t - 1]) if backwards else (sums[t - 1], sums[t])
            for j in range(len(target)):
                target[j] += source[j]


def _incidence(rows: Index, columns: Index, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape)


def _flat(values: Array) -> Array:
    return values.reshape(len(values), int(np.prod(values.shape[1:])))
