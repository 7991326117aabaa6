"""Building a `Design`: each pair in an order that ignores which column is the original.

Solvers favour the first of two tied columns, and stop short of the optimum in ways that depend on
column order. So the order comes from the columns' values, and all else treats the two alike.
"""

from __future__ import annotations

import numpy as np

from localko._runtime.arrays import Array, Index, Mask
from localko._runtime.kernels import kernel
from localko._runtime.parallel import map_threads, spans
from localko._runtime.seeds import generator
from localko.data.columns import subset
from localko.models.basis import orthogonal_basis
from localko.models.outcome import Outcome
from localko.statistics.design import Design


def pair_up(
    X: Array, Xk: Array, outcome: Outcome, groups: Index, covariates: Array, seed: int
) -> tuple[Design, Array, Index]:
    """The design, each group's orientation, and the columns of X that became pairs.

    Orientation is 1 where the original comes first, -1 where the knockoff does, and 0 where the
    group has no pair that can be told apart. Multiply the design's W by it.
    """
    n, n_groups = len(X), int(groups.max()) + 1
    rng = generator(seed, "pairing")
    row_weights, column_weights = rng.standard_normal(n), rng.standard_normal(X.shape[1])
    X, Xk = np.ascontiguousarray(X), np.ascontiguousarray(Xk)
    own, other = map_threads(lambda values: _summarise(values, row_weights), (X, Xk))
    identical = own[2] == other[2]
    identical[identical] = (X[:, identical] == Xk[:, identical]).all(axis=0)
    # Leaving out a pair only when the *original* is constant would discard negative W alone.
    varies = (own[1] > 0) & (other[1] > 0)
    kept = np.flatnonzero(varies & ~identical)
    lead = np.bincount(groups[kept], ((own[2] - other[2]) * column_weights)[kept], n_groups)
    orientation = np.sign(lead)
    swap = orientation[groups[kept]] < 0

    own, other = own[:2, kept], other[:2, kept]
    center, scale = np.hstack([np.where(swap, other, own), np.where(swap, own, other)])
    compact = X.dtype == Xk.dtype == np.int8
    pairs = np.empty((n, 2 * len(kept)), dtype=np.int8 if compact else np.float32)
    shift, factor = (0 * center, 1 + 0 * scale) if compact else (center, 1 / scale)
    map_threads(
        lambda rows: _fill(X[rows], Xk[rows], kept, swap, shift, factor, pairs[rows]),
        spans(n, 1024),
    )
    # A column that is its own knockoff cannot be tested, but may still explain the outcome.
    shared = np.flatnonzero(varies & identical)[: min(n // 10, 200)]
    basis = orthogonal_basis(np.hstack([covariates, subset(X, None, shared)]))
    center, scale = center.astype(np.float32), scale.astype(np.float32)
    return Design(pairs, center, scale, groups[kept], n_groups, basis, outcome), orientation, kept


@kernel
def _summarise(values: Array, weights: Array) -> Array:
    """Each column's mean, standard deviation, and a random projection that identifies it."""
    n, m = values.shape
    total, squares, projection = np.zeros(m), np.zeros(m), np.zeros(m)
    for i in range(n):
        for j in range(m):
            offset = np.float64(values[i, j]) - np.float64(values[0, j])
            total[j] += offset
            squares[j] += offset * offset
            projection[j] += weights[i] * np.float64(values[i, j])
    summary = np.empty((3, m))
    for j in range(m):
        summary[0, j] = values[0, j] + total[j] / n
        summary[1, j] = np.sqrt(max(squares[j] / n - (total[j] / n) ** 2, 0.0))
        summary[2, j] = projection[j]
    return summary


@kernel
def _fill(
    X: Array, Xk: Array, kept: Index, swap: Mask, shift: Array, factor: Array, pairs: Array
) -> None:
    m = len(kept)
    for i in range(len(X)):
        for j in range(m):
            original, knockoff = np.float64(X[i, kept[j]]), np.float64(Xk[i, kept[j]])
            pairs[i, j] = ((knockoff if swap[j] else original) - shift[j]) * factor[j]
            pairs[i, m + j] = ((original if swap[j] else knockoff) - shift[m + j]) * factor[m + j]
