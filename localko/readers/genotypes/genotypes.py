"""Genotypes with their variants and phenotypes, and `read_genotypes`."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from localko._runtime.arrays import Array
from localko._runtime.files import PathLike
from localko._runtime.limits import check_memory
from localko.errors import LocalkoError, listing
from localko.readers.genotypes.panel import VARIANT_COLUMNS, Panel, check_size, check_unique, merge
from localko.readers.tables.decoding import as_path, is_file

Phenotypes: TypeAlias = PathLike | pd.DataFrame | pd.Series

_PLINK = (".bed", ".bim", ".fam")
_PLINK_2 = (".pgen", ".pvar", ".psam", ".bgen")
_VCF = (".vcf", ".vcf.gz", ".vcf.bgz", ".bcf")


@dataclass(frozen=True, eq=False, repr=False)
class Genotypes:
    """Allele counts of n samples at p variants. Accepted as ``X`` by `local_knockoffs`.

    Attributes
    ----------
    calls
        int8 of shape (n, p) in C order: copies of the counted allele, or -1 if missing.
    samples
        The sample ids, as text.
    variants
        One row per column of ``calls``: ``id``, ``chromosome``, ``position``, ``allele`` (the one
        that is counted) and ``other_allele``. The readers sort by position within chromosomes.
    phenotypes
        One row per row of ``calls``, indexed by sample id, or None.
    notes
        Everything that was left out, unmatched or recoded, with counts.
    """

    calls: Array
    samples: pd.Index
    variants: pd.DataFrame
    phenotypes: pd.DataFrame | None = None
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        shape = (len(self.samples), len(self.variants))
        calls = self.calls
        if not isinstance(calls, np.ndarray) or calls.dtype != np.int8 or calls.shape != shape:
            raise LocalkoError(
                f"calls must be an int8 array of shape {shape}: samples by variants. "
                "Use Genotypes.from_frame to convert a table."
            )
        if calls.size and (calls.min() < -1 or calls.max() > 2):
            raise LocalkoError("calls must be 0, 1 or 2, and -1 where missing. Recode the rest.")
        if absent := [name for name in VARIANT_COLUMNS if name not in self.variants]:
            raise LocalkoError(f"variants lacks the columns {listing(absent)}. Add them.")
        if self.phenotypes is not None and len(self.phenotypes) != shape[0]:
            raise LocalkoError(
                f"phenotypes has {len(self.phenotypes):,} rows for {shape[0]:,} samples. "
                "Use with_phenotypes, which joins on sample id."
            )
        object.__setattr__(self, "calls", np.ascontiguousarray(calls))
        object.__setattr__(self, "samples", pd.Index(self.samples).astype(str))
        check_unique(self.samples, "sample id", "samples")
        check_unique(pd.Index(self.variants["id"]), "variant id", "variants")

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of samples and variants."""
        return len(self.samples), len(self.variants)

    def __len__(self) -> int:
        return len(self.samples)

    def __repr__(self) -> str:
        n, p = self.shape
        chromosomes = self.variants["chromosome"].unique()
        where = f"chromosome{'s' * (len(chromosomes) > 1)} {listing(chromosomes)}"
        lines = [f"Genotypes: {n:,} samples x {p:,} variants on {where}"]
        if self.phenotypes is not None:
            lines.append(f"  phenotypes: {listing(self.phenotypes.columns)}")
        return "\n".join(lines + [f"  note: {note}" for note in self.notes])

    def to_frame(self) -> pd.DataFrame:
        """A copy of the calls, samples by variant ids: int8, or float32 with NaN if any is missing.

        Add the phenotypes with ``.join(genotypes.phenotypes)``.
        """
        complete = not self.calls.size or self.calls.min() >= 0
        needed = self.calls.size * (2 if complete else 6)
        check_memory("A table of these genotypes", needed, "Filter the variants first.")
        values = self.calls.astype(np.int8 if complete else np.float32)
        if not complete:
            values[self.calls < 0] = np.nan
        names = self.variants["id"].to_list()
        return pd.DataFrame(values, index=self.samples, columns=names, copy=False)

    @classmethod
    def from_frame(
        cls, frame: pd.DataFrame, variants: pd.DataFrame | PathLike | None = None
    ) -> Genotypes:
        """Genotypes from a table of 0, 1, 2 and missing values, one column per variant.

        Parameters
        ----------
        frame
            Sample ids are its ``id`` column (or ``IID``, ``sample``, or a first column of text),
            and else its index.
        variants
            A table or file with each variant's id and chromosome, and if known its position and
            alleles, matched by id. Without it, the columns are one chromosome in their order.
        """
        from localko.readers.genotypes.frames import open_frame

        return _load(open_frame(frame, variants).in_map_order())

    def with_phenotypes(
        self,
        table: Phenotypes,
        id_column: str | None = None,
        *,
        outcome: str | None = None,
        plink_codes: bool = True,
        **table_options: Any,
    ) -> Genotypes:
        """The samples that ``table`` also has, with its columns as their phenotypes.

        The join is on sample id, never on row order, and ``notes`` reports the ids that either
        side lacks. Earlier phenotypes are replaced. The arguments are those of `read_genotypes`.
        """
        from localko.readers.genotypes.phenotypes import join_phenotypes

        panel = self._panel()
        joined = join_phenotypes(panel, table, id_column, outcome, plink_codes, table_options)
        return self._narrow(joined)

    def filter(
        self,
        maf: float = 0.0,
        max_missing: float = 1.0,
        prune: float | None = None,
        keep: str | Iterable[str] = (),
    ) -> Genotypes:
        """The variants that vary and pass the filters, which are those of `read_genotypes`."""
        from localko.readers.genotypes.filters import Filters

        filters = Filters.checked(maf, max_missing, prune, keep)
        return self._narrow(filters.apply(self._panel().in_map_order()))

    def _panel(self) -> Panel:
        panel = Panel.of_matrix("the genotypes", self.calls, self.samples, self.variants)
        return replace(panel, phenotypes=self.phenotypes, notes=self.notes)

    def _narrow(self, panel: Panel) -> Genotypes:
        same_variants = np.array_equal(panel.variants["id"], self.variants["id"])
        if same_variants and panel.samples.equals(self.samples):
            return replace(self, phenotypes=panel.phenotypes, notes=panel.notes)
        return _load(panel)


