"""Whether a knockoff is as close to its feature's proxies as the feature is.

With valid knockoffs it is, on average. An estimated model smooths over near-copies, though: two
variants that differ in two people may each differ from its knockoff in twenty. If one of them acts,
the other then beats its knockoff by standing in for it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from localko._runtime.arrays import Array, Index, Mask
from localko._runtime.parallel import map_threads, spans
from localko.data.sets.settings import SETTINGS

_CELLS_AT_ONCE = 1 << 18


@dataclass(frozen=True, eq=False)
class Proxies:
    """Columns, or sums of columns, that all but equal an encoded column.

    Attributes
    ----------
    column
        For each proxy, the column that it stands in for, ascending.
    weights
        Shape (proxies, columns): each proxy's weight on the standardised columns.
    """

    column: Index
    weights: sparse.csr_array

    @classmethod
    def of_pairs(cls, first: Index, second: Index, r: Array, p: int) -> Proxies:
        """From pairs of columns with correlation r, of which each column keeps its closest."""
        own, other, r = np.r_[first, second], np.r_[second, first], np.r_[r, r]
        order = np.lexsort((-np.abs(r), own))
        rank = np.arange(len(order)) - np.searchsorted(own[order], own[order])
        kept = order[rank < SETTINGS.most_proxies]
        entries = np.sign(r[kept]), (np.arange(len(kept)), other[kept])
        return cls(own[kept], sparse.csr_array(entries, shape=(len(kept), p), dtype=np.float32))

    def beside(self, other: Proxies) -> Proxies:
        column = np.r_[self.column, other.column]
        order = np.argsort(column, kind="stable")
        return Proxies(column[order], sparse.vstack([self.weights, other.weights], "csr")[order])

    def untrusted(self, X: Array, Xk: Array) -> Mask:
        """The columns whose knockoff is not shown to be about as close to each proxy as they are.

        Doubt counts against a column: the excess of the squared distances is taken one standard
        error high. So a column that differs from a proxy in only a few rows is seldom trusted.
        """

        def failing(span: slice) -> Index:
            own, place = np.unique(self.column[span], return_inverse=True)
            weights = self.weights[span]
            read = np.union1d(weights.indices, own)
            Z = np.array(X.take(read, axis=1).T, dtype=np.result_type(X, np.float32), order="C")
            mean, sd = Z.mean(axis=1, keepdims=True), Z.std(axis=1, keepdims=True)
            sd[sd == 0] = 1
            Z = ((Z - mean) / sd).astype(np.float32, copy=False)
            at = np.searchsorted(read, own)
            Zk = ((Xk.take(own, axis=1).T - mean[at]) / sd[at]).astype(np.float32, order="C")
            proxy = weights[:, read] @ Z
            near, excess = np.square(Z[at[place]] - proxy), np.square(Zk[place] - proxy)
            excess -= near
            high = excess.sum(axis=1) + np.sqrt(np.einsum("ij,ij->i", excess, excess))
            # The small term makes rounding count as no distance at all.
            return self.column[span][high >= SETTINGS.slack * near.sum(axis=1) - 1e-6 * len(X)]

        found = np.zeros(X.shape[1], dtype=bool)
        for columns in map_threads(failing, spans(len(self.column), 8 + _CELLS_AT_ONCE // len(X))):
            found[columns] = True
        return found
