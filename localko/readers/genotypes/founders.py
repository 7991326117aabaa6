"""The codes in which a cross of two founders writes its genotypes."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from localko._runtime.arrays import Array
from localko.errors import LocalkoError, listing

MISSING = ("-", "--", "NA", "", ".", "./.", "?", "NaN", "nan", "n/a", "N/A")
SAY_CODES = (
    "List the codes of 0, 1 and 2 copies, as in genotype_codes=['A', 'H', 'B'] "
    "(--genotype-codes A,H,B), and any others are missing."
)
_UNKNOWN = ("U", "N", "X", "NN", "NC")  # Some programs mean no call, and some a founder.
_ENOUGH_CALLS = 100  # With fewer, the shares of the genotypes say little.


@dataclass(frozen=True)
class Coding:
    """Each code's copies of the ``counted`` allele. A ``partial`` code rules out one homozygote."""

    copies: dict[str, int]
    other: str
    counted: str
    partial: tuple[str, ...] = ()


def count_copies(
    cells: Array, where: object, given: Sequence[str] | None = None
) -> tuple[Array, Coding, list[str]]:
    """Cells of text as calls, with the coding that was found or ``given``, and notes on it."""
    kinds, written = pd.factorize(cells.ravel())
    codes = [code.removesuffix(".0") for code in written]
    counts = pd.Series(np.bincount(kinds), codes).groupby(level=0).sum()
    counts = counts.drop([code for code in MISSING if code not in (given or ())], errors="ignore")
    coding = _found(counts) if given is None else _given(given)
    if coding is None:
        raise LocalkoError(
            f"{where} has the genotypes {listing(counts.index)}, which are not plainly those of "
            f"two founders. {SAY_CODES} A four-way cross has no 0/1/2 form: pass its genotypes, "
            "one row an individual, as a table of factors."
        )
    known = sorted(counts.index.intersection(list(coding.copies)), key=coding.copies.__getitem__)
    if not known:
        found = listing(counts.index) or "none"
        raise LocalkoError(f"{where} has no known genotype; its codes are {found}. {SAY_CODES}")
    notes = [f"Counted {', '.join(f'{code} as {coding.copies[code]}' for code in known)}."]
    rest = counts.drop(known)
    partial = rest.index.isin(coding.partial) | rest.index.str.startswith("not ")
    for lost, kind in ((rest[partial], "partly known"), (rest[~partial], "other")):
        if len(lost):
            notes.append(f"Read {lost.sum():,} {kind} genotypes as missing: {listing(lost.index)}.")
    calls = np.array([coding.copies.get(code, -1) for code in codes], dtype=np.int8)[kinds]
    return calls.reshape(cells.shape), coding, notes


def checked_codes(codes: object) -> list[str] | None:
    """The argument ``genotype_codes``: a list, or text with commas."""
    if codes is None:
        return None
    parts = codes.split(",") if isinstance(codes, str) else np.ravel(np.asarray(codes, object))
    listed = [str(code).strip().removesuffix(".0") for code in parts]
    if not 2 <= len(set(listed)) == len(listed) <= 5:
        raise LocalkoError(f"Cannot use the genotype codes {codes!r}. {SAY_CODES}")
    return listed


def _given(codes: Sequence[str]) -> Coding:
    """In the order of read.cross: AA, AB, BB, not BB and not AA."""
    copies = {code: k for k, code in enumerate(codes[:3])}
    counted = codes[2] if len(codes) > 2 else f"not {codes[0]}"
    return Coding(copies, codes[0], counted, tuple(codes[3:]))


def _found(counts: pd.Series) -> Coding | None:
    """The first reading that explains every code. Letter case counts only where it has to."""
    counts = counts[~counts.index.str.startswith("not ")]
    upper = counts.groupby(counts.index.str.upper()).sum()
    for spelled, spell in ((counts, str), (upper, str.upper)):
        if coding := _standard(spelled) or _paired(spelled) or _named(spelled):
            copies = {c: coding.copies[spell(c)] for c in counts.index if spell(c) in coding.copies}
            partial = tuple(code for code in counts.index if code not in copies)
            return Coding(copies, coding.other, coding.counted, partial)
    return None


def _standard(counts: pd.Series) -> Coding | None:
    """R/qtl's letters or numbers. Only an intercross has partial codes, and it has all three."""
    seen = set(counts.index)
    for known, partial in (("AHB", "CD"), ("ahb", "cd"), ("123", "45"), ("012", "")):
        if seen <= set(known) or set(known) <= seen <= {*known, *partial}:
            # A four-way cross numbers its genotypes from 1 to 4, and they are equally common.
            four_way = seen == set("1234") and counts["4"] > counts["2"] / 2
            if not (four_way and counts.sum() >= _ENOUGH_CALLS):
                return Coding({code: k for k, code in enumerate(known)}, "A", "B")
    return None


def _paired(counts: pd.Series) -> Coding | None:
    """Two alleles a code, as in CC, CB and BB, or C/B. A male's X may be C, or CY."""
    pairs = {code: re.sub("[/|:]", "", code) for code in counts.index}
    if any(len(pair) > 2 for pair in pairs.values()):
        return None
    doubled = {pair[0] for pair in pairs.values() if len(pair) == 2 and pair[0] == pair[1]}
    letters = sorted(set("".join(pairs.values())) - ({"Y"} - doubled))
    if not doubled or len(letters) != 2:
        return None
    # R/qtl writes a heterozygote with its first allele first, as CB between CC and BB.
    mixed = sorted(pair for pair in pairs.values() if sorted(pair) == letters)
    first, second = list(mixed[0]) if mixed else letters
    copies = {first: 0, second: 2, first + "Y": 0, second + "Y": 2}
    copies |= {first * 2: 0, first + second: 1, second + first: 1, second * 2: 2}
    if not copies.keys() >= set(pairs.values()):
        return None
    return Coding({code: copies[pair] for code, pair in pairs.items()}, first, second)


def _named(counts: pd.Series) -> Coding | None:
    """Each homozygote by its founder's name, and the heterozygote as H, as in B, H and D."""
    mixed = [code for code in counts.index if code.upper() in ("H", "HET")]
    founders = counts.drop(mixed)
    if len(founders) == 1 and mixed:  # A backcross does not name its other founder.
        names = [founders.index[0], f"not {founders.index[0]}"]
    elif len(founders) == 2 and not any(name.isdigit() for name in founders.index):
        # Even repeated backcrossing leaves a homozygote some share. A rarer code may be "unknown".
        least = 1 / 2 if founders.idxmin().upper() in _UNKNOWN else 1 / 20
        if counts.sum() >= _ENOUGH_CALLS and founders.min() < least * founders.max():
            return None
        names = list(founders.index)
    else:
        return None
    return Coding({names[0]: 0, names[1]: 2} | dict.fromkeys(mixed, 1), names[0], names[1])
