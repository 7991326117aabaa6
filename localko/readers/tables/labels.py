"""What the value labels of a Stata, SPSS or SAS column say about its codes.

A stored code outranks its label. The codes alone decide which values form the column's scale, and
the words of a label on that scale decide nothing.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from localko._runtime.arrays import Array
from localko.errors import listing

Code = float | str

_NO_ANSWER = re.compile(
    r"\b(missing|refus\w+|declined|unknown|inapplicable|skip(ped)?|no (answer|response)"
    r"|(don.?t|do not) know|prefer not|does not apply"
    r"|not (applicable|asked|answered|stated|known|sure|ascertained))\b"
    r"|^(n/?a|dk|iap|nap)$",
    re.IGNORECASE,
)
# The numbers that codebooks set aside above a scale: 6 to 9, 77, 888, 95, 9998, 99.9.
_RESERVED = re.compile(r"([6-9]|([5-9])\2+|9+\d)(\.\d+)?")
# Any other number is off the scale only if it is this many times the scale's length away.
_FAR = 3
_MOST_APART = 20


class Label(str):
    """A level that knows its stored code, which so stays with a column that is cut or renamed."""

    code: Code

    @classmethod
    def of(cls, text: str, code: Code) -> Label:
        label = cls(text)
        label.code = code if isinstance(code, str) else float(code)
        return label


def coded_levels(names: Sequence[str], codes: Sequence[Code]) -> pd.Index:
    """Categories from which `stored_codes` gives ``codes`` again."""
    return pd.Index([Label.of(*pair) for pair in zip(names, codes, strict=True)], dtype=object)


def stored_codes(column: pd.Series | pd.Categorical) -> tuple[Code, ...] | None:
    """The code of each level of a labelled column, or None for any other column."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return None
    levels = column.dtype.categories
    if levels.dtype != object or levels.empty or not all(isinstance(x, Label) for x in levels):
        return None
    return tuple(level.code for level in levels)


def apply_labels(
    values: pd.Series, labels: Mapping[Any, str], ordered: bool = False
) -> tuple[pd.Series, list[str]]:
    """A labelled column as a factor or as numbers, and notes on what was assumed.

    Labels serve two ends. Where most values of the scale have one, they name the levels of a
    factor, which keep the order of their codes. Where few have, the column is a measurement.
    """
    seen = sorted(values.dropna().unique().tolist())
    numeric = pd.api.types.is_numeric_dtype(values)
    labels = _by_code(labels, values)
    apart = codes_apart(seen, labels) if numeric else set()
    scale = [code for code in seen if code not in apart]
    notes: list[str] = []
    values = _without(values, labels, apart, notes)
    codes = sorted(values.dropna().unique().tolist())
    labelled = [code for code in codes if code in labels]
    is_factor = not numeric or 2 * sum(code in labels for code in scale) > len(scale)
    # On a scale such as -2, -1, 1, 2, the gap in the middle sets nothing apart.
    balanced = numeric and codes == [-code for code in reversed(codes)]
    unranked = [] if balanced else [code for code in codes if code in apart]
    if not is_factor and labelled:
        notes.append(
            f"Read {values.name} as numbers, since only {_cite(labelled, labels)} have labels."
        )
    if is_factor and ordered and unranked:
        ordered = False
        notes.append(
            f"Read {values.name} as unordered, since {_cite(unranked, labels)} is off its scale. "
            "If that means missing, say so with na_values= (--na-values)."
        )
    if doubtful := [code for code in labelled if _NO_ANSWER.search(labels[code])]:
        notes.append(
            f"Kept {_cite(doubtful, labels)} as a value of {values.name}: the file does not "
            "declare it missing, and its code does not lie apart from the others. If it is "
            "missing, say so with na_values= (--na-values)."
        )
    if not is_factor:
        return values, notes
    levels = coded_levels(_distinct_names(codes, labels), codes)
    factor = pd.Categorical.from_codes(pd.Index(codes).get_indexer(values), levels, ordered)
    return pd.Series(factor, values.index, name=values.name), notes


