"""Telling the column names from titles above them and from the data below."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, replace
from itertools import takewhile

from localko.errors import LocalkoError, listing
from localko.readers.tables.delimited import usual_width
from localko.readers.tables.records import BETWEEN_CELLS, LINE_BREAK, Records
from localko.readers.tables.values import Reading, is_number, is_word

# The header is sought in this many rows and evenly spaced columns, so wide files stay fast.
_LOOK_AHEAD = 60
_MOST_COLUMNS = 200
_BLANK = BETWEEN_CELLS + LINE_BREAK + " \t\v\f\xa0"
_IMPORT_ID = re.compile(r"""\{["']ImportId["']:""")
SAY_HEADER = "Give the line of the column names with header_row= (--header-row), or 0 if none."


@dataclass(frozen=True)
class Grid:
    """Column names, "" where there is none, and data rows that all have that many cells."""

    names: list[str]
    body: Records


def find_header(
    records: Records, header_row: int | None, reading: Reading, notes: list[str]
) -> Grid:
    """Split ``records`` into names and data. What is set aside is added to ``notes``."""
    filled = [i for i, row in enumerate(records.rows) if row.strip(_BLANK)]
    if not filled:
        raise LocalkoError(f"{records.path} is empty. Check that it was saved in full.")
    table = _take(records, filled)
    if header_row == 0:
        top, names = -1, [f"x{j}" for j in range(len(table.cells(0)))]
    else:
        top = _guess(table) if header_row is None else _locate(table, header_row)
        names = [" ".join(cell.replace("\xa0", " ").split(LINE_BREAK)) for cell in table.cells(top)]
    first = _first_data(table, top, reading, header_row is not None) if top >= 0 else 0
    body = _take(table, list(range(first, len(filled))))
    if not body.rows:
        raise LocalkoError(f"{records.path} has column names but no rows of data. Check the file.")
    if top > 0:
        titles = listing((table.shown(i) for i in range(top)), 3)
        notes.append(
            f"Skipped what is above the header in {table.unit} {table.lines[top]}: {titles}."
        )
    if first > top + 1:
        below = listing((table.shown(i) for i in range(top + 1, first)), 3)
        notes.append(f"Skipped what describes the columns below their names: {below}.")
    if (
        len(names) > 2
        and top >= 0
        and all(map(is_word, names[1:]))
        and table.rows[top] in body.rows
    ):
        raise LocalkoError(
            f"{body.place(body.rows.index(table.rows[top]))} repeats the column names, as where "
            "files were joined. Delete it."
        )
    empty = sorted(set(range(filled[max(top, 0)], filled[-1])).difference(filled))
    if empty:
        where = listing((records.lines[i] for i in empty), 5)
        rows = f"{len(empty):,} empty row{'s' * (len(empty) > 1)}"
        notes.append(f"Skipped {rows} ({table.unit} {where}).")
    if not any(names):
        raise LocalkoError(f"{table.place(top)} has no column names. {SAY_HEADER}")
    names, body = _square(names, body, f"{table.unit} {table.lines[max(top, 0)]}")
    if repeated := [name for name, count in Counter(names).items() if name and count > 1]:
        raise LocalkoError(
            f"{table.place(top)}: duplicate column names: {listing(map(repr, repeated))}. Rename "
            f"them. If this {table.unit} is not the header, pass header_row= (--header-row)."
        )
    return Grid(names, body)


def _take(records: Records, kept: list[int]) -> Records:
    rows, lines = [records.rows[i] for i in kept], [records.lines[i] for i in kept]
    return replace(records, rows=rows, lines=lines)


def _locate(table: Records, line: int) -> int:
    if line not in table.lines:
        raise LocalkoError(f"{table.path} has no column names in {table.unit} {line}. {SAY_HEADER}")
    return table.lines.index(line)


def _guess(table: Records) -> int:
    """The first row that is as full as the data, if it reads like names."""
    sample = [table.cells(i) for i in range(min(len(table.rows), _LOOK_AHEAD))]
    width = usual_width([len(row) for row in sample])
    rows = [row for row in sample if len(row) == width]
    used = sum(any(column) for column in zip(*rows, strict=True))
    numeric = _numeric_columns(rows, width)

    def reads_as_names(i: int) -> bool:
        """Whether row ``i`` has words above most columns of numbers."""
        if i >= len(sample) or len(sample[i]) not in (width - 1, width):
            return False
        row = [""] * (width - len(sample[i])) + sample[i]
        return 2 * sum(is_word(row[j]) for j in numeric) > sum(bool(row[j]) for j in numeric)

    def is_title(i: int) -> bool:
        row, count = sample[i], sum(map(bool, sample[i]))
        if len(row) < width - 1 or (len(row) > width and any(row[width:])):
            return not _is_commented_header(row, width) or reads_as_names(i + 1)
        if count <= used / 2 and (row[0] or used > 2):
            full = next((k for k in range(i + 1, len(sample)) if len(sample[k]) == width), i + 1)
            return len(row) >= width or width > 2 or reads_as_names(full)
        # A full line gives way to names below it only if something marks it as a title.
        apart = i + 1 < len(sample) and table.lines[i + 1] > table.lines[i] + 1
        marked = len(row) < width or apart or row[0].startswith("#") or (row[0] and count < used)
        return bool(marked) and reads_as_names(i + 1)

    if imported := _import_ids(sample):
        return max(0, imported - 2)
    # Comments may have a cell for each column, as cBioPortal's do. But PLINK's names start with #.
    after = next((i for i, row in enumerate(sample) if not row[0].startswith("#")), 0)
    if after and numeric and reads_as_names(after):
        return after
    if (
        after > 1
        and not numeric
        and all(len(row) == width for row in sample[after - 2 : after + 1])
    ):
        return after
    top = next((i for i in range(len(sample) - 1) if not is_title(i)), 0)
    if top == len(sample) - 2 and top > 0 and not reads_as_names(top):
        return 0
    row = sample[top]
    if len(row) == width:
        numbered = row[-3:] == [str(j) for j in range(len(row) - row.count(""))][-3:] and width > 2
        is_data = any(is_number(row[j]) for j in numeric) and not numbered
        if is_data and not any(is_word(row[j]) for j in numeric):
            if top > 0 and sum(map(bool, sample[top - 1])) > 1:
                return top - 1  # A header that does not fit its rows, which is reported as such.
            raise LocalkoError(
                f"{table.place(top)} looks like data, not column names: {table.shown(top)}. "
                f"{SAY_HEADER}"
            )
    # With no column of numbers, nothing tells names from data.
    doubtful = len(row) < width or (top > 0 and len(sample[top - 1]) > 1 and all(sample[top - 1]))
    if doubtful and not numeric and table.lines[top + 1] == table.lines[top] + 1:
        raise LocalkoError(
            f"{table.place(top)}: cannot tell whether {table.shown(top)} holds the column names, "
            f"since the first lines differ in their number of cells. {SAY_HEADER} "
            "If the cells are cut wrongly, pass sep= (--sep)."
        )
    return top + (doubtful and not numeric and len(row) < width)


def _numeric_columns(rows: list[list[str]], width: int) -> list[int]:
    """The columns that hold mostly numbers in the lower half of ``rows``."""
    lower = rows[len(rows) // 2 :]
    return [
        j
        for j in range(0, width, 1 + width // _MOST_COLUMNS)
        if sum(is_number(row[j]) for row in lower) > sum(is_word(row[j]) for row in lower)
    ]


def _import_ids(rows: list[list[str]]) -> int:
    """The row that ends Qualtrics's header, below the names and the questions; or 0."""
    return next((i for i, row in enumerate(rows) if all(map(_IMPORT_ID.match, row[:3]))), 0)


def _first_data(table: Records, top: int, reading: Reading, chosen: bool) -> int:
    """The first row of data, below any rows of questions or units that follow the names.

    Such a row could as well hold the names, under a title. So it is skipped only if the header was
    ``chosen``, or if it shows what it is.
    """
    rows = [table.cells(i) for i in range(top, min(len(table.rows), top + _LOOK_AHEAD))]
    if imported := _import_ids(rows):
        return top + imported + 1
    names = rows[0]
    rows = list(takewhile(lambda row: len(row) == len(names), rows))
    if len(rows) < 3:
        return top + 1
    as_text = reading.text if callable(reading.text) else reading.text.__contains__
    numeric = [j for j in _numeric_columns(rows[1:], len(names)) if not as_text(names[j])]

    def describes(i: int) -> bool:
        """Whether row ``i`` has no number above the numbers, but words that no data row has."""
        words = {rows[i][j] for j in numeric} - reading.missing
        if not all(map(is_word, words)):
            return False
        data = [row for row in rows[i + 1 :] if any(is_number(row[j]) for j in numeric)]
        return len(words - {row[j] for row in data for j in numeric}) > 1

    echoed = _echoes_names(rows)
    first = next((i for i in range(1 + echoed, len(rows)) if not describes(i)), 1)
    if first > 1 and not (chosen or echoed):
        raise LocalkoError(
            f"{table.place(top)} and the {table.unit} below it, {table.shown(top + 1)}, both look "
            "like column names. Choose one with header_row= (--header-row); questions or units "
            "below it are then skipped."
        )
    return top + first


def _echoes_names(rows: list[list[str]]) -> bool:
    """Whether the second row alone spells out some names, as "Start Date" does StartDate."""
    if any(map(is_number, rows[1])):
        return False
    columns = zip(*rows, strict=True)
    pairs = ((_letters(name), _letters(cell)) for name, cell, *rest in columns if cell not in rest)
    return sum(name == cell and len(name) > 3 for name, cell in pairs) > 1


def _letters(name: str) -> str:
    return "".join(filter(str.isalpha, name)).casefold()


def _is_commented_header(row: list[str], width: int) -> bool:
    return row[0] == "#" and len(row) == width + 1  # As numpy.savetxt writes it.


def _square(names: list[str], body: Records, header_place: str) -> tuple[list[str], Records]:
    """Make every row as long as the header, if they differ only by separators at the end."""
    widths = [row.count(BETWEEN_CELLS) + 1 for row in body.rows]
    width = usual_width(widths)
    if _is_commented_header(names, width):
        names = names[1:]
    if len(names) == width - 1 and names[0] and names[-1] and _has_row_names(body, width):
        names = ["", *names]
    while len(names) > width and not names[-1]:
        names = names[:-1]
    rows = list(body.rows)
    wrong = []
    for i in (i for i, count in enumerate(widths) if count != len(names)):
        cells = body.cells(i)
        # Blanks past the last column are harmless only if all rows have them. In one row, they
        # may be a missing value pushed along by a stray separator.
        if widths[i] == width > len(names) and not any(cells[len(names) :]):
            rows[i] = BETWEEN_CELLS.join(cells[: len(names)])
        else:
            wrong.append(i)
    if wrong:
        i = wrong[0]
        more = f" So do lines {listing((body.lines[k] for k in wrong[1:]), 5)}." * (len(wrong) > 1)
        count = f"{widths[i]:,} cell{'s' * (widths[i] > 1)}"
        raise LocalkoError(
            f"{body.place(i)} has {count} ({body.shown(i)}), which does not match the "
            f"{len(names):,} columns of {header_place}.{more} Mend or delete the line; if the "
            "file is misread, pass sep= (--sep) or header_row= (--header-row)."
        )
    return names, replace(body, rows=rows)


def _has_row_names(body: Records, width: int) -> bool:
    """Whether rows start with names, for which R's write.table leaves no room in the header."""
    firsts = [row.partition(BETWEEN_CELLS)[0].strip() for row in body.rows]
    if len(set(firsts)) < len(firsts) or any(is_number(x) and "." in x for x in firsts[:1]):
        return False
    if width == 2 and body.sep == "," and all(map(is_number, firsts)):
        return firsts == [str(i + 1) for i in range(len(firsts))]  # Else decimal commas.
    return not all(row.rstrip(" ").endswith(BETWEEN_CELLS) for row in body.rows)
