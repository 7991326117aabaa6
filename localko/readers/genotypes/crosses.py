"""Experimental crosses in R/qtl's comma-separated formats: ``csv``, ``csvr`` and ``csvs``.

The first row names the phenotypes and then the markers. The second is blank under the phenotypes
and has each marker's chromosome, and an optional third has its centimorgans. ``csvr`` is the same
table on its side.
"""

from __future__ import annotations

import csv
import io
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from localko._runtime.arrays import Array
from localko.errors import LocalkoError, listing
from localko.readers.genotypes.panel import Panel, check_unique
from localko.readers.tables.decoding import is_file, opened, read_text

_MISSING = ("-", "NA", "", ".", "NaN", "nan", "n/a", "N/A")
_CHROMOSOME = re.compile(r"(chr)?(\d\d?|[XYM]|un)", re.IGNORECASE)
_CALL = re.compile(r"(not )?[A-Z]{1,2}|[0-5]|[-.]?")
_HEAD_BYTES = 2_000_000  # Enough for a few rows of 100,000 markers.


@dataclass(frozen=True, eq=False)
class _Sheet:
    """The cells of a cross, one row per individual."""

    names: Array
    chromosomes: Array
    centimorgans: Array | None
    phenotypes: Array
    calls: Array


def is_cross(path: Path) -> bool:
    """Whether a file starts as a cross does, and as no ordinary table would."""
    if not is_file(path) or not re.search(r"\.(csv|tsv|txt)(\.gz)?$", path.name, re.IGNORECASE):
        return False
    with opened(path) as file:
        start = file.read(_HEAD_BYTES)
    encoding = "utf-16" if start.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8"
    head = start.decode(encoding, errors="replace").replace("\r", "\n")
    # The second cell of the first row is blank, or the first cell of the second.
    if not re.match(r'[^,;\t\n]*[,;\t]("")? *[,;\t]|\s*[^\n]*\n\s*("")? *[,;\t]', head):
        return False
    sheet = _sheet(head.rpartition("\n")[0])
    if sheet is None or not all(map(_CHROMOSOME.fullmatch, sheet.chromosomes)):
        return False
    in_runs = (sheet.chromosomes[1:] != sheet.chromosomes[:-1]).sum() < len(set(sheet.chromosomes))
    codes = set(sheet.calls.ravel())
    lettered = any(code.isalpha() for code in codes.difference(_MISSING))
    # Whole numbers throughout could be a table of scores whose first cells are missing.
    mapped = sheet.centimorgans is not None and sheet.centimorgans.max() > 5
    return bool(in_runs and all(map(_CALL.fullmatch, codes)) and (lettered or mapped))


def open_cross(path: Path) -> Panel:
    """The panel of a cross. It counts the B allele."""
    text, notes = read_text(path)
    sheet = _sheet(text)
    if sheet is None:
        raise LocalkoError(
            f"{path} is not a whole R/qtl cross: its rows differ in length. Copy it again, or "
            "write it with write.cross(format = 'csv')."
        )
    first = sheet.phenotypes.shape[1]
    check_unique(pd.Index(sheet.names), "column name", path)
    table = pd.DataFrame(sheet.phenotypes, columns=sheet.names[:first].tolist())
    named = [name for name in table.columns if name.lower() == "id"]
    samples = pd.Index(table.pop(named[0]).to_list() if named else range(1, len(table) + 1))
    samples = samples.astype(str)
    check_unique(samples, "sample id", path)
    calls, (other, counted), partial = _count(sheet.calls, path)
    variants = pd.DataFrame({
        "id": sheet.names[first:].tolist(),
        "chromosome": sheet.chromosomes.tolist(),
        "position": 0 if sheet.centimorgans is None else sheet.centimorgans,
        "allele": counted,
        "other_allele": other,
    })  # fmt: skip
    unit = "" if sheet.centimorgans is None else " Positions are in centimorgans."
    notes.append(f"Read an R/qtl cross, counting the allele {counted}.{unit}")
    if partial:
        notes.append(f"Read {partial:,} partly known genotypes, such as 'not BB', as missing.")
    phenotypes = pd.DataFrame(
        {name: _typed(table[name], path) for name in table}, index=table.index
    )
    panel = Panel.of_matrix(str(path), calls, samples, variants)
    own = phenotypes.set_axis(samples) if phenotypes.shape[1] else None
    return replace(panel, phenotypes=own, notes=tuple(notes))


