"""What PLINK 1 and PLINK 2 share: the text files that list samples and variants."""

from __future__ import annotations

import io
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from localko.errors import LocalkoError, listing
from localko.readers.genotypes.ids import id_pairs, name_samples
from localko.readers.genotypes.panel import (
    VARIANT_COLUMNS,
    Panel,
    Reader,
    among,
    check_unique,
    counted,
    name_variants,
)
from localko.readers.tables.decoding import is_file, opened, read_text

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


def read_lines(path: Path, needed: Collection[str] = ()) -> tuple[list[str], Lines]:
    """The last line that starts with ``#`` before the data, as fields, and the data.

    If that line names ``needed`` columns, the fields after the last of them are not kept.
    """
    header: list[str] = []
    lines, width = {}, None
    text = _unpacked(path) if path.suffix == ".zst" else read_text(path)[0].split("\n")
    for number, line in enumerate(text, 1):
        fields = line.split()
        if fields and not fields[0].startswith("#"):
            lines[number] = fields[:width]
        elif fields and not lines:
            header = fields
            width = max((k for k, name in enumerate(header, 1) if name in needed), default=None)
    if not lines:
        raise LocalkoError(f"{path} is empty. Copy it again, or write the files again with PLINK.")
    return header, lines


def _unpacked(path: Path) -> Iterator[str]:
    """The lines of a Zstandard file, one at a time: its INFO fields can run to gigabytes."""
    try:
        import zstandard
    except ImportError as error:
        raise LocalkoError(
            f'Reading {path} needs zstandard. In a clone of localko, run: pip install ".[pgen]"'
        ) from error
    with opened(path) as file:
        stream = zstandard.ZstdDecompressor().stream_reader(file, read_across_frames=True)
        try:
            for line in io.TextIOWrapper(stream, "utf-8-sig"):
                if not line.endswith("\n"):
                    raise EOFError("it ends inside a line")
                yield line
        except (zstandard.ZstdError, UnicodeDecodeError) as error:
            raise EOFError(error) from error  # `opened` reports it as a damaged file.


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
    names = [*_FAM, *(f"phenotype{k}" for k in range(2, width - 4))]
    no_phenotype = all(len(fields) == 5 for fields in lines.values())
    return as_table(path, lines, names[:5] if no_phenotype else names)


def bim_table(path: Path, lines: Lines) -> pd.DataFrame:
    """A ``.bim`` file, with or without its column of centimorgans. Further columns are not read."""
    width = min(map(len, lines.values()))
    short = all(len(fields) == 5 for fields in lines.values())
    names = [name for name in _BIM if name != "centimorgans" or not short]
    return as_table(path, lines, [*names, *(f"column {k + 1}" for k in range(6, width))])


def psam_table(path: Path) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """A ``.psam`` file, which with no header is a ``.fam`` file, and a note on spare fields."""
    header, lines = read_lines(path)
    if header[:1] not in (["#FID"], ["#IID"]):
        return fam_table(path, lines), ()
    names = [header[0][1:], *header[1:]]
    if "IID" not in names:
        raise LocalkoError(f"{path} has no IID column. Write the files again with PLINK.")
    check_unique(pd.Index(names), "column name", path)
    names = ["sex" if name == "SEX" and "sex" not in names else name for name in names]
    people = as_table(path, {k: fields[: len(names)] for k, fields in lines.items()}, names)
    spare = [number for number, fields in lines.items() if len(fields) > len(names)]
    note = (
        f"Ignored the fields that the header of {path.name} does not name, as PLINK does, in "
        f"{counted(spare, 'line')}. If a value has a space in it, mend it."
    )
    return people if "FID" in people else people.assign(FID="0"), (note,) * bool(spare)


def with_sex_codes(people: pd.DataFrame, path: Path) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """1, M and m are male, 2, F and f female, and all else unknown. Letters alone stay letters."""
    if "sex" not in people:
        return people, ()
    written = people["sex"].str.upper()
    male, female = written.isin(["1", "M"]), written.isin(["2", "F"])
    other = people["sex"][~(male | female | written.isin(["0", "-9", "NA", "NAN", "."]))]
    if not (male | female).any():
        return people, ()  # Such as "male" and "female", which are then ordinary text.
    codes = ["1", "2"] if written.isin(["1", "2"]).any() else ["M", "F"]
    note = (
        f"Read {listing(map(repr, other.unique()), 3)} as unknown sex in {path.name}, as PLINK "
        f"does: {len(other):,} values."
    )
    sex = np.select([male, female], codes, "0" if codes[0] == "1" else "NA")
    return people.assign(sex=sex), (note,) * bool(len(other))


def plink_panel(
    name: Path, read: Reader, people: pd.DataFrame, sites: pd.DataFrame, files: tuple[Path, Path]
) -> Panel:
    """The panel of the samples and variants that were read from ``files``."""
    pairs = id_pairs(people["FID"], people["IID"], people.get("SID"))
    people, sex_notes = with_sex_codes(people, files[0])
    samples, sample_notes = name_samples(pairs, files[0])
    variants, variant_notes = name_variants(_variants(sites, files[1]))
    phenotypes = people.drop(columns=list(_NOT_PHENOTYPES), errors="ignore").set_axis(samples)
    notes = sample_notes + sex_notes + variant_notes + _relatives(people, samples, files[0])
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
