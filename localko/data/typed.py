"""The columns that a run uses, each in the type that its part calls for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd
from pandas.api.types import infer_dtype

from localko._runtime.limits import check_memory
from localko.data.columns import NUMBER, Block, Column
from localko.data.dates import as_dates, looks_like_dates, stated_offsets
from localko.data.encoding import encode, is_plain_number, tidy
from localko.data.levels import merge_spellings
from localko.data.remarks import Remarks
from localko.data.screening import suggests_ids
from localko.data.source import Source


def with_text_read(source: Source) -> Source:
    """``source`` with the text of its features as levels, which later steps then need not redo."""
    table = source.table.copy(deep=False)
    features = set(source.features if source.genotypes is None else ())
    for name, dtype in source.table.dtypes.items():
        if name in features and not is_plain_number(dtype) and infer_dtype(table[name]) == "string":
            table[name] = tidy(table[name])
    return replace(source, table=table)


def tidy_table(
    table: pd.DataFrame, source: Source, deciding: Sequence[str], said: Remarks
) -> pd.DataFrame:
    """``table`` with its dates read, and each level spelled in one way."""
    table = table.copy(deep=False)
    for name in {*source.keep, *source.covariates, *deciding}.intersection(table.columns):
        if name not in source.roles.categorical and looks_like_dates(tidy(table[name])):
            # Dates written as text count as days, not as a factor with a level for each day.
            table[name] = as_dates(table[name])
        elif name in deciding:
            table[name] = as_printed(table[name], table[name].dtype)
    return merge_levels(table, said)


def as_printed(values: pd.Series, dtype: Any) -> pd.Series:
    """``values``, widened as they print if ``dtype`` is a narrow float.

    Single-precision 0.2 is otherwise above 0.2, and a rule would read it so.
    """
    name = str(dtype).lower()
    if name not in ("float16", "float32"):
        return values
    return values.astype(name).astype(str).astype(float)


def merge_levels(frame: pd.DataFrame, said: Remarks) -> pd.DataFrame:
    """``frame`` with one spelling for each level. Ids may differ in case alone, so keep it."""
    frame = frame.copy(deep=False)
    for j, (name, dtype) in enumerate(frame.dtypes.items()):
        if not is_plain_number(dtype):
            column = tidy(frame.iloc[:, j])
            if isinstance(column.dtype, pd.CategoricalDtype):
                merged = merge_spellings(column, said, keep_case=suggests_ids(str(name)))
                # Text stays text, so that only the user's categories count as an order they chose.
                if merged is not column:
                    is_categorical = isinstance(dtype, pd.CategoricalDtype)
                    frame.isetitem(j, merged if is_categorical else merged.astype(object))
    return frame


def typed_block(table: pd.DataFrame, source: Source, deciding: Sequence[str]) -> Block:
    """``table`` as numbers, with what the roles say of each column."""
    block, roles = encode(table), source.roles
    unadjusted = set(source.in_outcome).difference(roles.covariates)
    labels = {*roles.categorical, *roles.strata}

    def typed(column: Column) -> Column:
        if not (column.is_date or column.levels or column.name in unadjusted):
            return column
        numerals = not column.codes and all(map(NUMBER.fullmatch, column.levels or ()))
        ruled_by_zone = column.zone is not None and column.name in deciding
        offsets = stated_offsets(source.table[column.name]) if ruled_by_zone else None
        return replace(
            column,
            zone=offsets or column.zone,
            # A learner cuts a date like any number, so only given rules may take it for a date.
            is_date=column.is_date and column.name in deciding,
            declared=column.name in source.declared,
            coded=column.name in labels and numerals,
            in_outcome=column.name in unadjusted,
        )

    return Block(block.values, tuple(map(typed, block.columns)))


def check_width(block: Block) -> None:
    """Refuse factors whose indicators would not fit in memory."""
    if len(block.owner) > len(block.columns):
        widest = max(block.columns, key=lambda column: column.width)
        check_memory(
            f"Encoding factors as {len(block.owner):,} columns",
            40.0 * len(block.values) * len(block.owner),
            f"Merge levels of {widest.name!r}, which has {widest.width + 1:,}, or drop it.",
        )
