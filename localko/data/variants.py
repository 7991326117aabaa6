"""Variants as the columns of a `Block`."""

from __future__ import annotations

import pandas as pd

from localko.data.columns import Column


def columns_of(variants: pd.DataFrame) -> tuple[Column, ...]:
    """A column for each row of `Genotypes.variants`."""
    described = (variants[name].tolist() for name in ("id", "chromosome", "allele", "other_allele"))
    return tuple(
        Column(str(name), "genotype", chromosome=str(chromosome), alleles=(counted, other))
        for name, chromosome, counted, other in zip(*described, strict=True)
    )
