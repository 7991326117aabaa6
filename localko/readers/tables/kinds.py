"""Deciding whether a column holds numbers, booleans or text."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from localko._runtime.arrays import Index, Mask
from localko.errors import LocalkoError, listing
from localko.readers.tables.records import LINE_BREAK, Records
from localko.readers.tables.values import (
    GROUPING,
    LARGEST_EXACT,
    MISSING_AMONG_NUMBERS,
    NUMBER,
    Reading,
    is_id_name,
)

# Scales and months have up to 12 numbered levels. More different numbers are measurements.
_MOST_NUMERIC_LEVELS = 12
# A word in fewer of the cells than this is a slip, not a level.
_RARE = 0.01
_CHROMOSOME = re.compile("#?chr(om(osome)?)?", re.IGNORECASE)
_PLACEHOLDER = re.compile(r"[-?*.\u2013\u2014]+|#[A-Z/0]+[!?]")
_ACCOUNTING = re.compile(r"\([\d.,]+\)|[\d.,]+-")
_UNIT = re.compile(r"([-+]?)([$€£¥])\s?(.+)|(.+?)\s?([$€£¥%])")
_TO_PLAIN = {
    ".": str.maketrans("\u2212", "-", GROUPING + ","),
    ",": str.maketrans("\u2212,", "-.", GROUPING + "."),
}
_OTHER = {".": ",", ",": "."}
_SAY_DECIMAL = "Say which is the decimal mark with decimal= (--decimal)"


@dataclass(frozen=True)
class Cells:
    """One column as its distinct values, trimmed, and each row's position among them or -1."""

    name: str
    levels: list[str]
    codes: Index
    body: Records

    @classmethod
    def of(cls, name: str, cells: Any, body: Records, reading: Reading) -> Cells:
        codes, raw = pd.factorize(cells)
        trimmed = [cell.replace(LINE_BREAK, "\n").replace("\xa0", " ").strip() for cell in raw]
        present = np.array([None if c in reading.missing else c for c in trimmed], dtype=object)
        merged, levels = pd.factorize(present)
        return cls(name, list(levels), merged[codes], body)

    @cached_property
    def unit(self) -> tuple[str, list[str]]:
        """A currency or percent sign that all the numbers carry, and the levels without it."""
        if not any(sign in level for level in self.levels[:20] for sign in "$€£¥%"):
            return "", self.levels
        signs, bare = set(), []
        for level in self.levels:
            match = _UNIT.fullmatch(level)
            if match or any(grammar.fullmatch(level) for grammar in NUMBER.values()):
                signs.add((match[2] or match[5]) if match else "")
            bare.append((match[4] or match[1] + match[3]) if match else level)
        return (signs.pop(), bare) if len(signs) == 1 else ("", self.levels)

    @cached_property
    def numeric(self) -> dict[str, Mask]:
        """For each decimal mark, which levels are numbers."""
        return {
            mark: np.array([grammar.fullmatch(c) is not None for c in self.unit[1]], dtype=bool)
            for mark, grammar in NUMBER.items()
        }

    @property
    def has_words(self) -> bool:
        return not (self.numeric["."] | self.numeric[","]).all()

    @cached_property
    def counts(self) -> Index:
        return np.bincount(self.codes[self.codes >= 0], minlength=len(self.levels))

    def first_row(self, levels: Mask) -> int:
        return int((self.codes == levels.argmax()).argmax())

    def cite(self, levels: Mask) -> str:
        """The first cell with one of these levels, for a message."""
        line, value = self.body.lines[self.first_row(levels)], self.levels[levels.argmax()]
        return f"{self.body.unit} {line}, column {self.name!r} has {value[:40]!r}"

    def spread(self, values: Any, dtype: Any, missing: Any = np.nan) -> Any:
        """One value per row, from one per level."""
        return np.array([*values, missing], dtype=dtype)[self.codes]

    def as_text(self) -> Any:
        return self.spread(self.levels, object)


def find_decimal(columns: list[Cells], notes: list[str]) -> str | None:
    """The decimal mark, from the numbers that can be read in only one way.

    None if columns differ in it, so that each must show its own.
    """
    proof: dict[str, tuple[Cells, Mask]] = {}
    doubt: dict[str, tuple[Cells, Mask]] = {}
    for column in columns:
        point, comma = column.numeric["."], column.numeric[","]
        if 2 * column.counts[point | comma].sum() <= column.counts.sum():
            continue
        for mark, only in ((".", point & ~comma), (",", comma & ~point)):
            if only.any():
                proof.setdefault(mark, (column, only))
            either = point & comma & np.array([mark in level for level in column.levels])
            if either.any():
                doubt.setdefault(mark, (column, either))
    if not proof and not doubt:
        return "."
    body = columns[0].body
    if len(proof) == 2:
        if body.sep != "," and len(columns) > 1:  # In a CSV, "1,2" is as likely a list of codes.
            return None
        first, second = (column.cite(levels) for column, levels in proof.values())
        raise LocalkoError(
            f"{body.path} mixes decimal points and commas: {first}, and {second}. "
            "Mend the cell, or keep a column of codes as text with text= (--text)."
        )
    decimal = next(iter(proof), ".")
    grouped = doubt.get(_OTHER[decimal])
    unsure = None if proof else grouped or (doubt.get(".") if body.sep == ";" else None)
    if body.sep is None and decimal == ",":  # A worksheet's own numbers come with points.
        unsure = grouped
    if unsure:
        raise _doubt_error(*unsure)
    if decimal == ",":
        where = f" of {columns[0].name}" * (len(columns) == 1)
        notes.append(f"Read commas in the numbers{where} as decimal marks.")
    if grouped:
        notes.append(f"Read numbers as grouped in thousands: {grouped[0].cite(grouped[1])}.")
    return decimal


