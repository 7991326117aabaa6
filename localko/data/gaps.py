"""Which cells may not count as evidence, after missing values were imputed.

Where the value of a column that matters is missing, the columns that predict it really do predict
the outcome, so a null feature is not null in that row. Its knockoff is set to its original there,
which keeps the cell in the model and takes it out of the comparison.

Which columns matter is read from the outcome and the unordered pairs {value, knockoff}. No swap
changes those, so given them each remaining null cell is still a fair coin.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from localko._runtime.arrays import Array, Index, Mask
from localko.data.clusters import Clusters
from localko.data.columns import Block
from localko.models.linalg import ridge, standardised

# A column with this z-score is guarded however few its holes, which then cost next to nothing.
_CLEAR = 2.0
# The shift in a neighbour's z-score that may go unguarded. It raises the chance that this null
# passes z = 2.5 by about a third, and only the neighbours of weak effects are shifted at all.
_TOLERATED = 1 / 3
# Midpoints of pairs can be collinear where the features are not. This share of the variance
# steadies their regression and hardly shrinks an effect.
_RIDGE = 0.01
# With fewer observed rows than this, a prediction is no better than the draw.
_ROWS_TO_A_TERM = 5
# A prediction between two levels would be no level, so labels keep their draw.
_NUMBERS = ("continuous", "count")


@dataclass(frozen=True, eq=False)
class Gaps:
    """The imputed cells of a table, and the columns that could stand in for them.

    Attributes
    ----------
    names
        The table's columns: features and covariates.
    incomplete
        The positions in ``names`` of the k columns with holes.
    holes
        Of shape (n, k).
    links
        Of shape (k, p): the size of an incomplete column's partial correlation with each column
        that clearly predicts it, and else 0.
    """

    names: tuple[str, ...]
    incomplete: Index
    holes: Mask
    links: Array

    def take(self, rows: Mask) -> Gaps:
        return replace(self, holes=self.holes[rows])

    def guarded(self, z: Array) -> Mask:
        """The incomplete columns whose holes could leak, given their z-scores.

        If a share m of a column is imputed, its estimate shrinks by 1 - m, and a neighbour with
        partial correlation r takes up the rest: its z-score shifts by about
        sqrt(2) r z m / (1 - m).
        """
        m = self.holes.mean(axis=0)
        shift = np.sqrt(2) * self.links.max(axis=1) * z * m
        return (z > _CLEAR) | (shift > _TOLERATED * (1 - m))

    def stand_ins(self, guarded: Mask) -> Mask:
        """Of shape (n, p): the observed cells that predict a missing value of a guarded column."""
        linked = (self.links > 0).astype(np.float32)
        leaking = self.holes & guarded
        while True:
            reached = leaking @ linked > 0
            # Where a neighbour is missing too, its own neighbours stand in.
            wider = leaking | (reached[:, self.incomplete] & self.holes)
            if np.array_equal(wider, leaking):
                reached[:, self.incomplete] &= ~self.holes
                return reached
            leaking = wider

    def mattering(self, tested: Block, Xk: Array, fixed: Block, response: Array) -> Mask:
        """The incomplete columns to guard, by a rule that no swap can change.

        ``Xk`` holds the encoded knockoffs of ``tested``, ``fixed`` the columns that have none, and
        ``response`` the outcome's working response. All are on the rows of these gaps.
        """
        X, G, owner = tested.encoded(), fixed.encoded(), self._owners(tested, fixed)
        z = _z_scores(np.hstack([X, G]), np.hstack([Xk, G]), response, owner, self.incomplete)
        return self.guarded(z)

    def frozen(self, tested: Block, guarded: Mask, clusters: Clusters) -> Mask:
        """The cells of ``tested`` whose knockoff must be the original."""
        cells = self.stand_ins(guarded)
        if not clusters.declared:
            # An imputed value is never evidence, and comparing it would only add noise.
            cells[:, self.incomplete] |= self.holes
        # A cluster is swapped as a whole, so one revealed cell would give its others away.
        return clusters.whole(cells[:, self._places(tested)].T).T

    def smoothed(self, tested: Block, Xk: Array, fixed: Block) -> tuple[Array, Array]:
        """The encoded ``tested`` and ``Xk``, with each imputed number at its prediction in both.

        Knockoffs needed a random draw there, but to the outcome's model that is only noise, which
        shrinks the column's slope. The prediction reads midpoints, so no swap changes it.
        """
        X, Xk, owner = tested.encoded().copy(), Xk.astype(float), self._owners(tested, fixed)
        middle = np.hstack([(X + Xk) / 2, fixed.encoded()])
        scores = standardised(middle, np.float64)
        for j, hole, links in zip(self.incomplete, self.holes.T, self.links, strict=True):
            column = np.flatnonzero(owner[: X.shape[1]] == j)[:1]
            linked = np.flatnonzero(links[owner])
            numeric = column.size and tested.columns[tested.owner[column[0]]].kind in _NUMBERS
            if numeric and (~hole).sum() > _ROWS_TO_A_TERM * (len(linked) + 1):
                design = np.column_stack([np.ones(len(X)), scores[:, linked]])
                slopes = np.linalg.lstsq(design[~hole], middle[~hole, column], rcond=1e-6)[0]
                X[hole, column] = Xk[hole, column] = design[hole] @ slopes
        return X, Xk

    def _places(self, block: Block) -> Index:
        return pd.Index(self.names).get_indexer(block.names)

    def _owners(self, *blocks: Block) -> Index:
        """For each encoded column of the blocks, the position of its column in ``names``."""
        return np.concatenate([self._places(block)[block.owner] for block in blocks])


def _z_scores(X: Array, Xk: Array, response: Array, owner: Index, wanted: Index) -> Array:
    """The evidence that each of the columns ``wanted`` matters, the same under any swap.

    It is the largest z-score of a column's terms in a regression on the pairs' midpoints, with a
    square for each of those columns. A column that is not among ``owner`` counts as mattering.
    """
    middle = (X + Xk) / 2
    curved = np.isin(owner, wanted)
    centre = middle[:, curved].mean(axis=0)
    squares = (np.square(X[:, curved] - centre) + np.square(Xk[:, curved] - centre)) / 2
    design = standardised(np.hstack([middle, squares]), np.float64, overwrite=True)
    response, n = standardised(response, np.float64), len(design)
    z = np.abs(design.T @ response).max(axis=1) / np.sqrt(n)
    # In a wide table only the leading terms are adjusted for, and the others keep a marginal score.
    fitted = np.argsort(-z, kind="stable")[: n // 3]
    A = design[:, fitted]
    slopes, inverse = ridge(A, response, _RIDGE * n)
    noise = np.square(response - A @ slopes).sum(axis=0) / (n - len(fitted) - 1)
    variance = np.outer(inverse.diagonal() - _RIDGE * n * np.square(inverse).sum(axis=1), noise)
    z[fitted] = (np.abs(slopes) / np.sqrt(np.maximum(variance, 1e-300))).max(axis=1)
    # A square counts only when it is clear, or every column would have two chances to be guarded.
    z[len(owner) :] *= z[len(owner) :] > _CLEAR
    terms = np.r_[owner, owner[curved]]
    return np.array([z[terms == j].max() if j in terms else 2 * _CLEAR for j in wanted])
