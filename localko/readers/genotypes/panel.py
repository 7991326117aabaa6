"""Genotypes that are not loaded yet, so that joins and filters cost no copy of the calls."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from localko._runtime.arrays import Array, Index, Mask
from localko._runtime.limits import check_memory
from localko._runtime.parallel import map_threads, spans
from localko.errors import LocalkoError, listing
from localko.readers.genotypes.chromosomes import one_spelling

VARIANT_COLUMNS = ("id", "chromosome", "position", "allele", "other_allele")
NOT_ALLELES = ("*", "<*>", "<NON_REF>")
"""What a VCF writes for a deletion that spans the site, and for "any other allele"."""

Reader = Callable[[Index, Index], Array]
"""Maps positions of samples and of variants to int8 calls of shape (variants, samples)."""

_BLOCK_CALLS = 4_000_000  # A block and its temporaries take some tens of megabytes.


@dataclass(frozen=True, eq=False)
class Panel:
    """Samples and variants, with a way to fetch their calls.

    Attributes
    ----------
    name
        What messages call the source.
    read
        It holds no open file, so that it can be sent to a worker.
    plink_ids
        Each sample's ``FID`` and ``IID``, where the source has both.
    plink_coded
        The phenotypes of 0, 1 and 2 that are a case status if they are made the outcome.
    """

    name: str
    samples: pd.Index
    variants: pd.DataFrame
    read: Reader
    phenotypes: pd.DataFrame | None = None
    notes: tuple[str, ...] = ()
    plink_ids: pd.DataFrame | None = None
    plink_coded: tuple[str, ...] = ()

    @classmethod
    def of_matrix(cls, name: str, calls: Array, samples: pd.Index, variants: pd.DataFrame) -> Panel:
        """The panel of a matrix of shape (samples, variants)."""
        return cls(name, samples, variants.reset_index(drop=True), partial(_read_matrix, calls))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.samples), len(self.variants)

    def noting(self, *notes: str) -> Panel:
        return replace(self, notes=self.notes + notes)

    def take_samples(self, kept: Index) -> Panel:
        return replace(
            self,
            samples=self.samples[kept],
            phenotypes=None if self.phenotypes is None else self.phenotypes.iloc[kept],
            plink_ids=None if self.plink_ids is None else self.plink_ids.iloc[kept],
            read=partial(_read_samples, self.read, kept),
        )

    def take_variants(self, kept: Index) -> Panel:
        variants = self.variants.iloc[kept].reset_index(drop=True)
        return replace(self, variants=variants, read=partial(_read_variants, self.read, kept))

    def leaving_out(self, dropped: Mask, noun: str, predicate: str = "") -> Panel:
        """Without some variants, and with a note that counts them."""
        if not dropped.any():
            return self
        lost = counted(self.variants["id"][dropped], noun, predicate)
        return self.take_variants(np.flatnonzero(~dropped)).noting(f"Left out {lost}.")

    def in_map_order(self) -> Panel:
        """Sort by position within chromosomes, as pruning, groups and the HMM all assume."""
        names, notes = one_spelling(self.variants["chromosome"])
        panel = replace(self, variants=self.variants.assign(chromosome=names)).noting(*notes)
        order = np.lexsort((self.variants["position"].to_numpy(), pd.factorize(names)[0]))
        if (np.diff(order) > 0).all():
            return panel
        return panel.take_variants(order).noting("Sorted the variants by chromosome and position.")

    def blocks(self, columns: Index) -> list[Index]:
        """Cut ``columns`` into pieces that are small enough to read at once."""
        size = max(64, _BLOCK_CALLS // max(1, len(self.samples)))
        return [columns[span] for span in spans(len(columns), size)]

    def load(self) -> Array:
        """All the calls, as int8 of shape (samples, variants) in C order."""
        n, p = self.shape
        check_size(self.name, n, p)
        calls = np.empty((n, p), dtype=np.int8)
        rows = np.arange(n)

        def fill(columns: Index) -> None:
            block = self.read(rows, columns)
            for tile in spans(n, 1024):  # A transpose in tiles stays in the cache.
                calls[tile, columns[0] : columns[-1] + 1] = block[:, tile].T

        map_threads(fill, self.blocks(np.arange(p)))
        return calls


def _read_matrix(calls: Array, rows: Index, columns: Index) -> Array:
    return np.ascontiguousarray(calls.take(columns, axis=1).take(rows, axis=0).T)


def _read_samples(read: Reader, kept: Index, rows: Index, columns: Index) -> Array:
    return read(kept[rows], columns)


def _read_variants(read: Reader, kept: Index, rows: Index, columns: Index) -> Array:
    return read(rows, kept[columns])


@dataclass(frozen=True)
class FileReader:
    """A `Reader` of a file, which must stay as it was when its samples and variants were read."""

    path: Path
    stamp: tuple[int, int]
    read: Callable[[Path, Index, Index], Array]

    @classmethod
    def of(cls, path: Path, read: Callable[[Path, Index, Index], Array]) -> FileReader:
        return cls(path.resolve(), _stamp(path), read)

    def __call__(self, rows: Index, columns: Index) -> Array:
        self._check()
        try:
            return self.read(self.path, rows, columns)
        finally:
            self._check()  # A change during the read is the cause of whatever that raised.

    def _check(self) -> None:
        if _stamp(self.path) != self.stamp:
            raise LocalkoError(
                f"{self.path} has changed since it was opened, so its calls may no longer belong "
                "to these samples and variants. Read it again, and leave it alone during the run."
            )


def _stamp(path: Path) -> tuple[int, int]:
    try:
        status = path.stat()
    except OSError as error:
        raise LocalkoError(
            f"{path} has vanished or cannot be reached. Large genotypes are read during the run, "
            "so the file must stay in place, and every worker of a cluster must see it there."
        ) from error
    return status.st_size, status.st_mtime_ns


def check_size(name: str, n: int, p: int) -> None:
    """Refuse calls that would not fit in memory."""
    check_memory(
        f"Holding {n:,} samples x {p:,} variants from {name}",
        1.1 * n * p,
        "Extract or filter fewer variants. local_knockoffs itself needs only one chromosome of a "
        ".bed or .pgen file at a time.",
    )


def counted(items: Iterable[object], noun: str, predicate: str = "") -> str:
    """``2 variants that ... (rs1, rs2)``, for notes."""
    names = list(items)
    head = f"{len(names):,} {noun}{'s' * (len(names) != 1)} {predicate}".rstrip()
    return f"{head} ({listing(names, 5)})"


def among(ids: pd.Index, others: pd.Index | list[str]) -> Mask:
    """``ids.isin(others)``, which pandas runs many times slower on Arrow strings."""
    return ids.astype(object).isin(np.asarray(others, dtype=object))


def check_unique(ids: pd.Index, noun: str, where: object) -> None:
    """Refuse ids that repeat."""
    if not ids.is_unique:
        repeated = counted(ids[ids.duplicated()].unique(), f"duplicate {noun}")
        raise LocalkoError(f"Found {repeated} in {where}. Remove or rename the repeats.")


def name_variants(variants: pd.DataFrame) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """Name each variant whose id is ``.`` after its place and alleles.

    Structural variants can agree in all of these, so the second such name ends in ``:2``.
    """
    unnamed = variants["id"] == "."
    if not unnamed.any():
        return variants, ()
    parts = variants.loc[unnamed, ["chromosome", "position", "other_allele", "allele"]]
    names = pd.Series([":".join(map(str, row)) for row in parts.itertuples(index=False)])
    earlier = names.groupby(names).cumcount()
    names = names.mask(earlier > 0, names + ":" + (earlier + 1).astype(str))
    variants = variants.copy()
    variants.loc[unnamed, "id"] = names.to_list()
    return variants, (f"Named {counted(names, 'variant', 'with no id by place and alleles')}.",)
