"""What PLINK 1 and PLINK 2 share: the text files that list samples and variants."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from localko.errors import LocalkoError
from localko.readers.genotypes.ids import id_pairs, name_samples
from localko.readers.genotypes.panel import (
    VARIANT_COLUMNS,
    Panel,
    Reader,
    among,
    counted,
    name_variants,
)
from localko.readers.tables.decoding import is_file, read_text

Lines = Mapping[int, list[str]]
"""The fields of a file's lines, by line number."""

_FAM = ("FID", "IID", "PAT", "MAT", "sex", "phenotype")
_BIM = ("chromosome", "id", "centimorgans", "position", "allele", "other_allele")
_NOT_PHENOTYPES = ("FID", "IID", "SID", "PAT", "MAT")


def require(files: Iterable[Path]) -> None:
    """Refuse a set of files that lacks one."""
    files = list(files)
    for file in files:
        if not is_file(file):
            raise LocalkoError(
                f"{file} is missing. PLINK data are three files with one name: put the "
                f"{', '.join(file.suffix for file in files)} in the same folder."
            )


def read_lines(path: Path) -> tuple[list[str], Lines]:
    """The last line that starts with ``#`` before the data, as fields, and the data."""
    header: list[str] = []
    lines = {}
    for number, line in enumerate(read_text(path)[0].split("\n"), 1):
        fields = line.split()
        if fields and not fields[0].startswith("#"):
            lines[number] = fields
        elif fields and not lines:
            header = fields
    if not lines:
        raise LocalkoError(f"{path} is empty. Copy it again, or write the files again with PLINK.")
    return header, lines


def as_table(path: Path, lines: Lines, names: Iterable[str]) -> pd.DataFrame:
    """The lines as text under ``names``, indexed by line number."""
    names = list(names)
    for number, fields in lines.items():
        if len(fields) != len(names):
            raise LocalkoError(
                f"{path}, line {number:,}: expected {len(names)} fields ({', '.join(names)}), but "
                f"found {len(fields)}. Mend the line, or write the files again with PLINK."
            )
    return pd.DataFrame(list(lines.values()), index=list(lines), columns=names)


def fam_table(path: Path, lines: Lines) -> pd.DataFrame:
    """A ``.fam`` file. Columns after the sixth are more phenotypes, as GEMMA has them."""
    width = min(map(len, lines.values()))
    return as_table(path, lines, [*_FAM, *(f"phenotype{k}" for k in range(2, width - 4))])


def bim_table(path: Path, lines: Lines) -> pd.DataFrame:
    """A ``.bim`` file, with or without its column of centimorgans."""
    short = all(len(fields) == 5 for fields in lines.values())
    return as_table(path, lines, [name for name in _BIM if name != "centimorgans" or not short])


def plink_panel(
    name: Path, read: Reader, people: pd.DataFrame, sites: pd.DataFrame, files: tuple[Path, Path]
) -> Panel:
    """The panel of the samples and variants that were read from ``files``."""
    pairs = id_pairs(people["FID"], people["IID"])
    samples, sample_notes = name_samples(pairs, files[0])
    variants, variant_notes = name_variants(_variants(sites, files[1]))
    phenotypes = people.drop(columns=list(_NOT_PHENOTYPES), errors="ignore").set_axis(samples)
    notes = sample_notes + variant_notes + _relatives(people, samples, files[0])
    panel = Panel(str(name), samples, variants, read, phenotypes, notes, pairs)
    excluded = (variants["position"] < 0).to_numpy()
    return panel.leaving_out(excluded, "variant", "that a negative position marks excluded")


def _variants(sites: pd.DataFrame, path: Path) -> pd.DataFrame:
    position = pd.to_numeric(sites["position"], errors="coerce").astype(float)
    wrong = ~(position.abs() < 2**53) | (position != position.round())
    if wrong.any():
        line = wrong.idxmax()
        raise LocalkoError(
            f"{path}, line {line:,}: the position {sites['position'][line]!r} is not a whole "
            "number. Mend the line."
        )
    variants = sites.assign(position=position.astype(np.int64)).reset_index(drop=True)
    return variants[list(VARIANT_COLUMNS)]


def _relatives(people: pd.DataFrame, samples: pd.Index, path: Path) -> tuple[str, ...]:
    known = pd.Index(people["FID"] + " " + people["IID"])
    child = np.zeros(len(people), dtype=bool)
    for parent in (people[name] for name in ("PAT", "MAT") if name in people):
        child |= among(pd.Index(people["FID"] + " " + parent), known) & (parent != "0").to_numpy()
    if not child.any():
        return ()
    return (
        f"The {path.suffix} file lists "
        f"{counted(samples[child], 'sample', 'with a parent in the data')}. Relatives must be "
        "given as clusters: clusters='FID' (--cluster FID) takes the file's families.",
    )
