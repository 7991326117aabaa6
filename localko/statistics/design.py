"""What a built-in statistic sees: pairs of columns, in an order that hides the original."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from localko._runtime.arrays import Array, Index
from localko.models.outcome import Outcome


@dataclass(frozen=True, eq=False)
class Design:
    """The regression problem of one region.

    Columns j and m + j are a feature and its knockoff. Swapping the two in the data gives this
    same object, so whatever a statistic does with it, the swap flips W_j and changes no other.

    Attributes
    ----------
    pairs
        Shape (n, 2m), none constant. Read it through `standardised`.
    groups
        Shape (m,): the hypothesis of each pair, from 0 to ``n_groups - 1``. A hypothesis may have
        no pair.
    covariates
        Shape (n, k), k >= 0: centred, orthogonal, of variance 1. Adjust for them without penalty.
    clusters
        Each row's cluster, if rows depend on one another. No fold may divide one.
    """

    pairs: Array
    center: Array
    scale: Array
    groups: Index
    n_groups: int
    covariates: Array
    outcome: Outcome
    clusters: Index | None = None

    @property
    def n(self) -> int:
        return int(self.pairs.shape[0])

    @property
    def m(self) -> int:
        return len(self.groups)

    def standardised(self, rows: slice = slice(None), columns: Index | None = None) -> Array:
        """Part of ``pairs`` as float32, with mean 0 and variance 1 over all rows. Read only."""
        part = self.pairs[rows] if columns is None else self.pairs[rows].take(columns, axis=1)
        if part.dtype == np.float32:
            return part
        chosen = slice(None) if columns is None else columns
        part = np.subtract(part, self.center[chosen], dtype=np.float32)
        part /= self.scale[chosen]
        return part

    def difference(self, importance: Array) -> Array:
        """W from 2m importances: each group's sum for the first columns, less the second's."""
        return np.bincount(self.groups, importance[: self.m] - importance[self.m :], self.n_groups)

    def signed_maximum(self, importance: Array) -> Array:
        """W from 2m importances: each group's largest, negative if a second column has it."""
        first, second = np.zeros((2, self.n_groups))
        np.maximum.at(first, self.groups, importance[: self.m])
        np.maximum.at(second, self.groups, importance[self.m :])
        return np.maximum(first, second) * np.sign(first - second)


@dataclass(frozen=True, eq=False)
class Scores:
    """What a statistic returns.

    Attributes
    ----------
    W
        Shape (n_groups,): positive where the first columns beat the second.
    coefficients
        Shape (2m,), if the model has signed coefficients. They give the direction of effects.
    note
        Anything the user should know about the fit, such as a fallback.
    """

    W: Array
    coefficients: Array | None = None
    note: str = ""


class Scorer(Protocol):
    """A built-in statistic."""

    def __call__(self, design: Design, seed: int) -> Scores: ...
