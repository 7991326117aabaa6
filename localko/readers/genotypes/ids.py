"""Sample ids: finding them in a table, and matching two lists. Row numbers are never ids."""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Integral, Real

import numpy as np
import pandas as pd

from localko._runtime.arrays import Index
from localko.errors import LocalkoError, listing, unknown
from localko.readers.genotypes.panel import Panel, among, check_unique, counted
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


def plink_columns(names: Iterable[object]) -> tuple[str | None, str | None]:
    """The names of the FID and IID columns, each None if absent."""
    by_code = {str(name).lstrip("#").upper(): str(name) for name in names}
    return by_code.get("FID"), by_code.get("IID")


def id_pairs(family: pd.Series, person: pd.Series) -> pd.DataFrame:
    """The ``plink_ids`` of a `Panel`."""
    return pd.DataFrame({"FID": as_text(family), "IID": as_text(person)})


def name_samples(pairs: pd.DataFrame, where: object) -> tuple[pd.Index, tuple[str, ...]]:
    """The IIDs, or ``FID_IID`` with a note if IIDs repeat across families."""
    if pairs["IID"].is_unique:
        return pd.Index(pairs["IID"].to_list()), ()
    check_unique(_joined(pairs, " "), "sample id", where)
    check_unique(_joined(pairs, "_"), "sample id", where)
    repeats = counted(pairs["IID"][pairs["IID"].duplicated()].unique(), "duplicate IID")
    return _joined(pairs, "_"), (f"Named the samples FID_IID, since {where} has {repeats}.",)


def _joined(pairs: pd.DataFrame, between: str) -> pd.Index:
    return pd.Index((pairs["FID"] + between + pairs["IID"]).to_list())


def describes(pairs: pd.DataFrame, samples: pd.Index) -> bool:
    """Whether ``samples`` are the people of ``pairs``, in order, by IID or by ``FID_IID``."""
    return np.array_equal(samples, pairs["IID"]) or np.array_equal(samples, _joined(pairs, "_"))


def has_families(pairs: pd.DataFrame | None) -> bool:
    """Whether the FIDs say anything. PLINK writes 0 for every sample when it knows of none."""
    return pairs is not None and not pairs["FID"].isin(["0", ""]).all()


def comparable_ids(
    panel: Panel, ids: pd.Index, pairs: pd.DataFrame | None
) -> tuple[pd.Index, pd.Index]:
    """The panel's samples and another list of them, spelled so that one person has one id.

    Where both have family ids, a person is the pair of FID and IID, as in PLINK. Where only one
    has, the other may name people by IID or, as PLINK's exports do, by ``FID_IID``.
    """
    own = panel.plink_ids
    if own is not None and pairs is not None and has_families(own) and has_families(pairs):
        return _joined(own, " "), _joined(pairs, " ")
    readings = [(panel.samples, ids)]
    if pairs is not None:
        readings.append((panel.samples, _joined(pairs, "_")))
    if own is not None:
        readings.append((_joined(own, "_"), ids))
    return max(readings, key=lambda reading: among(*reading).sum())


def positions(ours: pd.Index, theirs: pd.Index, where: object) -> Index:
    """Where each of ``ours`` is in ``theirs``, or -1."""
    check_unique(theirs, "sample id", where)
    return np.asarray(theirs.astype(object).get_indexer(ours.astype(object)))


def nobody_in_common(ours: pd.Index, theirs: pd.Index, by_pair: bool) -> str:
    """How two lists of ids differ, for an error."""
    what = "the FID and IID " if by_pair else ""
    return f"it has {what}{listing(theirs, 3)}, and they have {listing(ours, 3)}"


def find_ids(
    table: pd.DataFrame, panel: Panel, id_column: str | None, where: str
) -> tuple[pd.Index, pd.Index, list[str]]:
    """The `comparable_ids` of the panel and of the table's rows, and the table's id columns.

    A row with no id has "".
    """
    family, person = plink_columns(table.columns)
    if id_column is None and person is None:
        id_column = _choose(table, known_ids(panel), where)
    chosen = str(id_column or person)
    if chosen in table.columns:
        ids = as_text(table[chosen])
    elif chosen in (INDEX, table.index.name):
        ids = as_text(table.index)
    else:
        raise unknown(f"id column of {where}", chosen, table.columns)
    pairs = None
    if family is not None and chosen != family and (chosen == person or person is None):
        pairs = id_pairs(table[family], pd.Series(ids))
    ours, theirs = comparable_ids(panel, ids, pairs)
    if not among(ours, theirs).any():
        by_pair = has_families(pairs) and has_families(panel.plink_ids)
        remedy = "If they are the same people, remove its FID column" if by_pair else _SAY_WHICH
        raise LocalkoError(
            f"{where} has no sample id in common with the genotypes: "
            f"{nobody_in_common(ours, theirs, by_pair)}. {remedy}, or make the ids agree."
        )
    used = [str(name) for name in {chosen, family, person} if name in table.columns]
    return ours, theirs.where(ids != "", ""), used


def known_ids(panel: Panel) -> pd.Index:
    """Every name by which a table may know one of the panel's samples."""
    if panel.plink_ids is None:
        return panel.samples
    return panel.samples.append(_joined(panel.plink_ids, "_"))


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