def without_no_answer(values: pd.Series, labels: Mapping[Any, str], notes: list[str]) -> pd.Series:
    """The stored numbers of a column of times, less those that `apply_labels` makes missing."""
    labels = _by_code(labels, values)
    values = _without(values, labels, codes_apart(values.dropna().unique(), labels), notes)
    if kept := [code for code in labels if (values == code).any()]:
        notes.append(
            f"Read {_cite(kept, labels)} in {values.name} as a time like any other. If it is "
            "missing, say so with na_values= (--na-values)."
        )
    return values


def _without(
    values: pd.Series, labels: Mapping[Any, str], apart: Collection[float], notes: list[str]
) -> pd.Series:
    """``values`` without those of the codes ``apart`` whose label says that there was no answer."""
    gone = [c for c in sorted(apart) if _NO_ANSWER.search(labels[c]) and (values == c).any()]
    if not gone:
        return values
    notes.append(f"Read {_cite(gone, labels)} as missing in {values.name}.")
    return values.mask(values.isin(gone))


def codes_apart(seen: Sequence[float], labelled: Collection[float]) -> set[float]:
    """The labelled codes at either end that a gap parts from the scale, as 8 and 9 from 1 to 5.

    A labelled code that no row has still belongs to the scale, and so closes a gap.
    """
    codes = np.union1d(seen, list(labelled)).astype(float)
    codes = codes[np.isfinite(codes)]
    bare = np.flatnonzero(~np.isin(codes, list(labelled)))
    most_low, most_high = (bare[0], len(codes) - 1 - bare[-1]) if len(bare) else (len(codes),) * 2
    low, high = range(min(most_low, _MOST_APART) + 1), range(min(most_high, _MOST_APART) + 1)
    for n_low, n_high in sorted(((a, b) for a in low for b in high), key=sum, reverse=True):
        stop = len(codes) - n_high
        if stop - n_low >= 2 and _is_scale(codes, n_low, stop, measured=2 * len(bare) > len(codes)):
            return {*codes[:n_low].tolist(), *codes[stop:].tolist()}
    return set()


def _is_scale(codes: Array, start: int, stop: int, measured: bool) -> bool:
    """Whether all of the sorted ``codes`` outside ``start:stop`` lie apart from those inside."""
    scale, below, above = codes[start:stop], codes[:start], codes[stop:]
    reach = _FAR * (scale[-1] - scale[0]) if len(scale) > 2 else np.inf
    if not all(measured or code <= 0 for code in below):
        return False
    if not all(_RESERVED.fullmatch(_written(c)) or c - scale[-1] > reach for c in above):
        return False
    # A measurement has chance gaps in its tails. Steps such as 0.1 are equal only up to rounding.
    step = 1.001 * (np.median(np.diff(scale)) if measured else np.diff(scale).max())
    # An amount is not negative, so -1 lies apart from a count that starts at 0.
    signed = measured and len(below) > 0 and below[-1] < 0 <= scale[0]
    return bool((signed or (scale[0] - below > step).all()) and (above - scale[-1] > step).all())


def _by_code(labels: Mapping[Any, str], values: pd.Series) -> dict[Any, str]:
    """The labels whose codes ``values`` could hold. Those of missing values, as ``.a``, go."""
    if not pd.api.types.is_numeric_dtype(values):
        return {code.strip(): str(text) for code, text in labels.items() if isinstance(code, str)}
    stored = np.float32 if values.dtype == np.float32 else float
    return {
        float(stored(code)): str(text)
        for code, text in labels.items()
        if not isinstance(code, str) and np.isfinite(code)
    }


def _distinct_names(codes: Sequence[Code], labels: Mapping[Any, str]) -> list[str]:
    names = [labels.get(code, "").strip() or _written(code) for code in codes]
    while (shared := pd.Index(names).duplicated(keep=False)).any():
        names = [
            f"{name} ({_written(code)})" if twin else name
            for code, name, twin in zip(codes, names, shared, strict=True)
        ]
    return names


def _cite(codes: Sequence[Code], labels: Mapping[Any, str]) -> str:
    return listing(f"{_written(code)} ({labels[code]})" for code in codes)


def _written(code: Code) -> str:
    return code if isinstance(code, str) else repr(float(code)).removesuffix(".0")
