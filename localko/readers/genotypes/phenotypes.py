"""Phenotypes: reading their tables, and joining them on sample id."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from localko.errors import LocalkoError, unknown
from localko.readers.genotypes import ids
from localko.readers.genotypes.codes import recode
from localko.readers.genotypes.panel import Panel, among, check_unique, counted
from localko.readers.tables.decoding import as_path, opened, read_text
from localko.readers.tables.read import read_table
from localko.readers.tables.values import is_id_name

_OPTIONS = ("sep", "decimal", "encoding", "header_row", "sheet", "na_values", "default_na", "text")
_VALUE = re.compile(r"[-+.\de]*\d|nan?|none|\.", re.IGNORECASE)


def join_phenotypes(
    panel: Panel,
    source: object,
    id_column: str | None,
    outcome: str | None,
    plink_codes: bool,
    table_options: Mapping[str, Any],
) -> Panel:
    """The samples of ``panel`` that ``source`` has too, in their order, with its columns."""
    table, where = _as_table(source, panel, id_column, dict(table_options))
    notes = list(table.attrs.get("notes", ()))
    if id_column in table.attrs.get("renamed", ()):
        id_column = None
    ours, theirs, id_columns = ids.find_ids(table, panel, id_column, where)
    plink_layout = ids.plink_columns(table.columns)[1] is not None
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
    if plink_codes:
        coded = table.drop(columns=as_given, errors="ignore")
        coded, recoded, undecided = recode(coded, plink_layout, outcome)
        table, notes = table.assign(**coded), notes + recoded
    if (at < 0).any():
        lost = counted(panel.samples[at < 0], "genotyped sample", f"with no row in {where}")
        notes.append(f"Left out {lost}.")
    if len(spare := table.index.delete(at[at >= 0])):
        notes.append(f"Left out {counted(spare, 'row', f'of {where} with no genotypes')}.")
    panel = panel.take_samples(np.flatnonzero(at >= 0))
    phenotypes = table.iloc[at[at >= 0]].set_axis(panel.samples)
    phenotypes.attrs = {}
    return replace(panel, phenotypes=phenotypes, plink_coded=undecided).noting(*notes)


def own_phenotypes(panel: Panel, outcome: str | None, plink_codes: bool) -> Panel:
    """Type the text of a ``.fam`` or ``.psam`` file. Its columns that say nothing are dropped."""
    if panel.phenotypes is None or panel.plink_ids is None:
        return panel
    table = panel.phenotypes.mask(panel.phenotypes.isin(["NA", "na", "NAN", "NaN", "nan", "."]))
    for name, text in table.items():
        numbers = pd.to_numeric(text, errors="coerce")
        table[name] = numbers if numbers.count() == text.count() else text
    if not plink_codes:
        return replace(panel, phenotypes=table)
    table = table.loc[:, ~(table.isna() | table.isin([0, -9])).all()]
    if table.columns.empty:
        return replace(panel, phenotypes=None)
    table, notes, undecided = recode(table, plink_layout=True, outcome=outcome)
    return replace(panel, phenotypes=table, plink_coded=undecided).noting(*notes)


def _as_table(
    source: object, panel: Panel, id_column: str | None, options: dict[str, Any]
) -> tuple[pd.DataFrame, str]:
    if wrong := [name for name in options if name not in _OPTIONS]:
        raise unknown("option", wrong[0], ("maf", "max_missing", "prune", "keep", *_OPTIONS))
    if isinstance(source, str | os.PathLike):
        return _read_file(as_path(source), panel, id_column, options), str(source)
    if isinstance(source, pd.Series):
        source = source.to_frame("phenotype" if source.name is None else source.name)
    elif not isinstance(source, pd.DataFrame) and hasattr(source, "to_pandas"):
        source = source.to_pandas()
    if not isinstance(source, pd.DataFrame):
        raise LocalkoError(
            f"Phenotypes must be a file, a DataFrame or a Series with sample ids; got a "
            f"{type(source).__name__}. Rows are never matched by their order."
        )
    table = source.rename(columns=str)
    check_unique(table.columns, "column name", "the phenotype table")
    return table.reset_index() if table.index.nlevels > 1 else table, "the phenotype table"


def _read_file(
    path: Path, panel: Panel, id_column: str | None, options: dict[str, Any]
) -> pd.DataFrame:
    text = options.pop("text", None) or ()
    text = [text] if isinstance(text, str) else list(text)
    lines = _lines(path, options.get("encoding"))
    rows = [[cell.strip('"') for cell in re.split(r"[\s,;|]+", line.strip())] for line in lines]
    header_row = options.get("header_row")
    leading = [] if header_row else _leading_ids(rows, panel, header_row == 0)
    if leading == ["FID", "IID"] and id_column not in (None, "FID", "IID", "x1"):
        leading = leading if id_column == "x0" and all(r[0] == r[1] for r in rows) else []
    in_plink_layout = leading or (rows and ids.plink_columns(rows[0][:2])[1])
    # PLINK splits at spaces and tabs alike, so a file may have both between its columns.
    spaced = [line.split() for line in lines]
    if in_plink_layout and spaced == rows and len(set(map(len, spaced))) == 1:
        options = options | {"sep": options.get("sep") or "whitespace"}
    if leading:
        table = _read_headless(path, leading, text, options)
    else:
        table = read_table(
            path, **options, text=lambda name: name in (*text, id_column) or is_id_name(name)
        )
    if absent := [name for name in text if name not in table.columns]:
        raise unknown("column", absent[0], table.columns)
    table.attrs["text"] = text
    return table


def _read_headless(
    path: Path, leading: list[str], text: list[str], options: dict[str, Any]
) -> pd.DataFrame:
    """Columns are PHENO1, PHENO2, ..., unless ``header_row=0`` asked for x0, x1, ..."""
    renamed = {f"x{j}": name for j, name in enumerate(leading)}
    names = {f"x{len(leading) + k}": f"PHENO{k + 1}" for k in range(1_000)}
    names = {} if options.get("header_row") == 0 else names
    options = {**options, "header_row": 0}
    table = read_table(path, **options, text=lambda x: x in renamed or names.get(x, x) in text)
    if names and path.suffix == ".fam" and table.shape[1] == 6:
        return table.iloc[:, [0, 1, 4, 5]].set_axis(["FID", "IID", "sex", "phenotype"], axis=1)
    table = table.rename(columns=renamed | names)
    table.attrs["renamed"] = list(renamed)
    shown = ", ".join(table.columns[: len(leading) + 1])
    table.attrs["notes"].append(f"{path.name} has no header: read as {shown}, ...")
    return table


def _lines(path: Path, encoding: str | None) -> list[str]:
    """The lines of a text file that are not blank. Workbooks and the like have none."""
    with opened(path) as file:
        head = file.read(4096)
    is_utf16 = head.startswith((b"\xff\xfe", b"\xfe\xff"))
    if not is_utf16 and (b"\0" in head or head.startswith((b"PK\x03", b"PAR1"))):
        return []
    return [line for line in read_text(path, encoding)[0].split("\n") if line.strip(' \t,;|"')]


def _leading_ids(rows: list[list[str]], panel: Panel, headless: bool) -> list[str]:
    """FID and IID, or IID, if the file starts with a row of ids and values and not with names."""
    if not rows or len(rows[0]) < 2 or any(map(is_id_name, rows[0][:2])):
        return []
    known = ids.known_ids(panel)
    firsts = pd.Index([row[0] for row in rows])
    seconds = pd.Index([row[1] if len(row) > 2 else "" for row in rows])
    by_first = among(firsts, known)
    by_second = among(seconds, known) | among(firsts + "_" + seconds, known)
    # A second column of ages may match numbered samples by chance, but less often than the ids do.
    if by_second.any() and by_second.sum() >= by_first.sum():
        is_data = headless or by_second[0] or any(map(_VALUE.fullmatch, rows[0][2:]))
        return ["FID", "IID"] * bool(is_data)
    return ["IID"] * bool(by_first[0] and not headless)
