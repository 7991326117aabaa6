"""Rows that repeat others, whole or in part.

Knockoffs are drawn afresh for each row. A null feature that repeats with its row's noise then has
chance associations that its knockoff lacks, and wins too often.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from localko._runtime.arrays import Array, Index
from localko._runtime.seeds import generator
from localko.data.clusters import Clusters
from localko.data.remarks import Remarks

# If fewer rows than this repeat, the variance of a null's score grows by under 4%.
HARMLESS = 0.02
# Near misses differ in one of this many parts of a row. A part is wide enough for a set of dummies.
_PARTS = 4


def check_rows(values: Array, outcome: Array, clusters: Clusters, said: Remarks) -> None:
    """Warn if rows repeat in a way that chance does not explain, outside any known clusters."""
    n, p = values.shape
    halves = [half for half in (values[:, : p // 2], values[:, p // 2 :]) if half.size]
    # One column with hardly any repeats clears each half, as in most tables of measurements.
    if all(_repeats(half[:, np.argmax(half[0] % 1 > 0)]) < HARMLESS * n for half in halves):
        return
    rows: Index | slice = slice(None)
    eighths = _hash_parts(values, 2 * _PARTS)
    parts = eighths[:, ::2] + eighths[:, 1::2]
    whole = np.column_stack([parts, _hash_parts(outcome, 1)])
    if not clusters.independent:
        keys = pd.DataFrame({"row": whole.sum(axis=1), "cluster": clusters.labels})
        rows = ~keys.duplicated().to_numpy()
    if count := _unexplained(whole[rows], (x[rows] for x in (*outcome.T, *values.T))):
        said.warnings.append(
            f"{count:,} of {n:,} rows are exact copies of others, as after a bad merge or "
            "resampling. Repeated rows are not independent, and the FDR can be far above its "
            "target. Drop the duplicates, or give the copies one id in clusters= (--cluster)."
        )
        said.caveats.append("rows are repeated")
    elif clusters.independent:
        # A merge of visits to patients repeats only the columns of one of its two tables.
        views = [parts, *(np.hsplit(eighths, 2) if p >= 4 * _PARTS else ())]
        if count := max(_isolated(view, largest=20) for view in views):
            said.warnings.append(
                f"{count:,} of {n:,} rows repeat another row in many columns, as do the visits of "
                "one patient. Such rows are not independent, and the FDR can be far above its "
                "target. Name the column of their id in clusters= (--cluster), or keep one of each."
            )
            said.caveats.append("rows are repeated in part")


def _repeats(column: Array) -> int:
    return len(column) - len(pd.unique(column))


def _unexplained(parts: Array, columns: Iterable[Array]) -> int:
    """The number of copies, if any of three signs rules out chance, and else 0."""
    _, first, sizes = _distinct(parts)
    copies = len(parts) - len(sizes)
    if copies < HARMLESS * len(parts) or (sizes > 1).sum() < 3:
        return 0
    # Every row occurs twice, or three times: by chance that is at most 2^-20.
    multiplied = len(sizes) >= 20 and np.gcd.reduce(sizes) > 1
    # One column alone tells the distinct rows apart, so it is too fine for them to meet by chance.
    few = min(0.1 * len(first), (sizes > 1).sum() / 2)
    fine = len(sizes) >= 50 and any(_repeats(x[first]) < few for x in columns)
    return copies if multiplied or fine or _isolated(parts, largest=len(parts)) else 0


def _isolated(parts: Array, largest: int) -> int:
    """The number of copies of rows that have no near miss, if that is the rule, and else 0.

    Where rows meet by chance, as in a few discrete columns, more of them agree in all parts but
    one. A row that occurs over ``largest`` times is a kind of row, not a copy.
    """
    total, first, sizes = _distinct(parts)
    if len(parts) - len(sizes) < HARMLESS * len(parts):
        return 0
    near = np.zeros(len(sizes), dtype=bool)
    for part in parts[first].T:
        near |= pd.Series(total - part).duplicated(keep=False).to_numpy()
    alone = ~near & (sizes > 1) & (sizes <= largest)
    copies = int((sizes[alone] - 1).sum())
    return copies if copies >= HARMLESS * len(parts) and alone.sum() > max(4, near.sum()) else 0


def _distinct(parts: Array) -> tuple[Array, Index, Index]:
    """The hashes of the distinct rows, a row that has each, and how many do."""
    labels, hashes = pd.factorize(parts @ np.ones(parts.shape[1], dtype=np.uint64))
    example = np.empty(len(hashes), dtype=int)
    example[labels] = np.arange(len(labels))
    return hashes, example, np.bincount(labels)


def _hash_parts(values: Array, n_parts: int) -> Array:
    """For each row, a hash of each part of the columns. Their sum is a hash of the row."""
    rng = generator(0, "rows", n_parts)
    weights = rng.integers(1 << 62, size=values.shape[1], dtype=np.uint64) | np.uint64(1)
    cells = values + 0.0
    cells[np.isnan(cells)] = np.inf
    bits = cells.view(np.uint64)
    bits ^= bits >> np.uint64(32)
    parts = zip(np.array_split(bits, n_parts, 1), np.array_split(weights, n_parts), strict=True)
    return np.column_stack([part @ weight for part, weight in parts])
