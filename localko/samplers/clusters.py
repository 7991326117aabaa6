"""Rows that belong together, such as one patient's visits, and noise that they share."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from localko._runtime.arrays import Array, Index, Mask

# Octaves of frequency, within which an autoregression's spectrum changes little. A variance from
# fewer contrasts than the second number would be off by a quarter.
_BAND_EDGES, _SHORTEST_BAND = (0, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 1), 30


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

    @cached_property
    def _by_size(self) -> list[Index]:
        """For each size, the rows of its clusters in their order, with shape (clusters, size)."""
        order, starts = np.argsort(self.labels, kind="stable"), self.sizes.cumsum() - self.sizes
        return [order[starts[self.sizes == m, None] + np.arange(m)] for m in np.unique(self.sizes)]

    def rotate(self, values: Array, *, back: bool = False) -> Array:
        """The orthogonal cosine transform of each cluster's rows, or its inverse.

        A cluster's first row becomes its sum over the root of its size, and the others contrasts
        of rising frequency. These are independent if the rows share a random effect, and nearly
        so if they also drift from one to the next.
        """
        from scipy import fft

        rotated = np.empty(values.shape)
        for rows in self._by_size:
            rotated[..., rows] = (fft.idct if back else fft.dct)(values[..., rows], norm="ortho")
        return rotated

    @cached_property
    def _bands(self) -> Index:
        """Each rotated row's band of frequency, from 1. The sums are band 0."""
        bands = np.empty(len(self.labels), dtype=int)
        for rows in self._by_size:
            bands[rows] = np.searchsorted(_BAND_EDGES, np.arange(rows.shape[1]) / rows.shape[1])
        return bands

    def drift(self, rotated: Array) -> Array:
        """For each rotated value, the spread in its band over that of all contrasts.

        Rows that drift have most of their variance in the low bands. It is 1 for the sums, and for
        bands that are too short to tell.
        """
        squares, ratio = np.square(rotated), np.ones(rotated.shape)
        usual = squares[..., self._bands > 0].mean(axis=-1, keepdims=True) + 1e-300
        for band in range(1, len(_BAND_EDGES) + 1):
            if (inside := self._bands == band).sum() >= _SHORTEST_BAND:
                ratio[..., inside] = squares[..., inside].mean(axis=-1, keepdims=True) / usual
        return np.sqrt(ratio.clip(1e-6))

    def correlate(self, noise: Array, weight: float) -> Array:
        """Standard normal ``noise`` with its cluster means reweighted, and variance 1 again.

        A weight of 1/2 changes nothing. At 1 the rows of a cluster are equal, and at 0 they sum
        to zero, as a treatment does that every patient gets in half the visits.
        """
        means, size = self.means(noise)[self.labels], self.sizes[self.labels]
        between, within = max(weight, 1e-9), 1 - weight
        mixed = between * means + within * (noise - means)
        return mixed / np.sqrt((between**2 + within**2 * (size - 1)) / size)
