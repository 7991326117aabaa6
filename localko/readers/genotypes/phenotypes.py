"""Joining phenotypes to genotypes on sample id."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from localko.errors import LocalkoError
from localko.readers.genotypes import ids
from localko.readers.genotypes.codes import recode
from localko.readers.genotypes.panel import Panel, counted
from localko.readers.genotypes.phenotype_tables import as_numbers, read_all


@dataclass(frozen=True)
class Joining:
    """The arguments of `read_genotypes` that say how phenotypes are read."""

    id_column: str | None
    outcome: str | None
    plink_codes: bool
    table_options: Mapping[str, Any]


def as_list(sources: object) -> list[Any]:
    """One source of phenotypes, or several."""
    return list(sources) if isinstance(sources, list | tuple) else [sources]


def join_phenotypes(
    panel: Panel, sources: object, joining: Joining, named: Collection[str] = ()
) -> Panel:
    """The samples of ``panel`` that every source has too, in their order, with their columns.

    The panel's own phenotypes give way, but for those that are ``named`` and that no source has.
    """
    tables = read_all(as_list(sources), panel, joining.id_column, joining.table_options)
    own, id_column = panel.phenotypes, joining.id_column
    named = [name for name in named if not any(name in table for table, _ in tables)]
    kept = None if own is None or not own.columns.isin(named).any() else own.filter(named)
    panel = replace(panel, phenotypes=kept, plink_coded=())
    panel = own_phenotypes(panel, joining.outcome, joining.plink_codes)
    shared = next(filter(None, (ids.shared_id(panel, own, table) for table, _ in tables)), None)
    if own is not None and shared is not None and id_column in (None, shared):
        panel, id_column = replace(panel, samples=ids.as_text(own[shared])), shared
    # Of several tables, those that lack the id column have theirs found.
    has_it = [id_column in (*table, *table.attrs.get("renamed", ())) for table, _ in tables]
    for (table, where), has in zip(tables, has_it, strict=True):
        column = id_column if has or not any(has_it) else None
        panel = _join(panel, table, where, replace(joining, id_column=column))
    return panel


def _join(panel: Panel, table: pd.DataFrame, where: str, joining: Joining) -> Panel:
    notes, id_column = list(table.attrs.get("notes", ())), joining.id_column
    if id_column in table.attrs.get("renamed", ()):
        id_column = None
    ours, theirs, id_columns = ids.find_ids(table, panel, id_column, where)
    plink_layout = ids.plink_columns(table.columns)[1] is not None
    if id_column is None and not plink_layout and id_columns and id_columns[0].lower() != "id":
        notes.append(f"Took the column {id_columns[0]} of {where} as the sample ids.")
    as_given = [name for name in table.columns if name in table.attrs.get("text", ())]
    table = table.drop(columns=id_columns).set_axis(theirs)
    if blank := int((theirs == "").sum()):
        notes.append(f"Left out {blank:,} of the rows of {where} for having no sample id.")
        table = table[theirs != ""]
    at = ids.positions(ours, table.index, where)
    if table.columns.empty:
        raise LocalkoError(f"{where} has ids but no other column. Add the phenotypes.")
    if len(both := table.columns[table.columns.isin(panel.variants["id"])]):
        raise LocalkoError(
            f"{where} has {counted(both, 'column', 'named like a variant')}. Rename or remove it."
        )
    undecided: tuple[str, ...] = ()
    if joining.plink_codes:
        coded = table.drop(columns=as_given, errors="ignore")
        coded, recoded, undecided = recode(coded, plink_layout, joining.outcome)
        table, notes = table.assign(**coded), notes + recoded
    if (at < 0).any():
        lost = counted(panel.samples[at < 0], "genotyped sample", f"with no row in {where}")
        notes.append(f"Left out {lost}.")
    if len(spare := table.index.delete(at[at >= 0])):
        notes.append(f"Left out {counted(spare, 'row', f'of {where} with no genotypes')}.")
    panel = panel.take_samples(np.flatnonzero(at >= 0))
    phenotypes = table.iloc[at[at >= 0]].set_axis(panel.samples)
    if panel.phenotypes is not None:
        phenotypes = _beside(panel.phenotypes.set_axis(panel.samples), phenotypes, where)
    phenotypes.attrs = {}
    undecided = tuple(dict.fromkeys(panel.plink_coded + undecided))
    return replace(panel, phenotypes=phenotypes, plink_coded=undecided).noting(*notes)


def _beside(earlier: pd.DataFrame, table: pd.DataFrame, where: str) -> pd.DataFrame:
    """The columns of both. One that both have, such as sex, must be the same in them."""
    repeated = earlier.columns.intersection(table.columns)
    for name in repeated:
        differ = ids.as_text(earlier[name]) != ids.as_text(table[name])
        if differ.any():
            raise LocalkoError(
                f"{where} and an earlier table both have the column {name!r}, and they differ for "
                f"{counted(table.index[differ], 'sample')}. Rename or remove one of them."
            )
    return pd.concat([earlier, table.drop(columns=repeated)], axis=1)


def own_phenotypes(panel: Panel, outcome: str | None, plink_codes: bool) -> Panel:
    """Type the text of a ``.fam`` or ``.psam`` file. Its columns that say nothing are dropped."""
    if panel.phenotypes is None or panel.plink_ids is None:
        return panel
    table = as_numbers(panel.phenotypes)
    if not plink_codes:
        return replace(panel, phenotypes=table)
    table = table.loc[:, ~(table.isna() | table.isin([0, -9])).all()]
    if table.columns.empty:
        return replace(panel, phenotypes=None)
    table, notes, undecided = recode(table, plink_layout=True, outcome=outcome)
    return replace(panel, phenotypes=table, plink_coded=undecided).noting(*notes)