def own_decimal(column: Cells, notes: list[str]) -> str:
    """The decimal mark of one column, in a file that has both."""
    if not column.has_words and (column.numeric["."] == column.numeric[","]).all():
        marked = np.array(["." in level or "," in level for level in column.levels], dtype=bool)
        if marked.any():
            raise _doubt_error(column, marked)
    return find_decimal([column], notes) or "."


def _doubt_error(column: Cells, levels: Mask) -> LocalkoError:
    return LocalkoError(
        f"{column.body.path}, {column.cite(levels)}, which could have decimals or thousands. "
        f"{_SAY_DECIMAL}."
    )


def convert(column: Cells, decimal: str, reading: Reading, notes: list[str]) -> Any:
    """The column's values. One of numbers or booleans with a stray word is refused."""
    lower = [level.lower() for level in column.levels]
    gap = np.array([reading.default_na and c in MISSING_AMONG_NUMBERS for c in lower], dtype=bool)
    truth = np.array([level in ("true", "false") for level in lower], dtype=bool)
    number = column.numeric[decimal]
    if (number | gap).all() and (number.any() or not gap.any()):
        if _are_codes(column, number):
            if not is_id_name(column.name) and column.name:
                notes.append(
                    f"Kept {column.name} as text: its values look like codes, not amounts."
                )
            return column.as_text()
        return _numbers(column, number, decimal, reading, notes)
    if truth.any() and (truth | gap).all():
        values = [None if hole else level == "true" for level, hole in zip(lower, gap, strict=True)]
        flags = pd.array(column.spread(values, object, None), dtype="boolean")
        return flags if flags.isna().any() else flags.to_numpy(dtype=bool)
    if not (is_id_name(column.name) or _CHROMOSOME.fullmatch(column.name)):
        _refuse_strays(column, decimal, truth, gap)
    if 2 * column.counts[number].sum() > column.counts.sum():
        words = listing((repr(c[:40]) for c in np.array(column.levels, dtype=object)[~number]), 3)
        notes.append(f"Read {column.name} as text: it is mostly numbers, but also has {words}.")
    return column.as_text()


def _refuse_strays(column: Cells, decimal: str, truth: Mask, gap: Mask) -> None:
    number = column.numeric[decimal]
    other = column.numeric[_OTHER[decimal]] & ~number
    if other.any() and (number | other | gap).all():
        raise LocalkoError(
            f"{column.body.path}, {column.cite(other)}, but the decimal mark is {decimal!r}. "
            f"{_SAY_DECIMAL}, or keep the column as text with text= (--text)."
        )
    for kind, fits in (("numbers", number | other), ("TRUE and FALSE", truth)):
        stray = ~(fits | gap)
        if _are_strays(column, fits, stray):
            raise _stray_error(column, stray, kind)


def _are_codes(column: Cells, number: Mask) -> bool:
    """Whether whole numbers would lose something as numbers: leading zeros, or digits."""
    digits = [level for level, fits in zip(column.levels, number, strict=True) if fits]
    if not all(level.lstrip("+-").isdigit() for level in digits):
        return False
    if any(len(level) > 18 or abs(int(level)) > LARGEST_EXACT for level in digits):
        return True
    padded = [level for level in digits if level[0] == "0" and len(level) > 1]
    if not padded:
        return False
    # Two digits that repeat are months or hours, unless "01" and "1" both occur.
    distinct = column.counts.max() == 1 or len(set(map(int, digits))) < len(digits)
    return is_id_name(column.name) or distinct or max(map(len, padded)) > 2


def _numbers(column: Cells, number: Mask, decimal: str, reading: Reading, notes: list[str]) -> Any:
    unit, levels = column.unit
    plain = [
        level.translate(_TO_PLAIN[decimal]) if fits else "nan"
        for level, fits in zip(levels, number, strict=True)
    ]
    values = column.spread(map(float, plain), float)
    values[np.isin(values, reading.missing_numbers)] = np.nan
    if unit:
        notes.append(f"Read {column.name} as numbers without the {unit} sign, and did not rescale.")
    whole = all(level.lstrip("+-").isdigit() or level == "nan" for level in plain)
    return values.astype(np.int64) if whole and (np.abs(values) <= LARGEST_EXACT).all() else values


def _are_strays(column: Cells, fits: Mask, stray: Mask) -> bool:
    """Whether the words are mistakes, rather than levels such as "3+" beside 0, 1 and 2."""
    n_fitting, n_stray = column.counts[fits].sum(), column.counts[stray].sum()
    if fits.sum() > _MOST_NUMERIC_LEVELS and fits.sum() >= stray.sum():
        return True
    words = [level for level, is_stray in zip(column.levels, stray, strict=True) if is_stray]
    if words and fits.any() and all(map(_ACCOUNTING.fullmatch, words)):
        return True
    if not words or n_fitting <= n_stray:
        return False
    rare = n_stray <= max(1, _RARE * n_fitting)
    measured = fits.sum() >= max(5, n_fitting / 2)
    return bool(rare or measured or all(map(_PLACEHOLDER.fullmatch, words)))


def _stray_error(column: Cells, stray: Mask, kind: str) -> LocalkoError:
    count = column.counts[stray].sum()
    more = f" ({count:,} such cells in all)" * int(count > 1)
    header = " If it is a name or a unit, pass header_row= (--header-row) or delete the row."
    return LocalkoError(
        f"{column.body.path}, {column.cite(stray)} among {kind}{more}. Mend it, or declare it "
        "missing with na_values= (--na-values), or keep the column as text with text= (--text)."
        + header
        * (column.first_row(stray) == 0)
    )
