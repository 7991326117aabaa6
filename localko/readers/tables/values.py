"""What a cell can hold: the spellings of numbers and of missing values."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from localko.errors import LocalkoError, listing, unknown

# "None", "-" and "?" are not here: each is a real level, or a zero, in some tables.
MISSING = ("NA", ".", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "\\N")
MISSING_AMONG_NUMBERS = frozenset(["na", "n/a", "n.a.", "nan", "-nan", "null"])
# Beyond this, a double makes two whole numbers one.
LARGEST_EXACT = 2**53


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


def text_of_bytes(column: pd.Series) -> pd.Series:
    """A column of bytes as text: UTF-8 if all of it is, and else Latin-1, which loses nothing."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = pd.Series(column.dtype.categories)
        text = text_of_bytes(levels)
        return column if text is levels else column.cat.rename_categories(text.tolist())
    if column.dtype.kind not in "OS" or pd.api.types.infer_dtype(column) != "bytes":
        return column
    try:
        return column.astype(object).str.decode("utf-8")
    except UnicodeDecodeError:
        return column.astype(object).str.decode("latin-1")


def long_ids_as_text(column: pd.Series) -> pd.Series:
    """Numbers of any type in all their digits."""
    digits = [
        None if pd.isna(number) else f"{Decimal(str(number)):f}" for number in column.tolist()
    ]
    return pd.Series(digits, column.index, name=column.name)


def flag_note(name: object, mark: str) -> str:
    """With its blanks missing, a flag would be constant, and the rows without it would be lost."""
    return (
        f"Read {name} as a flag: it holds only {mark[:40]!r} and blanks, so blank is a level. If "
        "blank means missing, pass na_values='' (--na-values '')."
    )


def durations_note(names: Collection[str]) -> list[str]:
    """The unit of any columns of durations, which a rule and an effect depend on."""
    return [f"The times in {listing(names)} count in days."] if len(names) else []


@dataclass(frozen=True)
class Reading:
    """The user's choices about values. ``given`` are their own spellings of a missing value."""

    decimal: str | None
    given: frozenset[str]
    default_na: bool
    text: tuple[str, ...] | Callable[[str], bool]

    @classmethod
    def checked(cls, decimal: str | None, na_values: Any, default_na: bool, text: Any) -> Reading:
        if decimal not in (None, ".", ","):
            raise LocalkoError(f"decimal (--decimal) must be '.' or ','; got {decimal!r}.")
        given = frozenset(map(str.strip, _strings(na_values)))
        return cls(decimal, given, default_na, text if callable(text) else _strings(text))

    @cached_property
    def missing(self) -> frozenset[str]:
        """Every spelling of a missing value in a file of text."""
        return self.given.union([""], MISSING if self.default_na else ())

    @property
    def missing_numbers(self) -> list[float]:
        """Numbers that mean missing, however they are written: -99 is also -99.0."""
        plain = (code for code in self.given if re.fullmatch(r"[-+]?\d+(\.\d*)?(e[-+]?\d+)?", code))
        return sorted(map(float, plain))

    def mask_typed(
        self, column: pd.Series, notes: list[str], labels: Mapping[Any, str] | None = None
    ) -> pd.Series:
        """A column of a file that marks its own missing values, with blanks and the user's added.

        The user may name a value by its label. A blank that has one is a value.
        """
        labels = labels or {}
        named = [code for code, label in labels.items() if label.strip() in self.given]
        if column.dtype.kind in "iuf":
            numbers = [*self.missing_numbers, *(x for x in named if not isinstance(x, str))]
            single = column.dtype == np.float32
            missing = column.isin(np.array(numbers, np.float32 if single else float))
        else:
            missing = column.isin(
                [*self.missing_numbers, *named] if column.dtype.kind == "O" else []
            )
            if self.given:
                missing |= column.astype(str).isin(self.given)
            if column.dtype.kind == "O" and "" not in labels and (blank := column.isin([""])).any():
                marks = column[~(blank | missing)].dropna().unique()
                if len(marks) == 1 and "" not in self.given:
                    notes.append(flag_note(column.name, str(marks[0])))
                else:
                    missing |= blank
        if not missing.any():
            return column
        if column.dtype.kind in "iu" and (column.astype(float).abs() >= LARGEST_EXACT).any():
            column = column.convert_dtypes()
        if isinstance(column.dtype, pd.CategoricalDtype):
            return column.cat.remove_categories(column[missing].dropna().unique().tolist())
        return column.mask(missing)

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