def is_genotype_file(path: PathLike) -> bool:
    """Whether ``path`` is for `read_genotypes`: a genotype suffix, or the stem of PLINK files."""
    file = as_path(path)
    if file.name.lower().endswith(_PLINK + _PLINK_2 + _VCF):
        return True
    return not is_file(file) and is_file(f"{file}.bed")


def read_genotypes(
    path: PathLike | Iterable[PathLike],
    *,
    pheno: Phenotypes | None = None,
    id_column: str | None = None,
    maf: float = 0.0,
    max_missing: float = 1.0,
    prune: float | None = None,
    keep: str | Iterable[str] = (),
    keep_allele_order: bool = False,
    outcome: str | None = None,
    plink_codes: bool = True,
    **table_options: Any,
) -> Genotypes:
    """Read PLINK 1 or VCF files, join phenotypes, and filter the variants.

    Constant and multi-allelic sites are left out. The filters see only the samples that remain
    after the join, and never a phenotype.

    Parameters
    ----------
    path
        A ``.bed`` file, with or without its suffix, or a VCF, plain or gzipped. Several files,
        such as one per chromosome, are joined on sample id. PLINK files count the minor allele,
        as ``plink1.9 --recode A`` does, and VCF files count ALT.
    pheno
        A table, a PLINK phenotype file, a DataFrame or a Series. Without it, the phenotypes are
        the ``sex`` and ``phenotype`` of the ``.fam`` file, if it has any.
    id_column
        The column of ``pheno`` with the sample ids, or ``"index"``. Found if not given.
    maf
        Leave out variants with a lower minor allele frequency.
    max_missing
        Leave out variants with a larger share of missing calls.
    prune
        Leave out variants whose absolute correlation (r, not r squared) with a nearby variant
        that is kept is above this. Gimenez and Zou (2019) use 0.95.
    keep
        Variants that no filter may leave out. Names of phenotypes are allowed, so that this can
        be all the columns that a rule reads.
    keep_allele_order
        Count A1 of the ``.bim`` file even where it is the major allele.
    outcome
        A phenotype that is a case status if it has PLINK's coding, whatever its name.
    plink_codes
        False reads -9, 0, 1 and 2 in the phenotypes as plain numbers.
    **table_options
        Passed to `read_table` for ``pheno``: ``sep``, ``decimal``, ``na_values`` and so on.

    Returns
    -------
    Genotypes
    """
    from localko.readers.genotypes.filters import Filters, drop_multiallelic
    from localko.readers.genotypes.phenotypes import join_phenotypes, recode_own
    from localko.readers.genotypes.plink import count_minor

    filters = Filters.checked(maf, max_missing, prune, keep)
    if pheno is None and (id_column is not None or table_options):
        given = ["id_column"] * (id_column is not None) + list(table_options)
        raise LocalkoError(
            f"Got {listing(given)}, but no phenotype table to apply that to. "
            "Check the spelling, or give pheno= (--pheno)."
        )
    several = isinstance(path, Iterable) and not isinstance(path, str | bytes)
    paths: list[Any] = list(path) if several else [path]  # type: ignore[arg-type]
    if not paths or not all(isinstance(item, str | os.PathLike) for item in paths):
        raise LocalkoError("read_genotypes needs a file name, or a list of one or more.")
    files = [drop_multiallelic(_open(item), filters.keep) for item in paths]
    panel = merge(files).in_map_order()
    if pheno is not None:
        panel = join_phenotypes(panel, pheno, id_column, outcome, plink_codes, table_options)
    elif plink_codes:
        panel = recode_own(panel)
    if maf == 0 and max_missing == 1 and prune is None:  # Else the size is known only after them.
        check_size(panel.name, len(panel.samples), len(panel.variants))
    panel = filters.apply(panel)
    if not keep_allele_order:
        panel = count_minor(panel, files)
    if len(kept := panel.variants[panel.variants["id"].isin(filters.keep)]):
        panel = panel.noting(f"Counted alleles: {listing(kept['allele'] + ' at ' + kept['id'])}.")
    return _load(panel)


def _open(path: PathLike) -> Panel:
    from localko.readers.genotypes.plink import open_plink
    from localko.readers.genotypes.vcf import open_vcf

    file = as_path(path)
    name = file.name.lower()
    if name.endswith(_VCF):
        return open_vcf(file)
    if name.endswith(_PLINK_2):
        raise LocalkoError(
            f"Cannot read {path}: localko reads PLINK 1 and VCF. Convert it with plink2 --make-bed."
        )
    if name.endswith(_PLINK):
        return open_plink(file.with_suffix(""), upper_case=file.suffix.isupper())
    if is_genotype_file(file):
        return open_plink(file)
    if is_file(file):
        raise LocalkoError(
            f"{path} is not named .bed, .vcf or .vcf.gz. For a table of 0/1/2, use "
            "Genotypes.from_frame(read_table(path))."
        )
    raise LocalkoError(f"There is no file {path} or {path}.bed. Check the name and the folder.")


def _load(panel: Panel) -> Genotypes:
    return Genotypes(panel.load(), panel.samples, panel.variants, panel.phenotypes, panel.notes)
