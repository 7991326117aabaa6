"""What a cell can hold: the spellings of numbers and of missing values."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from localko.errors import LocalkoError, unknown

# "None", "-" and "?" are not here: each is a real level, or a zero, in some tables.
MISSING = ("NA", ".", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "\\N")
MISSING_AMONG_NUMBERS = frozenset(["na", "n/a", "n.a.", "nan", "-nan", "null"])


def _grammar(point: str, groups: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{groups}]\d{{3}})+)"
    body = rf"(?:{whole}(?:[{point}]\d*)?|[{point}]\d+)(?:[eE][-+]?\d+)?"
    return re.compile(rf"[-+\u2212]?(?:{body}|(?i:inf|infinity))", re.ASCII)


GROUPING = " \xa0\u202f\u2009'\u2019"
NUMBER = {".": _grammar(".", "," + GROUPING), ",": _grammar(",", "." + GROUPING)}

_ID = re.compile(
    r"#?(?:[fi]?id|eid|f\.eid|sample|subject|participant|individual)"
    r"|(?:sample|subject|subj|participant|individual|patient|person).?(?:id|name)"
    r"|.*[_. -]id",
    re.IGNORECASE,
)


def is_id_name(name: str) -> bool:
    """Whether a column with this name holds ids."""
    return _ID.fullmatch(name) is not None


def is_number(cell: str) -> bool:
    """Whether ``cell`` is a number with either decimal mark."""
    return any(grammar.fullmatch(cell) for grammar in NUMBER.values())


def is_word(cell: str) -> bool:
    """Whether ``cell`` is neither a number nor missing."""
    return bool(cell) and cell not in MISSING and not is_number(cell)


@dataclass(frozen=True)
class Reading:
    """The user's choices about values."""

    decimal: str | None
    missing: frozenset[str]
    default_na: bool
    text: tuple[str, ...] | Callable[[str], bool]

    @classmethod
    def checked(cls, decimal: str | None, na_values: Any, default_na: bool, text: Any) -> Reading:
        if decimal not in (None, ".", ","):
            raise LocalkoError(f"decimal (--decimal) must be '.' or ','; got {decimal!r}.")
        missing = {"", *(MISSING if default_na else ()), *map(str.strip, _strings(na_values))}
        return cls(
            decimal, frozenset(missing), default_na, text if callable(text) else _strings(text)
        )

    @property
    def missing_numbers(self) -> list[float]:
        """Numbers that mean missing, however they are written: -99 is also -99.0."""
        plain = (code for code in self.missing if re.fullmatch(r"[-+]?\d+(\.\d*)?", code))
        return sorted(map(float, plain))

    def mask_typed(self, column: pd.Series) -> pd.Series:
        """A column of a file that marks its own missing values, with only the user's added."""
        codes = [*self.missing.difference(MISSING if self.default_na else ())]
        missing = column.isin(self.missing_numbers if column.dtype.kind in "iuf" else codes)
        return column.mask(missing) if missing.any() else column

    @staticmethod
    def as_text(column: pd.Series) -> pd.Series:
        """A typed column as text, with whole numbers written as such."""
        return column.convert_dtypes().astype(str).mask(column.isna())

    def text_columns(self, names: list[str]) -> set[str]:
        """Those of ``names`` that are to stay text."""
        if callable(self.text):
            return set(filter(self.text, names))
        if absent := [name for name in self.text if name not in names]:
            raise unknown("column in text= (--text)", absent[0], names)
        return set(self.text)


def _strings(given: Any) -> tuple[str, ...]:
    if isinstance(given, dict):
        raise LocalkoError("na_values and text take a value or a list, not a dict.")
    if isinstance(given, str) or not isinstance(given, Iterable):
        given = () if given is None else (given,)
    return tuple(map(str, given))
