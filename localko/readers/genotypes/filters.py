"""Which variants are left out. No filter looks at a phenotype, so none affects the guarantee."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from localko._runtime.arrays import Array, Index, Mask
from localko._runtime.parallel import map_threads
from localko.errors import LocalkoError, unknown
from localko.readers.genotypes.panel import NOT_ALLELES, Panel, counted
from localko.readers.genotypes.sex_chromosomes import find_y


@dataclass(frozen=True)
class Filters:
    """The filters of `read_genotypes`."""

    maf: float
    max_missing: float
    prune: float | None
    keep: tuple[str, ...]

    @classmethod
    def checked(
        cls, maf: float, max_missing: float, prune: float | None, keep: str | Iterable[str] | None
    ) -> Filters:
        _check_range("maf (--maf)", maf, 0.5)
        _check_range("max_missing (--max-missing)", max_missing, 1)
        if prune is not None:
            _check_range("prune (--prune)", prune, 1)
            if prune in (0, 1):
                raise LocalkoError(
                    f"prune (--prune) must be above 0 and below 1, such as 0.95; got {prune!r}."
                )
        if isinstance(keep, str) or not isinstance(keep, Iterable):
            keep = () if keep is None else (keep,)
        return cls(maf, max_missing, prune, tuple(map(str, keep)))

    def apply(self, panel: Panel) -> Panel:
        """The variants that pass, found in one pass over blocks of the calls."""
        ids = panel.variants["id"]
        protected = self._protected(panel)
        pruner = None
        if self.prune is not None:
            from localko.readers.genotypes.pruning import Pruner

            held = np.flatnonzero(protected)
            chromosomes = panel.variants["chromosome"].factorize()[0]
            pruner = Pruner(self.prune, chromosomes, held, _read_bits(panel, held))
        reasons = [
            ("variant", f"with more than {100 * self.max_missing:g}% of calls missing"),
            ("constant variant", ""),
            ("variant", f"with a minor allele frequency below {self.maf}"),
            ("variant", f"pruned at a correlation above {self.prune}"),
        ]
        failed = np.zeros(len(ids), dtype=int)  # 1 + the position in `reasons`, or 0 if kept.
        callable_in = np.full(len(ids), len(panel.samples))
        if self.max_missing < 1 and (y := find_y(panel)):
            callable_in[y.variants] = y.carriers.sum()

        def judge(columns: Index) -> None:
            bits = _read_bits(panel, columns)
            verdict = np.select(self._tests(bits, callable_in[columns]), [1, 2, 3])
            verdict[protected[columns]] = 0
            if pruner is not None:
                passed = np.flatnonzero(verdict == 0)
                verdict[passed[pruner.redundant(columns[passed], bits[passed])]] = 4
            failed[columns] = verdict

        # Pruning goes along the chromosome, so its blocks must take turns.
        blocks, at_once = panel.blocks(np.arange(len(ids))), None if pruner is None else 1
        map_threads(judge, blocks, "Filtering variants", at_once)
        lost = [
            counted(ids[failed == code], *reason)
            for code, reason in enumerate(reasons, 1)
            if (failed == code).any()
        ]
        if failed.all():
            raise LocalkoError(
                f"No variant of {panel.name} is left for its {len(panel.samples):,} samples, after "
                f"leaving out {'; '.join(lost) or 'multi-allelic sites'}. Loosen the filters."
            )
        notes = [f"Left out {variants}." for variants in lost]
        return panel.take_variants(np.flatnonzero(failed == 0)).noting(*notes)

    def _tests(self, bits: Array, n: Array) -> list[Mask]:
        called, carriers, twos = np.bitwise_count(bits).sum(axis=2, dtype=np.int64).T
        copies = carriers + twos
        commonest = np.max([called - carriers, carriers - twos, twos], axis=0)
        frequency = np.minimum(copies, 2 * called - copies) / np.maximum(2 * called, 1)
        return [(n - called) / n > self.max_missing, commonest == called, frequency < self.maf]

    def _protected(self, panel: Panel) -> Mask:
        phenotypes = [] if panel.phenotypes is None else list(panel.phenotypes.columns)
        known = [*panel.variants["id"], *phenotypes, *["FID"] * (panel.plink_ids is not None)]
        if absent := sorted(set(self.keep).difference(known)):
            error = unknown("variant or phenotype", absent[0], known)
            if any("multi-allelic" in note for note in panel.notes):
                raise LocalkoError(
                    f"{error} If it is multi-allelic, split it with bcftools norm -m -any."
                )
            raise error
        return panel.variants["id"].isin(self.keep).to_numpy()


def plain_sites(panel: Panel, keep: tuple[str, ...]) -> Panel:
    """The sites with two alleles, named as ``keep`` names them."""
    ids = panel.variants["id"]
    # A VCF may give a variant several ids, as in "rs1;rs2".
    several = ids[ids.str.contains(";") & ~ids.isin(keep)]
    aliases = {name: part for name in several for part in name.split(";") if part in keep}
    if aliases:
        panel = replace(panel, variants=panel.variants.assign(id=ids.replace(aliases)))
    spanning = panel.variants[["allele", "other_allele"]].isin(NOT_ALLELES).any(axis=1)
    spanning &= ~panel.variants["id"].isin(keep)
    panel = panel.leaving_out(spanning.to_numpy(), "record", "of a placeholder allele such as *")
    return _drop_multiallelic(panel, keep)


def _drop_multiallelic(panel: Panel, keep: tuple[str, ...]) -> Panel:
    """Leave out sites with three or more alleles that are split over several records."""
    variants = panel.variants
    placed = variants[(variants["position"] > 0) & (variants["chromosome"] != "0")]
    site = ["chromosome", "position"]
    shared = placed[placed.duplicated(site, keep=False)]
    alleles = shared.melt(site, ["allele", "other_allele"], ignore_index=False)
    alleles = alleles[~alleles["value"].isin(["0", "."])]
    many = alleles.index[alleles.groupby(site)["value"].transform("nunique") > 2]
    dropped = variants.index.isin(many) & ~variants["id"].isin(keep).to_numpy()
    return panel.leaving_out(dropped, "record", "of split multi-allelic sites")


def _read_bits(panel: Panel, columns: Index) -> Array:
    """Calls as uint64 of shape (variants, 3, words): a bit per sample for >= 0, >= 1 and >= 2."""
    n = len(panel.samples)
    bits = np.zeros((len(columns), 3, -(-n // 64) * 8), dtype=np.uint8)
    for part in panel.blocks(np.arange(len(columns))):
        block = panel.read(np.arange(n), columns[part])
        for least in range(3):
            bits[part, least, : -(-n // 8)] = np.packbits(block >= least, axis=1)
    return bits.view(np.uint64)


def _check_range(what: str, value: object, most: float) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= most:
        raise LocalkoError(f"{what} must be a number from 0 to {most}; got {value!r}.")
