"""Several files of the same samples, such as one for each chromosome, as one panel."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from localko._runtime.arrays import Array, Index
from localko.errors import LocalkoError, listing
from localko.readers.genotypes import ids
from localko.readers.genotypes.chromosomes import human_codes, respelled
from localko.readers.genotypes.panel import Panel, Reader, check_unique, counted


def merge(panels: Sequence[Panel]) -> Panel:
    """The variants of all the panels, for the samples that they share."""
    for panel in panels:
        check_unique(pd.Index(panel.variants["id"]), "variant id", panel.name)
    if len(panels) == 1:
        return panels[0]
    name = listing((panel.name for panel in panels), 3)
    shared, rows = _shared_samples(panels)
    notes = [f"{panel.name}: {note}" for panel in panels for note in panel.notes]
    for panel, kept in zip(panels, rows, strict=True):
        if len(alone := panel.samples.delete(kept)):
            lost = counted(alone, "sample", "that another file lacks")
            notes.append(f"{panel.name}: Left out {lost}.")
    parts = [panel.take_samples(kept) for panel, kept in zip(panels, rows, strict=True)]
    variants = pd.concat([part.variants for part in parts], ignore_index=True)
    check_unique(pd.Index(variants["id"]), "variant id", name)
    codes = human_codes([part.variants["chromosome"] for part in parts])
    variants["chromosome"], renamed = respelled(variants["chromosome"], codes)
    starts = np.cumsum([0] + [len(part.variants) for part in parts])
    tables = (part.phenotypes for part in parts if part.phenotypes is not None)
    phenotypes = next((table.set_axis(shared.samples) for table in tables), None)
    read = partial(_read_parts, [part.read for part in parts], starts)
    return Panel(
        name, shared.samples, variants, read, phenotypes, (*notes, *renamed), shared.plink_ids
    )


def _shared_samples(panels: Sequence[Panel]) -> tuple[Panel, list[Index]]:
    """The first panel cut down to the samples that all have, and their rows in each panel."""
    shared, rows = panels[0], [np.arange(len(panels[0].samples))]
    for panel in panels[1:]:
        ours, theirs = ids.comparable_ids(shared, panel.samples, panel.plink_ids)
        at = ids.positions(ours, theirs, panel.name)
        if not len(found := np.flatnonzero(at >= 0)):
            by_pair = ids.has_families(shared.plink_ids) and ids.has_families(panel.plink_ids)
            raise LocalkoError(
                f"{panel.name} has no sample id in common with the files before it: "
                f"{ids.nobody_in_common(ours, theirs, by_pair)}. Give files with different "
                "variants of the same samples; plink --bmerge joins files of different people."
            )
        shared, rows = shared.take_samples(found), [kept[found] for kept in [*rows, at]]
        if not ids.has_families(shared.plink_ids) and panel.plink_ids is not None:
            shared = replace(shared, plink_ids=panel.plink_ids.iloc[at[found]])
    return shared, rows


def _read_parts(readers: list[Reader], starts: Index, rows: Index, columns: Index) -> Array:
    block = np.empty((len(columns), len(rows)), dtype=np.int8)
    owner = np.searchsorted(starts, columns, side="right") - 1
    for k in np.unique(owner):
        block[owner == k] = readers[k](rows, columns[owner == k] - starts[k])
    return block
