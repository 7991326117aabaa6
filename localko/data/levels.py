"""Levels that are one level spelled in several ways, such as ``Female`` and ``female.``."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

import numpy as np
import pandas as pd

from localko.data.remarks import Remarks
from localko.errors import listing
from localko.readers.tables.labels import stored_codes

# Alleles (Aa, aa, AaBb), grades and units (mM, mm) are the levels in which case has a meaning.
_MAY_NEED_CASE = re.compile(r".{0,2}|((.)\2)+")
_NEVER_NEED_CASE = {"m", "f", "y", "n", "t", "no"}


def plain(level: str) -> str:
    """A level with no difference of case, spacing or final full stop."""
    return _tidied(level).casefold()


def _tidied(level: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", level).strip().rstrip(".").split()) or level


def merge_spellings(series: pd.Series, said: Remarks, keep_case: bool = False) -> pd.Series:
    """A categorical column in which each level has its commonest spelling."""
    if stored_codes(series):  # Two codes are two levels, however alike their labels are.
        return series
    levels = [str(level) for level in series.dtype.categories.tolist()]
    plain_levels = [plain(level) for level in levels]
    if any(not level.strip() for level in levels):
        said.notes.append(
            f"Blank text is a level of {series.name!r}. If it means missing, set it to missing."
        )
    if len(set(plain_levels)) == len(levels):
        return series
    twins = _spellings(levels, plain_levels)
    cased = [names for names in twins if len(set(map(_tidied, names))) > 1]
    keep_case = keep_case or len(set(plain_levels)) == 1
    if cased and (keep_case or any(may_need_case(names[0]) for names in cased)):
        said.warnings.append(
            f"{series.name!r} has levels that differ only in case, and are kept apart: "
            f"{_cite(cased)}. If they are one level, give it one spelling."
        )
        plain_levels = list(map(_tidied, levels))
        twins = _spellings(levels, plain_levels)
    if twins:
        said.notes.append(f"In {series.name!r}, read as one level: {_cite(twins)}.")
    codes = series.cat.codes.to_numpy()
    counts = pd.Series(np.bincount(codes[codes >= 0], minlength=len(levels)))
    commonest = counts.groupby(plain_levels).transform("idxmax").to_numpy()
    kept, recoded = np.unique(commonest, return_inverse=True)
    merged = pd.Categorical.from_codes(
        np.append(recoded, -1)[codes], series.cat.categories[kept], series.cat.ordered
    )
    return pd.Series(merged, series.index, name=series.name)


def may_need_case(level: str) -> bool:
    """Whether the same letters in another case could well be another level."""
    letters = "".join(filter(str.isalpha, plain(level)))
    return plain(level) not in _NEVER_NEED_CASE and bool(_MAY_NEED_CASE.fullmatch(letters))


def _spellings(levels: Sequence[str], keys: Sequence[str]) -> list[list[str]]:
    """The sets of levels that share a key."""
    by_key: dict[str, list[str]] = {}
    for level, key in zip(levels, keys, strict=True):
        by_key.setdefault(key, []).append(level)
    return [names for names in by_key.values() if len(names) > 1]


def _cite(twins: Sequence[Sequence[str]]) -> str:
    return listing(" and ".join(map(repr, names)) for names in twins)
