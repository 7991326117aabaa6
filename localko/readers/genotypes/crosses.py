"""Experimental crosses in R/qtl's formats ``csv``, ``csvr``, ``csvs`` and ``csvsr``."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from localko._runtime.arrays import Array
from localko.errors import LocalkoError
from localko.readers.genotypes.cross_layout import Sheet, as_sheet, numbers, split_rows
from localko.readers.genotypes.founders import count_copies
from localko.readers.genotypes.panel import Panel, check_unique, counted
from localko.readers.tables.decoding import as_path, read_text
from localko.readers.tables.values import MISSING, Reading

_MISSING = ("", "-", *MISSING)


@dataclass(frozen=True, eq=False)
class Cross:
    """A panel fresh from a cross, with its cells and the marks of a missing phenotype."""

    panel: Panel
    sheet: Sheet
    missing: list[str]

    def upright(self, source: object) -> object:
        """A source of phenotypes, as a table if it is the rotated file of ``csvsr``."""
        if not isinstance(source, str | os.PathLike) or not str(source).lower().endswith(".csv"):
            return source
        try:
            rows = split_rows(read_text(as_path(source))[0])
        except LocalkoError:  # The reader of tables has the user's options, and reports the rest.
            return source
        ids = {self.sheet.names[0]: set(self.sheet.phenotypes[:, 0])}
        across = any(2 * len(ids.get(row[0], set()) & set(row)) >= len(row) > 2 for row in rows)
        if not across or len(set(map(len, rows))) > 1:
            return source
        check_unique(pd.Index([row[0] for row in rows]), "column name", source)
        columns = {row[0]: pd.Series(row[1:], name=row[0]) for row in rows}
        return pd.DataFrame(
            {
                name: c if name in ids else _typed(c, source, self.missing)
                for name, c in columns.items()
            }
        )


def open_cross(path: Path, codes: Sequence[str] | None, na_values: object = None) -> Cross:
    """The cross in a file. It counts the second founder's allele."""
    text, notes = read_text(path)
    sheet = _checked_sheet(split_rows(text), path)
    missing = list(Reading.checked(None, na_values, False, ()).missing)
    first = sheet.phenotypes.shape[1]
    table = pd.DataFrame(sheet.phenotypes, columns=sheet.names[:first].tolist())
    named = [name for name in table.columns if name.lower() == "id"]
    samples = pd.Index(table.pop(named[0]).to_list() if named else range(1, len(table) + 1))
    samples = samples.astype(str)
    check_unique(samples, "sample id", path)
    cells = sheet.calls if na_values is None else _blanked(sheet.calls, missing)
    calls, coding, coded = count_copies(cells, path, codes)
    variants = pd.DataFrame(
        {
            "id": sheet.names[first:].tolist(),
            "chromosome": sheet.chromosomes.tolist(),
            "position": 0 if sheet.positions is None else _centimorgans(sheet),
            "allele": coding.counted,
            "other_allele": coding.other,
        }
    )
    unit = "" if sheet.positions is None else " Positions are in centimorgans."
    notes += [f"Read an R/qtl cross, counting the allele {coding.counted}.{unit}", *coded]
    if len(untyped := samples[(calls < 0).all(axis=1)]):
        notes.append(f"Found {counted(untyped, 'individual', 'with no genotype at all')}.")
    typed = {name: _typed(table[name], path, missing) for name in table}
    own = pd.DataFrame(typed).set_axis(samples) if typed else None
    panel = Panel.of_matrix(str(path), calls, samples, variants)
    return Cross(replace(panel, phenotypes=own, notes=tuple(notes)), sheet, ["-", *missing])


def _blanked(cells: Array, missing: list[str]) -> Array:
    return np.where(np.isin(cells, missing), "", cells)


def _centimorgans(sheet: Sheet) -> Array:
    return numbers(pd.Series(sheet.positions)).to_numpy(dtype=float)


def _checked_sheet(rows: list[list[str]], path: Path) -> Sheet:
    uneven = [k for k, row in enumerate(rows) if len(row) != len(rows[0])]
    if uneven and as_sheet(rows[: uneven[0]]) is not None:
        raise LocalkoError(
            f"{path} is not a whole R/qtl cross: row {uneven[0] + 1:,} has "
            f"{len(rows[uneven[0]]):,} cells, and the first has {len(rows[0]):,}. Mend the row, "
            "or copy the file again."
        )
    sheet = as_sheet(rows)
    if sheet is None or not len(sheet.calls):
        raise LocalkoError(
            f"{path} is not named .bed, .pgen, .vcf or .vcf.gz, and is not laid out as an R/qtl "
            "cross, whose second row is blank under the phenotypes and has the chromosomes. For a "
            "table with a column per marker, use Genotypes.from_frame(read_table(path), map)."
        )
    if "" in sheet.names:
        column = list(sheet.names).index("") + 1
        raise LocalkoError(f"{path} has no name for column {column:,}. Name it, or remove it.")
    check_unique(pd.Index(sheet.names), "column name", path)
    lacking = {"chromosome": sheet.chromosomes == ""}
    if sheet.positions is not None:
        lacking["position"] = ~np.isfinite(_centimorgans(sheet))
    for what, absent in lacking.items():
        if absent.any():
            markers = counted(sheet.names[sheet.phenotypes.shape[1] :][absent], "marker")
            raise LocalkoError(
                f"{path} has no {what} for {markers}. Fill it in, and put all phenotypes before "
                "the markers."
            )
    return sheet


def _typed(cells: pd.Series, path: object, missing: list[str]) -> pd.Series:
    """A phenotype as numbers or as text."""
    text = cells.mask(cells.isin([*_MISSING, *missing]))
    values, filled = numbers(text), text.dropna().astype(str)
    words = text[values.isna()].dropna()
    commas = filled[filled.str.contains(",")]
    # Commas are decimal marks unless points are, or each could as well mark thousands.
    thousands = commas.str.fullmatch(r"-?[1-9]\d{0,2},\d{3}").all()
    if words.empty and (thousands or filled.str.contains(".", regex=False).any()):
        words = commas
    elif len(words) >= values.count() / 4 and len(words):
        return text
    if len(words):
        raise LocalkoError(
            f"{path}: the phenotype {cells.name!r} has {words.iloc[0]!r} among numbers. Write it "
            "as a plain number, or as - if it is missing."
        )
    return values
