"""Filling in missing cells of a table, without the outcome."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from localko._runtime.arrays import Array, Index, Mask
from localko._runtime.seeds import generator
from localko.data.columns import Block

_SWEEPS = 3
_PREDICTORS = 60
_LINKED_Z = 2.5
_DONORS = 5


def impute(block: Block, seed: int) -> tuple[Block, Mask]:
    """Fill each NaN by chained equations with predictive mean matching.

    A cell takes the value of a random row with a similar prediction from the other columns. So a
    column keeps its possible values and its spread. A constant fill would not: it would mark the
    missing rows in the original but not in its knockoff, and missingness can predict the outcome.

    Also returns the cells that may stand in for a missing one. Where a value that matters is
    missing, the columns linked to it really do predict the outcome, so there they must not count
    as evidence.
    """
    rng = generator(seed, "impute")
    values = block.values.copy()
    holes = np.isnan(values)
    incomplete = np.flatnonzero(holes.any(axis=0))
    for j in incomplete:
        values[holes[:, j], j] = rng.choice(values[~holes[:, j], j], holes[:, j].sum())
    Z = Block(values, block.columns).encoded()
    Z = np.asfortranarray((Z - Z.mean(axis=0)) / np.maximum(Z.std(axis=0), 1e-300))
    links = {}
    for j in np.tile(incomplete, _SWEEPS):
        own, hole = block.owner == j, holes[:, j]
        predicted, linked = _predict(Z, own, ~hole)
        links[j] = np.append(block.owner[linked], j)
        # Jitter breaks ties, or the same few donors would serve every row with one prediction.
        predicted += rng.normal(scale=1e-6, size=predicted.shape)
        n_donors = min(_DONORS, int((~hole).sum()))
        _, nearest = KDTree(predicted[~hole]).query(predicted[hole], list(range(1, n_donors + 1)))
        picked = nearest[np.arange(len(nearest)), rng.integers(n_donors, size=len(nearest))]
        donors = np.flatnonzero(~hole)[picked]
        values[hole, j] = values[donors, j]
        Z[np.ix_(hole, own)] = Z[np.ix_(donors, own)]
    stand_ins = np.zeros_like(holes)
    for j, linked in links.items():
        stand_ins[np.ix_(holes[:, j], linked)] = True
    return Block(values, block.columns), stand_ins


def _predict(Z: Array, own: Mask, seen: Mask) -> tuple[Array, Index]:
    """Ridge predictions of the ``own`` columns, and the other columns that clearly add to them."""
    target = Z[:, own] - Z[np.ix_(seen, own)].mean(axis=0)
    strength = np.abs(Z.T @ (target * seen[:, None])).max(axis=1)
    others = np.flatnonzero(~own)
    chosen = others[np.argsort(-strength[others])[: min(_PREDICTORS, seen.sum() // 5)]]
    A = Z[:, chosen] - Z[np.ix_(seen, chosen)].mean(axis=0)
    known = A[seen]
    inverse = np.linalg.inv(known.T @ known + np.eye(len(chosen)))
    slopes = inverse @ (known.T @ target[seen])
    predicted = A @ slopes
    errors = np.sqrt(np.outer(np.diag(inverse), np.square(target - predicted)[seen].mean(axis=0)))
    return predicted, chosen[(np.abs(slopes) > _LINKED_Z * errors).any(axis=1)]
