"""Tables of phenotypes, from frames and from files, which in PLINK's layout may lack a header."""

from __future__ import annotations

import inspect
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from localko.errors import LocalkoError, unknown
from localko.readers.genotypes import ids, pedigree
from localko.readers.genotypes.panel import Panel, among, check_unique
from localko.readers.tables.decoding import as_path, opened, read_text
from localko.readers.tables.read import read_table
from localko.readers.tables.values import is_id_name

_OPTIONS = tuple(inspect.signature(read_table).parameters)[1:]
_VALUE = re.compile(r"[-+.\de]*\d|nan?|none|\.", re.IGNORECASE)


def as_numbers(table: pd.DataFrame) -> pd.DataFrame:
    """The text of a ``.fam`` or ``.psam`` file, with numbers for the columns of numbers."""
    table = table.mask(table.isin(["NA", "na", "NAN", "NaN", "nan", "."]))
    for name, text in table.items():
        numbers = pd.to_numeric(text, errors="coerce")
        table[name] = numbers if numbers.count() == text.count() else text
    return table


def read_all(
    sources: list[Any], panel: Panel, id_column: str | None, table_options: Mapping[str, Any]
) -> list[tuple[pd.DataFrame, str]]:
    """Each source as a table, with what messages call it."""
    options = dict(table_options)
    if wrong := [name for name in options if name not in _OPTIONS]:
        raise unknown("option", wrong[0], ("maf", "max_missing", "prune", "keep", *_OPTIONS))
    if not sources:
        raise LocalkoError("The list of phenotype tables is empty. Give one or more.")
    is_text, tables = options.pop("text", None) or (), []
    names = [] if callable(is_text) else [is_text] if isinstance(is_text, str) else list(is_text)
    text = is_text if callable(is_text) else names.__contains__
    columns: list[str] = []
    for k, source in enumerate(sources, 1):
        if isinstance(source, str | os.PathLike):
            numbered = sum(bool(re.fullmatch(r"PHENO\d+", name)) for name in columns)
            file = _File(as_path(source), options, text, numbered)
            table, where = _read_file(file, panel, id_column), str(source)
            table.attrs["text"] = list(filter(text, table.columns))
        else:
            table = _as_frame(source)
            where = f"phenotype table {k}" if len(sources) > 1 else "the phenotype table"
        tables.append((table, where))
        columns += list(table.columns)
    if absent := [name for name in names if name not in columns]:
        raise unknown("column", absent[0], columns)
    return tables


def _as_frame(source: object) -> pd.DataFrame:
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
    if table.index.nlevels > 1:
        table = table.reset_index(allow_duplicates=True).rename(columns=str)
    check_unique(table.columns, "column name", "the phenotype table")
    return table


@dataclass(frozen=True)
class _File:
    """A file of phenotypes, which follows so many that were ``numbered`` for want of a name."""

    path: Path
    options: Mapping[str, Any]
    text: Callable[[str], bool]
    numbered: int


def _read_file(file: _File, panel: Panel, id_column: str | None) -> pd.DataFrame:
    path, options = file.path, dict(file.options)
    if path.suffix == ".psam":
        return _read_psam(path)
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
        return _read_headless(replace(file, options=options), leading)
    return read_table(
        path, **options, text=lambda name: file.text(name) or name == id_column or is_id_name(name)
    )


def _read_psam(path: Path) -> pd.DataFrame:
    people, notes = pedigree.psam_table(path)
    people, sex_notes = pedigree.with_sex_codes(people, path)
    people = people.drop(columns=["PAT", "MAT"], errors="ignore")
    table = people.assign(**as_numbers(people.drop(columns=["FID", "IID", "SID"], errors="ignore")))
    table.attrs["notes"] = [*notes, *sex_notes]
    return table


def _read_headless(file: _File, leading: list[str]) -> pd.DataFrame:
    """Columns are PHENO1, PHENO2, ..., unless ``header_row=0`` asked for x0, x1, ..."""
    path, options = file.path, file.options
    renamed = {f"x{j}": name for j, name in enumerate(leading)}
    names = {f"x{len(leading) + k}": f"PHENO{file.numbered + k + 1}" for k in range(1_000)}
    names = {} if options.get("header_row") == 0 else names
    options = {**options, "header_row": 0}
    table = read_table(path, **options, text=lambda x: x in renamed or file.text(names.get(x, x)))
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
