"""Which rows belong together, such as one patient's visits. Independent rows are a trivial case."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from localko._runtime.arrays import Array, Index, Mask


@dataclass(frozen=True, eq=False)
class Clusters:
    """The independent units of ``n`` rows. With no ``ids``, each row is a cluster of its own.

    The methods take values with the rows along their last axis.
    """

    n: int
    ids: Index | None = None

    @classmethod
    def of(cls, ids: Index) -> Clusters:
        return cls(len(ids), ids)

    def take(self, rows: Mask | Index | slice) -> Clusters:
        """The clusters among some of the rows."""
        return Clusters(len(self.labels[rows])) if self.ids is None else self.of(self.ids[rows])

    @property
    def declared(self) -> bool:
        """Whether the table has clusters, even if no two of these rows share one."""
        return self.ids is not None

    @property
    def independent(self) -> bool:
        """Whether no two of these rows share a cluster."""
        return self.count == self.n

    @cached_property
    def labels(self) -> Index:
        """Each row's cluster, numbered from 0 in the order of the ids."""
        if self.ids is None:
            return np.arange(self.n)
        return np.unique(self.ids, return_inverse=True)[1]

    @cached_property
    def sizes(self) -> Index:
        return np.bincount(self.labels)

    @property
    def count(self) -> int:
        return len(self.sizes)

    @cached_property
    def usual_size(self) -> float:
        """The size of a random row's cluster, on average."""
        return float(self.sizes @ self.sizes / self.n)

    @cached_property
    def first(self) -> Index:
        """Each cluster's first row."""
        return self._order[self._starts]

    @cached_property
    def by_size(self) -> list[Index]:
        """For each size, the rows of its clusters in their order, with shape (clusters, size)."""
        return [
            self._order[self._starts[self.sizes == size, None] + np.arange(size)]
            for size in np.unique(self.sizes)
        ]

    def previous(self) -> Index:
        """Each row's predecessor in its cluster. That of a first row is the last one."""
        before = np.empty(self.n, dtype=np.intp)
        for rows in self.by_size:
            before[rows] = np.roll(rows, 1, axis=1)
        return before

    def sums(self, values: Array) -> Array:
        """One sum for each cluster. For independent rows it may be ``values`` itself."""
        return values if self.ids is None else (self._members @ values.T).T

    def means(self, values: Array) -> Array:
        return self.sums(values) / self.sizes

    def whole(self, marked: Mask) -> Mask:
        """Every row of the clusters in which some row is ``marked``."""
        return (self.sums(marked) > 0)[..., self.labels]

    def is_constant(self, x: Array) -> bool:
        """Whether ``x`` varies only between the clusters."""
        return bool((x == x[self.first][self.labels]).all())

    def correlation(self, values: Array) -> Array:
        """The correlation of centred values between two rows of one cluster."""
        squares = np.square(values, dtype=float).sum(axis=-1)
        pairs = np.square(self.sums(values), dtype=float).sum(axis=-1) - squares
        return pairs / np.maximum(squares * (self.usual_size - 1), 1e-300)

    @cached_property
    def _order(self) -> Index:
        return np.argsort(self.labels, kind="stable")

    @property
    def _starts(self) -> Index:
        return self.sizes.cumsum() - self.sizes

    @cached_property
    def _members(self) -> sparse.csr_array:
        ones = np.ones(self.n, dtype=np.float32)
        return sparse.csr_array((ones, (self.labels, np.arange(self.n))))
