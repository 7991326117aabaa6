"""Filling in missing cells of a table, without the outcome."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from localko.arrays import Array, Mask
from localko.data.columns import Block
from localko.seeds import generator

_SWEEPS = 3
_PREDICTORS = 40
_DONORS = 5


def impute(block: Block, seed: int) -> Block:
    """Fill each NaN by chained equations with predictive mean matching.

    A cell takes the value of a random row with a similar prediction from the other columns. So a
    column keeps its possible values and its spread. A constant fill would not: it would mark the
    missing rows in the original but not in its knockoff, and missingness can predict the outcome.
    """
    rng = generator(seed, "impute")
    values = block.values.copy()
    holes = np.isnan(values)
    incomplete = np.flatnonzero(holes.any(axis=0))
    for j in incomplete:
        values[holes[:, j], j] = rng.choice(values[~holes[:, j], j], holes[:, j].sum())
    Z = Block(values, block.columns).encoded()
    Z = np.asfortranarray((Z - Z.mean(axis=0)) / np.maximum(Z.std(axis=0), 1e-300))
    for j in np.tile(incomplete, _SWEEPS):
        own, hole = block.owner == j, holes[:, j]
        predicted = _predict(Z, own, ~hole)
        # Jitter breaks ties, or the same few donors would serve every row with one prediction.
        predicted += rng.normal(scale=1e-6, size=predicted.shape)
        n_donors = min(_DONORS, int((~hole).sum()))
        _, nearest = KDTree(predicted[~hole]).query(predicted[hole], list(range(1, n_donors + 1)))
        picked = nearest[np.arange(len(nearest)), rng.integers(n_donors, size=len(nearest))]
        donors = np.flatnonzero(~hole)[picked]
        values[hole, j] = values[donors, j]
        Z[np.ix_(hole, own)] = Z[np.ix_(donors, own)]
    return Block(values, block.columns)


def _predict(Z: Array, own: Mask, seen: Mask) -> Array:
    """Ridge predictions of the ``own`` columns from those most correlated with them."""
    target = Z[:, own] - Z[np.ix_(seen, own)].mean(axis=0)
    strength = np.abs(Z.T @ (target * seen[:, None])).max(axis=1)
    others = np.flatnonzero(~own)
    chosen = others[np.argsort(-strength[others])[: min(_PREDICTORS, seen.sum() // 5)]]
    A = Z[:, chosen] - Z[np.ix_(seen, chosen)].mean(axis=0)
    known = A[seen]
    return A @ np.linalg.solve(known.T @ known + np.eye(len(chosen)), known.T @ target[seen])
