"""Worksheets of xlsx files, through openpyxl, as rows of text."""

from __future__ import annotations

import datetime
import io
import re
import zipfile
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import IO, Any

from localko.errors import LocalkoError, listing
from localko.readers.tables.decoding import check_table_size, need, opened, tidy_unicode
from localko.readers.tables.records import BETWEEN_CELLS, LINE_BREAK, Records
from localko.readers.tables.times import LONGEST_DURATION_DAYS
from localko.readers.tables.values import durations_note

# About the shortest XML of a cell, so that the number of cells is not underestimated.
_XML_BYTES_PER_CELL = 20
_CONTROLS = re.compile(r"[\x00-\x08\x0e-\x1f]")
_ESCAPED = re.compile(r"_x(00[01][0-9A-Fa-f])_")
# Strict Open XML holds the same cells under other namespaces, which openpyxl does not know.
_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(\w+)/")
_TRANSITIONAL = rb"http://schemas.openxmlformats.org/\1/2006/"


def read_sheet(
    path: Path, sheet: str | int | None, decimal: str | None, notes: list[str]
) -> Records:
    """The rows of one worksheet."""
    need("openpyxl", path)
    import openpyxl

    try:
        with opened(path) as stored:
            file = _checked_archive(stored, path)
            with closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book:
                name = _choose(book, sheet, path)
                if sheet is None and len(book.worksheets) > 1:
                    notes.append(f"Read the sheet {name!r}: no other visible one holds a table.")
                rows = _values(book[name], notes)
            if any(value is None for row in rows for value in row):
                with closing(openpyxl.load_workbook(file, read_only=True)) as book:
                    _check_formulas(book[name], rows, path)
    except (LocalkoError, MemoryError):
        raise
    except Exception as error:  # A damaged workbook raises anything from zip, XML and openpyxl.
        raise LocalkoError(
            f"Cannot read {path} as an xlsx workbook: it is truncated or damaged "
            f"({type(error).__name__}). Open it and save it again."
        ) from error
    width = max(map(len, rows), default=0)
    check_table_size(path, width * len(rows))
    lines = [
        BETWEEN_CELLS.join([_text(value, decimal) for value in row] + [""] * (width - len(row)))
        for row in rows
    ]
    return Records(path, lines, list(range(1, len(rows) + 1)), None)


def _checked_archive(file: IO[bytes], path: Path) -> IO[bytes]:
    """``file`` in a form that openpyxl reads, if it is a workbook that fits in memory."""
    with zipfile.ZipFile(file) as archive:
        parts = [part for part in archive.infolist() if part.filename.endswith((".xml", ".rels"))]
        if "xl/workbook.xml" not in archive.namelist():
            raise LocalkoError(
                f"{path} is a zip archive, but not an xlsx workbook. Unpack it, or save it as xlsx."
            )
        check_table_size(path, 2 * sum(part.file_size for part in parts) / _XML_BYTES_PER_CELL)
        if not _STRICT.search(archive.read("xl/workbook.xml")):
            return file
        with zipfile.ZipFile(copy := io.BytesIO(), "w") as plain:
            for part in parts:
                plain.writestr(part.filename, _STRICT.sub(_TRANSITIONAL, archive.read(part)))
    return copy


def _choose(book: Any, sheet: str | int | None, path: Path) -> str:
    names = [page.title for page in book.worksheets]
    if sheet is None:
        visible = [page for page in book.worksheets if page.sheet_state == "visible"]
        filled = [page.title for page in visible if _is_table(page)]
        if len(filled) > 1:
            raise LocalkoError(
                f"{path} has several sheets: {listing(map(repr, filled))}. "
                "Choose one with sheet= (--sheet)."
            )
        return (filled or [page.title for page in visible] or names)[0]
    if isinstance(sheet, str) and sheet in names:
        return sheet
    if str(sheet).isdecimal() and 1 <= int(sheet) <= len(names):
        return names[int(sheet) - 1]
    raise LocalkoError(
        f"{path} has no sheet {sheet!r}. Pass sheet= (--sheet) one of {listing(map(repr, names))}, "
        "or its number counted from 1."
    )


def _is_table(page: Any) -> bool:
    """Whether a sheet has two rows of two values, which a cover or a page of remarks has not."""
    page.reset_dimensions()
    wide = (row for row in page.values if sum(value is not None for value in row) > 1)
    return len(list(islice(wide, 2))) == 2


def _values(page: Any, notes: list[str]) -> list[list[Any]]:
    page.reset_dimensions()  # Some programs state a wrong size, which would cut the table short.
    timed: dict[str, None] = {}

    def value_of(cell: Any) -> Any:
        if cell.data_type == "d" and (days := _days(cell, page.parent.epoch)) is not None:
            timed[f"column {cell.column_letter}"] = None
            return days
        # openpyxl gives None both for a formula with no result and for one whose result is "".
        return "" if cell.value is None and cell.data_type == "str" else cell.value

    rows = [list(map(value_of, row)) for row in page.iter_rows()]
    notes += durations_note(timed)
    return rows


def _days(cell: Any, epoch: datetime.datetime) -> float | None:
    """A duration or a time of day as the days that the cell stores; None for a date.

    Past 24 hours, openpyxl makes a day in 1900 of a duration that is shown as h:mm.
    """
    from openpyxl.utils.datetime import to_excel

    if cell.value is None:
        return None
    days = to_excel(cell.value, epoch)
    if not isinstance(cell.value, datetime.date):
        return days
    shown = re.sub(r'"[^"]*"|\[[^]]*\]|\\.', "", cell.number_format).lower()
    return days if days < LONGEST_DURATION_DAYS and ":" in shown and "y" not in shown else None


def _check_formulas(page: Any, rows: list[list[Any]], path: Path) -> None:
    """A workbook that no spreadsheet has opened holds formulas without their results."""
    page.reset_dimensions()
    columns: dict[int, list[Any]] = {}
    for cells, values in zip(page.iter_rows(), rows, strict=False):
        for j, (cell, value) in enumerate(zip(cells, values, strict=False)):
            if cell.data_type == "f":
                columns.setdefault(j, []).append(cell.coordinate if value is None else None)
    # Not every program marks a result of "", so only a column with no result at all is a sure sign.
    if never := [cells[0] for cells in columns.values() if all(cells)]:
        raise LocalkoError(
            f"{path}, cell {never[0]}: the formula has no saved result. Open the workbook in a "
            "spreadsheet and save it, or paste the column as values."
        )


def _text(value: Any, decimal: str | None) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return repr(value).removesuffix(".0").replace(".", decimal or ".")
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    text = _ESCAPED.sub(lambda code: chr(int(code[1], 16)), str(value))
    text = _CONTROLS.sub(" ", text).replace("\r\n", "\n").replace("\r", "\n")
    return tidy_unicode(text).replace("\n", LINE_BREAK)
