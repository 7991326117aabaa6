"""PLINK 1 files: calls in ``.bed``, variants in ``.bim``, samples in ``.fam``."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from localko._runtime.arrays import Array, Index, Mask
from localko._runtime.parallel import map_threads
from localko.errors import LocalkoError
from localko.readers.genotypes import pedigree
from localko.readers.genotypes.chromosomes import plain_name
from localko.readers.genotypes.panel import FileReader, Panel, Reader, counted
from localko.readers.tables.decoding import opened

_MAGIC = b"\x6c\x1b"
# Males have no heterozygous calls on X but for errors and the pseudo-autosomal 3% of it.
_MALE_SHARE = 0.25
_FEWEST_EXPECTED = 10  # Chance gives under a quarter of 10 expected calls 3 times in 1,000.


@dataclass(frozen=True, eq=False)
class Fileset:
    """A panel fresh from PLINK 1 files, with the columns of its ``.fam``."""

    panel: Panel
    people: pd.DataFrame


def open_plink(stem: Path, upper_case: bool = False) -> Fileset:
    """The files ``stem.bed`` and so on. Calls stay in the file until they are asked for."""
    suffixes = (".BED", ".BIM", ".FAM") if upper_case else (".bed", ".bim", ".fam")
    bed, bim, fam = (Path(f"{stem}{suffix}") for suffix in suffixes)
    pedigree.require((bed, bim, fam))
    people = pedigree.fam_table(fam, pedigree.read_lines(fam)[1])
    sites = pedigree.bim_table(bim, pedigree.read_lines(bim)[1])
    read = FileReader.of(bed, partial(_read_bed, len(people), len(sites)))
    _check_bed(bed, len(people), len(sites))
    return Fileset(pedigree.plink_panel(bed, read, people, sites, (fam, bim)), people)


def _read_bed(n: int, p: int, bed: Path, rows: Index, columns: Index) -> Array:
    from bed_reader import open_bed

    reader = open_bed(bed, n, p, num_threads=1, skip_format_check=True)
    block = reader.read((rows, columns), dtype="int8", order="F").T
    return np.maximum(block, -1, out=block)  # The library's missing call is -127.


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


def count_minor(panel: Panel, filesets: Sequence[Fileset]) -> Panel:
    """Swap the alleles where A1 is the major one, as PLINK 1.9 does when it loads a file.

    Frequencies are those of the whole files, so that a join cannot change what a rule means.
    """
    wanted = pd.Index(panel.variants["id"])
    swapped = np.zeros(len(wanted), dtype=bool)
    for fileset in filesets:
        at = wanted.get_indexer(fileset.panel.variants["id"])
        remaining = fileset.panel.take_variants(np.flatnonzero(at >= 0))
        swapped[at[at >= 0]] = _a1_is_major(remaining, fileset.people)
    if not swapped.any():
        return panel
    old = panel.variants
    variants = old.assign(
        allele=old["allele"].mask(swapped, old["other_allele"]),
        other_allele=old["other_allele"].mask(swapped, old["allele"]),
    )
    where = counted(old["id"][swapped], "variant", "where A1 is the major allele")
    read = partial(_read_swapped, panel.read, swapped)
    return replace(panel, variants=variants, read=read).noting(
        f"Counted the minor allele, as PLINK 1.9 does: A2 at {where}. "
        "keep_allele_order=True (--keep-allele-order) counts A1 everywhere."
    )


def _read_swapped(read: Reader, swapped: Mask, rows: Index, columns: Index) -> Array:
    block = read(rows, columns)
    part = block[swapped[columns]]
    block[swapped[columns]] = 2 - part - 4 * (part < 0).view(np.int8)
    return block


def _a1_is_major(panel: Panel, people: pd.DataFrame) -> Mask:
    """PLINK's frequencies: founders only, and males have one X and the only Y."""
    founder = ((people["PAT"] == "0") & (people["MAT"] == "0")).to_numpy()
    male = (people["sex"] == "1").to_numpy()
    males, others = _tally(panel, founder & male), _tally(panel, founder & ~male)
    sizes = (founder & male).sum(), (founder & ~male).sum()
    lead = np.zeros(len(panel.variants), dtype=np.int64)  # Copies of A1 less copies of A2.
    for name, at in panel.variants.groupby("chromosome").indices.items():
        copies = _ploidy(plain_name(name), males[at].sum(axis=0), others[at].sum(axis=0), sizes)
        for tally, each in zip((males, others), copies, strict=True):
            lead[at] += each * (tally[at, 2] - tally[at, 0])
    return lead > 0


def _ploidy(name: str, males: Array, others: Array, sizes: tuple[int, int]) -> tuple[int, int]:
    """The copies of a chromosome in males and in others, from their counts of 0, 1 and 2.

    PLINK numbers X and Y after the last autosome, and the file does not say which species it is
    of: 23 is X in people, and an autosome in cattle. So a number is judged by its calls.
    """
    if not name.isdigit():
        return {"X": (1, 2), "Y": (1, 0)}.get(name, (2, 2))
    if others.sum() * sizes[0] < _MALE_SHARE * males.sum() * sizes[1]:
        return 1, 0
    expected = others[1] * males.sum() / max(others.sum(), 1)
    enough = expected >= _FEWEST_EXPECTED or name == "23"
    return (1, 2) if enough and males[1] <= _MALE_SHARE * expected else (2, 2)


def _tally(panel: Panel, rows: Mask) -> Array:
    """For each variant, how many of ``rows`` have the calls 0, 1 and 2."""
    tally = np.zeros((len(panel.variants), 3), dtype=np.int64)

    def count(columns: Index) -> None:
        block = panel.read(np.flatnonzero(rows), columns)
        for call in range(3):
            tally[columns, call] = np.bitwise_count(np.packbits(block == call, axis=1)).sum(axis=1)

    map_threads(
        count, panel.blocks(np.arange(len(tally))) if rows.any() else [], "Counting alleles"
    )
    return tally
