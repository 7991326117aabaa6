"""Looking over a table for what its owner would want to know, or would have declared."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from localko._runtime.arrays import Array, Index, Mask
from localko._runtime.seeds import generator
from localko.data import codes, repeats, splits
from localko.data.columns import Block
from localko.data.dates import looks_like_dates
from localko.data.encoding import encode, is_plain_number, tidy
from localko.data.remarks import Remarks
from localko.data.screening import MOST_LEVELS, is_id_name
from localko.data.source import Source
from localko.errors import listing

# With fewer rows to a level, a factor costs too many degrees of freedom, and clusters suit better.
_ROWS_TO_A_LEVEL = 5
_MOST_ADJUSTED_LEVELS = 500
_TEXT = ("string", "categorical")


def read_codes(
    block: Block, open_: Sequence[str], covariates: Sequence[str], others: Array,
    clusters: Index | None, said: Remarks,
) -> tuple[Block, list[str]]:  # fmt: skip
    """Make factors of the columns among ``open_`` whose numbers are labels.

    Also returns those with too many values for a factor, which are ids. ``others`` holds any
    columns of X that are not in ``block``.
    """
    n, allowed = len(block.values), set(open_)
    sizes = {j: k for j, k in codes.whole_numbers(block).items() if block.names[j] in allowed}
    if not sizes:
        return block, []
    named = [j for j in sizes if codes.is_label_name(block.names[j])]
    # A patient's age would pass for a label of their visits, so each cluster counts once.
    apart = np.isin(np.arange(n), splits.one_per_cluster(n, generator(0, "codes"), clusters))
    unnamed = [j for j in sizes if j not in named]
    found = named + codes.label_like(block.take(apart), unnamed, covariates, others[apart])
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
    ids = [block.names[j] for j in found if j not in factors and sizes[j] > MOST_LEVELS]
    return codes.as_factors(block, factors), ids


def check_independence(
    source: Source, rows: Mask, block: Block, suspected: Sequence[str], said: Remarks
) -> None:
    """Warn of ids that repeat, wherever they are, unless clusters or a factor account for them."""
    modelled = {c.name for c in block.columns if c.levels is not None} | set(source.outcome)
    table = source.table
    left_out = [n for n in table if n not in block.position and n not in source.outcome]
    suspected = [*suspected, *_shared_by_their_rows(table.loc[rows, left_out], block)]
    names = [n for n in table if (is_id_name(n) or n in suspected) and n not in modelled]
    columns = [table[name] for name in names if name not in source.keep]
    columns += [
        pd.Series(table.index.get_level_values(k), name=name)
        for k, name in enumerate(table.index.names)
        if isinstance(name, str) and is_id_name(name)
    ]
    repeats.check_ids([column[rows] for column in columns if _holds_ids(column)], said)


def _shared_by_their_rows(left_out: pd.DataFrame, block: Block) -> list[str]:
    """The columns of many labels, whatever their names, whose rows are alike in ``block``."""
    texts = {name: tidy(x) for name, x in left_out.items() if infer_dtype(x) in _TEXT}
    many = [name for name, x in texts.items() if x.nunique() > MOST_LEVELS]
    many = [name for name in many if not looks_like_dates(texts[name])]
    if not many:
        return []
    labels = encode(pd.DataFrame({name: texts[name] for name in many}))
    witnesses = block.values[:, splits.thin(np.arange(len(block.columns)), codes.MOST_WITNESSES)]
    return [many[j] for j in codes.label_like(labels, range(len(many)), (), witnesses)]


def _holds_ids(column: pd.Series) -> bool:
    """Not a measurement or a few groups under a name such as ``subject``."""
    whole = not (is_plain_number(column.dtype) and (column.dropna() % 1).any())
    return whole and not str(column.name).lower().endswith("index") and column.nunique() >= 10
