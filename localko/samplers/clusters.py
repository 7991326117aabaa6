"""Rows that belong together, such as one patient's visits, and noise that they share."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from localko._runtime.arrays import Array, Index, Mask


@dataclass(frozen=True, eq=False)
class Clusters:
    """Each row's cluster, numbered from 0, and the clusters' sizes and first rows.

    The methods take values with the table's rows along their last axis.
    """

    labels: Index
    sizes: Index
    first: Index

    @classmethod
    def of(cls, labels: Index | None, rows: Mask | Index | None = None) -> Clusters | None:
        """The clusters among ``rows``, or None if each of those rows is alone."""
        if labels is None:
            return None
        _, first, labels, sizes = np.unique(
            labels if rows is None else labels[rows], True, return_inverse=True, return_counts=True
        )
        return cls(labels, sizes, first) if len(sizes) < len(labels) else None

    @property
    def usual_size(self) -> float:
        """The size of a random row's cluster, on average."""
        return float(self.sizes @ self.sizes / len(self.labels))

    @cached_property
    def _members(self) -> sparse.csr_array:
        n = len(self.labels)
        return sparse.csr_array((np.ones(n, dtype=np.float32), (self.labels, np.arange(n))))

    def sums(self, values: Array) -> Array:
        return (self._members @ values.T).T

    def means(self, values: Array) -> Array:
        return self.sums(values) / self.sizes

    def previous(self) -> Index:
        """Each row's predecessor in its cluster. That of a first row is the last one."""
        order = np.argsort(self.labels, kind="stable")
        before, ends = np.roll(order, 1), self.sizes.cumsum()
        before[ends - self.sizes] = order[ends - 1]
        return before[np.argsort(order)]

    def is_constant(self, x: Array) -> bool:
        """Whether ``x`` varies only between the clusters."""
        return bool((x == x[self.first][self.labels]).all())

    def correlation(self, values: Array) -> Array:
        """The correlation of centred values between two rows of one cluster."""
        squares = np.square(values, dtype=float).sum(axis=-1)
        pairs = np.square(self.sums(values), dtype=float).sum(axis=-1) - squares
        return pairs / np.maximum(squares * (self.usual_size - 1), 1e-300)

    def rotate(self, values: Array) -> Array:
        """Reflect each cluster's rows, so that its first is their sum over the root of its size.

        The others become orthonormal contrasts. Rows with a common random effect are thereby made
        independent. The map is its own inverse.
        """
        root = np.sqrt(self.sizes)
        axis = (1 / root)[self.labels]
        axis[self.first] += 1
        along = self.sums(values * axis) / (1 + 1 / root)
        return along[..., self.labels] * axis - values

    def correlate(self, noise: Array, weight: float) -> Array:
        """Standard normal ``noise`` with its cluster means reweighted, and variance 1 again.

        A weight of 1/2 changes nothing. At 1 the rows of a cluster are equal, and at 0 they sum
        to zero, as a treatment does that every patient gets in half the visits.
        """
        means, size = self.means(noise)[self.labels], self.sizes[self.labels]
        between, within = max(weight, 1e-9), 1 - weight
        mixed = between * means + within * (noise - means)
        return mixed / np.sqrt((between**2 + within**2 * (size - 1)) / size)
