"""VCF files, plain or gzipped, through cyvcf2."""

from __future__ import annotations

import gzip
import re
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from localko._runtime.arrays import Array, Index
from localko._runtime.limits import check_memory
from localko.errors import LocalkoError
from localko.readers.genotypes.panel import (
    NOT_ALLELES,
    VARIANT_COLUMNS,
    Panel,
    check_unique,
    counted,
    name_variants,
)
from localko.readers.tables.decoding import opened

_BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
_MISSING, _NO_ALLELE = -1, -2  # In cyvcf2's arrays: "." and the padding of a shorter call.
_HTSLIB_SILENT, _HTSLIB_DEFAULT = 0, 3
_DOSAGES = {"DS", "GP", "HDS"}
_LEADING_PHASE = re.compile(rb"\t[|/](?=[\d.])")

_NOTES = {
    "multi": ("Left out {}.", "multi-allelic site", ""),
    "no calls": ("Left out {}.", "site", "with no GT field"),
    "dosage": ("Used the GT calls, and ignored the dosages at {}.", "site", ""),
    "spanned": ("Counted no copy of ALT for a spanning deletion (*) at {}.", "site", ""),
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
            f'Reading {path} needs cyvcf2. In a clone of localko, run: pip install ".[vcf]"'
        ) from error
    cyvcf2.set_htslib_log_level(_HTSLIB_SILENT)  # It would print lines that the error repeats.
    try:
        with _for_htslib(path) as (source, contigs):
            try:
                file = cyvcf2.VCF(str(source.resolve()))
            except Exception as error:  # cyvcf2 raises plain Exception.
                raise LocalkoError(
                    f"Cannot read the header of {path}. Check it with bcftools view -h."
                ) from error
            with closing(file):
                # cyvcf2 ignores every error in a record whose contig the header lacks, and then
                # crashes the process on what it could not parse.
                for contig in contigs:
                    file.add_to_header(f"##contig=<ID={contig}>")
                return _read(file, path)
    finally:
        cyvcf2.set_htslib_log_level(_HTSLIB_DEFAULT)


@contextmanager
def _for_htslib(path: Path) -> Iterator[tuple[Path, list[str]]]:
    """A file with the same calls that htslib can parse, and the contigs that its records name.

    VCF 4.4 lets a call start with its phase, as in ``|0|1``, which htslib refuses.
    """
    contigs: dict[bytes, None] = {}
    leading_phase = False
    with opened(path) as file:
        version = file.readline(32).strip()
        recent = version >= b"##fileformat=VCFv4.4"
        for line in () if version.startswith(b"BCF") else file:
            if not line.startswith(b"#"):
                contigs[line[: line.find(b"\t")].rstrip(b"\r")] = None
                leading_phase = leading_phase or (recent and bool(_LEADING_PHASE.search(line)))
    names = [contig.decode(errors="replace") for contig in contigs if contig]
    if wrong := [name for name in names if not re.fullmatch(r"[!#-+\--;=?-~]+", name)]:
        raise LocalkoError(
            f"{path} has a record that starts with {wrong[0][:40]!r}, which cannot name a "
            "chromosome. Fields must be separated by tabs; check the file with bcftools view."
        )
    if not leading_phase:
        yield path, names
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / "calls.vcf.gz"
        with opened(path) as file, gzip.open(copy, "wb", compresslevel=1) as out:
            for line in file:
                out.write(line if line.startswith(b"#") else _LEADING_PHASE.sub(b"\t", line))
        yield copy, names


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
        # "*" stands for a deletion that starts earlier and has a record of its own.
        real = [k for k, alt in enumerate(record.ALT, 1) if alt not in NOT_ALLELES] or [1]
        if len(real) > 1 or "GT" not in record.FORMAT:
            seen["multi" if len(real) > 1 else "no calls"].append(label)
            continue
        calls, remarks = _count_alt(record, real[0], f"{path}, variant {label}")
        remarks += ["filter"] * bool(record.FILTER)
        for remark in remarks + ["dosage"] * bool(_DOSAGES.intersection(record.FORMAT)):
            seen[remark].append(label)
        alt = record.ALT[real[0] - 1] if record.ALT else "."
        sites.append((record.ID or ".", record.CHROM, record.POS, alt, record.REF))
        packed.append(np.packbits([calls & 1, calls & 2]).tobytes())
        if len(sites) % 1024 == 0:
            check_memory(
                f"Holding the first {len(sites):,} variants of {path}",
                len(sites) * len(packed[0]),
                "Convert it with plink2 --make-pgen, whose files are read in blocks.",
            )
    if not sites:
        raise LocalkoError(
            f"{path} has no site with two alleles and a GT field. Give a VCF with called "
            "genotypes: plink2 --vcf FILE dosage=DS --make-pgen calls them from dosages."
        )
    variants, named = name_variants(pd.DataFrame(sites, columns=list(VARIANT_COLUMNS)))
    notes = tuple(
        text.format(counted(seen[key], noun, predicate))
        for key, (text, noun, predicate) in _NOTES.items()
        if seen[key]
    )
    read = partial(_unpack, packed, len(samples))
    return Panel(str(path), samples, variants, read, None, notes + named)


def _unpack(packed: list[bytes], n: int, rows: Index, columns: Index) -> Array:
    data = np.frombuffer(b"".join(packed[j] for j in columns), dtype=np.uint8)
    bits = np.unpackbits(data.reshape(len(columns), -1), axis=1, count=2 * n).view(np.int8)
    low, high = bits[:, :n], bits[:, n:]
    return (low + 2 * high - 4 * (low & high)).take(rows, axis=1)


def _count_alt(record: Any, alt: int, where: str) -> tuple[Array, list[str]]:
    """Copies of allele number ``alt`` per sample, and the kinds of unusual call among them."""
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
    copies = (first == alt).view(np.int8) + (second == alt).view(np.int8)
    calls = np.where((first < 0) | (second < 0), np.int8(_MISSING), copies)
    remarks = {"haploid": haploid & (first >= 0), "half": (first < 0) != (second < 0)}
    if len(record.ALT) > 1:
        remarks["spanned"] = (alleles > 0) & (alleles != alt)
    return calls, [remark for remark, rows in remarks.items() if rows.any()]
