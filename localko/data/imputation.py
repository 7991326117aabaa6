"""Filling in missing cells of a table, without the outcome."""

from __future__ import annotations

import numpy as np

from localko._runtime.arrays import Array, Mask
from localko._runtime.seeds import generator
from localko.data.columns import Block
from localko.data.gaps import Gaps
from localko.data.remarks import Remarks
from localko.models.linalg import ridge, standardised

# The fills settle within a few sweeps, since each regression reads mostly observed values.
_SWEEPS = 3
# A column is predicted from those most correlated with it, so that wide tables stay fast.
_PREDICTORS = 60
# The usual number in predictive mean matching: one donor would repeat values too often.
_DONORS = 5


def impute(block: Block, seed: int) -> tuple[Block, Gaps | None]:
    """Fill each NaN by chained equations with predictive mean matching.

    A cell takes the value of a random row with a similar prediction from the other columns. So a
    column keeps its possible values and its spread. A constant fill would not: it would mark the
    missing rows in the original but not in its knockoff, and missingness can predict the outcome.

    Also returns where the holes were.
    """
    from scipy.spatial import KDTree

    rng = generator(seed, "impute")
    values = block.values.copy()
    holes = np.isnan(values)
    incomplete = np.flatnonzero(holes.any(axis=0))
    for j in incomplete:
        values[holes[:, j], j] = rng.choice(values[~holes[:, j], j], holes[:, j].sum())
    Z = np.asfortranarray(standardised(Block(values, block.columns).encoded(), np.float64))
    for j in list(incomplete) * _SWEEPS:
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
    return Block(values, block.columns), Gaps.marking(block.names, holes)


def _predict(Z: Array, own: Mask, seen: Mask) -> Array:
    """Ridge predictions of the ``own`` columns from the others."""
    target = Z[:, own] - Z[np.ix_(seen, own)].mean(axis=0)
    strength = np.abs(Z.T @ (target * seen[:, None])).max(axis=1)
    others = np.flatnonzero(~own)
    chosen = others[np.argsort(-strength[others])[: min(_PREDICTORS, seen.sum() // 5)]]
    A = Z[:, chosen] - Z[np.ix_(seen, chosen)].mean(axis=0)
    return np.asarray(A @ ridge(A[seen], target[seen], 1.0)[0])


def fill_holes(block: Block, seed: int, said: Remarks) -> tuple[Block, Gaps | None]:
    """`impute`, with a note, if there is anything to impute."""
    if not (n_missing := int(np.isnan(block.values).sum())):
        return block, None
    said.notes.append(
        f"Imputed {n_missing:,} missing values from the other columns, without y. Where a column "
        "that may matter is missing, no feature that could stand in for it counts as evidence."
    )
    said.caveats.append("missing values were imputed")
    return impute(block, seed)
