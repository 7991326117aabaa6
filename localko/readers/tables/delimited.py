"""From text to rows of cells: finding the separator, and quoting."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from localko.errors import LocalkoError
from localko.readers.tables.records import BETWEEN_CELLS, LINE_BREAK, Records
from localko.readers.tables.values import is_word

_WHITESPACE = " "
_SEPARATORS = ("\t", ";", ",", "|", _WHITESPACE)
_SPELLINGS = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";"} | dict.fromkeys(
    ("whitespace", "space", "\\s+"), _WHITESPACE
)
# Each separator is tried on this corner of the file, which reaches past any title block.
_SAMPLE_ROWS = 60
_SAMPLE_CELLS = 50


class _BadQuote(Exception):
    """A quoted cell that does not end where a cell can. The argument is its line."""


def split_text(path: Path, text: str, sep: str | None, header_row: int | None) -> Records:
    """Cut ``text`` into rows and cells, at ``sep`` or at the separator that fits best."""
    lines = text.split("\n")
    if not lines[-1]:
        lines.pop()
    if sep is not None:
        sep = _SPELLINGS.get(sep, sep) if isinstance(sep, str) else ""
        if len(sep) != 1 or sep in '"\n\r' or sep.isalnum():
            raise LocalkoError("sep (--sep) must be one character, 'tab' or 'whitespace'.")
    first = max(0, (header_row or 0) - 1)
    if lines and (declared := re.fullmatch(r'"?sep=([^\w"])"?', lines[0])):  # Excel's hint.
        sep, first, lines[0] = sep or declared[1], max(first, 1), ""
    sep = sep or _find_separator(path, lines, first)
    # Lines above a given header may be anything, even an open quote.
    above = [(k + 1, line) for k, line in enumerate(lines[:first])]
    try:
        rows = above + list(_rows(lines, sep, first))
    except _BadQuote as error:
        raise LocalkoError(
            f"{path}, line {error.args[0]}: a quoted cell is not closed, or has text after its "
            'closing quote. Write a quote inside a cell as "", or pass sep= (--sep) if cells are '
            f"not separated by {sep!r}."
        ) from None
    return Records(path, [row for _, row in rows], [line for line, _ in rows], sep)


def _rows(lines: list[str], sep: str, first: int) -> Iterator[tuple[int, str]]:
    """Each row with its line number. A quoted cell may span lines."""
    k = first
    while k < len(lines):
        start, line = k + 1, lines[k]
        if '"' in line:
            row, k = _unquote(lines, k, sep)
        else:
            row, k = _mark(line.strip(" \t") if sep == _WHITESPACE else line, sep), k + 1
        yield start, row


def _mark(text: str, sep: str) -> str:
    if sep != _WHITESPACE:
        return text.replace(sep, BETWEEN_CELLS)
    text = text.replace("\t", " ")
    return (re.sub("  +", " ", text) if "  " in text else text).replace(" ", BETWEEN_CELLS)


def _unquote(lines: list[str], k: int, sep: str) -> tuple[str, int]:
    """The row that starts at line ``k``, and the line after it.

    The csv module cannot do this: it takes no padding around quotes and no runs of whitespace,
    and it makes a string of every cell, where this handles only the quoted ones.
    """
    loose = sep == _WHITESPACE
    padding = " \t".replace(sep, "") if not loose else " \t"
    start, line = k + 1, lines[k].lstrip(padding)
    parts: list[str] = []
    done = search = 0
    while (opening := line.find('"', search)) >= 0:
        before = _mark(line[done:opening], sep).rstrip(padding)
        if not before.endswith(BETWEEN_CELLS) and (before or parts):
            search = opening + 1  # A quote inside a bare cell, as in 5'11".
            continue
        inside, at = [], opening + 1
        while True:
            closing = line.find('"', at)
            if closing < 0:
                inside.append(line[at:] + LINE_BREAK)
                k += 1
                if k == len(lines):
                    raise _BadQuote(start)
                line, at = lines[k], 0
            elif line.startswith('"', closing + 1):
                inside.append(line[at : closing + 1])
                at = closing + 2
            else:
                after = closing + 1
                while after < len(line) and line[after] in padding and not loose:
                    after += 1
                if after == len(line) or line[after] in (padding if loose else sep):
                    break
                if not line.endswith("\\", at, closing):
                    raise _BadQuote(start)
                inside.append(line[at : closing - 1] + '"')  # R's write.table escapes as \".
                at = closing + 1
        parts += [before, *inside, line[at:closing]]
        done = search = after
    parts.append(_mark(line[done:].rstrip(padding), sep))
    return "".join(parts), k + 1


def _find_separator(path: Path, lines: list[str], first: int) -> str:
    fits = {sep: _fit(lines, sep, first) for sep in _SEPARATORS}
    best = max(fits, key=fits.__getitem__)
    if fits[best] == 0:  # One column, or rows so uneven that the first line must decide.
        top = next((line for line in lines[first:] if line.strip()), "")
        return max(",;\t|", key=top.count)
    rivals = [sep for sep in ";,|" if fits[sep] == fits[best]]
    if best != "\t" and len(rivals) > 1:
        raise LocalkoError(
            f"{path} splits equally well at {rivals[0]!r} and at {rivals[1]!r}. "
            "Say which separates the columns with sep= (--sep)."
        )
    return best


def _fit(lines: list[str], sep: str, first: int) -> float:
    """How well ``sep`` cuts the first rows: into equally many cells, and into clean numbers."""
    if not any(
        sep in line or (sep == _WHITESPACE and "\t" in line) for line in lines[first:][:200]
    ):
        return 0
    rows: list[str] = []
    try:
        filled = (row for _, row in _rows(lines, sep, first) if row.strip(BETWEEN_CELLS + " "))
        rows.extend(islice(filled, _SAMPLE_ROWS))
        spoiled = 0
    except _BadQuote:
        spoiled = 1
    if not rows:
        return 0
    widths = [row.count(BETWEEN_CELLS) + 1 for row in rows]
    width = usual_width(widths)
    if width == 1:
        return 0
    top = widths.index(width)
    sample = [row.split(BETWEEN_CELLS, _SAMPLE_CELLS)[:_SAMPLE_CELLS] for row in rows[top:]]
    cells = [cell.strip() for row in sample for cell in row]
    clean = sum(not is_word(cell) for cell in cells) / len(cells)
    short_header = top > 0 and widths[top - 1] == width - 1
    even = (widths.count(width) + 0.9 * short_header) / (len(rows) + spoiled)
    fit = (even + clean) / (1 + spoiled)
    # Spaces also occur inside cells, so they separate only where nothing else is in the way.
    other = any(is_word(cell) and re.search("[,;|]", cell) for cell in sample[0])
    # A decimal comma splits every row but the header, which the true separator splits as well.
    splits_header = top > 0 and any(
        len({row.count(rival) for row in rows[top - 1 :]}) == 1 and rival in rows[top]
        for rival in ";|\t"
    )
    return fit / 4 if (sep == _WHITESPACE and other) or splits_header else fit


def usual_width(widths: list[int]) -> int:
    """The commonest number of cells; of two that are as common, the one further down."""
    return Counter(reversed(widths)).most_common(1)[0][0]
