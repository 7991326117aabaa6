"""Pruning of highly correlated variants, along each chromosome.

A variant is kept unless its correlation with one of the last `WINDOW` kept variants, over the
samples called at both, is too high. Calls are held as bits, so a pair costs n/64 steps and its
sums are exact.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import int64, uint64
from numba.extending import intrinsic

from localko._runtime.arrays import Array, Index, Mask
from localko._runtime.kernels import kernel

WINDOW = 200
"""Kept variants to look back over: about a megabase of an array, where linkage has faded."""


class Pruner:
    """Decides on variants block by block, in map order.

    Protected variants always stay, and a variant also gives way to those that lie ahead of it.
    """

    def __init__(
        self, limit: float, chromosomes: Index, protected: Index, protected_bits: Array
    ) -> None:
        self._limit = float(limit)
        self._chromosomes = chromosomes
        self._protected = protected
        self._protected_bits = protected_bits
        self._ring = np.zeros((WINDOW, *protected_bits.shape[1:]), dtype=np.uint64)
        self._n_kept = np.zeros(1, dtype=np.int64)
        self._chromosome = -1

    def redundant(self, columns: Index, bits: Array) -> Mask:
        """Which of the next variants to leave out."""
        dropped = np.zeros(len(columns), dtype=bool)
        for chromosome in np.unique(self._chromosomes[columns]):
            here = self._chromosomes[columns] == chromosome
            held = self._chromosomes[self._protected] == chromosome
            if chromosome != self._chromosome:
                self._chromosome, self._n_kept[0] = chromosome, 0
            dropped[here] = _sweep(
                columns[here],
                bits[here],
                self._protected[held],
                self._protected_bits[held],
                self._ring,
                self._n_kept,
                self._limit,
            )
        return dropped


@kernel
def _sweep(
    columns: Index,
    bits: Array,
    protected: Index,
    protected_bits: Array,
    ring: Array,
    n_kept: Array,
    limit: float,
) -> Mask:
    """``ring`` holds the last kept variants, and ``n_kept[0]`` counts all so far. Both change."""
    window = len(ring)
    dropped = np.zeros(len(columns), dtype=np.bool_)
    for j in range(len(columns)):
        ahead = np.searchsorted(protected, columns[j])
        if ahead == len(protected) or protected[ahead] != columns[j]:
            for k in range(ahead, min(ahead + window, len(protected))):
                dropped[j] = dropped[j] or _correlated(bits[j], protected_bits[k], limit)
            for k in range(n_kept[0] - 1, max(0, n_kept[0] - window) - 1, -1):
                dropped[j] = dropped[j] or _correlated(bits[j], ring[k % window], limit)
        if not dropped[j]:
            ring[n_kept[0] % window] = bits[j]
            n_kept[0] += 1
    return dropped


@kernel
def _correlated(x: Array, y: Array, limit: float) -> bool:
    """Whether |r| > limit. A call is the sum of its bits in rows 1 and 2; row 0 marks it called."""
    n = x1 = x2 = y1 = y2 = xy = 0
    for w in range(x.shape[1]):
        n += _ones(x[0, w] & y[0, w])
        x1 += _ones(x[1, w] & y[0, w])
        x2 += _ones(x[2, w] & y[0, w])
        y1 += _ones(y[1, w] & x[0, w])
        y2 += _ones(y[2, w] & x[0, w])
        xy += _ones(x[1, w] & y[1, w]) + _ones(x[1, w] & y[2, w])
        xy += _ones(x[2, w] & y[1, w]) + _ones(x[2, w] & y[2, w])
    covariance = float(n * xy - (x1 + x2) * (y1 + y2))
    x_variance = float(n * (x1 + 3 * x2) - (x1 + x2) ** 2)
    y_variance = float(n * (y1 + 3 * y2) - (y1 + y2) ** 2)
    return covariance**2 > limit**2 * x_variance * y_variance


def _count_ones(typing_context: Any, word: Any) -> Any:
    """The number of set bits, by the processor's own instruction. Numba has no name for it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return int64(uint64), generate


_ones: Any = intrinsic(_count_ones)
