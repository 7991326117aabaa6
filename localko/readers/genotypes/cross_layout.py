"""The layout of R/qtl's comma-separated formats, and telling it from that of a plain table.

The first row names the phenotypes and then the markers. The second is blank under the phenotypes
and has each marker's chromosome, and an optional third has its centimorgans. ``csvr`` is the same
table on its side.
"""

from __future__ import annotations

import csv
import io
import re
from dataclasses import dataclass
from itertools import dropwhile, islice
from pathlib import Path

import numpy as np
import pandas as pd

from localko._runtime.arrays import Array
from localko.readers.genotypes.founders import MISSING
from localko.readers.genotypes.ids import as_text
from localko.readers.tables.decoding import is_file, opened

_JUDGED = 200  # Rows, which show all but the rarest codes.
_MOST_CODES = 16  # A four-way cross has 14.
_CODE = re.compile(r"(not )?[^\W\d][\w/|:]{0,7}|-?\d(\.0)?|\d[/|]?\d")
_LONG_RUN = 12  # So many scores of one person seldom ascend by chance.


@dataclass(frozen=True, eq=False)
class Sheet:
    """The cells of a cross as text, one row per individual. ``positions`` is the third row."""

    names: Array
    chromosomes: Array
    positions: Array | None
    phenotypes: Array
    calls: Array


def split_rows(text: str) -> list[list[str]]:
    """The cells of each line that has any, below the comments with which a file may start."""
    lines = list(dropwhile(_is_comment, io.StringIO(text)))
    separator = max(",;\t", key="".join(lines[:2]).count)
    try:
        rows = [[cell.strip() for cell in row] for row in csv.reader(lines, delimiter=separator)]
    except csv.Error:
        return []
    return [row for row in rows if any(row)]


def _is_comment(line: str) -> bool:
    return not line.strip() or line.startswith(("# ", "##", "sep="))


def as_sheet(rows: list[list[str]]) -> Sheet | None:
    """``rows`` as a cross, upright or on its side, if they have its blank cells."""
    if len(rows) < 2 or len(set(map(len, rows))) > 1:
        return None
    cells = np.array(rows, dtype=object)
    cells = cells[:, (cells != "").any(axis=0)]
    cells = cells.T if cells.shape[1] > 1 and cells[0, 1] == "" else cells
    if len(cells) < 3 or not (first := int((cells[1] != "").argmax())):
        return None
    # With every phenotype blank, the third row is the map, or else the first individual.
    mapped = not any(cells[2, :first]) and numbers(pd.Series(cells[2, first:])).notna().any()
    body, positions = cells[2 + mapped :], cells[2, first:] if mapped else None
    return Sheet(cells[0], cells[1, first:], positions, body[:, :first], body[:, first:])


def numbers(cells: pd.Series) -> pd.Series:
    """The cells that are numbers, with either decimal mark, and NaN for the rest."""
    return pd.to_numeric(cells.astype(object).replace(",", ".", regex=True), errors="coerce")


def is_cross(path: Path) -> bool:
    """Whether a file starts as a cross does, and as no ordinary table would."""
    if not is_file(path):
        return False
    with opened(path) as file:
        wide = file.read(2) in (b"\xff\xfe", b"\xfe\xff")
    with opened(path) as file:
        text = io.TextIOWrapper(file, "utf-16" if wide else "utf-8-sig", errors="replace")
        lines = dropwhile(_is_comment, iter(lambda: text.readline(1 << 27), ""))
        top = "".join(islice(lines, 2))
        on_its_side = re.match(r'[^,;\t\n]+[,;\t]("")? *[,;\t]', top)
        if "\0" in top or not (on_its_side or re.match(r'.*\n\s*?("")? *[,;\t]', top)):
            return False
        # On its side, a cross has its markers below any number of phenotypes.
        rows = split_rows(top + "".join(lines if on_its_side else islice(lines, _JUDGED)))
    return _is_evident(as_sheet(rows))


def holds_cross(table: pd.DataFrame) -> bool:
    """Whether a table is the file of a cross, with its chromosomes taken for the first row."""
    if table.empty or not pd.isna(table.iat[0, 0]) or table.iloc[0].isna().all():
        return False
    head = table.iloc[:_JUDGED, :: table.shape[1] // 2_000 + 1]
    rows = [list(as_text(pd.Series(row, dtype=object))) for row in head.to_numpy(dtype=object)]
    return _is_evident(as_sheet([list(map(str, head.columns)), *rows]))


def _is_evident(sheet: Sheet | None) -> bool:
    """Whether the top rows are a map, and not individuals whose first values are missing."""
    if sheet is None or (sheet.chromosomes == "").mean() > 0.1:
        return False
    calls = sheet.calls[:_JUDGED]
    codes = set(calls.ravel()).difference(MISSING)
    if not 0 < len(codes) <= min(_MOST_CODES, calls.size / 2):
        return False
    if 2 * sum(bool(_CODE.fullmatch(code)) for code in codes) <= len(codes):
        return False

    def unlike_calls(row: Array) -> bool:
        return 2 * sum(cell not in codes for cell in row) > len(row)

    if sheet.positions is not None and unlike_calls(sheet.positions):
        return True
    names = pd.Series(sheet.chromosomes)
    repeat = 2 * names.nunique() <= len(names)
    if not any(code.lstrip("-")[:1].isdigit() for code in codes):
        return unlike_calls(sheet.chromosomes) and (repeat or max(map(len, codes)) <= 2)
    numbered = numbers(names).dropna()
    ascend = numbered.is_monotonic_increasing and 0 < numbered.min() < numbered.max()
    return bool(repeat and ascend and len(numbered) >= _LONG_RUN)
