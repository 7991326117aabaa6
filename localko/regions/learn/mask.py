"""What a learner may see of the data, and the record of what it asked to see.

A masked cell is the unordered pair {x, knockoff}, stored as its lower and its higher value. A
visible cell is the pair {x, x}, so that one learner serves under either guard. A cell that has been
unmasked is no longer a fair coin, so the test that follows sets its knockoff to the original.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from localko._runtime.arrays import Array, Index, Mask
from localko._runtime.limits import check_memory
from localko._runtime.parallel import spans
from localko._runtime.seeds import generator
from localko.data.columns import Block, Column
from localko.data.dataset import Dataset
from localko.errors import LocalkoError
from localko.models.outcome import Outcome
from localko.regions.tree import Split

_ROWS_AT_ONCE = 256


@dataclass(frozen=True, eq=False)
class _Table:
    """What all the nodes of one tree share. Columns are the usable features, then covariates."""

    columns: tuple[Column, ...]
    groups: Index
    members: dict[int, list[str]]
    low: Array
    high: Array
    origin: Array
    outcome: Outcome
    masked: bool
    read: Callable[[int, Index], Array]
    shown: dict[int, Mask] = field(default_factory=dict)
    """The record: for each feature that was ever unmasked, the rows in which it was."""

    @cached_property
    def position(self) -> dict[str, int]:
        return {column.name: j for j, column in enumerate(self.columns)}

    @cached_property
    def turn(self) -> Array:
        """Each row's place, from 0 to 1, in the order in which `View.look` unmasks rows."""
        return generator(0, "rows to unmask").permutation(len(self.low)) / len(self.low)

    @cached_property
    def factor(self) -> Array:
        return np.array([column.kind == "factor" for column in self.columns])


class View:
    """The rows of one node, as a learner sees them.

    Attributes
    ----------
    columns, position
        The usable features and then the covariates, and their positions by name.
    n_features
        How many of the columns are features.
    groups
        For each column, its hypothesis. Each covariate has a negative number of its own.
    factor
        For each column, whether its values are codes of unordered levels.
    rows
        The positions of the node's rows among the root's.
    above, depth
        The switches on the way to the node, and how many there are.
    """

    def __init__(self, table: _Table, rows: Index, above: tuple[int, ...] = ()) -> None:
        self._table = table
        self.rows, self.above, self.depth = rows, above, len(above)
        self.n = len(rows)
        self.columns, self.position = table.columns, table.position
        self.groups, self.factor = table.groups, table.factor
        self.n_features = table.low.shape[1]
        self.outcome = table.outcome.take(rows)

    @property
    def outcome_varies(self) -> bool:
        return bool(np.ptp(self.outcome.working_response(), axis=0).any())

    def unmasked(self) -> dict[int, Mask]:
        """For each hypothesis, the rows of this node in which any of its columns was unmasked.

        All views of a table write to one record, so it does not matter which of them was asked.
        """
        spent: dict[int, Mask] = {}
        for j, shown in self._table.shown.items():
            if (rows := shown[self.rows]).any():
                spent[int(self.groups[j])] = rows | spent.get(int(self.groups[j]), False)
        return spent

    def held(self) -> tuple[str, ...]:
        """The features that have no row left to be tested in, with their whole groups."""
        return self._members(self._held_groups())

    def examined(self) -> tuple[str, ...]:
        """The features that were unmasked in some of the node's rows, and not in all."""
        return self._members(group for group, rows in self.unmasked().items() if not rows.all())

    def _members(self, groups: Iterable[int]) -> tuple[str, ...]:
        return tuple(name for group in groups for name in self._table.members[group])

    def _held_groups(self) -> list[int]:
        if self._table.masked:
            return [group for group, rows in self.unmasked().items() if rows.all()]
        return list(dict.fromkeys(int(self.groups[j]) for j in self._visible_features()))

    def _visible_features(self) -> list[int]:
        if not self._table.masked:
            return [j for j in dict.fromkeys(self.above) if j < self.n_features]
        return [j for j in self._table.shown if self.is_visible(j)]

    @property
    def testable(self) -> Index:
        """The features that are not held."""
        return np.flatnonzero(~np.isin(self.groups[: self.n_features], self._held_groups()))

    @property
    def adjusted_for(self) -> list[int]:
        """The covariates, and the features that are unmasked throughout this node."""
        return [*range(self.n_features, len(self.columns)), *self._visible_features()]

    def is_visible(self, j: int) -> bool:
        """Whether `unmask` would show column j at no cost."""
        if not self._table.masked or j >= self.n_features:
            return True
        return j in self._table.shown and bool(self._table.shown[j][self.rows].all())

    def origin(self, j: int) -> float:
        """What `pairs` has subtracted from column j, to keep its precision in float32."""
        return float(self._table.origin[j])

    def pairs(self, columns: Index) -> tuple[Array, Array]:
        """The lower and higher value of each cell, less `origin`: float32, (n, len(columns))."""
        table = self._table
        stored = np.minimum(columns, self.n_features - 1)
        if table.masked:
            low, high = (self._gather(values, stored) for values in (table.low, table.high))
        else:
            low = high = self._gather(table.low, stored, table.origin[stored])
        for place in np.flatnonzero(columns >= self.n_features):
            j = int(columns[place])
            low[:, place] = high[:, place] = table.read(j, self.rows) - table.origin[j]
        return low, high

    def both_values(self, j: int) -> Array:
        """The pairs of one column in its own units, of shape (2, n)."""
        return np.hstack(self.pairs(np.array([j]))).T.astype(float) + self.origin(j)

    def look(self, j: int, share: float) -> None:
        """Unmask column j in about this share of the node's rows, for `pairs` to show.

        Every look takes rows in the same order, so a second one costs no more than the larger.
        """
        self._show(j, self.rows[self._table.turn[self.rows] < share])

    def unmask(self, j: int) -> Array:
        """The true values of column j in this node's rows. A masked feature is held from now on."""
        self._show(j, self.rows)
        return self._table.read(j, self.rows)

    def _show(self, j: int, rows: Index) -> None:
        if len(rows) and not self.is_visible(j):
            table = self._table
            table.shown.setdefault(int(j), np.zeros(len(table.low), dtype=bool))[rows] = True
            table.low[rows, j] = table.high[rows, j] = table.read(j, rows) - table.origin[j]

    def side(self, split: Split) -> Array:
        """Each row's chance, 0, 1/2 or 1, of going to the first child. Nothing is unmasked."""
        j = self.position[split.column]
        values = self.unmask(j)[None] if self.is_visible(j) else self.both_values(j)
        return np.asarray(split.answers(self.columns[j], values).mean(axis=0), dtype=np.float32)

    def known_sides(self, split: Split) -> tuple[View, View]:
        """The rows that are sure to go to each child, as far as the pairs show."""
        first, above = self.side(split), (*self.above, self.position[split.column])
        yes, no = (View(self._table, self.rows[first == side], above) for side in (1, 0))
        return yes, no

    def divide(self, split: Split) -> tuple[View, View]:
        """The two children, in which the switch is held."""
        self.unmask(self.position[split.column])
        return self.known_sides(split)

    def leading(self, contribution: Array) -> tuple[str, ...]:
        """The names of up to three columns that contribute most, given a number for each."""
        order = np.argsort(-contribution, kind="stable")[:3]
        least = 0.1 * max(contribution[order[0]], 0)
        return tuple(self.columns[j].name for j in order if contribution[j] > least)

    def _gather(self, values: Array, columns: Index, origin: Array | None = None) -> Array:
        gathered = np.empty((self.n, len(columns)), dtype=np.float32)
        if len(columns) == 0:
            return gathered
        start, stop = columns.min(), columns.max() + 1
        dense = stop - start <= 4 * len(columns)
        for part in spans(self.n, _ROWS_AT_ONCE):
            rows = self.rows[part]
            if dense:
                cells = values[rows, start:stop].take(columns - start, axis=1)
            else:
                cells = values[np.ix_(rows, columns)]
            gathered[part] = cells if origin is None else cells - origin
        return gathered


