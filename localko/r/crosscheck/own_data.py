"""The comparisons that can be made on the user's own table."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from localko import samplers
from localko._runtime.arrays import Array
from localko._runtime.files import PathLike
from localko.data.prepare import prepare
from localko.data.source import open_source
from localko.errors import LocalkoError
from localko.r.crosscheck import comparisons
from localko.r.crosscheck.reference import Reference
from localko.readers.tables.read import read_table

_MOST_COLUMNS_FOR_SDP = 500  # Beyond this R's own sampler gives up the exact program.


@dataclass(frozen=True, eq=False)
class OwnData:
    """Complete rows as numbers, with factors spread over indicators, as R's knockoff needs them."""

    X: Array
    y: Array
    family: str
    notes: tuple[str, ...]

    def compare(self, reference: Reference) -> Iterator[comparisons.Comparison]:
        n, p = self.X.shape
        case = f"your data, {n:,} x {p:,}"
        sampler = samplers.Gaussian().fit(self.X)
        if sampler.covariance_ is not None and p <= _MOST_COLUMNS_FOR_SDP:
            Sigma = (sampler.covariance_ + sampler.covariance_.T) / 2
            for method in ("equi", "sdp"):
                yield from comparisons.s_vectors(reference, method, {case: Sigma})
        Xk = np.asarray(sampler.sample(self.X, seed=1), dtype=float)
        yield from comparisons.importance(reference, case, self.X, Xk, self.y, self.family)


def read(data: PathLike | pd.DataFrame, outcome: str, drop: Sequence[str]) -> OwnData:
    table = data if isinstance(data, pd.DataFrame) else read_table(data)
    prepared = prepare(
        open_source(table, outcome, None, drop, None),
        (),
        family="auto",
        missing="drop",
        seed=0,
        impute_calls=lambda calls, seed: calls.values,
    )
    dataset = prepared.data
    if dataset.outcome.family not in ("gaussian", "binomial"):
        raise LocalkoError(
            f"The cross-check needs a continuous or binary outcome, not {outcome!r}."
        )
    X = dataset.features.take(columns=np.flatnonzero(dataset.usable)).encoded()
    X = X[:, np.ptp(X, axis=0) > 0]
    if X.shape[1] < 3:
        raise LocalkoError(
            "The cross-check correlates W, so it needs at least 3 features that vary."
        )
    notes = (*prepared.notes, *prepared.warnings)
    if X.shape[1] > _MOST_COLUMNS_FOR_SDP:
        notes += (f"s was not compared on your data: it has over {_MOST_COLUMNS_FOR_SDP} columns.",)
    return OwnData(X, dataset.outcome.values, dataset.outcome.family, notes)
