"""VCF files, plain or gzipped, through cyvcf2."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from localko._runtime.arrays import Array, Index
from localko.errors import LocalkoError
from localko.readers.genotypes.panel import (
    VARIANT_COLUMNS,
    Panel,
    check_size,
    check_unique,
    counted,
    name_variants,
)
from localko.readers.tables.decoding import opened

_BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
_MISSING, _NO_ALLELE = -1, -2  # In cyvcf2's arrays: "." and the padding of a shorter call.
_HTSLIB_SILENT, _HTSLIB_DEFAULT = 0, 3

_NOTES = {
    "multi": ("Left out {}.", "multi-allelic site", ""),
    "no calls": ("Left out {}.", "site", "with no GT field"),
    "haploid": ("Counted haploid calls as 0 or 2, as PLINK does, at {}.", "site", ""),
    "half": ("Read half calls such as 0/. as missing at {}.", "site", ""),
    "filter": ("Did not apply the FILTER column, which fails {}.", "site", ""),
}


def open_vcf(path: Path) -> Panel:
    """The panel of a VCF. It is read once, and held at two bits a call until it is filtered."""
    _check_file(path)
    try:
        from cyvcf2 import cyvcf2
    except ImportError as error:
        raise LocalkoError(
            f"Reading {path} needs cyvcf2. Install it with: pip install 'localko[vcf]'"
        ) from error
    cyvcf2.set_htslib_log_level(_HTSLIB_SILENT)  # It would print lines that the error repeats.
    try:
        try:
            file = cyvcf2.VCF(str(path.resolve()))
        except Exception as error:  # cyvcf2 raises plain Exception.
            raise LocalkoError(
                f"Cannot read the header of {path}. Check it with bcftools view -h."
            ) from error
        try:
            return _read(file, path)
        finally:
            file.close()
    finally:
        cyvcf2.set_htslib_log_level(_HTSLIB_DEFAULT)


def _check_file(path: Path) -> None:
    """Name the faults that htslib passes over, or reports without their cause."""
    with opened(path) as file:
        start = file.read(16)
        if not start.startswith((b"##fileformat=VCF", b"BCF")):
            raise LocalkoError(
                f"{path} is not a VCF: it does not start with ##fileformat=VCF. Check the file."
            )
        header = next((line for line in file if line.startswith(b"#CHROM")), b"")
    names = header.decode(errors="replace").rstrip("\r\n").split("\t")[9:]
    if not names:
        raise LocalkoError(
            f"{path} has no samples: it needs a tab-separated #CHROM line with ids after FORMAT. "
            "Give a VCF with genotypes."
        )
    check_unique(pd.Index(names), "sample id", path)
    with path.open("rb") as raw:
        head = raw.read(14)
        raw.seek(max(0, path.stat().st_size - len(_BGZF_END)))
        tail = raw.read()
    if head.startswith(b"\x1f\x8b") and head.endswith(b"BC") and tail != _BGZF_END:
        raise LocalkoError(f"{path} is truncated: its end marker is missing. Copy it again.")
    if head.startswith(b"##") and not tail.endswith(b"\n"):
        _check_last_call(path)


def _check_last_call(path: Path) -> None:
    """A file cut inside its last call would turn ``1/0`` into a haploid ``1``."""
    with path.open("rb") as raw:
        raw.seek(max(0, path.stat().st_size - 4096))
        calls = [field.split(b":")[0] for field in raw.read().split(b"\t")[-2:]]
    if len(calls[0]) == 3 and len(calls[-1]) < 3 and calls[-1] != b".":
        raise LocalkoError(f"{path} is truncated: it ends inside a call. Copy it again.")


def _records(file: Any, path: Path) -> Iterator[Any]:
    place, number = "the header", 0
    while True:
        number += 1
        try:
            record = next(file)
            if not record.FORMAT:
                raise ValueError("the line ends before its samples")
        except StopIteration:
            return
        except Exception as error:  # cyvcf2 raises plain Exception.
            raise LocalkoError(
                f"{path} is truncated or malformed at record {number:,}, after {place}. "
                "Copy it again, or check it with bcftools view."
            ) from error
        place = f"{record.CHROM}:{record.POS}"
        yield record


def _read(file: Any, path: Path) -> Panel:
    samples = pd.Index(file.samples)
    sites, packed = [], []
    seen: dict[str, list[str]] = defaultdict(list)
    for record in _records(file, path):
        label = record.ID or f"{record.CHROM}:{record.POS}"
        if len(record.ALT) > 1 or "GT" not in record.FORMAT:
            seen["multi" if len(record.ALT) > 1 else "no calls"].append(label)
            continue
        calls, remarks = _count_alt(record, f"{path}, variant {label}")
        for remark in remarks + ["filter"] * bool(record.FILTER):
            seen[remark].append(label)
        alt = record.ALT[0] if record.ALT else "."
        sites.append((record.ID or ".", record.CHROM, record.POS, alt, record.REF))
        packed.append(np.packbits([calls & 1, calls & 2]).tobytes())
        if len(sites) % 1024 == 0:
            check_size(f"the start of {path}", len(samples), len(sites))
    if not sites:
        raise LocalkoError(
            f"{path} has no site with two alleles and a GT field. Give a VCF with called genotypes."
        )

    def read(rows: Index, columns: Index) -> Array:
        data = np.frombuffer(b"".join(packed[j] for j in columns), dtype=np.uint8)
        n = len(samples)
        bits = np.unpackbits(data.reshape(len(columns), -1), axis=1, count=2 * n).view(np.int8)
        low, high = bits[:, :n], bits[:, n:]
        return (low + 2 * high - 4 * (low & high)).take(rows, axis=1)

    variants, named = name_variants(pd.DataFrame(sites, columns=list(VARIANT_COLUMNS)))
    notes = tuple(
        text.format(counted(seen[key], noun, predicate))
        for key, (text, noun, predicate) in _NOTES.items()
        if seen[key]
    )
    return Panel(str(path), samples, variants, read, None, notes + named)


def _count_alt(record: Any, where: str) -> tuple[Array, list[str]]:
    """Copies of ALT per sample, and the kinds of unusual call among them."""
    try:
        alleles = record.genotype.array()[:, :-1]  # The last column is the phase.
    except Exception as error:  # cyvcf2 raises plain Exception.
        raise LocalkoError(f"{where}: cannot read its GT field. Mend the record.") from error
    if (alleles[:, 2:] != _NO_ALLELE).any():
        raise LocalkoError(f"{where}: a call has more than two alleles. Give diploid calls.")
    first, second = alleles[:, 0], alleles[:, min(1, alleles.shape[1] - 1)]
    if max(first.max(), second.max()) > len(record.ALT):
        raise LocalkoError(f"{where}: a call names an allele that ALT lacks. Mend the record.")
    haploid = (second == _NO_ALLELE) | (alleles.shape[1] == 1)
    second = np.where(haploid, first, second)
    calls = np.where((first < 0) | (second < 0), _MISSING, first + second).astype(np.int8)
    remarks = {"haploid": haploid & (first >= 0), "half": (first < 0) != (second < 0)}
    return calls, [remark for remark, rows in remarks.items() if rows.any()]
