"""Chromosomes that differ between the sexes: Y or W, which one sex lacks, and X in a cross."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from localko._runtime.arrays import Array, Index, Mask
from localko.readers.genotypes.chromosomes import plain_name
from localko.readers.genotypes.panel import Panel, Reader, counted

HAS_Y = "(has Y)"
"""The covariate that a run adds where only some samples have a Y, or in birds a W."""

_PROBED_CHROMOSOMES, _PROBED_VARIANTS, _COUNTED_VARIANTS = 60, 20, 200
_RARER_SEX = 0.1  # Fewer samples with no calls on an unnamed chromosome may just have failed.
_STRAY_HETEROZYGOTES = 0.05


@dataclass(frozen=True, eq=False)
class Limited:
    """The ``variants`` of a chromosome that only the ``carriers`` among the samples have."""

    variants: Mask
    carriers: Mask


def find_y(panel: Panel) -> Limited | None:
    """Y or W, if some samples lack it: those with under half as many calls there as the best.

    The calls decide, since a file need not give the sexes, and females may have stray calls.
    """
    places = panel.variants.groupby("chromosome", sort=False).indices
    plain = {name: plain_name(str(name)).partition("_")[0] for name in places}
    found = [at for name, at in places.items() if plain[name] in ("Y", "W")]
    others = [at for name, at in places.items() if plain[name] not in ("X", "MT")]
    found = found or _unnamed_y(panel, others[-_PROBED_CHROMOSOMES:])
    if not found:
        return None
    columns = np.sort(np.concatenate(found))
    carriers = _carriers(_some_calls(panel, columns, _COUNTED_VARIANTS))
    variants = np.isin(np.arange(len(panel.variants)), columns)
    return None if carriers.all() else Limited(variants, carriers)


def _unnamed_y(panel: Panel, chromosomes: list[Index]) -> list[Index]:
    """PLINK gives Y a number that depends on the species. It is haploid, and many lack it."""
    found, haploid = [], []
    for columns in chromosomes:
        calls = _some_calls(panel, columns, _PROBED_VARIANTS)
        carriers = _carriers(calls)
        none, one, two = ((calls[:, carriers] == k).sum(axis=1) for k in range(3))
        haploid.append(one.sum() <= _STRAY_HETEROZYGOTES * np.minimum(none, two).sum())
        if haploid[-1] and (~carriers).mean() >= _RARER_SEX:
            found.append(columns)
    inbred = len(haploid) > 2 and np.mean(haploid) > 0.5
    return [] if inbred else found[:1]


def _some_calls(panel: Panel, columns: Index, most: int) -> Array:
    return panel.read(np.arange(len(panel.samples)), columns[:: len(columns) // most + 1])


def _carriers(calls: Array) -> Mask:
    called = (calls >= 0).sum(axis=0)
    return 2 * called >= called.max(initial=0)


def with_absent_y(panel: Panel) -> Panel | None:
    """The panel as a run needs it if some samples lack Y: with no copy there, and `HAS_Y`.

    Given that covariate their calls are constant, so only the carriers are evidence on Y.
    """
    if (y := find_y(panel)) is None:
        return None
    table = pd.DataFrame(index=panel.samples) if panel.phenotypes is None else panel.phenotypes
    phenotypes = table.assign(**{HAS_Y: y.carriers.astype(int)})
    name = panel.variants["chromosome"][y.variants].iloc[0]
    return replace(panel, read=partial(_read_absent, panel.read, y), phenotypes=phenotypes).noting(
        f"Took {counted(panel.samples[~y.carriers], 'sample')} to lack chromosome {name}, having "
        f"few or no calls on it. They count no copy there, and the covariate {HAS_Y} marks the "
        f"other {y.carriers.sum():,}, in whom its variants are tested."
    )


def _read_absent(read: Reader, y: Limited, rows: Index, columns: Index) -> Array:
    block = read(rows, columns)
    block[np.ix_(y.variants[columns], ~y.carriers[rows])] = 0
    return block


def with_cross_x(panel: Panel) -> Panel:
    """A cross with its X as allele counts, by the phenotypes ``sex`` and ``pgm``, as in R/qtl.

    A file may write the two genotypes that an individual can have on X as those of a backcross.
    H is then a male's BY, and A is BB in an intercross female whose pgm is 1.
    """
    on_x = (panel.variants["chromosome"].str.upper() == "X").to_numpy()
    if panel.phenotypes is None or not on_x.any():
        return panel
    given = {str(name).lower(): values for name, values in panel.phenotypes.items()}
    nobody = pd.Series(0, panel.phenotypes.index)
    sex = given.get("sex", nobody).astype(str).str.lower().str[0]
    # R/qtl has 0 for a female and 1 for a male. Other numbers do not say which is which.
    male = (sex.isin(["m", "1"]) & ~sex.eq("2").any()).to_numpy(dtype=bool)
    calls, notes = panel.load(), []
    intercross = all((calls[:, ~on_x] == copies).any() for copies in range(3))
    turned = given.get("pgm", nobody).isin([1, "1"]).to_numpy() & ~male & intercross
    for rows, who, written in ((male, "males", 1), (turned, "females with pgm 1", 0)):
        cells = np.ix_(rows, on_x)
        unused = {0, 2}.difference(np.unique(calls[cells]).tolist())
        if (changed := calls[cells] == written).any() and unused:
            calls[cells] = np.where(changed, max(unused), calls[cells])
            notes.append(
                f"On X, counted {changed.sum():,} calls of {who} as {max(unused)} and not "
                f"{written}, as read.cross reads them."
            )
    recoded = Panel.of_matrix(panel.name, calls, panel.samples, panel.variants)
    return replace(panel, read=recoded.read).noting(*notes)
