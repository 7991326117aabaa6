"""Correlations of rare variants and rare labels, which a sample of the rows cannot show."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from localko._runtime.arrays import Array, Index, Mask
from localko._runtime.parallel import spans

# A column is rare if no more of the sampled rows than this depart from its usual value.
_FEW_ROWS = 30
_COLUMNS_AT_ONCE = 512


@dataclass(frozen=True, eq=False)
class ColumnPairs:
    """Pairs of encoded columns, the earlier one first, with their correlations."""

    first: Index
    second: Index
    r: Array

    def where(self, kept: Mask) -> ColumnPairs:
        return ColumnPairs(self.first[kept], self.second[kept], self.r[kept])


def rare_pairs(sample: Array, whole: Iterable[Array], least: float, reach: int) -> ColumnPairs:
    """The pairs of rare columns, at most ``reach`` apart, with a squared correlation of ``least``.

    ``whole`` yields all the rows that ``sample`` was taken from, some at a time. Only the cells
    that depart from the usual value are kept, so reading every row costs little.
    """
    usual = np.quantile(sample[: 2 * _FEW_ROWS + 1], 0.5, axis=0, method="lower")
    rare = np.flatnonzero(np.count_nonzero(sample != usual, axis=0) <= _FEW_ROWS)
    parts = [sparse.csr_array(rows[:, rare] - usual[rare]) for rows in whole if len(rare) > 1]
    if not parts:
        return ColumnPairs(rare[:0], rare[:0], np.zeros(0))
    cells = sparse.vstack(parts, "csc")
    n, found = cells.shape[0], []
    for span in spans(len(rare), _COLUMNS_AT_ONCE):
        stop = np.searchsorted(rare, rare[span][-1] + reach, side="right")
        near = cells[:, span.start : stop].astype(float)
        total = near.sum(axis=0)
        length = np.sqrt(np.maximum(near.power(2).sum(axis=0) - total**2 / n, 1e-300))
        products = sparse.triu(near[:, : span.stop - span.start].T @ near, 1, "coo")
        j, k = products.row, products.col
        r = (products.data - total[j] * total[k] / n) / (length[j] * length[k])
        first, second = rare[span.start + j], rare[span.start + k]
        kept = (np.square(r) >= least) & (second - first <= reach)
        found.append((first[kept], second[kept], r[kept]))
    return ColumnPairs(*map(np.concatenate, zip(*found, strict=True)))
