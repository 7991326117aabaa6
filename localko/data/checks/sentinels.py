"""Numbers that stand for a missing value, such as -999, left among the real ones."""

from __future__ import annotations

import re

import numpy as np

from localko._runtime.arrays import Array
from localko.data.columns import Block
from localko.data.remarks import Remarks
from localko.errors import listing

# -9, 99, 999.9, and the surveys' -1, -7, -8, 97, 98, 777 and 888.
_CODE = re.compile(r"-?9*[789](\.9+)?|-?7+|-?8+|-1")
# Surveys give up to three codes side by side, as in 997, 998 and 999.
_MOST_CODES = 3
# The largest values that show the tail, and how many of its usual gaps a code must lie beyond it.
_TAIL, _TAIL_GAPS = 20, 5.0
_REMEDY = "If it means missing, set it to NaN, or read the file with na_values= (--na-values)."


def check_outcome(values: Array, name: str, said: Remarks) -> None:
    """Warn of a value that lies far from the others, and looks like a code or is repeated."""
    distinct, counts = np.unique(values, return_counts=True)
    if (suspect := _apart(distinct, counts, any_value=True)).any():
        rest = distinct[~suspect]
        lost = ", and it makes a number of an outcome with two classes" * (len(rest) == 2)
        said.warnings.append(
            f"The outcome {name!r} is {_cite(distinct[suspect])} in {counts[suspect].sum():,} "
            f"rows, and otherwise lies between {rest[0]:.6g} and {rest[-1]:.6g}. That can hide "
            f"every effect{lost}. {_REMEDY}"
        )


def check_columns(block: Block, said: Remarks) -> None:
    """The same for features and covariates. Of many, some have outliers, so only codes count."""
    low, high = np.fmin.reduce(block.values), np.fmax.reduce(block.values)
    found = []
    for j, column in enumerate(block.columns):
        ends = (end for end in (low[j], high[j]) if end <= -9 or end >= 97)
        if column.levels is None and not column.is_date and any(map(_is_code, ends)):
            values = block.values[:, j]
            distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
            if (suspect := _apart(distinct, counts, any_value=False)).any():
                found.append(f"{_cite(distinct[suspect])} in {column.name}")
    if found:
        said.warnings.append(
            f"A value far from all others may be a code: {listing(found)}. {_REMEDY}"
        )


def _apart(distinct: Array, counts: Array, any_value: bool) -> Array:
    """Which of the sorted values, at either end, stand apart from at least two others."""
    suspect = np.zeros(len(distinct), dtype=bool)
    sizes = range(_MOST_CODES + 1)
    for n_low, n_high in ((a, b) for a in sizes for b in sizes if 0 < a + b <= len(distinct) - 2):
        stop = len(distinct) - n_high
        rest = distinct[n_low:stop]
        tail = _tail(rest, counts[n_low:stop])
        ends = [*range(n_low), *range(stop, len(distinct))]
        minority = counts[ends].sum() < counts[n_low:stop].sum()
        repeats = any_value and minority and len(ends) == 1
        # A long tail has gaps of its own, and some of its values look like codes by chance.
        high = (distinct[stop:] - rest[0] + 1) / (rest[-1] - rest[0] + 1)
        if n_high and np.log(high[0]) * np.sqrt(counts[stop:].sum()) < _TAIL_GAPS * tail:
            continue
        if all(_stands_apart(distinct[k], counts[k], rest, repeats) for k in ends):
            suspect[ends] = True
    return suspect


def _tail(values: Array, counts: Array) -> float:
    """Hill's estimate of the upper tail: the usual log ratio of the largest value to the next."""
    top = np.repeat(values[-_TAIL:], np.minimum(counts[-_TAIL:], _TAIL))[-_TAIL:]
    top = np.log(top[-max(2, int(counts.sum()) // 4) :] - values[0] + 1)
    return float(top[1:].mean() - top[0])


def _stands_apart(value: float, count: int, rest: Array, any_value: bool) -> bool:
    gap, span = max(rest[0] - value, value - rest[-1]), rest[-1] - rest[0]
    if not _is_code(value):
        # The tail of a skewed outcome has gaps too, but its values do not repeat. Zero does.
        return any_value and value != 0 and count >= 3 and gap > 3 * span
    if value < 0 <= rest[0] and count > 1 and (value <= -7 or (len(rest) > 10 and rest[0] != 0)):
        return True
    # A single 9 among small counts is likelier a count, and -1 beside 0 and 1 a score.
    return gap >= span and value != -1 and (count > 1 or value < 0 or value > 9)


def _is_code(value: float) -> bool:
    return _CODE.fullmatch(f"{value:.12g}") is not None


def _cite(values: Array) -> str:
    return " or ".join(f"{value:.12g}" for value in values)
