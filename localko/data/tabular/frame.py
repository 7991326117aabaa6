"""From cells to a DataFrame. pandas parses plain numbers; every other column is examined."""

from __future__ import annotations

import csv
import io
import re
from typing import Any

import numpy as np
import pandas as pd

from localko.data.tabular.header import SAY_HEADER, Grid
from localko.data.tabular.kinds import Cells, convert, find_decimal
from localko.data.tabular.records import BETWEEN_CELLS
from localko.data.tabular.values import Reading
from localko.errors import LocalkoError

_TOTAL = re.compile(r"(grand |sub)?totals?:?|sum:?|mean:?|average:?", re.IGNORECASE)


def build_frame(grid: Grid, reading: Reading, notes: list[str]) -> pd.DataFrame:
    """Type the columns of ``grid``. What is set aside or assumed is added to ``notes``."""
    names, body = grid.names, grid.body
    text = reading.text_columns(names)
    # A separator before each row makes every cell follow one, and no line look blank.
    data = (BETWEEN_CELLS + f"\n{BETWEEN_CELLS}".join(body.rows) + "\n").encode()
    columns = _plain_numbers(data, len(names), reading, marks_in_doubt=body.sep == ";")
    columns = {j: values for j, values in columns.items() if names[j] not in text}
    if rest := [j for j in range(len(names)) if j not in columns]:
        raw = _parse(data, rest, dtype=object, na_filter=False)
        cells = {j: Cells.of(names[j], raw[j + 1].to_numpy(), body, reading) for j in rest}
        free = [column for column in cells.values() if column.name not in text]
        decimal = reading.decimal or find_decimal(free, body.sep, notes)
        for j, column in cells.items():
            as_text = column.name in text or (j == 0 and not column.name and column.has_words)
            columns[j] = column.as_text() if as_text else convert(column, decimal, reading, notes)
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


def _plain_numbers(
    data: bytes, width: int, reading: Reading, marks_in_doubt: bool
) -> dict[int, Any]:
    """The columns that are numbers beyond doubt, by position."""
    padded = _zero_padded(data)
    try:
        parsed = _parse(
            data,
            [j for j in range(width) if j not in padded],
            keep_default_na=False,
            na_values=sorted(reading.missing),
            float_precision="round_trip",
            skipinitialspace=True,
        )
    except OverflowError:  # Hundreds of digits, which the careful path keeps as text.
        return {}
    commas = b"," in data and re.search(rb",\d", data) is not None
    marks_in_doubt = reading.decimal == "," or (not reading.decimal and (marks_in_doubt or commas))
    columns = {}
    for position, column in parsed.items():
        values = column.to_numpy()
        if values.dtype.kind == "i" or (values.dtype.kind == "f" and not marks_in_doubt):
            # Past 2**53, floats would merge long ids.
            if not (np.abs(values) > 2**53).any():
                columns[position - 1] = values
    return columns


def _zero_padded(data: bytes) -> set[int]:
    """The columns with a cell such as 007."""
    pattern = re.compile(b"%s *0[0-9]" % BETWEEN_CELLS.encode())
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
                f"{grid.body.place(i)}: column {j + 1} holds {grid.body.cells(i)[j][:40]!r} but has "
                f"no name. Name it or delete it. {SAY_HEADER}"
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
    if 2 * summary.sum() > final.count():
        raise LocalkoError(
            f"{grid.body.place(last)} sums up the rows above it ({grid.body.shown(last)}), and is "
            "not a sample. Delete it."
        )