def masked_view(data: Dataset, knockoffs: Block) -> View:
    """The root under the mask guard. Swapping cells with their knockoffs gives the same pairs."""
    X, Xk = data.features.values, knockoffs.values
    if Xk.shape != X.shape:
        raise LocalkoError(
            f"The knockoffs must have the features' shape {X.shape}; got {Xk.shape}."
        )
    # A repeated column has no knockoff of its own, so its pair would give away its twin.
    usable = np.flatnonzero(data.usable)
    small = X.dtype == Xk.dtype == np.int8
    dtype = np.dtype(np.int8 if small else np.float32)
    needed = X.nbytes + Xk.nbytes + 2 * data.n * len(usable) * dtype.itemsize
    check_memory("Masking the features", needed, "Use fewer features, or give the regions.")
    origin = _origin(data, np.minimum(X[:101, usable], Xk[:101, usable]))
    low, high = np.empty((2, data.n, len(usable)), dtype=dtype)
    for part in spans(data.n, _ROWS_AT_ONCE):
        for extreme, out in ((np.minimum, low), (np.maximum, high)):
            cells = extreme(X[part], Xk[part]).take(usable, axis=1)
            out[part] = cells if small else cells - origin[: len(usable)]
    return _root(data, low, high, origin, masked=True)


def open_view(data: Dataset) -> View:
    """The root with nothing hidden, for the split guard."""
    X = data.features.take(columns=np.flatnonzero(data.usable)).values
    return _root(data, X, X, _origin(data, X[:101]), masked=False)


def _columns(data: Dataset) -> tuple[Column, ...]:
    features = (data.features.columns[j] for j in np.flatnonzero(data.usable))
    return (*features, *data.covariates.columns)


def _origin(data: Dataset, first_rows: Array) -> Array:
    features = np.median(first_rows, axis=0) * (first_rows.dtype != np.int8)
    typical = np.concatenate([features, np.median(data.covariates.values[:101], axis=0)])
    return np.where([column.levels is None for column in _columns(data)], typical, 0.0)


def _root(data: Dataset, low: Array, high: Array, origin: Array, *, masked: bool) -> View:
    columns = _columns(data)

    def read(j: int, rows: Index) -> Array:
        return data.column(columns[j].name)[1][rows].astype(float)

    members: dict[int, list[str]] = {}
    for name, group in zip(data.features.names, data.groups.tolist(), strict=True):
        members.setdefault(group, []).append(name)
    covariates = -1 - np.arange(len(data.covariates.columns))
    groups = np.concatenate([data.groups[data.usable], covariates])
    table = _Table(columns, groups, members, low, high, origin, data.outcome, masked, read)
    return View(table, np.arange(data.n))
