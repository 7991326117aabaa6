"""PLINK 2, through pgenlib: calls in ``.pgen``, variants in ``.pvar``, samples in ``.psam``."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from localko._runtime.arrays import Array, Index
from localko.errors import LocalkoError, listing
from localko.readers.genotypes import pedigree
from localko.readers.genotypes.panel import FileReader, Panel, check_unique
from localko.readers.tables.decoding import is_file

_PVAR = {
    "CHROM": "chromosome",
    "POS": "position",
    "ID": "id",
    "REF": "allele",
    "ALT": "other_allele",
}
_PROBED = 200  # An imputed file has dosages at nearly every variant, so a few of them tell.


def open_plink2(stem: Path) -> Panel:
    """The panel of ``stem.pgen``. It counts REF, as ``plink2 --export A`` does."""
    pgen = Path(f"{stem}.pgen")
    pvar = _first(stem, ".pvar", ".pvar.zst", ".bim", ".bim.zst")
    psam = _first(stem, ".psam", ".fam")
    pedigree.require((pgen, pvar, psam))
    (people, notes), sites = pedigree.psam_table(psam), _read_pvar(pvar)
    alleles = sites["other_allele"].str.count(",").to_numpy(dtype=np.uintp) + 2
    offsets = np.append(0, alleles.cumsum()).astype(np.uintp) if alleles.max() > 2 else None
    layout = len(people), len(sites), offsets
    read = FileReader.of(pgen, partial(_read_calls, layout))
    panel = pedigree.plink_panel(pgen, read, people, sites, (psam, pvar))
    panel = panel.noting(*notes, "Counted the REF allele, as plink2 --export A does.")
    if _has_dosages(layout, pgen, np.flatnonzero(alleles == 2)):
        panel = panel.noting(
            "Used the hard calls, and ignored the file's dosages. A dosage that PLINK found too "
            "uncertain to call is missing."
        )
    several = panel.variants["other_allele"].str.contains(",").to_numpy()
    return panel.leaving_out(several, "multi-allelic site")


def _first(stem: Path, *suffixes: str) -> Path:
    """``plink2 --make-bpgen`` writes PLINK 1's text files, and ``vzs`` compresses the variants."""
    files = [Path(f"{stem}{suffix}") for suffix in suffixes]
    return next(filter(is_file, files), files[0])


def _read_pvar(path: Path) -> pd.DataFrame:
    header, lines = pedigree.read_lines(path, _PVAR)  # INFO comes later, and may hold spaces.
    if header[:1] != ["#CHROM"]:
        sites = pedigree.bim_table(path, lines)
        return sites.rename(columns={"allele": "other_allele", "other_allele": "allele"})
    names = ["CHROM", *header[1:]]
    if absent := [name for name in _PVAR if name not in names]:
        raise LocalkoError(f"{path} lacks the columns {listing(absent)}. Write it with PLINK 2.")
    check_unique(pd.Index(names), "column name", path)
    width = 1 + max(map(names.index, _PVAR))
    return pedigree.as_table(path, lines, names[:width]).rename(columns=_PVAR)


Layout = tuple[int, int, Array | None]
"""The numbers of samples and variants, and where each variant's alleles start if any has three."""


@contextmanager
def _reading(layout: Layout, pgen: Path) -> Iterator[Any]:
    try:
        from pgenlib import PgenReader
    except ImportError as error:
        raise LocalkoError(
            f'Reading {pgen} needs pgenlib. In a clone of localko, run: pip install ".[pgen]"'
        ) from error
    n, p, offsets = layout
    try:
        with PgenReader(os.fsencode(pgen), n, p, allele_idx_offsets=offsets) as reader:
            yield reader
    except RuntimeError as error:
        raise LocalkoError(
            f"{pgen} is truncated or damaged, or does not hold the {n:,} samples and {p:,} "
            "variants of the files beside it. Copy all three again, or check them with plink2 "
            "--validate."
        ) from error


def _read_calls(layout: Layout, pgen: Path, rows: Index, columns: Index) -> Array:
    block = np.empty((len(columns), layout[0]), dtype=np.int8)
    with _reading(layout, pgen) as reader:
        reader.read_list(columns.astype(np.uint32), block, allele_idx=0)
    return np.maximum(block, -1, out=block).take(rows, axis=1)  # The library's missing is -9.


def _has_dosages(layout: Layout, pgen: Path, columns: Index) -> bool:
    dosages = np.empty(layout[0], dtype=np.float32)
    with _reading(layout, pgen) as reader:
        for j in columns[:: len(columns) // _PROBED + 1]:
            reader.read_dosages(int(j), dosages)
            if (dosages % 1).any():
                return True
    return False
