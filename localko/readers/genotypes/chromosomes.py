"""The names of chromosomes, which files spell in several ways."""

from __future__ import annotations

import re

import pandas as pd

_PREFIX = re.compile(r"^(?:chromosome|chrom|chr)?[_ ]?0*(?=\w)", re.IGNORECASE)
_HUMAN_CODES = {"23": "X", "24": "Y", "25": "XY", "26": "MT"}
"""PLINK numbers these after the last autosome, so they hold for 22 autosomes only."""


def plain_name(name: str) -> str:
    """``19`` for ``chr19`` and ``Chr019``, ``X`` for ``chrx``, and ``MT`` for ``chrM``."""
    plain = _PREFIX.sub("", name).upper()
    return "MT" if plain == "M" else plain


def one_spelling(names: pd.Series) -> tuple[pd.Series, tuple[str, ...]]:
    """Each chromosome under the first of its spellings, and a note if that renamed any.

    Two spellings would be two chains, whose knockoffs ignore the linkage between them.
    """
    first: dict[str, str] = {}
    spelling = {name: first.setdefault(plain_name(str(name)), name) for name in names.unique()}
    return respelled(names, spelling)


def human_codes(files: list[pd.Series]) -> dict[str, str]:
    """Which of PLINK's numbers in one file are the X, Y or MT of another file.

    None are if a file has a number beside the letter that it would stand for, or a number above 26.
    """
    seen = [{plain_name(name): name for name in names.unique()} for names in files]
    everywhere = {plain: name for file in seen for plain, name in file.items()}
    other_species = any(plain.isdigit() and int(plain) > 26 for plain in everywhere) or any(
        file.keys() & _HUMAN_CODES.keys() and file.keys() & _HUMAN_CODES.values() for file in seen
    )
    return {
        everywhere[code]: everywhere[letter]
        for code, letter in _HUMAN_CODES.items()
        if code in everywhere and letter in everywhere and not other_species
    }


def respelled(names: pd.Series, spelling: dict[str, str]) -> tuple[pd.Series, tuple[str, ...]]:
    """``names`` with the replacements in ``spelling``, and a note of those that change one."""
    changes = {old: new for old, new in spelling.items() if old != new}
    if not changes:
        return names, ()
    pairs = ", ".join(f"{old} as {new}" for old, new in changes.items())
    return names.replace(changes), (f"Read chromosome {pairs}.",)
