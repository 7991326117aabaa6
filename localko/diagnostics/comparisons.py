"""The sums by which a block of columns is compared with its knockoffs.

Each is a sum over the rows of a difference, such as X_ij - Xk_ij, times a partner that no swap of
column j can change, such as X_ik with k outside j's group.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from localko._runtime.arrays import Array, Index, Mask
from localko.samplers.clusters import Clusters

CAUSES = ("shape", "given", "correlation", "clusters", "subgroups", "tails", "curves")
"""The ways in which a knockoff can differ. Where several show, the earlier explains the later."""

# A subgroup of fewer rows cannot show a departure at any useful level.
_SMALLEST_SUBGROUP = 40
# Subgroups are read up to this many pairs of columns in all, covariates first.
_MOST_PAIRS, _FEWEST_SUBGROUPS, _MOST_SUBGROUPS = 100_000, 2, 24
# A column with fewer carriers is often copied by chance, and has no power to lose.
_FEWEST_CARRIERS = 5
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
        shift = shift.astype(np.float32)
    np.subtract(X, shift, out=pair[0], casting="unsafe")
    np.subtract(Xk, shift, out=pair[1], casting="unsafe")
    _scale(pair.reshape(2 * len(X), X.shape[1]))
    return pair


def compare(
    X: Array, Xk: Array, groups: Index, given: Array, clusters: Clusters | None
) -> Comparison:
    """Compare a block of columns with its knockoffs. ``given`` is standardised."""
    n, m = X.shape
    original, knockoff = pair = standardise_pair(X, Xk)
    difference, both = original - knockoff, original + knockoff
    distance = np.sqrt(_dots(difference, difference) / n)
    evidence, gap = np.zeros((2, len(CAUSES), m))
    culprit, records = np.full((len(CAUSES), m), -1), np.zeros((len(CAUSES), 1))
    ones = np.ones(n, dtype=np.float32)

    def record(cause: str, terms: Array, count: int = 1, behind: Index | int = -1) -> None:
        k, size = CAUSES.index(cause), np.abs(ones @ terms, dtype=float)
        # A cluster is swapped as a whole, so its terms have one sign between them.
        units = terms if clusters is None else clusters.sums(terms.T).T
        # The floor keeps rounding error in a near-copy from counting as evidence.
        score = size / np.maximum(np.sqrt(_dots(units, units)), 1e-4 * math.sqrt(n))
        surprise = score**2 / 2 - math.log(2 * max(count, 1))
        better = surprise > evidence[k]
        evidence[k, better] = surprise[better]
        gap[k, better] = (size / (n * np.maximum(distance, 0.5)))[better]
        culprit[k] = np.where(better, behind, culprit[k])
        records[k] += 1

    def strongest(products: Array, barred: Mask | None) -> Index:
        # Only each column's strongest partner is normalised. The bound pays for all of them.
        return (np.abs(products) if barred is None else np.abs(products) * ~barred).argmax(axis=1)

    own_group = groups[:, None] == groups

    def against(cause: str, partners: Array, products: Array, weight: Array, behind: int) -> None:
        best = strongest(products, own_group)
        terms = partners.take(best, axis=1)
        terms *= difference
        terms *= weight
        terms[:, own_group[np.arange(m), best]] = 0
        record(cause, terms, m - 1, best if behind == m else behind)

    sizes = np.abs(pair)
    size_difference = sizes[0] - sizes[1]
    record("shape", difference)
    record("shape", size_difference)
    record("shape", original.clip(-0.5, 0.5) - knockoff.clip(-0.5, 0.5))
    if given.shape[1]:
        best = strongest(difference.T @ given, None)
        record("given", difference * given.take(best, axis=1), given.shape[1], -2 - best)
    unweighted = np.ones(1, dtype=np.float32)
    products = difference.T @ original
    against("correlation", original, products, unweighted, -1)
    against("correlation", knockoff, difference.T @ knockoff, unweighted, -1)
    record("correlation", difference * _leading_component(both)[:, None])
    if clusters is not None:
        relatives = _scale(clusters.sums(both.T).T[clusters.labels] - both)
        record("clusters", difference * relatives)
        means = _scale(clusters.means(original.T).T[clusters.labels].astype(np.float32))
        against("clusters", means, difference.T @ means, unweighted, -1)
    for behind, rows in _subgroups(original, given):
        share = float(rows.mean())
        weight = ((rows - share) / math.sqrt(share * (1 - share))).astype(np.float32)[:, None]
        contrast = difference[rows].T @ original[rows] - share * products
        if behind >= 0:
            weight = weight * ~own_group[behind]
        against("subgroups", original, contrast, weight, behind)
    # Genotypes have three values, and so neither tails nor curves.
    if X.dtype != np.int8:
        radius = _scale(sizes[0] @ (~own_group).astype(np.float32))
        record("tails", size_difference * radius)
        for curve in (sizes[0], np.sin(2 * original)):
            against("curves", _scale(curve), difference.T @ curve, unweighted, m)
    # Each cause gets an equal share of the level, and so does each kind of sum within it.
    p_value = np.exp(-evidence) * np.maximum(records, 1) * np.count_nonzero(records)
    return Comparison(_similarity(pair, distance), p_value, gap, culprit)


def _similarity(pair: Array, distance: Array) -> Array:
    n = pair.shape[1]
    similarity = np.where(pair.any(axis=(0, 1)), 1 - distance**2 / 2, np.nan)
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
    return scores[:, 0]


def _scale(A: Array) -> Array:
    """Centre the columns and give them variance 1, in place."""
    A -= np.ones(len(A), dtype=np.float32) @ A / len(A)
    spread = np.sqrt(_dots(A, A) / len(A))
    A *= np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)
    return A


def _dots(A: Array, B: Array) -> Array:
    return np.einsum("ij,ij->j", A, B)
