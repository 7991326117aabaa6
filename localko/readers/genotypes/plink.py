"""PLINK 1 files: calls in ``.bed``, variants in ``.bim``, samples in ``.fam``."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from localko._runtime.arrays import Array, Index, Mask
from localko.errors import LocalkoError
from localko.readers.genotypes.panel import Panel, among, check_unique, counted, name_variants
from localko.readers.tables.decoding import is_file, opened, read_text

_MAGIC = b"\x6c\x1b"
_FAM = ("family", "id", "father", "mother", "sex", "phenotype")
_BIM = ("chromosome", "id", "centimorgans", "position", "allele", "other_allele")


def open_plink(stem: Path, upper_case: bool = False) -> Panel:
    """The panel of ``stem.bed``. Calls stay in the file until they are asked for."""
    from bed_reader import open_bed

    suffixes = (".BED", ".BIM", ".FAM") if upper_case else (".bed", ".bim", ".fam")
    bed, bim, fam = (Path(f"{stem}{suffix}") for suffix in suffixes)
    for file in (bed, bim, fam):
        if not is_file(file):
            raise LocalkoError(
                f"{file} is missing. PLINK data are three files with one name: put the .bed, "
                ".bim and .fam in the same folder."
            )
    people, sites = _read_fields(fam, _FAM), _read_fields(bim, _BIM)
    _check_bed(bed, len(people), len(sites))
    reader = open_bed(bed, len(people), len(sites), num_threads=1, skip_format_check=True)

    def read(rows: Index, columns: Index) -> Array:
        block = reader.read((rows, columns), dtype="int8", order="F").T
        return np.maximum(block, -1, out=block)  # The library's missing call is -127.

    samples, sample_notes = _name_samples(people, fam)
    variants, variant_notes = name_variants(_variants(sites, bim))
    phenotypes = _own_phenotypes(people).set_axis(samples)
    notes = sample_notes + variant_notes + _relatives(people, samples)
    panel = Panel(str(bed), samples, variants, read, phenotypes, notes, people)
    if len(excluded := variants["id"][variants["position"] < 0]):
        panel = panel.take_variants(np.flatnonzero(variants["position"] >= 0)).noting(
            f"Left out {counted(excluded, 'variant', 'that a negative position marks excluded')}."
        )
    return panel


def _read_fields(path: Path, names: tuple[str, ...]) -> pd.DataFrame:
    rows = {}
    for number, line in enumerate(read_text(path)[0].split("\n"), 1):
        if fields := line.split():
            if len(fields) != len(names):
                raise LocalkoError(
                    f"{path}, line {number:,}: expected {len(names)} fields "
                    f"({', '.join(names)}), but found {len(fields)}. Mend the line, or write the "
                    "files again with plink --make-bed."
                )
            rows[number] = fields
    if not rows:
        raise LocalkoError(f"{path} is empty. Copy it again, or write it with plink --make-bed.")
    return pd.DataFrame(list(rows.values()), index=list(rows), columns=list(names))


def _check_bed(bed: Path, n: int, p: int) -> None:
    with opened(bed) as file:
        head = file.read(3)
    if not _MAGIC.startswith(head[:2]):
        raise LocalkoError(
            f"{bed} is not a PLINK 1 genotype file: its first bytes are wrong. "
            "Write it with plink --make-bed."
        )
    if head[2:] not in (b"", b"\x01"):
        raise LocalkoError(
            f"{bed} is not in PLINK 1's variant-major order. Convert it with plink --make-bed."
        )
    size, expected = bed.stat().st_size, 3 + p * ((n + 3) // 4)
    if size != expected:
        cause = "truncated" if size < expected else "too long"
        raise LocalkoError(
            f"{bed} is {cause}: it has {size:,} bytes, but the {n:,} samples of its .fam and the "
            f"{p:,} variants of its .bim need {expected:,}. Copy all three files again."
        )
    # Four samples share a byte, so a .fam that lacks up to three lines passes the test of size.
    last_bytes = np.memmap(bed, np.uint8, "r", offset=3, shape=(p, (n + 3) // 4))[:1000, -1]
    if n % 4 and len(np.unique(last_bytes >> 2 * (n % 4))) > 1:
        raise LocalkoError(
            f"{bed} has calls for more than the {n:,} samples of its .fam. Restore the .fam; to "
            "drop samples, use plink --remove."
        )


def _name_samples(people: pd.DataFrame, fam: Path) -> tuple[pd.Index, tuple[str, ...]]:
    if people["id"].is_unique:
        return pd.Index(people["id"].to_list()), ()
    check_unique(pd.Index(people["family"] + " " + people["id"]), "sample id", fam)
    samples = pd.Index((people["family"] + "_" + people["id"]).to_list())
    check_unique(samples, "sample id", fam)
    repeats = counted(people["id"][people["id"].duplicated()].unique(), "duplicate IID")
    return samples, (f"Named the samples FID_IID, since {fam.name} has {repeats}.",)


def _variants(sites: pd.DataFrame, bim: Path) -> pd.DataFrame:
    position = pd.to_numeric(sites["position"], errors="coerce").astype(float)
    wrong = ~(position.abs() < 2**53) | (position != position.round())
    if wrong.any():
        line = wrong.idxmax()
        raise LocalkoError(
            f"{bim}, line {line:,}: the position {sites['position'][line]!r} is not a whole "
            "number. Mend the line."
        )
    variants = sites.assign(position=position.astype(np.int64)).reset_index(drop=True)
    return variants[["id", "chromosome", "position", "allele", "other_allele"]]


def _own_phenotypes(people: pd.DataFrame) -> pd.DataFrame:
    columns = {}
    for name in ("sex", "phenotype"):
        text = people[name].mask(people[name].str.upper().isin(["NA", "NAN", "."]))
        numbers = pd.to_numeric(text, errors="coerce")
        columns[name] = numbers if numbers.count() == text.count() else text
    return pd.DataFrame(columns)


def _relatives(people: pd.DataFrame, samples: pd.Index) -> tuple[str, ...]:
    known = pd.Index(people["family"] + " " + people["id"])
    child = np.zeros(len(people), dtype=bool)
    for parent in (people["father"], people["mother"]):
        child |= (
            among(pd.Index(people["family"] + " " + parent), known) & (parent != "0").to_numpy()
        )
    if not child.any():
        return ()
    return (
        f"The .fam file lists {counted(samples[child], 'sample', 'with a parent in the data')}. "
        "The guarantee assumes unrelated samples.",
    )


def count_minor(panel: Panel, files: list[Panel]) -> Panel:
    """Swap the alleles where A1 is the major one, as PLINK 1.9 does when it loads a file.

    Frequencies are those of the whole files, so that a join cannot change what a rule means.
    """
    wanted = pd.MultiIndex.from_frame(panel.variants)
    swapped = np.zeros(len(wanted), dtype=bool)
    for file in files:
        if file.family is not None:
            at = wanted.get_indexer(pd.MultiIndex.from_frame(file.variants))
            remaining = file.take_variants(np.flatnonzero(at >= 0))
            swapped[at[at >= 0]] = _a1_is_major(remaining, file.family)
    if not swapped.any():
        return panel

    def read(rows: Index, columns: Index) -> Array:
        block = panel.read(rows, columns)
        part = block[swapped[columns]]
        block[swapped[columns]] = 2 - part - 4 * (part < 0).view(np.int8)
        return block

    old = panel.variants
    variants = old.assign(
        allele=old["allele"].mask(swapped, old["other_allele"]),
        other_allele=old["other_allele"].mask(swapped, old["allele"]),
    )
    where = counted(old["id"][swapped], "variant", "where A1 is the major allele")
    return replace(panel, variants=variants, read=read).noting(
        f"Counted the minor allele, as PLINK 1.9 does: A2 at {where}. "
        "keep_allele_order=True (--keep-allele-order) counts A1 everywhere."
    )


def _a1_is_major(panel: Panel, people: pd.DataFrame) -> Mask:
    """PLINK's frequencies: founders only, and males have one X and the only Y."""
    founder = ((people["father"] == "0") & (people["mother"] == "0")).to_numpy()
    male = (people["sex"] == "1").to_numpy()
    chromosome = panel.variants["chromosome"].str.upper().str.removeprefix("CHR")
    on_x, on_y = chromosome.isin(["X", "23"]).to_numpy(), chromosome.isin(["Y", "24"]).to_numpy()
    lead = np.zeros(len(chromosome), dtype=np.int64)  # Copies of A1 less copies of A2.
    for sites, rows, copies in [
        (~on_x & ~on_y, founder, 2),
        (on_x, founder & ~male, 2),
        (on_x | on_y, founder & male, 1),
    ]:
        for columns in panel.blocks(np.flatnonzero(sites)) if rows.any() else []:
            block = panel.read(np.flatnonzero(rows), columns)
            lead[columns] += copies * (_count(block == 2) - _count(block == 0))
    return lead > 0


def _count(mask: Mask) -> Array:
    return np.bitwise_count(np.packbits(mask, axis=1)).sum(axis=1, dtype=np.int64)
