"""Genotypes that are not loaded yet, so that joins and filters cost no copy of the calls."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from localko._runtime.arrays import Array, Index, Mask
from localko._runtime.limits import check_memory
from localko._runtime.parallel import spans
from localko.errors import LocalkoError, listing

VARIANT_COLUMNS = ("id", "chromosome", "position", "allele", "other_allele")

_BLOCK_CALLS = 4_000_000


@dataclass(frozen=True, eq=False)
class Panel:
    """Samples and variants, with a way to fetch their calls.

    Attributes
    ----------
    name
        What messages call the source.
    read
        Maps positions of samples and of variants to int8 calls of shape (variants, samples).
    family
        The columns of the ``.fam`` file, for a panel fresh from PLINK files.
    """

    name: str
    samples: pd.Index
    variants: pd.DataFrame
    read: Callable[[Index, Index], Array]
    phenotypes: pd.DataFrame | None = None
    notes: tuple[str, ...] = ()
    family: pd.DataFrame | None = None

    @classmethod
    def of_matrix(cls, name: str, calls: Array, samples: pd.Index, variants: pd.DataFrame) -> Panel:
        """The panel of a matrix of shape (samples, variants)."""

        def read(rows: Index, columns: Index) -> Array:
            block = calls.take(columns, axis=1)
            return np.ascontiguousarray(block.take(rows, axis=0).T)

        return cls(name, samples, variants.reset_index(drop=True), read)

    def noting(self, *notes: str) -> Panel:
        return replace(self, notes=self.notes + notes)

    def take_samples(self, kept: Index) -> Panel:
        return replace(
            self,
            samples=self.samples[kept],
            phenotypes=None if self.phenotypes is None else self.phenotypes.iloc[kept],
            read=lambda rows, columns: self.read(kept[rows], columns),
            family=None,
        )

    def take_variants(self, kept: Index) -> Panel:
        return replace(
            self,
            variants=self.variants.iloc[kept].reset_index(drop=True),
            read=lambda rows, columns: self.read(rows, kept[columns]),
        )

    def in_map_order(self) -> Panel:
        """Sort by position within chromosomes, as pruning, groups and the HMM all assume."""
        chromosome, _ = pd.factorize(self.variants["chromosome"])
        order = np.lexsort((self.variants["position"].to_numpy(), chromosome))
        if (np.diff(order) > 0).all():
            return self
        return self.take_variants(order).noting("Sorted the variants by chromosome and position.")

    def blocks(self, columns: Index) -> list[Index]:
        """Cut ``columns`` into pieces that are small enough to read at once."""
        size = max(64, _BLOCK_CALLS // max(1, len(self.samples)))
        return [columns[span] for span in spans(len(columns), size)]

    def load(self) -> Array:
        """All the calls, as int8 of shape (samples, variants) in C order."""
        n, p = len(self.samples), len(self.variants)
        check_size(self.name, n, p)
        calls = np.empty((n, p), dtype=np.int8)
        rows = np.arange(n)
        for columns in self.blocks(np.arange(p)):
            block = self.read(rows, columns)
            for tile in spans(n, 1024):  # A transpose in tiles stays in the cache.
                calls[tile, columns[0] : columns[-1] + 1] = block[:, tile].T
        return calls


def check_size(name: str, n: int, p: int) -> None:
    """Refuse calls that would not fit in memory."""
    check_memory(
        f"Reading {n:,} samples x {p:,} variants from {name}",
        1.1 * n * p,
        "Read one chromosome at a time, or extract fewer variants first.",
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
    """Name each variant whose id is ``.`` after its place and alleles."""
    unnamed = variants["id"] == "."
    if not unnamed.any():
        return variants, ()
    parts = variants.loc[unnamed, ["chromosome", "position", "other_allele", "allele"]]
    names = [":".join(map(str, row)) for row in parts.itertuples(index=False)]
    variants = variants.copy()
    variants.loc[unnamed, "id"] = names
    return variants, (f"Named {counted(names, 'variant', 'with no id by place and alleles')}.",)


def merge(panels: Sequence[Panel]) -> Panel:
    """The variants of all the panels, for the samples that they share."""
    for panel in panels:
        check_unique(pd.Index(panel.variants["id"]), "variant id", panel.name)
    first = panels[0]
    if len(panels) == 1:
        return first
    name = listing((panel.name for panel in panels), 3)
    shared = first.samples
    for panel in panels[1:]:
        if not among(shared, panel.samples).any():
            raise LocalkoError(
                f"{panel.name} has no sample id in common with the files before it: it has "
                f"{listing(panel.samples, 3)}, and they have {listing(shared, 3)}. "
                "Give files with different variants of the same samples."
            )
        shared = shared[among(shared, panel.samples)]
    notes = [f"{panel.name}: {note}" for panel in panels for note in panel.notes]
    for panel in panels:
        if len(alone := panel.samples[~among(panel.samples, shared)]):
            lost = counted(alone, "sample", "that another file lacks")
            notes.append(f"{panel.name}: Left out {lost}.")
    parts = [panel.take_samples(panel.samples.get_indexer(shared)) for panel in panels]
    variants = pd.concat([part.variants for part in parts], ignore_index=True)
    check_unique(pd.Index(variants["id"]), "variant id", name)
    starts = np.cumsum([0] + [len(part.variants) for part in parts])

    def read(rows: Index, columns: Index) -> Array:
        block = np.empty((len(columns), len(rows)), dtype=np.int8)
        owner = np.searchsorted(starts, columns, side="right") - 1
        for k in np.unique(owner):
            block[owner == k] = parts[k].read(rows, columns[owner == k] - starts[k])
        return block

    phenotypes = next((part.phenotypes for part in parts if part.phenotypes is not None), None)
    return Panel(name, shared, variants, read, phenotypes, tuple(notes))
