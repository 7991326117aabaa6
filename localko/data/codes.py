"""Whole numbers that are labels, such as sites coded 1 to 20.

Adjusting for such a column as a straight line leaves the differences between sites in place, and
features that differ between sites are then found falsely. The rule here reads names and X, never
the outcome: it is a part of modelling the features, and the guarantee holds as for any such model.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse, special

from localko._runtime.arrays import Array, Mask
from localko._runtime.seeds import generator
from localko.data import splits
from localko.data.clusters import Clusters
from localko.data.columns import Block, Column
from localko.data.remarks import Remarks
from localko.data.screening import MOST_LEVELS
from localko.errors import listing

_LABEL_NAME = re.compile(
    r"((study|trial|clinical)[\W_]?)?(site|cent(er|re)|clinic|hospital|batch|plate|lab|region"
    r"|country|province|district|county|race|ethnicity|cohort|zip|postcode|diagnosis|occupation)"
    r"([\W_]?(id|code|no|nr|num|number))?|.+[\W_](code|id|type)",
    re.IGNORECASE,
)
# The chance that any column of plain numbers in a table is taken for labels by accident.
_LEVEL = 1e-3
# Two least sizes of the jumps. The first is against the trend: among labels no contrast is special,
# so that ratio is 1, and for a measurement it is near 0. The second is a share of the others'
# variance. A feature that becomes a factor loses its sign, so it needs a clear case. A covariate
# loses only degrees of freedom, and is dangerous if it is missed.
_FEATURE, _COVARIATE = (0.25, 0.01), (0.05, 0.0)
# Enough to see any difference between levels that could bias a test.
_MOST_ROWS, MOST_WITNESSES = 4_000, 100
# With fewer rows to a level, a factor costs too many degrees of freedom, and clusters suit better.
_ROWS_TO_A_LEVEL = 5
# With fewer values than this, labels would often be monotone by chance.
_FEWEST_ORDERED = 5
# Beyond this, a covariate's indicators would dominate the time of a run.
_MOST_ADJUSTED_LEVELS = 500


def read_codes(
    block: Block, candidates: Sequence[str], covariates: Sequence[str], variants: Block | None,
    clusters: Clusters, said: Remarks,
) -> tuple[Block, list[str]]:  # fmt: skip
    """Make factors of the columns among ``candidates`` whose numbers are labels.

    Also returns those with too many values for a factor, which are ids. ``variants`` are the
    columns of X that are not in ``block``.
    """
    n, allowed = len(block.values), set(candidates)
    sizes = {j: k for j, k in _whole_numbers(block).items() if block.names[j] in allowed}
    if not sizes:
        return block, []
    named = [j for j in sizes if _LABEL_NAME.fullmatch(block.names[j])]
    # A patient's age would pass for a label of their visits, so each cluster counts once.
    apart = np.isin(np.arange(n), splits.one_per_cluster(clusters, generator(0, "codes")))
    unnamed = [j for j in sizes if j not in named]
    others = None if variants is None else witnesses(variants)[apart]
    found = named + label_like(block.take(apart), unnamed, covariates, others)
    most = {
        j: _MOST_ADJUSTED_LEVELS if block.names[j] in covariates else MOST_LEVELS for j in found
    }
    factors = sorted(j for j in found if sizes[j] <= min(most[j], n / _ROWS_TO_A_LEVEL))
    if factors:
        said.notes.append(
            "Read as labels, by their names or because other columns jump between their values: "
            f"{listing(f'{block.names[j]} ({sizes[j]} levels)' for j in factors)}. Confirm with "
            "categorical= (--categorical), or keep the numbers with keep= (--keep)."
        )
    ids = [block.names[j] for j in found if j not in factors]
    return _as_factors(block, factors), ids


def witnesses(block: Block) -> Array:
    """Some columns of ``block``, evenly spaced, whose jumps show that another is a label."""
    return block.values[:, splits.thin(np.arange(len(block.columns)), MOST_WITNESSES)].astype(float)


def label_like(
    block: Block, candidates: Collection[int], covariates: Collection[str], others: Array | None
) -> list[int]:
    """Those of the ``candidates`` across whose values the other columns jump, with no trend.

    ``others`` holds further columns, such as variants, row for row with ``block``.
    """
    if not candidates:
        return []
    rows = np.arange(len(block.values))
    # In runs, since the rows of one id usually stand together.
    rows = splits.thin(rows, _MOST_ROWS, Clusters.of(rows // 20))
    own = splits.thin(np.arange(len(block.columns)), MOST_WITNESSES)
    values = block.values[rows].take(own, axis=1)
    scores = _rank_scores(values if others is None else np.hstack([values, others[rows]]))
    informative: Mask = np.any(scores, axis=0)
    overlap = np.square(scores.T @ scores / len(rows))
    found = []
    for j in candidates:
        witness = informative.copy()
        witness[: len(own)] &= own != j
        codes, seen = block.values[rows, j], scores.compress(witness, axis=1)
        trend, rough, df = _mean_squares(codes, seen)
        if not (df and witness.any()):
            continue
        # Correlated witnesses count as fewer (Satterthwaite's approximation).
        effective = df * witness.sum() ** 2 / overlap[np.ix_(witness, witness)].sum()
        roughness, share = _COVARIATE if block.names[j] in covariates else _FEATURE
        least = max(roughness * (trend.mean() - 1), share * len(rows) / df)
        jumps = partial(_jumps, df=df, effective=effective, least=least, tried=len(candidates))
        if jumps(rough) and jumps(np.minimum(rough, _unordered(codes, seen, df))):
            found.append(j)
    return found


def _jumps(rough: Array, *, df: int, effective: float, least: float, tried: int) -> bool:
    """Whether the witnesses' mean squares are beyond chance, and by more than ``least``."""
    together = special.chdtrc(effective, effective * rough.mean())
    alone = special.chdtrc(df, df * rough.max()) * len(rough)
    return bool(2 * min(together, alone) < _LEVEL / tried and rough.mean() - 1 > least)


