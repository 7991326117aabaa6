"""PLINK's codes in phenotypes: 1 for a control, 2 for a case, and 0, -9 or NONE for missing."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from localko.errors import listing

# PLINK's own names, and those that say "case status" outright. Any other waits to be the outcome.
_STATUS = re.compile(
    r"(pheno(type)?|cc|case|case.?control|affect(ed|ion)|disease)(.?status)?.?\d*", re.IGNORECASE
)
_SEX = re.compile("sex|gender", re.IGNORECASE)


def recode(
    table: pd.DataFrame, plink_layout: bool, outcome: str | None
) -> tuple[pd.DataFrame, list[str], tuple[str, ...]]:
    """Read the codes as PLINK does, where they are codes.

    Returns the table, notes, and the columns of 0, 1 and 2 that were left as they are: as a
    covariate such a column may count alleles, but as the outcome it is a case status.
    """
    notes: list[str] = []
    table, undecided = table.copy(), []
    for name, column in list(table.items()):
        if plink_layout and column.dtype.kind == "O":
            column = table[name] = _without_missing_words(column, str(name), notes)
        if column.dtype.kind not in "if":
            continue
        values = pd.Series(column.to_numpy(dtype=float, na_value=np.nan), table.index, name=name)
        nines, zeros = values == -9, values == 0
        coded = (plink_layout or nines.any()) and could_be_status(values)
        if coded and (name == outcome or _STATUS.fullmatch(str(name))):
            table[name], note = as_status(values)
            notes.append(note)
        elif coded and _SEX.fullmatch(str(name)) and (nines | zeros).any():
            table[name] = values.mask(nines | zeros)
            notes.append(f"Read 0 and -9 as missing in {name}: {(nines | zeros).sum():,} values.")
        else:
            if nines.any() and _nine_is_real(values):
                notes.append(
                    f"Kept -9 as a number in {name} ({nines.sum():,} values), which has others "
                    "near it. If it means missing, pass na_values=-9 (--na-values=-9)."
                )
            elif nines.any():
                table[name] = values.mask(nines)
                notes.append(f"Read -9 as missing in {name}: {nines.sum():,} values.")
            if coded and zeros.any():
                undecided.append(str(name))
    if undecided:
        notes.append(
            f"Kept 0, 1 and 2 in {listing(undecided)}. As the outcome, such a column is read as a "
            "case status, with 0 for missing."
        )
    return table, notes, tuple(undecided)


def read_outcome(
    values: pd.Series, plink_coded: bool, family: str
) -> tuple[pd.Series, list[str], list[str]]:
    """The outcome of a run on genotypes, with notes and warnings.

    0, 1 and 2 are a case status if they came in PLINK's layout or the family is binomial. From any
    other table they may as well be a score, so they stay as they are, with a warning.
    """
    if family not in ("auto", "binomial") or not could_be_status(values):
        return values, [], []
    if not values.isin([0, -9]).any() or not (values == 1).any():
        return values, [], []
    if plink_coded or family == "binomial":
        status, note = as_status(values)
        return status, [note], []
    warning = (
        f"The outcome {values.name!r} has the values 0, 1 and 2, and was analysed as a number. If "
        "it is a case status as PLINK codes it (1 control, 2 case, 0 missing), pass "
        "family='binomial' (--family binomial). If it is a number, family='gaussian' says so."
    )
    return values, [], [warning]


def could_be_status(values: pd.Series) -> bool:
    """Whether these are numbers that PLINK would take for a case status, with some cases."""
    levels = set(values.dropna().unique()) if values.dtype.kind in "iuf" else set()
    return 2 in levels and levels <= {0, 1, 2, -9}


def as_status(values: pd.Series) -> tuple[pd.Series, str]:
    """1 for a case, 0 for a control and NaN for the rest, with a note that counts them."""
    values = values.astype(float)
    status = values.where(values > 0) - 1
    note = (
        f"Read {values.name} as a PLINK case status: {(status == 1).sum():,} cases (2, now 1), "
        f"{(status == 0).sum():,} controls (1, now 0) and {status.isna().sum():,} missing "
        "(0 or -9). plink_codes=False (--no-plink-codes) keeps the numbers."
    )
    return status if status.isna().any() else status.astype(np.int64), note


def _without_missing_words(column: pd.Series, name: str, notes: list[str]) -> pd.Series:
    """A column of text with NONE missing, or as numbers if it is numbers but for a few words."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column
    text = column.dropna().astype(str)
    absent = text.str.upper().isin(["NA", "NAN", "."]) | (text == "NONE")
    if (text == "NONE").any():
        notes.append(f"Read NONE as missing in {name}: {(text == 'NONE').sum():,} values.")
    numbers = pd.to_numeric(text[~absent], errors="coerce")
    words = text[~absent][numbers.isna()]
    # PLINK 1.9 takes any word among numbers for missing. Sites such as 1, 2, 2b are no numbers.
    mostly_numbers = len(words) < (~numbers.isin([0, -9])).sum() - len(words)
    if words.empty or (mostly_numbers and (_STATUS.fullmatch(name) or could_be_status(numbers))):
        if len(words):
            spelled = listing(map(repr, words.unique()), 3)
            notes.append(f"Read {spelled} as missing in {name}: {len(words):,} values.")
        return numbers.reindex(column.index)
    if (numbers.dropna() == -9).any() and numbers.dropna().isin([0, -9]).all():
        absent |= text.isin(["0", "-9"])
        notes.append(f"Read 0 and -9 as missing in {name}: {numbers.count():,} values.")
    return column.mask(absent.reindex(column.index, fill_value=False))


def _nine_is_real(values: pd.Series) -> bool:
    """Whether an exact -9 is natural here: the column passes through it, in round numbers.

    With one decimal a tenth of the values are whole, hence the 5%. A -9 that is several times as
    common as any neighbour is a code all the same.
    """
    others = values[values != -9].dropna()
    neighbours = others[others.between(-11, -7)].value_counts()
    if neighbours.empty or (others % 1 == 0).mean() < 0.05:
        return False
    return bool((values == -9).sum() <= 3 * neighbours.max() + 2)
