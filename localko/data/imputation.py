"""Filling in missing cells of a table, without the outcome."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from localko._runtime.arrays import Array, Mask
from localko._runtime.seeds import generator
from localko.data.columns import Block
from localko.data.gaps import Gaps
from localko.data.remarks import Remarks
from localko.errors import listing
from localko.models.linalg import ridge, standardised

# The fills settle within a few sweeps, since each regression reads mostly observed values.
_SWEEPS = 3
# A column is predicted from those most correlated with it, so that wide tables stay fast.
_PREDICTORS = 60
# About one unrelated column in a hundred passes for a link, and each costs some power.
_LINKED_Z = 2.5
# The usual number in predictive mean matching: one donor would repeat values too often.
_DONORS = 5


def impute(block: Block, seed: int) -> tuple[Block, Gaps]:
    """Fill each NaN by chained equations with predictive mean matching.

    A cell takes the value of a random row with a similar prediction from the other columns. So a
    column keeps its possible values and its spread. A constant fill would not: it would mark the
    missing rows in the original but not in its knockoff, and missingness can predict the outcome.

    Also returns where the holes were, and which columns predict them.
    """
    from scipy.spatial import KDTree

    rng = generator(seed, "impute")
    values = block.values.copy()
    holes = np.isnan(values)
    incomplete = np.flatnonzero(holes.any(axis=0))
    for j in incomplete:
        values[holes[:, j], j] = rng.choice(values[~holes[:, j], j], holes[:, j].sum())
    Z = np.asfortranarray(standardised(Block(values, block.columns).encoded(), np.float64))
    starts = np.searchsorted(block.owner, np.arange(len(block.columns)))
    observed = 1 - holes.mean(axis=0)[block.owner]
    links = np.zeros((len(incomplete), len(block.columns)), dtype=np.float32)
    for k, j in list(enumerate(incomplete)) * _SWEEPS:
        own, hole = block.owner == j, holes[:, j]
        predicted, linked = _predict(Z, own, ~hole, observed)
        links[k] = np.maximum.reduceat(linked, starts)
        # Jitter breaks ties, or the same few donors would serve every row with one prediction.
        predicted += rng.normal(scale=1e-6, size=predicted.shape)
        n_donors = min(_DONORS, int((~hole).sum()))
        _, nearest = KDTree(predicted[~hole]).query(predicted[hole], list(range(1, n_donors + 1)))
        picked = nearest[np.arange(len(nearest)), rng.integers(n_donors, size=len(nearest))]
        donors = np.flatnonzero(~hole)[picked]
        values[hole, j] = values[donors, j]
        Z[np.ix_(hole, own)] = Z[np.ix_(donors, own)]
    gaps = Gaps(tuple(block.names), incomplete, holes[:, incomplete], links)
    return Block(values, block.columns), gaps


def _predict(Z: Array, own: Mask, seen: Mask, observed: Array) -> tuple[Array, Array]:
    """Ridge predictions of the ``own`` columns, and each clear predictor's partial correlation.

    ``observed`` is the share of each column of ``Z`` that was not imputed.
    """
    target = Z[:, own] - Z[np.ix_(seen, own)].mean(axis=0)
    strength = np.abs(Z.T @ (target * seen[:, None])).max(axis=1)
    others = np.flatnonzero(~own)
    chosen = others[np.argsort(-strength[others])[: min(_PREDICTORS, seen.sum() // 5)]]
    A = Z[:, chosen] - Z[np.ix_(seen, chosen)].mean(axis=0)
    slopes, inverse = ridge(A[seen], target[seen], 1.0)
    predicted = A @ slopes
    errors = np.sqrt(np.outer(np.diag(inverse), np.square(target - predicted)[seen].mean(axis=0)))
    z = (np.abs(slopes) / np.maximum(errors, 1e-12)).max(axis=1)
    links = np.zeros(Z.shape[1])
    # A predictor's imputed values repeat its chance associations, and are no evidence for them.
    links[chosen] = np.where(z * observed[chosen] > _LINKED_Z, z / np.sqrt(z**2 + seen.sum()), 0)
    return predicted, links


def fill_holes(
    block: Block, features: Sequence[str], seed: int, said: Remarks
) -> tuple[Block, Gaps | None]:
    """`impute`, if there is anything to impute, with a word on what it costs the ``features``."""
    if not (n_missing := int(np.isnan(block.values).sum())):
        return block, None
    said.notes.append(
        f"Imputed {n_missing:,} missing values from the other columns, without y. They do not "
        "count as evidence, and where their column may matter, neither do those that predict them."
    )
    said.caveats.append("missing values were imputed")
    block, gaps = impute(block, seed)
    # What is lost even if no column matters, so that each z-score is about 1.
    lost = gaps.stand_ins(gaps.guarded(np.ones(len(gaps.incomplete))))
    lost[:, gaps.incomplete] |= gaps.holes
    lost = lost[:, np.isin(gaps.names, features)]
    if lost.size and lost.mean() > 0.5:
        shares = gaps.holes.mean(axis=0)
        order = np.argsort(-shares, kind="stable")
        worst = (f"{gaps.names[gaps.incomplete[k]]} ({shares[k]:.0%})" for k in order)
        said.warnings.append(
            f"So much is imputed that {lost.mean():.0%} of cells cannot count as evidence, which "
            "leaves little power. Leave out the emptiest columns with drop= (--drop): "
            f"{listing(worst, most=20)}."
        )
    return block, gaps