def _sheet(text: str) -> _Sheet | None:
    """The cells of ``text``, if they are laid out as a cross is, upright or on its side."""
    separator = max(",;\t", key=text.partition("\n")[0].count)
    try:
        lines = csv.reader(io.StringIO(text), delimiter=separator)
        rows = [row for row in ([cell.strip() for cell in line] for line in lines) if any(row)]
    except csv.Error:
        return None
    if len(rows) < 3 or len(set(map(len, rows))) > 1 or len(rows[0]) < 3:
        return None
    cells = np.array(rows, dtype=object)
    cells = cells[:, (cells != "").any(axis=0)]
    cells = cells.T if cells[0, 1] == "" else cells
    first = int((cells[1] != "").argmax())
    if first == 0 or (cells[1, first:] == "").any():
        return None
    places = _numbers(pd.Series(cells[2, first:]))
    mapped = not any(cells[2, :first]) and places.notna().all()
    body = cells[2 + mapped :]
    centimorgans = places.to_numpy(dtype=float) if mapped else None
    return _Sheet(cells[0], cells[1, first:], centimorgans, body[:, :first], body[:, first:])


def _numbers(cells: pd.Series) -> pd.Series:
    """The cells that are numbers, with either decimal mark, and NaN for the rest."""
    return pd.to_numeric(cells.astype(object).replace(",", ".", regex=True), errors="coerce")


def _typed(cells: pd.Series, path: Path) -> pd.Series:
    """A phenotype as numbers or as text."""
    text = cells.mask(cells.isin(_MISSING))
    numbers = _numbers(text)
    words = text[numbers.isna()].dropna()
    if 0 < len(words) < numbers.count() / 4:
        raise LocalkoError(
            f"{path}: the phenotype {cells.name!r} has {words.iloc[0]!r} among numbers. Mend it, "
            "or write - if it is missing."
        )
    return text if len(words) else numbers


def _count(cells: Array, path: Path) -> tuple[Array, tuple[str, str], int]:
    """Copies of the second allele, the two alleles, and the number of partly known calls."""
    kinds, codes = pd.factorize(cells.ravel())
    seen = {code for code in codes if code not in _MISSING and not code.startswith("not ")}
    copies, alleles = _coding(seen, path)
    calls = np.array([copies.get(code, -1) for code in codes], dtype=np.int8)[kinds]
    partial = np.array([code not in copies and code not in _MISSING for code in codes])[kinds]
    return calls.reshape(cells.shape), alleles, int(partial.sum())


def _coding(seen: set[str], path: Path) -> tuple[dict[str, int], tuple[str, str]]:
    for known, partial in (("AHB", "CD"), ("123", "45"), ("012", "")):
        if seen <= {*known, *partial}:
            return {code: copies for copies, code in enumerate(known)}, ("A", "B")
    letters = sorted(set("".join(seen)) - {"H", "Y"})
    # R/qtl writes a heterozygote with its first allele first, as CB between CC and BB.
    mixed = sorted(code for code in seen if sorted(code) == letters)
    if len(letters) == 2 and all(len(code) <= 2 and code.isalpha() for code in seen):
        first, second = list(mixed[0]) if mixed else letters
        hemizygous = {first + "Y": 0, second + "Y": 2, first: 0, "H": 1, second: 2}
        diploid = {first * 2: 0, first + second: 1, second + first: 1, second * 2: 2}
        return diploid | hemizygous, (first, second)
    raise LocalkoError(
        f"{path} has the genotypes {listing(sorted(seen))}, which are not those of two founders. "
        "Write them as A, H and B. A four-way cross has no 0/1/2 form: pass its genotypes as a "
        "table of factors."
    )
