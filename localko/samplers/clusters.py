"""Noise that the rows of a cluster share, or that drifts from one of them to the next.

The functions take values with the table's rows along their last axis.
"""

from __future__ import annotations

import numpy as np

from localko._runtime.arrays import Array
from localko.data.clusters import Clusters

# Octaves of frequency, within which an autoregression's spectrum changes little. A variance from
# fewer contrasts than the second number would be off by a quarter.
_BAND_EDGES, _SHORTEST_BAND = (0, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 1), 30


def rotate(clusters: Clusters, values: Array, *, back: bool = False) -> Array:
    """The orthogonal cosine transform of each cluster's rows, or its inverse.

    A cluster's first row becomes its sum over the root of its size, and the others contrasts of
    rising frequency. These are independent if the rows share a random effect, and nearly so if
    they also drift from one to the next.
    """
    from scipy import fft

    rotated = np.empty(values.shape)
    for rows in clusters.by_size:
        rotated[..., rows] = (fft.idct if back else fft.dct)(values[..., rows], norm="ortho")
    return rotated


def band_spread(clusters: Clusters, rotated: Array) -> Array:
    """For each rotated value, the spread in its band of frequency over that of all contrasts.

    Rows that drift have most of their variance in the low bands. It is 1 for the sums, which are
    band 0, and for bands that are too short to tell.
    """
    bands = np.empty(clusters.n, dtype=int)
    for rows in clusters.by_size:
        bands[rows] = np.searchsorted(_BAND_EDGES, np.arange(rows.shape[1]) / rows.shape[1])
    squares, ratio = np.square(rotated), np.ones(rotated.shape)
    usual = squares[..., bands > 0].mean(axis=-1, keepdims=True) + 1e-300
    for band in range(1, len(_BAND_EDGES) + 1):
        if (inside := bands == band).sum() >= _SHORTEST_BAND:
            ratio[..., inside] = squares[..., inside].mean(axis=-1, keepdims=True) / usual
    return np.sqrt(ratio.clip(1e-6))


def correlate(clusters: Clusters, noise: Array, weight: float) -> Array:
    """Standard normal ``noise`` with its cluster means reweighted, and variance 1 again.

    A weight of 1/2 changes nothing. At 1 the rows of a cluster are equal, and at 0 they sum to
    zero, as a treatment does that every patient gets in half the visits.
    """
    means, size = clusters.means(noise)[clusters.labels], clusters.sizes[clusters.labels]
    between, within = max(weight, 1e-9), 1 - weight
    mixed = between * means + within * (noise - means)
    return mixed / np.sqrt((between**2 + within**2 * (size - 1)) / size)
