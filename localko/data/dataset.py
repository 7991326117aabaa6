"""The checked, numeric form of the user's data that every later stage reads."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from localko._runtime.arrays import Array, Index, Mask
from localko.data.clusters import Clusters
from localko.data.columns import Block, Column
from localko.data.gaps import Gaps
from localko.data.leaks.guard import Incomplete
from localko.errors import unknown
from localko.models.outcome import Outcome


@dataclass(frozen=True, eq=False)
class Dataset:
    """Complete rows of features, covariates and an outcome.

    Attributes
    ----------
    features
        The columns that can be tested.
    covariates
        The columns that are adjusted for everywhere and have no knockoffs.
    groups
        For each feature, the position of its hypothesis in ``hypotheses``.
    hypotheses
        What is tested, by name: a feature, or a group of them.
    usable
        For each feature, False if it is constant or repeats an earlier one. Rules may read such
        a column, but no model does.
    gaps
        Where values were imputed, if any were.
    clusters
        Which rows depend on one another.
    duplicates
        Features that equal an earlier one, each with the position of that one, if they are to share
        a set. None of them can be tested alone.
    """

    features: Block
    covariates: Block
    outcome: Outcome
    groups: Index
    hypotheses: tuple[str, ...]
    usable: Mask
    gaps: Gaps | None = None
    clusters: Clusters = field(kw_only=True)
    duplicates: Mapping[int, int] = field(default_factory=dict, kw_only=True)

    @property
    def n(self) -> int:
        return len(self.outcome.values)

    def column(self, name: str) -> tuple[Column, Array]:
        """A feature or covariate, and its values."""
        for block in (self.features, self.covariates):
            if name in block.position:
                j = block.position[name]
                return block.columns[j], block.values[:, j]
        raise unknown("column", name, self.features.names + self.covariates.names)

    def observed(self, names: Sequence[str]) -> Mask:
        """The rows in which none of these columns was imputed."""
        if self.gaps is None:
            return np.ones(self.n, dtype=bool)
        return np.asarray(~self.gaps.holes(names).any(axis=1))

    def incomplete(self, rows: Mask, tested: Index, held: Index) -> Incomplete | None:
        """Some rows and features, for the guard against leaks. None if nothing was imputed."""
        if self.gaps is None:
            return None
        return Incomplete(
            self.features.take(rows, tested),
            self.features.take(rows, held).beside(self.covariates.take(rows)),
            np.unique(self.groups[tested], return_inverse=True)[1],
            self.outcome.take(rows),
            self.clusters.take(rows),
            self.gaps.take(rows),
        )

    def take(self, rows: Mask) -> Dataset:
        return replace(
            self,
            features=self.features.take(rows),
            covariates=self.covariates.take(rows),
            outcome=self.outcome.take(rows),
            gaps=None if self.gaps is None else self.gaps.take(rows),
            clusters=self.clusters.take(rows),
        )
