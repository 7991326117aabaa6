"""The steps of preparation that only genotypes need."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from localko._runtime.arrays import Array, Mask
from localko.data.columns import Block, subset
from localko.data.gaps import Gaps
from localko.data.remarks import Remarks
from localko.data.source import Source
from localko.data.variants import columns_of
from localko.errors import listing
from localko.readers.genotypes.codes import read_outcome


def with_case_status(source: Source, family: str, said: Remarks) -> Source:
    """Beside genotypes, an outcome of 0, 1 and 2 may be PLINK's status, in which 0 is missing."""
    if source.genotypes is None or source.response.shape[1] > 1:
        return source
    y = source.response.iloc[:, 0]
    if y.dtype == "boolean" and set(source.outcome) & set(source.genotypes.plink_coded):
        statuses = source.table[[n for n in source.outcome if n in source.genotypes.plink_coded]]
        unknown = (statuses == 0).any(axis=1).to_numpy() & ~y.to_numpy(bool, na_value=False)
        said.notes.append(
            f"Read 0 as missing in {listing(statuses)}, as PLINK does: {unknown.sum():,} values. "
            "plink_codes=False (--no-plink-codes) keeps them."
        )
        return replace(source, response=y.mask(unknown).to_frame())
    y, notes, warnings = read_outcome(y, y.name in source.genotypes.plink_coded, family)
    said.notes += notes
    said.warnings += warnings
    return replace(source, response=y.to_frame())


def read_calls(source: Source, rows: Mask, names: Sequence[str]) -> Block:
    """The calls of the variants ``names``, with -1 where one is missing."""
    assert source.genotypes is not None
    chosen = np.flatnonzero(pd.Index(source.own).isin(names))
    columns = columns_of(source.genotypes.variants.iloc[chosen])
    return Block(subset(source.genotypes.calls, rows, chosen), columns)


def draw_missing_calls(
    calls: Block, impute_calls: Callable[[Block, int], Array], seed: int, said: Remarks
) -> tuple[Block, Gaps | None]:
    """``calls`` with none missing, and where they were."""
    if (gaps := Gaps.of_calls(calls)) is None:
        return calls, None
    said.notes.append(f"Drew {gaps.count:,} missing genotype calls from the fitted model.")
    said.caveats.append("missing values were imputed")
    return Block(impute_calls(calls, seed), calls.columns), gaps
