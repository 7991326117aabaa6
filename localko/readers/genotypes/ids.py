"""Finding the sample ids in a table. Row numbers are never taken for ids."""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Integral, Real

import pandas as pd

from localko.errors import LocalkoError, listing, unknown
from localko.readers.genotypes.panel import among
from localko.readers.tables.values import is_id_name

INDEX = "index"
_SAY_WHICH = "Name the column with id_column= (--id-column)"


def as_text(values: pd.Series | pd.Index) -> pd.Index:
    """Ids as text, with "" where one is missing. 7.0 is "7": a gap makes pandas store floats."""

    def text(value: object) -> str:
        if isinstance(value, str):
            return value.strip()
        if value is None or value is pd.NA or value != value:
            return ""
        if isinstance(value, Real) and not isinstance(value, Integral) and value % 1 == 0:
            return f"{value:.0f}"
        return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()

    return pd.Index([text(value) for value in values.to_list()], dtype=str)


def plink_ids(names: Iterable[object]) -> tuple[str | None, str | None]:
    """The names of the FID and IID columns, each None if absent."""
    by_code = {str(name).lstrip("#").upper(): str(name) for name in names}
    return by_code.get("FID"), by_code.get("IID")


def find_ids(
    table: pd.DataFrame, samples: pd.Index, id_column: str | None, where: str
) -> tuple[pd.Index, list[str]]:
    """Each row's sample id, and the columns that it came from."""
    family, person = plink_ids(table.columns)
    if id_column is None and person is None:
        id_column = _choose(table, samples, where)
    chosen = str(id_column or person)
    if chosen in table.columns:
        ids = as_text(table[chosen])
    elif chosen in (INDEX, table.index.name):
        ids = as_text(table.index)
    else:
        raise unknown(f"id column of {where}", chosen, table.columns)
    if family is not None and chosen == person:
        pairs = as_text(table[family]) + "_" + ids
        if among(samples, pairs).sum() > among(samples, ids).sum():
            ids = pairs
    if not among(samples, ids).any():
        raise LocalkoError(
            f"{where} has no sample id in common with the genotypes: its {chosen!r} has "
            f"{listing(ids, 3)}, and they have {listing(samples, 3)}. {_SAY_WHICH}, or make the "
            "ids agree."
        )
    return ids, [str(name) for name in {chosen, family, person} if name in table.columns]


def _choose(table: pd.DataFrame, samples: pd.Index, where: str) -> str:
    """The column, or `INDEX`, that is evidently the id."""
    is_number = pd.api.types.is_numeric_dtype
    named = {name: as_text(table[name]) for name in table.columns if is_id_name(name)}
    # Numbers match by chance (ages, row numbers), so they count only under an id's name, or as
    # the first column.
    others = {
        name: as_text(table[name])
        for j, name in enumerate(table.columns)
        if not is_number(table[name]) or (j == 0 and not named and _could_be_ids(table[name]))
    }
    if table.index.nlevels == 1 and table.index.name is not None:
        named[INDEX] = as_text(table.index)
    elif table.index.nlevels == 1 and not is_number(table.index):
        others = {INDEX: as_text(table.index)} | others
    for candidates in (named, others):
        matching = {name: ids for name, ids in candidates.items() if among(samples, ids).any()}
        unique = {name: ids for name, ids in matching.items() if ids[ids != ""].is_unique}
        found = unique or matching
        if len({tuple(ids) for ids in found.values()}) > 1:
            raise LocalkoError(
                f"Several columns of {where} hold sample ids: {listing(found)}. {_SAY_WHICH}."
            )
        if found:
            return next(iter(found))
    if named:
        return next(iter(named))  # The caller's error shows what it holds.
    raise LocalkoError(
        f"{where} has no sample id in common with the genotypes, which have "
        f"{listing(samples, 3)}. Rows are never matched by their order. {_SAY_WHICH}, or pass "
        f"{INDEX!r} if the row names are the ids."
    )


def _could_be_ids(numbers: pd.Series) -> bool:
    counts_rows = (numbers.diff().iloc[1:] == 1).all() and numbers.iloc[:1].isin([0, 1]).all()
    return bool(numbers.is_unique and not counts_rows)
