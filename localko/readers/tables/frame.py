"""From cells to a DataFrame. pandas parses plain numbers; every other column is examined."""

from __future__ import annotations

import csv
import io
import re
from typing import Any

import numpy as np
import pandas as pd

from localko.errors import LocalkoError, listing
from localko.readers.tables.choices import ticked_choices
from localko.readers.tables.header import SAY_HEADER, Grid
from localko.readers.tables.kinds import Cells, convert, find_decimal, own_decimal
from localko.readers.tables.records import BETWEEN_CELLS
from localko.readers.tables.values import LARGEST_EXACT, MISSING_AMONG_NUMBERS, Reading, flag_note

# Before 3.1, pandas' default parser could be off in the last digit.
_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT_FLOATS = {"float_precision": "round_trip"} if _OLD_PANDAS else {}
_NO_FLAG = MISSING_AMONG_NUMBERS | {"true", "false"}
_TOTAL = re.compile(r"(grand |sub)?totals?:?|sum:?|mean:?|average:?", re.IGNORECASE)


def build_frame(grid: Grid, reading: Reading, notes: list[str]) -> pd.DataFrame:
    """Type the columns of ``grid``. What is set aside or assumed is added to ``notes``."""
    names, body = grid.names, grid.body
    text = reading.text_columns(names)
    # A separator before each row makes every cell follow one, and no line look blank.
    data = (BETWEEN_CELLS + f"\n{BETWEEN_CELLS}".join(body.rows) + "\n").encode()
    careful = _zero_padded(data).union(j for j, name in enumerate(names) if name in text)
    columns, strings = _first_pass(data, len(names), careful, reading, body.sep)
    if rest := [j for j in range(len(names)) if j not in columns and j not in strings]:
        raw = _parse(data, rest, dtype=object, na_filter=False)
        strings |= {j: raw[j + 1].to_numpy() for j in rest}
    cells = {j: Cells.of(names[j], strings.pop(j), body, reading) for j in sorted(strings)}
    for j in _flags(data, cells, reading):
        flag = cells.pop(j)
        columns[j] = flag.spread(flag.levels, object, missing="")
        notes.append(flag_note(flag.name, flag.levels[0]))
    del data
    free = [column for column in cells.values() if column.name not in text]
    if ticked := [column.name for column in ticked_choices(free, reading.decimal)]:
        notes.append(
            f"Kept {listing(ticked)} as text: cells such as 1,3 look like ticked choices. If they "
            "are numbers, pass decimal=',' (--decimal)."
        )
        text.update(ticked)
        free = [column for column in free if column.name not in text]
    decimal = reading.decimal or find_decimal(free, notes)
    for j, column in cells.items():
        if column.name in text or (not column.name and column.has_words):
            columns[j] = column.as_text()
        else:
            columns[j] = convert(column, decimal or own_decimal(column, notes), reading, notes)
    index = _take_unnamed(grid, columns, notes)
    frame = pd.DataFrame({names[j]: columns[j] for j in sorted(columns)})
    _refuse_totals(grid, frame)
    return frame if index is None else frame.set_axis(index)


def _parse(data: bytes, columns: list[int], **options: Any) -> pd.DataFrame:
    return pd.read_csv(
        io.BytesIO(data),
        sep=BETWEEN_CELLS,
        header=None,
        usecols=[j + 1 for j in columns],
        quoting=csv.QUOTE_NONE,
        low_memory=False,
        **options,
    )


