"""The checked, numeric form of the user's data that every later stage reads."""

from __future__ import annotations

from dataclasses import dataclass, replace

from localko._runtime.arrays import Array, Index, Mask
from localko.data.columns import Block, Column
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
    frozen
        If values were imputed: the cells of ``features`` whose knockoff must be the original.
    clusters
        If rows depend on one another: each row's cluster, as an integer label.
    """

    features: Block
    covariates: Block
    outcome: Outcome
    groups: Index
    hypotheses: tuple[str, ...]
    usable: Mask
    frozen: Mask | None = None
    clusters: Index | None = None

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

    def take(self, rows: Mask) -> Dataset:
        return replace(
            self,
            features=self.features.take(rows),
            covariates=self.covariates.take(rows),
            outcome=self.outcome.take(rows),
            frozen=None if self.frozen is None else self.frozen[rows],
            clusters=None if self.clusters is None else self.clusters[rows],
        )
