"""`Genotypes` as the plain list that R keeps, which outlives the Python that made it."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import pandas as pd

from localko._runtime.arrays import Array
from localko.errors import LocalkoError
from localko.r.spelling import messages
from localko.r.wire import strings
from localko.readers.genotypes.genotypes import Genotypes, from_panel, read_genotypes
from localko.readers.genotypes.phenotypes import as_list


def read(options: dict[str, Any], pheno_ids: list[Array | None] | Array | None) -> Genotypes:
    """`read_genotypes`, with the row names of each of R's data frames in ``pheno`` as its index."""
    if options.get("pheno") is not None:
        tables = zip(as_list(options["pheno"]), as_list(pheno_ids), strict=True)
        options = options | {"pheno": [t if ids is None else t.set_axis(ids) for t, ids in tables]}
    return read_genotypes(**options)


def for_r(genotypes: Genotypes) -> dict[str, Any]:
    """The parts of ``genotypes``. Calls that are on disk stay there."""
    ids = genotypes.plink_ids
    return {
        "calls": None if genotypes.on_disk else genotypes.calls.tobytes(order="F"),
        "samples": strings(genotypes.samples),
        "variants": genotypes.variants.reset_index(drop=True),
        "phenotypes": genotypes.phenotypes,
        "notes": messages(genotypes.notes),
        "plink_ids": None if ids is None else ids.reset_index(drop=True),
        "plink_coded": strings(genotypes.plink_coded),
    }


def from_r(parts: dict[str, Any]) -> Genotypes:
    """The inverse of `for_r`. Where R holds no calls, ``source`` says how they were opened."""
    samples, variants = pd.Index(parts["samples"]), parts["variants"]
    phenotypes = parts.get("phenotypes")
    described: dict[str, Any] = {
        "phenotypes": None if phenotypes is None else phenotypes.set_axis(samples),
        "notes": tuple(parts["notes"]),
        "plink_ids": parts.get("plink_ids"),
        "plink_coded": tuple(parts.get("plink_coded", ())),
    }
    if parts.get("calls") is not None:
        return Genotypes(parts["calls"], samples, variants, **described)
    panel = read(**parts["source"]).panel()
    same = all(list(panel.variants[name]) == list(variants[name]) for name in ("id", "allele"))
    if not same or list(panel.samples) != list(samples):
        raise LocalkoError(
            f"{panel.name} no longer holds the samples and variants of these genotypes, whose "
            "calls were left on disk. Run read_genotypes() again."
        )
    return from_panel(replace(panel, variants=variants, **described))
