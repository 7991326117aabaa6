"""The rows of a text file or worksheet, in one form that needs no quoting."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

# Decoding refuses control characters, so these two cannot occur in a cell.
BETWEEN_CELLS = "\x01"
LINE_BREAK = "\x02"


@dataclass(frozen=True)
class Records:
    """Rows, each one string with `BETWEEN_CELLS` between its cells.

    Attributes
    ----------
    lines
        Where each row starts in the file, counted from 1.
    sep
        The file's separator: " " for any whitespace, and None for a worksheet.
    """

    path: Path
    rows: list[str]
    lines: list[int]
    sep: str | None

    @property
    def unit(self) -> str:
        return "row" if self.sep is None else "line"

    def place(self, i: int) -> str:
        """Where row ``i`` is, for a message."""
        return f"{self.path}, {self.unit} {self.lines[i]}"

    def cells(self, i: int) -> list[str]:
        return [cell.strip() for cell in self.rows[i].split(BETWEEN_CELLS)]

    def shown(self, i: int) -> str:
        """The start of row ``i``, quoted for a message."""
        text = (
            (self.sep or ",").join(self.cells(i)).replace(LINE_BREAK, " ").rstrip(self.sep or ",")
        )
        return repr(text if len(text) <= 50 else f"{text[:47]}...")
