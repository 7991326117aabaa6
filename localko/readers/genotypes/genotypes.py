"""Genotypes with their variants and phenotypes, and `read_genotypes`."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from localko._runtime.arrays import Array, Index
from localko._runtime.files import PathLike
from localko._runtime.limits import check_memory
from localko._runtime.parallel import resources
from localko.errors import LocalkoError, check_count, listing
from localko.readers.genotypes.founders import checked_codes
from localko.readers.genotypes.ids import describes
from localko.readers.genotypes.panel import VARIANT_COLUMNS, Panel, check_unique
from localko.readers.tables.decoding import as_path, is_file

if TYPE_CHECKING:
    from localko.readers.genotypes.crosses import Cross
    from localko.readers.genotypes.plink import Fileset

Table: TypeAlias = PathLike | pd.DataFrame | pd.Series
Phenotypes: TypeAlias = Table | Sequence[Table]

_PLINK = (".bed", ".bim", ".fam")
_PLINK_2 = (".pgen", ".pvar", ".pvar.zst", ".psam")
_VCF = (".vcf", ".vcf.gz", ".vcf.bgz", ".bcf")
_CONVERSIONS = {
    ".bgen": "--bgen FILE.bgen ref-first --sample FILE.sample",
    ".gen": "--gen FILE.gen ref-first --sample FILE.sample",
    ".ped": "--pedmap FILE",
    ".tped": "--tfile FILE",
}

MOST_HELD = 1 << 25
"""Files with more calls than this stay on disk, and are analysed a chromosome at a time."""


class _Calls:
    """The field ``calls``. It may be set to a `Panel`, which is loaded when it is first read."""

    def __get__(self, owner: Genotypes | None, kind: object = None) -> Array:
        if owner is None:
            raise AttributeError("calls")  # This tells the dataclass that there is no default.
        if isinstance(vars(owner)["_calls"], Panel):
            vars(owner)["_calls"] = vars(owner)["_calls"].load()
        return vars(owner)["_calls"]

    def __set__(self, owner: Genotypes, value: Array | Panel) -> None:
        vars(owner)["_calls"] = value


@dataclass(frozen=True, eq=False, repr=False)
class Genotypes:
    """Allele counts of n samples at p variants. Accepted as ``X`` by `local_knockoffs`.

    Attributes
    ----------
    calls
        int8 of shape (n, p) in C order: copies of the counted allele, or -1 if missing. The
        calls of a large file are read when this is first used, and `local_knockoffs` does not.
    samples
        The sample ids, as text.
    variants
        One row per column of ``calls``: ``id``, ``chromosome``, ``position``, ``allele`` (the one
        that is counted) and ``other_allele``. The readers sort by position within chromosomes.
    phenotypes
        One row per row of ``calls``, indexed by sample id, or None.
    notes
        Everything that was left out, unmatched or recoded, with counts.
    plink_ids
        Each sample's ``FID`` and ``IID``, and any ``SID``, if the source has them. Joins use them.
    plink_coded
        The phenotypes of 0, 1 and 2 that are read as PLINK's case status if made the outcome.

    Examples
    --------
    >>> import pandas as pd
    >>> import localko as lk
    >>> table = pd.DataFrame({"id": ["a", "b", "c"], "rs1": [0, 1, 2], "rs2": [1, None, 0]})
    >>> genotypes = lk.Genotypes.from_frame(table)
    >>> genotypes.calls.tolist()
    [[0, 1], [1, -1], [2, 0]]
    """

    calls: _Calls = _Calls()
    samples: pd.Index  # type: ignore[misc]
    variants: pd.DataFrame  # type: ignore[misc]
    phenotypes: pd.DataFrame | None = None
    notes: tuple[str, ...] = ()
    plink_ids: pd.DataFrame | None = None
    plink_coded: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        shape, calls = self.shape, vars(self)["_calls"]
        if not isinstance(calls, Panel):
            if not isinstance(calls, np.ndarray) or calls.dtype != np.int8 or calls.shape != shape:
                raise LocalkoError(
                    f"calls must be an int8 array of shape {shape}: samples by variants. "
                    "Use Genotypes.from_frame to convert a table."
                )
            if calls.size and (calls.min() < -1 or calls.max() > 2):
                raise LocalkoError("calls must be 0, 1 or 2, and -1 where missing. Recode others.")
            object.__setattr__(self, "calls", np.ascontiguousarray(calls))
        if absent := [name for name in VARIANT_COLUMNS if name not in self.variants]:
            raise LocalkoError(f"variants lacks the columns {listing(absent)}. Add them.")
        if self.phenotypes is not None and len(self.phenotypes) != shape[0]:
            raise LocalkoError(
                f"phenotypes has {len(self.phenotypes):,} rows for {shape[0]:,} samples. "
                "Use with_phenotypes, which joins on sample id."
            )
        object.__setattr__(self, "samples", pd.Index(self.samples).astype(str))
        if self.plink_ids is not None and not describes(self.plink_ids, self.samples):
            object.__setattr__(self, "plink_ids", None)  # dataclasses.replace gave other samples.
        check_unique(self.samples, "sample id", "samples")
        check_unique(pd.Index(self.variants["id"]), "variant id", "variants")

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of samples and variants."""
        return len(self.samples), len(self.variants)

    @property
    def on_disk(self) -> bool:
        """Whether the calls are yet to be read from their files."""
        return isinstance(vars(self)["_calls"], Panel)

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

        Returns
        -------
        DataFrame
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
        cls,
        frame: pd.DataFrame,
        variants: pd.DataFrame | PathLike | None = None,
        *,
        genotype_codes: Sequence[str] | None = None,
    ) -> Genotypes:
        """Genotypes from a table of 0, 1, 2 and missing values, one column per variant.

        Parameters
        ----------
        frame
            Sample ids are its ``id`` column (or ``IID``, ``sample``, or a first column of text),
            and else its index. A table of text is read as a cross's genotypes, as R/qtl2 has them.
        variants
            A table or file with each variant's id and chromosome, and if known its position and
            alleles, matched by id. Positions may be base pairs (``position``), megabases (``mbp``)
            or centimorgans (``cM``). Without it, the columns are one chromosome in their order.
        genotype_codes
            As for `read_genotypes`.

        Returns
        -------
        Genotypes
        """
        from localko.readers.genotypes.frames import open_frame

        panel = open_frame(frame, variants, checked_codes(genotype_codes)).in_map_order()
        return from_panel(panel, panel.load())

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
        side lacks. Earlier phenotypes are replaced, so give several tables as one list. The
        arguments are those of `read_genotypes`.

        Returns
        -------
        Genotypes
        """
        from localko.readers.genotypes.phenotypes import Joining, join_phenotypes

        joining = Joining(id_column, outcome, plink_codes, table_options)
        return self._narrow(join_phenotypes(self.panel(), table, joining))

    def filter(
        self,
        maf: float = 0.0,
        max_missing: float = 1.0,
        prune: float | None = None,
        keep: str | Iterable[str] = (),
    ) -> Genotypes:
        """The variants that vary and pass the filters, which are those of `read_genotypes`.

        Returns
        -------
        Genotypes
        """
        from localko.readers.genotypes.filters import Filters

        filters = Filters.checked(maf, max_missing, prune, keep)
        return self._narrow(filters.apply(self.panel().in_map_order()))

    def with_principal_components(self, k: int = 10) -> Genotypes:
        """Add the first ``k`` principal components of the calls as phenotypes ``PC1``, ``PC2``, ...

        Name them in ``covariates`` to adjust for ancestry. They come from up to 20,000 variants
        with a frequency of 1% or more, pruned at a correlation of 0.45, and have variance 1.

        Returns
        -------
        Genotypes

        Examples
        --------
        >>> import numpy as np, pandas as pd
        >>> import localko as lk
        >>> calls = pd.DataFrame(np.random.default_rng(0).binomial(2, 0.3, (50, 20)))
        >>> list(lk.Genotypes.from_frame(calls).with_principal_components(2).phenotypes)
        ['PC1', 'PC2']
        """
        from localko.readers.genotypes.ancestry import principal_components

        k = check_count("The number of principal components", k)
        with resources():
            scores, used = principal_components(self.panel(), k)
        if scores.shape[1] < k:
            raise LocalkoError(
                f"{len(self):,} samples and {used:,} common, unlinked variants have only "
                f"{scores.shape[1]} principal components. Ask for fewer."
            )
        columns = {f"PC{j + 1}": scores[:, j] for j in range(k)}
        return self._adding(columns, f"Computed {k} principal components from {used:,} variants.")

    def with_families(self, name: str = "family") -> Genotypes:
        """Add a phenotype that numbers the families, as the kinship in the calls shows them.

        Pass its ``name`` as ``clusters``. Samples are joined while their mean kinship is that of
        half-siblings or closer. The time grows with the square of the number of samples.

        Returns
        -------
        Genotypes

        Examples
        --------
        >>> import numpy as np, pandas as pd
        >>> import localko as lk
        >>> people = np.random.default_rng(0).binomial(2, 0.3, (3, 1000))
        >>> with_twins = lk.Genotypes.from_frame(pd.DataFrame(people[[0, 1, 2, 1]]))
        >>> with_twins.with_families().phenotypes["family"].tolist()
        [1, 2, 3, 2]
        """
        from localko.readers.genotypes.ancestry import families

        with resources():
            labels = families(self.panel())
        sizes = np.bincount(labels)
        note = (
            f"By their kinship, {sizes[sizes > 1].sum():,} of {len(self):,} samples are in "
            f"{(sizes > 1).sum():,} families. The largest has {sizes.max():,}."
        )
        return self._adding({name: labels + 1}, note)

    def _adding(self, columns: dict[str, Array | Index], note: str) -> Genotypes:
        table = pd.DataFrame(index=self.samples) if self.phenotypes is None else self.phenotypes
        if taken := [name for name in columns if name in table]:
            raise LocalkoError(
                f"The phenotypes have {listing(taken)} already. Use those, or rename them first."
            )
        panel = replace(self.panel(), phenotypes=table.assign(**columns)).noting(note)
        return self._narrow(panel)

    def panel(self) -> Panel:
        """These genotypes as a `Panel`, from which a part can be read without loading the rest."""
        panel = vars(self)["_calls"]
        if not isinstance(panel, Panel):
            panel = Panel.of_matrix("the genotypes", panel, self.samples, self.variants)
        return Panel(
            panel.name, self.samples, self.variants.reset_index(drop=True), panel.read,
            self.phenotypes, self.notes, self.plink_ids, self.plink_coded,
        )  # fmt: skip

    def _narrow(self, panel: Panel) -> Genotypes:
        if self.on_disk:
            return from_panel(panel)
        same_variants = np.array_equal(panel.variants["id"], self.variants["id"])
        unchanged = same_variants and panel.samples.equals(self.samples)
        return from_panel(panel, self.calls if unchanged else panel.load())


def from_panel(panel: Panel, calls: Array | None = None) -> Genotypes:
    """The genotypes of a panel. Unless ``calls`` has them, only those of a small one are loaded."""
    n, p = panel.shape
    held = calls if calls is not None else panel.load() if n * p <= MOST_HELD else panel
    return Genotypes(
        held, panel.samples, panel.variants, panel.phenotypes, panel.notes, panel.plink_ids,
        panel.plink_coded,
    )  # fmt: skip


def is_genotype_file(path: PathLike) -> bool:
    """Whether ``path`` is for `read_genotypes`: by its suffix, as a PLINK stem, or as a cross."""
    from localko.readers.genotypes.cross_layout import is_cross

    file = as_path(path)
    if file.name.lower().endswith((*_PLINK, *_PLINK_2, *_VCF, *_CONVERSIONS)):
        return True
    return is_cross(file) if is_file(file) else is_file(f"{file}.bed") or is_file(f"{file}.pgen")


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
    genotype_codes: Sequence[str] | None = None,
    **table_options: Any,
) -> Genotypes:
    """Read PLINK, VCF or R/qtl files, join phenotypes, and filter the variants.

    Constant and multi-allelic sites are left out. The filters see only the samples that remain
    after the join, and never a phenotype.

    Parameters
    ----------
    path
        A ``.bed`` or ``.pgen`` file, with or without its suffix; a VCF, plain or gzipped; or a
        cross in R/qtl's CSV format. Several files, such as one per chromosome, are joined on
        sample id. The counted allele is the minor one for ``.bed``, as in ``plink1.9 --recode A``;
        REF for ``.pgen``, as in ``plink2 --export A``; ALT for a VCF; and the second founder's
        for a cross.
    pheno
        A table, a PLINK phenotype file, a DataFrame or a Series, or a list of them, such as one of
        traits and one of covariates. They replace the phenotypes of the ``.fam`` or ``.psam`` file
        or of the cross, but for any that ``outcome`` or ``keep`` names.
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
        False reads -9, 0, 1, 2 and NONE in the phenotypes as plain values.
    genotype_codes
        For a cross, the codes of 0, 1 and 2 copies, such as ``["B", "H", "D"]``. Any other code is
        then missing. They are found if not given.
    **table_options
        Passed to `read_table` for ``pheno``: ``sep``, ``decimal``, ``na_values`` and so on.

    Returns
    -------
    Genotypes

    Examples
    --------
    >>> from pathlib import Path
    >>> import localko as lk
    >>> rows = ["weight,m1,m2", ",1,1", ",0,12.5", "21.3,A,H", "24.0,B,B", "22.8,H,-"]
    >>> _ = Path("cross.csv").write_text("\\n".join(rows) + "\\n")
    >>> lk.read_genotypes("cross.csv").calls.tolist()
    [[0, 1], [2, 2], [1, -1]]
    """
    from localko.readers.genotypes.crosses import Cross
    from localko.readers.genotypes.filters import Filters, plain_sites
    from localko.readers.genotypes.merging import merge
    from localko.readers.genotypes.phenotypes import (
        Joining,
        as_list,
        join_phenotypes,
        own_phenotypes,
    )
    from localko.readers.genotypes.plink import Fileset, count_minor
    from localko.readers.genotypes.sex_chromosomes import with_cross_x

    filters, codes = Filters.checked(maf, max_missing, prune, keep), checked_codes(genotype_codes)
    several = isinstance(path, Iterable) and not isinstance(path, str | bytes)
    paths: list[Any] = list(path) if several else [path]  # type: ignore[arg-type]
    if not paths or not all(isinstance(item, str | os.PathLike) for item in paths):
        raise LocalkoError("read_genotypes needs a file name, or a list of one or more.")
    panels, filesets = [], []
    files = [_open(item, codes, table_options.get("na_values")) for item in paths]
    for file in files:
        panels.append(plain_sites(file if isinstance(file, Panel) else file.panel, filters.keep))
        if isinstance(file, Fileset):
            filesets.append(replace(file, panel=panels[-1]))
    cross = next((file for file in files if isinstance(file, Cross)), None)
    if codes is not None and cross is None:
        raise LocalkoError("genotype_codes= (--genotype-codes) is for a cross. Drop it.")
    panel = merge(panels).in_map_order()
    if pheno is None:
        given = ["id_column"] * (id_column is not None)
        given += [name for name in table_options if name != "na_values" or cross is None]
        if given:
            raise LocalkoError(
                f"Got {listing(given)}, but no phenotype table to apply that to. "
                "Check the spelling, or give pheno= (--pheno)."
            )
        panel = own_phenotypes(panel, outcome, plink_codes)
    else:
        sources = as_list(pheno)
        if cross is not None:
            sources = list(map(cross.upright, sources))
            table_options["na_values"] = cross.missing
        joining = Joining(id_column, outcome, plink_codes, table_options)
        panel = join_phenotypes(panel, sources, joining, (*filter(None, [outcome]), *filters.keep))
    panel = filters.apply(panel if cross is None else with_cross_x(panel))
    if not keep_allele_order:
        panel = count_minor(panel, filesets)
    if len(kept := panel.variants[panel.variants["id"].isin(filters.keep)]):
        panel = panel.noting(f"Counted alleles: {listing(kept['allele'] + ' at ' + kept['id'])}.")
    return from_panel(panel)


def _open(
    path: PathLike, codes: Sequence[str] | None, na_values: object
) -> Panel | Fileset | Cross:
    from localko.readers.genotypes.crosses import open_cross
    from localko.readers.genotypes.plink import open_plink
    from localko.readers.genotypes.plink2 import open_plink2
    from localko.readers.genotypes.vcf import open_vcf

    file = as_path(path)
    name = file.name.lower()
    if name.endswith(_VCF):
        return open_vcf(file)
    if name.endswith(_PLINK):
        return open_plink(file.with_suffix(""), upper_case=file.suffix.isupper())
    if name.endswith(_PLINK_2):
        return open_plink2(file.with_name(file.name.removesuffix(".zst")).with_suffix(""))
    if flags := _CONVERSIONS.get(file.suffix.lower()):
        hint = " Write ref-last if the file's REF allele comes last." * ("ref-first" in flags)
        raise LocalkoError(
            f"localko does not read {file.suffix} files. Convert {path} with: plink2 {flags} "
            f"--make-pgen --out FILE, and read FILE.pgen.{hint}"
        )
    if name.endswith((".yaml", ".json", ".zip")):
        raise LocalkoError(
            f"localko does not read {file.suffix} files. For R/qtl2, give its CSV files: "
            "Genotypes.from_frame(read_table(geno), gmap) (--map GMAP --pheno FILE)."
        )
    if is_file(file):
        return open_cross(file, codes, na_values)
    if is_file(f"{file}.bed"):
        return open_plink(file)
    if is_file(f"{file}.pgen"):
        return open_plink2(file)
    raise LocalkoError(f"There is no file {path} or {path}.bed. Check the name and the folder.")