def _first_pass(
    data: bytes, width: int, careful: set[int], reading: Reading, sep: str | None
) -> tuple[dict[int, Any], dict[int, Any]]:
    """By position, the columns that are numbers beyond doubt, and those that came as strings."""
    try:
        parsed = _parse(
            data,
            list(range(width)),
            dtype=dict.fromkeys((j + 1 for j in careful), object) or None,
            keep_default_na=False,
            na_values=sorted(reading.missing),
            skipinitialspace=True,
            **_EXACT_FLOATS,
        )
    except OverflowError:  # Hundreds of digits, which are kept as text.
        return {}, {}
    # Where 1.234 could be a thousand and more, the spelling of the floats is needed.
    commas = b"," in data and re.search(rb",\d", data) is not None
    in_doubt = reading.decimal == "," or (not reading.decimal and (sep == ";" or commas))
    numbers, strings = {}, {}
    for j, (_, column) in enumerate(parsed.items()):
        values = column.to_numpy()
        if values.dtype.kind == "i" or (values.dtype.kind == "f" and not in_doubt):
            if not ((values > LARGEST_EXACT) | (values < -LARGEST_EXACT)).any():  # Else long ids.
                numbers[j] = values
        elif pd.api.types.infer_dtype(values, skipna=True) == "string":
            strings[j] = column.to_numpy(dtype=object, na_value="")
    return numbers, strings


def _flags(data: bytes, cells: dict[int, Cells], reading: Reading) -> list[int]:
    """The columns of one repeated word, such as Y, whose other cells are blank and not NA."""
    single = [
        j
        for j, column in cells.items()
        if column.name and len(column.levels) == 1 and column.has_words
        if 1 < column.counts[0] < len(column.codes) and column.levels[0].lower() not in _NO_FLAG
    ]
    if not single or "" in reading.given:
        return []
    raw = _parse(data, single, dtype=object, na_filter=False)
    return [j for j in single if (raw[j + 1][cells[j].codes < 0].str.strip() == "").all()]


def _zero_padded(data: bytes) -> set[int]:
    """The columns with a cell such as 007."""
    padding = b" *" if b" 0" in data else b""  # A search for a fixed prefix is much faster.
    pattern = re.compile(BETWEEN_CELLS.encode() + padding + b"0[0-9]")
    columns: set[int] = set()
    column = at = 0
    for match in pattern.finditer(data):
        line_end = data.rfind(b"\n", at, match.start())
        if line_end >= 0:
            column, at = 0, line_end
        column += data.count(BETWEEN_CELLS.encode(), at, match.start())
        at = match.start()
        columns.add(column)
    return columns


def _take_unnamed(grid: Grid, columns: dict[int, Any], notes: list[str]) -> pd.Index | None:
    """Remove the columns with no name, and return the first as the index if it has values."""
    index = None
    for j in [j for j, name in enumerate(grid.names) if not name]:
        values = pd.Index(columns.pop(j))
        if values.isna().all():
            notes.append(f"Skipped column {j + 1}, which is empty and has no name.")
        elif index is None and not any(grid.names[:j]) and any(grid.names):
            index = values
            notes.append("Took the first column, which has no name, as row names.")
        else:
            i = int(values.notna().argmax())
            raise LocalkoError(
                f"{grid.body.place(i)}: column {j + 1} holds {grid.body.cells(i)[j][:40]!r} but "
                f"has no name. Name it or delete it. {SAY_HEADER}"
            )
    return index


def _refuse_totals(grid: Grid, frame: pd.DataFrame) -> None:
    """A row of totals would pass for one very unusual sample."""
    last = len(frame) - 1
    if last < 2 or not any(_TOTAL.fullmatch(cell) for cell in grid.body.cells(last)[:2]):
        return
    numbers = frame.select_dtypes("number").astype(float).replace([np.inf, -np.inf], np.nan)
    above, final = numbers.iloc[:-1], numbers.iloc[-1]
    summary = np.isclose(final, above.sum(), rtol=1e-3) | np.isclose(final, above.mean(), rtol=1e-3)
    summary |= (final > 2 * above.max()).to_numpy()  # A total of more rows than were saved.
    if 2 * summary.sum() > final.count():
        raise LocalkoError(
            f"{grid.body.place(last)} sums up the rows above it ({grid.body.shown(last)}), and is "
            "not a sample. Delete it."
        )
