"""Worksheets of xlsx files, through openpyxl, as rows of text."""

from __future__ import annotations

import datetime
import re
import zipfile
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import IO, Any

from localko.errors import LocalkoError, listing
from localko.readers.tables.decoding import check_table_size, need, tidy_unicode
from localko.readers.tables.records import BETWEEN_CELLS, LINE_BREAK, Records

# About the shortest XML of a cell, so that the number of cells is not underestimated.
_XML_BYTES_PER_CELL = 20
_CONTROLS = re.compile(r"[\x00-\x08\x0e-\x1f]")


def read_sheet(
    path: Path, sheet: str | int | None, decimal: str | None, notes: list[str]
) -> Records:
    """The rows of one worksheet."""
    need("openpyxl", path)
    import openpyxl

    try:
        with path.open("rb") as file:
            _check_archive(file, path)
            with closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book:
                name = _choose(book, sheet, path)
                if sheet is None and len(book.worksheets) > 1:
                    notes.append(f"Read the sheet {name!r}: no other visible one holds a table.")
                rows = _values(book[name])
            if any(value is None for row in rows for value in row):
                with closing(openpyxl.load_workbook(file, read_only=True)) as book:
                    _check_formulas(book[name], rows, path)
    except LocalkoError:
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


def _check_archive(file: IO[bytes], path: Path) -> None:
    with zipfile.ZipFile(file) as archive:
        members = archive.infolist()
    if not any(member.filename == "xl/workbook.xml" for member in members):
        raise LocalkoError(
            f"{path} is a zip archive, but not an xlsx workbook. Unpack it, or save it as xlsx."
        )
    size = sum(member.file_size for member in members if member.filename.endswith(".xml"))
    check_table_size(path, 2 * size / _XML_BYTES_PER_CELL)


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


def _values(page: Any) -> list[list[Any]]:
    page.reset_dimensions()  # Some programs state a wrong size, which would cut the table short.
    # openpyxl gives None both for a formula with no result and for one whose result is "".
    return [
        ["" if cell.value is None and cell.data_type == "str" else cell.value for cell in row]
        for row in page.iter_rows()
    ]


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
    text = _CONTROLS.sub(" ", str(value)).replace("\r\n", "\n").replace("\r", "\n")
    return tidy_unicode(text).replace("\n", LINE_BREAK)