def _unordered(codes: Array, scores: Array, df: int) -> Array:
    """Each score's mean square between the values of ``codes``, beyond any use of their order.

    A stage that is cut from a count rises in steps, and a season comes round smoothly. Neither
    fits a polynomial, but the first is monotone, and the second differs little between neighbours.
    """
    from scipy.optimize import isotonic_regression

    groups = pd.DataFrame(scores).groupby(codes)
    means, sizes = groups.mean().to_numpy(), groups.size().to_numpy(dtype=float)
    if len(sizes) < _FEWEST_ORDERED:
        return np.full(scores.shape[1], np.inf)
    steps = (np.square(np.diff(means, axis=0)).T / (1 / sizes[1:] + 1 / sizes[:-1])).mean(axis=1)
    monotone = [
        min(sizes @ np.square(y - isotonic_regression(y, weights=sizes).x) for y in (own, -own))
        for own in means.T
    ]
    return np.asarray(np.minimum(steps, np.array(monotone) / df).clip(1))


def _rank_scores(values: Array) -> Array:
    """Standardised ranks, whose means are near normal. A nearly constant column becomes 0."""
    scores = np.zeros(values.shape)
    for j, column in enumerate(values.T):
        level = pd.factorize(column, sort=True)[0]
        shares = np.bincount(level + 1)[1:] / max(int(np.count_nonzero(level >= 0)), 1)
        ranks = shares.cumsum() - shares / 2 - 0.5
        # A column in which one value fills nine tenths of the rows has a spread of 0.15.
        if (spread := np.sqrt(shares @ ranks**2)) > 0.15:
            scores[:, j] = np.append(ranks / spread, 0)[level]
    return scores


def _mean_squares(codes: Array, scores: Array) -> tuple[Array, Array, int]:
    """An analysis of variance of each score between the values of ``codes``.

    Returns the mean squares of a polynomial trend and of the rest, which are 1 by chance, and the
    degrees of freedom of the rest.
    """
    seen = np.flatnonzero(~np.isnan(codes))
    level = pd.factorize(codes[seen], sort=True)[0]
    sizes = np.bincount(level)
    sums = sparse.coo_array((np.ones(len(seen)), (level, seen)), (len(sizes), len(codes))) @ scores
    # A value that occurs once says nothing of what its rows share.
    root = np.sqrt(sizes[sizes > 1])[:, None]
    means = sums[sizes > 1] / root
    degree = min(3, max(1, len(root) // 3))
    df = len(root) - degree - 1
    if df < 1:
        return np.ones(0), np.ones(0), 0
    basis = np.linalg.qr(root * np.vander(np.linspace(-1, 1, len(root)), degree + 1, True))[0]
    smooth = np.square(basis.T @ means)
    return smooth[1:].mean(axis=0), (np.square(means).sum(axis=0) - smooth.sum(axis=0)) / df, df


def _as_factors(block: Block, columns: Collection[int]) -> Block:
    """``block`` with the whole numbers of ``columns`` as the levels of factors."""
    if not len(columns):
        return block
    values, typed = block.values.copy(), list(block.columns)
    for j in columns:
        codes, numbers = pd.factorize(values[:, j], sort=True)
        values[:, j] = np.where(codes < 0, np.nan, codes)
        levels = tuple(f"{number:.0f}" for number in numbers + 0.0)
        commonest = int(np.bincount(codes[codes >= 0]).argmax())
        typed[j] = replace(typed[j], kind="factor", levels=levels, reference=commonest, coded=True)
    return Block(values, tuple(typed))


def _whole_numbers(block: Block) -> dict[int, int]:
    """By position, the columns of three or more whole numbers that repeat, and how many."""
    head, counts = block.values[:16], {}
    for j in np.flatnonzero(~(head > np.floor(head)).any(axis=0)):
        if _holds_numbers(block.columns[j]):
            distinct = pd.unique(block.values[:, j])
            distinct = distinct[~np.isnan(distinct)]
            if 3 <= len(distinct) <= 0.75 * len(block.values) and not (distinct % 1).any():
                counts[int(j)] = len(distinct)
    return counts


def _holds_numbers(column: Column) -> bool:
    return column.kind in ("count", "continuous") and not (column.is_date or column.in_outcome)


def are_markers(block: Block) -> bool:
    """Whether this is a table of genotypes: many columns, nearly all of 0, 1 and 2."""
    head = block.values[:200]
    calls: Mask = np.all(np.isin(head, (0, 1, 2)) | np.isnan(head), axis=0)
    three = calls & (head == 2).any(axis=0) & (head == 0).any(axis=0)
    return bool(calls.sum() >= max(50, 0.8 * len(calls)) and three.sum() > calls.sum() / 4)
