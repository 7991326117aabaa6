"""The sums by which a block of columns is compared with its knockoffs.

Each is a sum over the rows of a difference, such as X_ij - Xk_ij, times a partner that no swap of
column j can change, such as X_ik with k outside j's group.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from localko._runtime.arrays import Array, Index, Mask
from localko.data.clusters import Clusters

CAUSES = ("shape", "given", "correlation", "clusters", "serial", "subgroups", "tails", "curves")
"""The ways in which a knockoff can differ. Where several show, the earlier explains the later."""

# A subgroup of fewer rows cannot show a departure at any useful level.
_SMALLEST_SUBGROUP = 40
# Subgroups are read up to this many pairs of columns in all, covariates first.
_MOST_PAIRS, _FEWEST_SUBGROUPS, _MOST_SUBGROUPS = 100_000, 2, 24
# A column with fewer carriers is often copied by chance, and has no power to lose.
_FEWEST_CARRIERS = 5
# A gap below this is not significant on the rows that are read.
_PROMISING = 0.075
# What a missed curve counts for, when it is seen from the side of the column that is curved in.
_SECOND_HAND = 0.75
# Ways to find a culprit, beside naming one: the strongest partner, among the block or the given.
_PARTNER, _GIVEN = 2**30, -(2**30)
TOO_CLOSE = 0.95
"""A knockoff more similar to its original than this leaves little power."""


@dataclass(frozen=True, eq=False)
class Comparison:
    """For each cause (rows) and each column (columns), the strongest evidence against it.

    Attributes
    ----------
    similarity
        Shape (m,): the correlation of each column with its knockoff, or NaN if it is too rare.
    p_value, gap
        Of the strongest sum: a p-value that allows for all the sums of its column, and its size
        on the scale of a correlation.
    culprit
        The column behind a cause: from 0 for those of the block, from -2 down for the given ones,
        and -1 for none.
    """

    similarity: Array
    p_value: Array
    gap: Array
    culprit: Index


def standardise_pair(X: Array, Xk: Array) -> Array:
    """Both as float32, shape (2, n, m), on a scale that no swap changes. Constants become 0."""
    pair = np.empty((2, *X.shape), dtype=np.float32)
    # Shift before rounding, or a large offset would use up all the digits.
    shift = (X[0].astype(float) + Xk[0]) / 2
    if X.dtype == Xk.dtype == np.int8:
        pair[0], pair[1] = X, Xk
        pair -= shift.astype(np.float32)
    else:
        centred = np.subtract([X, Xk], shift)
        # Scale too, or the squares of very large or small values would be lost.
        reach = np.maximum(centred.max(axis=(0, 1)), -centred.min(axis=(0, 1)))
        np.divide(centred, np.where(reach > 0, reach, 1), out=pair, casting="same_kind")
    _scale(pair.reshape(2 * len(X), X.shape[1]))
    return pair


def compare(X: Array, Xk: Array, groups: Index, given: Array, clusters: Clusters) -> Comparison:
    """Compare a block of columns with its knockoffs. ``given`` is standardised."""
    original, knockoff = pair = standardise_pair(X, Xk)
    difference, both, sizes = original - knockoff, original + knockoff, np.abs(pair)
    distance = np.sqrt(_dots(difference, difference) / len(X))
    own_group = groups[:, None] == groups
    tally = _Tally(distance, clusters, own_group)

    size_difference = sizes[0] - sizes[1]
    for terms in (difference, size_difference, original.clip(-0.5, 0.5) - knockoff.clip(-0.5, 0.5)):
        tally.add_each("shape", terms)
    if given.shape[1]:
        tally.add_strongest("given", difference, given, difference.T @ given, blame=_GIVEN)
    products = difference.T @ original
    tally.add_strongest("correlation", difference, original, products)
    tally.add_strongest("correlation", difference, knockoff, difference.T @ knockoff)
    tally.add_each("correlation", difference * _leading_component(both))
    if not clusters.independent:
        relatives = _scale(clusters.sums(both.T).T[clusters.labels] - both)
        tally.add_each("clusters", difference * relatives)
        means = _scale(clusters.means(original.T).T[clusters.labels].astype(np.float32))
        tally.add_strongest("clusters", difference, means, difference.T @ means)
        within = (both - clusters.means(both.T).T[clusters.labels]).astype(np.float32)
        tally.add_each("serial", difference * _scale(within[clusters.previous()], floor=0.1))
    for behind, rows in _subgroups(original, given):
        share = float(rows.mean())
        weight = ((rows - share) / math.sqrt(share * (1 - share))).astype(np.float32)[:, None]
        contrast = difference[rows].T @ original[rows] - share * products
        contrast /= math.sqrt(share * (1 - share))
        if behind >= 0:
            contrast[own_group[behind]] = 0
        tally.add_strongest("subgroups", difference, original, contrast, weight, behind)
    # Genotypes have three values, and so neither tails nor curves.
    if X.dtype != np.int8:
        own = sizes[0] @ own_group.astype(np.float32) if own_group.sum() > len(groups) else sizes[0]
        tally.add_each("tails", size_difference * _scale(sizes[0].sum(axis=1, keepdims=True) - own))
        curve = _scale(sizes[0])
        tally.add_strongest("curves", difference, curve, difference.T @ curve, blame=_PARTNER)
        # If a knockoff lacks a curve that others follow, it is their knockoffs that do the harm.
        # They may each miss it only slightly, so the blame is laid on them from this side.
        waves = np.sin(2 * pair)
        for change in (size_difference, waves[0] - waves[1]):
            change *= _SECOND_HAND
            tally.add_strongest("curves", original, change, original.T @ change, blame=_PARTNER)
    return Comparison(_similarity(pair, distance), tally.p_values(), tally.gap, tally.culprit)


class _Tally:
    """The strongest evidence so far, by cause and column."""

    def __init__(self, distance: Array, clusters: Clusters, own_group: Mask) -> None:
        # A near-copy's small differences are not scaled up, since it can seldom win.
        self.unit, self.clusters, self.own_group = np.maximum(distance, 0.5), clusters, own_group
        self.surprise, self.gap = np.zeros((2, len(CAUSES), len(distance)))
        self.culprit = np.full(self.gap.shape, -1)
        self.kinds = np.zeros((len(CAUSES), 1))

    def add_each(self, cause: str, terms: Array) -> None:
        """One sum for each column."""
        self._add(cause, np.arange(terms.shape[1]), terms, 1, -1)

    def add_strongest(
        self,
        cause: str,
        factors: Array,
        partners: Array,
        products: Array,
        weight: Array | float = 1.0,
        blame: int = -1,
    ) -> None:
        """Each column's largest of ``products``, which are ``(weight * factors).T @ partners``.

        Only those that may be significant are normalised. The bound pays for all of them.
        """
        sizes = np.abs(products) if blame == _GIVEN else np.abs(products) * ~self.own_group
        promising = sizes.max(axis=1) > _PROMISING * len(factors) * self.unit
        columns, best = np.flatnonzero(promising), sizes[promising].argmax(axis=1)
        terms = factors.take(columns, axis=1) * partners.take(best, axis=1) * weight
        behind = {_GIVEN: -2 - best, _PARTNER: best}.get(blame, blame)
        self._add(cause, columns, terms, partners.shape[1], behind)

    def _add(self, cause: str, columns: Index, terms: Array, count: int, behind: Any) -> None:
        k, n = CAUSES.index(cause), len(terms)
        size = np.abs(np.ones(n, dtype=np.float32) @ terms, dtype=float)
        # A cluster is swapped as a whole, so its terms have one sign between them.
        units = self.clusters.sums(terms.T).T
        # The floor keeps rounding error in a near-copy from counting as evidence.
        surprise = size**2 / np.maximum(_dots(units, units), 1e-8 * n) / 2 - math.log(2 * count)
        better = surprise > self.surprise[k, columns]
        at = k, columns[better]
        self.surprise[at], self.gap[at] = surprise[better], size[better] / (n * self.unit[at[1]])
        self.culprit[at] = np.broadcast_to(behind, better.shape)[better]
        self.kinds[k] += 1

    def p_values(self) -> Array:
        """Each cause gets an equal share of the level, and so does each kind of sum within it."""
        return np.exp(-self.surprise) * np.maximum(self.kinds, 1) * np.count_nonzero(self.kinds)


def _similarity(pair: Array, distance: Array) -> Array:
    n = pair.shape[1]
    similarity = np.where(np.einsum("sij,sij->j", pair, pair) > 0, 1 - distance**2 / 2, np.nan)
    close = np.flatnonzero(similarity > TOO_CLOSE)
    carriers = n / np.mean(np.square(pair[0][:, close]) ** 2, axis=0)
    similarity[close[carriers < min(_FEWEST_CARRIERS, n / 10)]] = np.nan
    return similarity


def _subgroups(original: Array, given: Array) -> Iterator[tuple[int, Mask]]:
    """The smaller side of some two-valued columns, each with its number as a culprit."""
    n, m = original.shape
    found = []
    for values, numbers in ((given, -2 - np.arange(given.shape[1])), (original, np.arange(m))):
        # A few rows rule out most other columns.
        maybe = np.flatnonzero((np.diff(np.sort(values[:8], axis=0), axis=0) != 0).sum(axis=0) < 2)
        columns = np.ascontiguousarray(values[:, maybe].T)
        high = columns == columns.max(axis=1, keepdims=True)
        two_valued = (high | (columns == columns.min(axis=1, keepdims=True))).all(axis=1)
        sizes = np.minimum(high.sum(axis=1), n - high.sum(axis=1)) * two_valued
        for j in np.argsort(-sizes, kind="stable")[: (sizes >= _SMALLEST_SUBGROUP).sum()]:
            found.append((int(numbers[maybe[j]]), high[j] if high[j].sum() <= n / 2 else ~high[j]))
    yield from found[: np.clip(_MOST_PAIRS // m**2, _FEWEST_SUBGROUPS, _MOST_SUBGROUPS)]


def _leading_component(both: Array) -> Array:
    """Roughly the first principal component, which shows dependence spread over many columns."""
    scores = both @ np.ones((both.shape[1], 1), dtype=np.float32)
    for _ in range(2):
        scores = _scale(both @ (both.T @ scores / len(both)))
    return scores


def _scale(A: Array, floor: float = 0.0) -> Array:
    """Centre the columns and give them variance 1, in place. A spread below ``floor`` is none."""
    A -= np.ones(len(A), dtype=np.float32) @ A / len(A)
    spread = np.sqrt(_dots(A, A) / len(A))
    A *= np.divide(1, spread, out=np.zeros_like(spread), where=spread > floor)
    return A


def _dots(A: Array, B: Array) -> Array:
    return np.einsum("ij,ij->j", A, B)
