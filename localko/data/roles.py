"""The part that each column plays, and what clusters, strata and offsets become."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from localko._runtime.arrays import Array, Index
from localko.data.clusters import Clusters
from localko.data.encoding import encode
from localko.data.remarks import Remarks
from localko.errors import LocalkoError, listing
from localko.models.outcome import Outcome


@dataclass(frozen=True, eq=False)
class Roles:
    """The arguments of `local_knockoffs` that say what part a column plays.

    They hold whatever the user gave, until `open_source` makes each a tuple of column names.
    """

    covariates: Any = None
    drop: Any = None
    keep: Any = None
    categorical: Any = None
    clusters: Any = None
    strata: Any = None
    offset: Any = None
    exposure: Any = None

    def to_dict(self) -> dict[str, list[str]]:
        return {role: list(names) for role, names in vars(self).items()}


def refuse_weights(weights: Any) -> None:
    """Say why ``weights`` are not supported, unless there are none."""
    if weights is not None:
        raise LocalkoError(
            "weights are not supported. The guarantee is about the population that the rows were "
            "drawn from, each counting once, and weights would change which features are null. "
            "For a survey, adjust for the design's columns with covariates= and give its sampling "
            "units as clusters=. For counts over unequal times, use exposure=. If a row stands "
            "for several people, give one row for each."
        )


def column_names(option: str, value: Any) -> tuple[str, ...]:
    """One name or several, as a tuple without repeats."""
    if value is None:
        return ()
    many = isinstance(value, Iterable) and not isinstance(value, str | pd.DataFrame)
    names = list(value) if many else [value]
    if not all(isinstance(name, str) for name in names):
        raise LocalkoError(
            f"{option} takes names of columns of X, as text (an array's are 'x0', 'x1', ...). "
            "Put the values in X and name them here."
        )
    return tuple(dict.fromkeys(map(str, names)))


def read_clusters(ids: pd.DataFrame, said: Remarks) -> Clusters:
    """A cluster for each combination of ``ids``. With no column, the rows are independent."""
    if ids.shape[1] == 0:
        return Clusters(len(ids))
    labels, name = _combinations(ids), listing(ids.columns)
    if n_alone := (labels < 0).sum():
        labels[labels < 0] = labels.max() + 1 + np.arange(n_alone)
        said.warnings.append(
            f"{n_alone:,} rows have no value of {name}, so each is taken for a cluster of its own. "
            "If they are related to other rows, give them their ids or leave them out."
        )
    sizes = np.bincount(labels)
    if len(sizes) == 1:
        raise LocalkoError(
            f"All rows are in one cluster of {name}, so none is independent of another. clusters "
            "takes the id of each row's patient, family or litter."
        )
    if sizes.max() == 1:
        said.notes.append(f"No two rows share a value of {name}, so all count as independent.")
        return Clusters(len(ids))
    said.notes.append(
        f"The rows form {len(sizes):,} clusters by {name}, of {sizes.min():,} to {sizes.max():,}."
    )
    return Clusters.of(labels)


def with_strata_and_offset(outcome: Outcome, table: pd.DataFrame, roles: Roles) -> Outcome:
    """``outcome`` with the strata and the offset that ``roles`` name in ``table``."""
    if roles.strata:
        if outcome.event is None:
            raise LocalkoError(
                "strata gives each level a baseline hazard of its own, so it needs a survival "
                "outcome, y=(time, event). Otherwise adjust for the column with covariates=, or "
                "test within its levels with regions=."
            )
        outcome = replace(outcome, strata=_combinations(table[list(roles.strata)]))
    if not (roles.offset or roles.exposure):
        return outcome
    if outcome.family == "multinomial":
        raise LocalkoError(
            "A multinomial outcome has a linear predictor for each class, so it takes no offset. "
            "Adjust for the column with covariates= instead."
        )
    exposure = numbers("exposure", table[list(roles.exposure)])
    if (exposure <= 0).any():
        raise LocalkoError(
            f"The exposure {listing(roles.exposure)} must be positive, since its log is the "
            f"offset, but row {table.index[(exposure <= 0).any(axis=1).argmax()]} is not. Leave "
            "out rows with no time at risk. If the values are logs already, give them as offset=."
        )
    offset = numbers("offset", table[list(roles.offset)]).sum(axis=1)
    return replace(outcome, offset=offset + np.log(exposure).sum(axis=1))


def _combinations(labels: pd.DataFrame) -> Index:
    """A number for each combination of labels, and -1 where a label is missing."""
    codes = np.column_stack([pd.factorize(column)[0] for _, column in labels.items()])
    known = (codes >= 0).all(axis=1)
    combined = np.full(len(labels), -1, dtype=np.intp)
    combined[known] = np.unique(codes[known], axis=0, return_inverse=True)[1].ravel()
    return combined


def numbers(role: str, frame: pd.DataFrame) -> Array:
    """The columns of ``frame``, which must hold numbers, with value labels or without."""
    if frame.shape[1] == 0:
        return np.zeros((len(frame), 0))
    block, found = encode(frame), []
    for column, values in zip(block.columns, block.values.T, strict=True):
        if (stored := column.stored(values)) is None:
            held = "dates" if column.is_date else f"the levels {listing(column.levels or (), 4)}"
            raise LocalkoError(
                f"The {role} {column.name!r} must hold numbers, but holds {held}. Convert it."
            )
        found.append(stored)
    return np.column_stack(found)
