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


def id_pairs(family: pd.Series, person: pd.Series, source: pd.Series | None = None) -> pd.DataFrame:
    """The ``plink_ids`` of a `Panel`. PLINK 2's SID tells a person's samples apart."""
    pairs = pd.DataFrame({"FID": as_text(family), "IID": as_text(person)})
    return pairs if source is None else pairs.assign(SID=as_text(source))


def name_samples(pairs: pd.DataFrame, where: object) -> tuple[pd.Index, tuple[str, ...]]:
    """The IIDs. Where they repeat, the FID goes before them or the SID after, with a note."""
    if pairs["IID"].is_unique:
        return pd.Index(pairs["IID"].to_list()), ()
    check_unique(_joined(pairs, " ", pairs.columns), "sample id", where)
    again = pairs.duplicated(["FID", "IID"])
    parts = _person(pairs) + ["SID"] * bool(again.any())
    names = _joined(pairs, "_", parts)
    check_unique(names, "sample id", where)
    repeats = counted(pairs["IID"][pairs["IID"].duplicated()].unique(), "duplicate IID")
    note = f"Named the samples {'_'.join(parts)}, since {where} has {repeats}."
    if again.any():
        note += (
            " A person's samples are not independent: keep one, or take them as clusters with "
            "genotypes.with_families() (--find-families)."
        )
    return names, (note,)


def _person(pairs: pd.DataFrame) -> list[str]:
    """The columns that it takes to tell people apart."""
    return ["IID"] if pairs.drop_duplicates(["FID", "IID"])["IID"].is_unique else ["FID", "IID"]


def _joined(pairs: pd.DataFrame, between: str, parts: Iterable[str] = ("FID", "IID")) -> pd.Index:
    return pd.Index(
        [between.join(row) for row in zip(*(pairs[p].to_list() for p in parts), strict=True)]
    )


def describes(pairs: pd.DataFrame, samples: pd.Index) -> bool:
    """Whether ``samples`` are those of ``pairs``, in order, by any name of `name_samples`."""
    spellings = (["IID"], ["FID", "IID"], pairs.columns[1:], pairs.columns)
    return any(np.array_equal(samples, _joined(pairs, "_", parts)) for parts in spellings)


def has_families(pairs: pd.DataFrame | None) -> bool:
    """Whether the FIDs say anything. PLINK writes 0 for every sample when it knows of none."""
    return pairs is not None and not pairs["FID"].isin(["0", ""]).all()


def comparable_ids(
    panel: Panel, ids: pd.Index, pairs: pd.DataFrame | None
) -> tuple[pd.Index, pd.Index]:
    """The panel's samples and another list of them, spelled so that one person has one id.

    Where both have family ids, a person is the pair of FID and IID, as in PLINK. Where only one
    has, the other may name people by IID or, as PLINK's exports do, by ``FID_IID``. Where only the
    panel has SIDs, a person's samples all have that person's id.
    """
    own = panel.plink_ids
    if own is not None and pairs is not None:
        parts = ["FID"] * (has_families(own) and has_families(pairs)) + ["IID"]
        parts += ["SID"] * ("SID" in own and "SID" in pairs)
        if len(parts) > 1:
            return _joined(own, " ", parts), _joined(pairs, " ", parts)
    readings = [(panel.samples, ids)]
    if pairs is not None:
        readings.append((panel.samples, _joined(pairs, "_")))
    if own is not None:
        readings.append((_joined(own, "_"), ids))
        if "SID" in own:
            readings.append((_joined(own, "_", _person(own)), ids))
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
    pairs, source = None, "SID" if "SID" in table and chosen == person else None
    if (family or source) and chosen != family and (chosen == person or person is None):
        families = table[family] if family else pd.Series(["0"] * len(table))
        pairs = id_pairs(families, pd.Series(ids), table[source] if source else None)
    ours, theirs = comparable_ids(panel, ids, pairs)
    if not among(ours, theirs).any():
        by_pair = has_families(pairs) and has_families(panel.plink_ids)
        remedy = "If they are the same people, remove its FID column" if by_pair else _SAY_WHICH
        raise LocalkoError(
            f"{where} has no sample id in common with the genotypes: "
            f"{nobody_in_common(ours, theirs, by_pair)}. {remedy}, or make the ids agree."
        )
    if _counts_rows(ours, 0) and set(theirs) == {str(k + 1) for k in range(len(ours))}:
        raise LocalkoError(
            f"The genotypes have no ids but their row numbers, from 0, and {where} counts from 1. "
            "Give the table of genotypes an id column."
        )
    used = [
        name for name in dict.fromkeys((chosen, family, person, source)) if name and name in table
    ]
    return ours, theirs.where(ids != "", ""), used


def known_ids(panel: Panel) -> pd.Index:
    """Every name by which a table may know one of the panel's samples."""
    if panel.plink_ids is None:
        return panel.samples
    return panel.samples.append([_joined(panel.plink_ids, "_"), pd.Index(panel.plink_ids["IID"])])


def _counts_rows(ids: pd.Index, start: int) -> bool:
    return all(name == str(k) for k, name in enumerate(ids, start))


def shared_id(panel: Panel, own: pd.DataFrame | None, table: pd.DataFrame) -> str | None:
    """For samples that are only numbered, the phenotype of their ``own`` that is ``table``'s id.

    R/qtl's ``csvs`` files are tied by a column that both have, whatever its name.
    """
    if own is None or panel.plink_ids is not None or not _counts_rows(panel.samples, 1):
        return None
    shared = (name for name in own if name in table and own[name].dtype.kind != "f")
    return next((name for name in shared if own[name].nunique() == len(own)), None)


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
    # A name such as visit_id does not outrank a column that holds more of the samples.
    most = max((among(samples, ids).sum() for ids in named.values()), default=0)
    better = {name: ids for name, ids in others.items() if among(samples, ids).sum() > most > 0}
    for candidates in (named | better, others):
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
