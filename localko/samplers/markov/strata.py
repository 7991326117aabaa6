"""Strata of a region's rows, inside which the covariates say little about the features.

A chain has no place for a covariate such as a principal component of ancestry. Rows are therefore
clustered by what the covariates predict of the features, and each cluster gets a model of its
own. A row's stratum depends on its covariates alone, so no swap can change it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from localko._runtime.arrays import Array, Index
from localko.data.columns import Block, subset
from localko.data.splits import thin
from localko.models.linalg import standardised
from localko.samplers.protocol import Scope

_MOST_STRATA = 8  # Each costs a fit of its own, and continental ancestries need about five.
_ROWS_PER_STRATUM = 60  # A fifth of them is the least that can judge how much to borrow.
_MOST_ROWS, _MOST_FEATURES = 10_000, 500  # Enough to see a covariate that explains 0.03%.
_TIMES_CHANCE = 3.0  # Linkage spreads the share that chance explains, but seldom this far.
_LEFT_OVER = 0.05  # Splitting stops when strata hold all but this share of what is predicted.


@dataclass(frozen=True, eq=False)
class Strata:
    """A row belongs to the centre that is nearest to its ``covariates @ projection``."""

    projection: Array
    centres: Array

    def assign(self, scope: Scope) -> Index:
        """The stratum of each of the region's rows."""
        return _nearest(_predictors(scope) @ self.projection, self.centres)


def find_strata(scope: Scope) -> Strata | None:
    """Strata for a region, or None if its covariates predict the features no better than chance."""
    C = _predictors(scope)
    kept = thin(np.arange(len(C)), _MOST_ROWS)
    C, n = C[kept], len(kept)
    most = min(_MOST_STRATA, n // _ROWS_PER_STRATUM)
    if most < 2 or not np.ptp(C, axis=0).any():
        return None
    scale = np.where(np.ptp(C, axis=0) > 0, C.std(axis=0), np.inf)
    U, lengths, directions = np.linalg.svd((C - C.mean(axis=0)) / scale, full_matrices=False)
    free = lengths > 1e-8 * lengths[0]
    whiten = directions[free].T / scale[:, None] * (np.sqrt(n) / lengths[free])
    Z = summaries(
        scope.features.values, np.flatnonzero(scope.rows)[kept], scope.tested, _MOST_FEATURES
    )
    correlations = U[:, free].T.astype(np.float32) @ Z / np.sqrt(n)
    # The mean share of a target's variance that each direction explains. Chance gives 1 / n.
    explained, axes = np.linalg.eigh(correlations @ correlations.T / Z.shape[1])
    real = explained > _TIMES_CHANCE / n
    if not real.any():
        return None
    projection = whiten @ axes[:, real] * np.sqrt(explained[real])
    tolerance = max(1 / n, _LEFT_OVER * float(explained[real].sum()))
    centres = _cluster(C @ projection, most, tolerance)
    return Strata(projection, centres) if len(centres) > 1 else None


def summaries(values: Array, rows: Index, columns: Index, most: int) -> Array:
    """Some columns, and their products with the next one, since linkage can differ alone.

    ``rows`` are ascending.
    """
    some = thin(np.arange(len(columns)), most)
    pairs = columns[some], np.roll(columns, -1)[some]
    start, stop = columns.min(), columns.max() + 1
    chosen = np.isin(np.arange(len(values)), rows)
    both = subset(values[:, start:stop], chosen, np.concatenate(pairs) - start)
    first, second = np.hsplit(standardised(both), 2)
    return np.hstack([first, standardised(first * second)])


def _predictors(scope: Scope) -> Array:
    """The covariates and held features, but for known SNPs, which their chain accounts for."""

    def others(block: Block, positions: Index) -> Array:
        wanted = [j for j in positions if block.columns[j].kind != "genotype"]
        return block.take(scope.rows, wanted).encoded()

    covariates = others(scope.covariates, np.arange(len(scope.covariates.columns)))
    return np.hstack([covariates, others(scope.features, scope.held)], dtype=float)


def _nearest(points: Array, centres: Array) -> Index:
    return np.argmin([((points - centre) ** 2).sum(axis=1) for centre in centres], axis=0)


def _cluster(points: Array, most: int, tolerance: float) -> Array:
    """k-means, which splits its widest cluster until the mean squared distance is small."""
    from scipy.cluster.vq import kmeans

    centres = points.mean(axis=0, keepdims=True)
    for _ in range(most - 1):
        labels = _nearest(points, centres)
        offsets = points - centres[labels]
        spread = np.bincount(labels, (offsets**2).sum(axis=1))
        if spread.sum() <= tolerance * len(points):
            break
        widest = int(spread.argmax())
        inside = offsets[labels == widest]
        variances, axes = np.linalg.eigh(inside.T @ inside / len(inside))
        step = np.sqrt(variances[-1]) * axes[:, -1]
        halves = [centres[widest] - step, centres[widest] + step]
        start = np.vstack([np.delete(centres, widest, axis=0), *halves])
        centres = kmeans(points, start, thresh=1e-4 * np.sqrt(tolerance))[0]
    return centres
