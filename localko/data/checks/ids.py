"""Ids that repeat, which show that rows belong to clusters that were not declared."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd
from pandas.api.types import infer_dtype

from localko._runtime.arrays import Mask
from localko.data import codes
from localko.data.checks.repeats import HARMLESS
from localko.data.columns import Block
from localko.data.dates import looks_like_dates
from localko.data.encoding import encode, is_plain_number, tidy
from localko.data.remarks import Remarks
from localko.data.screening import MOST_LEVELS, suggests_ids
from localko.data.source import Source

_TEXT = ("string", "categorical")


def check_ids(
    source: Source, rows: Mask, block: Block, suspected: Sequence[str], said: Remarks
) -> None:
    """Warn of ids that repeat, wherever they are, unless clusters or a factor account for them."""
    if source.roles.clusters:
        return
    modelled = {c.name for c in block.columns if c.levels is not None} | set(source.outcome)
    table = source.table
    left_out = [n for n in table if n not in block.position and n not in source.outcome]
    suspected = [*suspected, *_shared_by_their_rows(table.loc[rows, left_out], block)]
    names = [n for n in table if (suggests_ids(n) or n in suspected) and n not in modelled]
    columns = [table[name] for name in names if name not in source.keep]
    columns += [
        pd.Series(table.index.get_level_values(k), name=name)
        for k, name in enumerate(table.index.names)
        if isinstance(name, str) and suggests_ids(name)
    ]
    _warn_of_repeats([column[rows] for column in columns if _holds_ids(column)], said)


def _warn_of_repeats(ids: Sequence[pd.Series], said: Remarks) -> None:
    """Warn of the first of these columns of ids in which values repeat."""
    for column in ids:
        sizes = column.value_counts()
        sizes = sizes[sizes > 0]
        if (sizes - 1).sum() >= HARMLESS * len(column):
            said.warnings.append(
                f"The ids in {column.name!r} repeat: {sizes.sum():,} rows have {len(sizes):,} of "
                "them. Rows of one patient, family or site are not independent, and the FDR can be "
                f"far above its target. Pass clusters={column.name!r} (--cluster)."
            )
            said.caveats.append(f"rows share their {column.name}")
            return


def _shared_by_their_rows(left_out: pd.DataFrame, block: Block) -> list[str]:
    """The columns of many labels, whatever their names, whose rows are alike in ``block``."""
    texts = {name: tidy(x) for name, x in left_out.items() if infer_dtype(x) in _TEXT}
    many = [name for name, x in texts.items() if x.nunique() > MOST_LEVELS]
    many = [name for name in many if not looks_like_dates(texts[name])]
    if not many:
        return []
    labels = encode(pd.DataFrame({name: texts[name] for name in many}))
    return [many[j] for j in codes.label_like(labels, range(len(many)), (), codes.witnesses(block))]


def _holds_ids(column: pd.Series) -> bool:
    """Not a date, a measurement or a few groups under a name such as ``subject``."""
    if looks_like_dates(tidy(column)) or _are_compact_dates(column):
        return False
    whole = not (is_plain_number(column.dtype) and (column.dropna() % 1).any())
    return whole and not str(column.name).lower().endswith("index") and column.nunique() >= 10


def _are_compact_dates(column: pd.Series) -> bool:
    """Whether these are numbers such as 20240131."""
    if not is_plain_number(column.dtype) or not column.dropna().between(1.9e7, 2.1e7).all():
        return False
    text = column.dropna().astype("int64").astype(str)
    return bool(pd.to_datetime(text, format="%Y%m%d", errors="coerce").notna().all())
