"""What the filter asks of a knockoff sampler."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, Self, runtime_checkable

import numpy as np

from localko._runtime.arrays import Array, Index, Mask
from localko.data.clusters import Clusters
from localko.data.columns import Block
from localko.models.basis import choose_knots, hinges


@runtime_checkable
class Sampler(Protocol):
    """Any object with these two methods can be passed as ``knockoffs``."""

    def fit(self, X: Any) -> Self:
        """Estimate the model of the features.

        Parameters
        ----------
        X
            A float array of all rows, with the covariates, and with factors as indicators.

        Returns
        -------
        Sampler
            This sampler.
        """

    def sample(self, X: Any, seed: int | None = None) -> Any:
        """Draw knockoffs, for each row independently of the others.

        Parameters
        ----------
        X
            As for `fit`.
        seed
            The draw must depend on this alone.

        Returns
        -------
        array_like
            With the shape of ``X``.
        """


@dataclass(frozen=True, eq=False)
class Scope:
    """The knockoffs that one region needs. It holds no outcome, so no sampler can see one.

    Attributes
    ----------
    features, covariates
        All rows, so that a model can borrow from those outside the region.
    groups
        For each feature, the label of the group that is swapped with it.
    rows
        The region's rows.
    tested
        Positions of the features that need knockoffs, ascending.
    held
        Positions of the features to condition on, beside the covariates. A feature that is
        neither tested nor held plays no part.
    rule_columns
        Names of the features and covariates that decided ``rows``.
    clusters
        The cluster of each of all rows, if rows depend on one another. A feature must then be
        exchangeable with its knockoff when it is swapped in all the rows of a cluster at once.
    """

    features: Block
    covariates: Block
    groups: Index
    rows: Mask
    tested: Index
    held: Index
    rule_columns: tuple[str, ...] = ()
    clusters: Index | None = None

    def originals(self, rows: Mask | None = None) -> Block:
        """The tested features, on the region's rows unless others are named."""
        return self.features.take(self.rows if rows is None else rows, self.tested)

    @cached_property
    def region_clusters(self) -> Clusters:
        """The clusters among the region's rows."""
        return Clusters(len(self.rows), self.clusters).take(self.rows)

    def given(self, rows: Mask | None = None) -> Array:
        """The covariates and held features, encoded. They may be constant or collinear.

        Covariates and rule columns come with hinges. If features and the outcome both curve with
        age, a straight line would leave the features a link to the outcome that knockoffs lack.
        """
        rows = self.rows if rows is None else rows
        blocks = (self.covariates.take(rows), self.features.take(rows, self.held))
        curves = hinges(self._curving(rows), self._knots)
        return np.hstack([*(block.encoded() for block in blocks), curves], dtype=float)

    def given_names(self) -> list[str]:
        """The column behind each of `given`."""
        columns = [*self.covariates.columns, *(self.features.columns[j] for j in self.held)]
        names = [column.name for column in columns for _ in range(column.width)]
        curving = [*self.covariates.columns, *(self.features.columns[j] for j in self._read)]
        numeric = (column for column in curving if column.kind != "factor")
        for column, knots in zip(numeric, self._knots, strict=True):
            names += [column.name] * hinges(np.zeros((1, 1)), [knots]).shape[1]
        return names

    @property
    def _read(self) -> list[int]:
        return [j for j in self.held if self.features.columns[j].name in self.rule_columns]

    def _curving(self, rows: Mask) -> Array:
        blocks = (self.covariates.take(rows), self.features.take(rows, self._read))
        numeric = [column.kind != "factor" for block in blocks for column in block.columns]
        return np.hstack([block.values for block in blocks], dtype=float)[:, numeric]

    @cached_property
    def _knots(self) -> list[Array]:
        return choose_knots(self._curving(self.rows))

    def in_sets(self) -> Mask:
        """For each tested feature, whether its group has other members, tested or not."""
        return np.bincount(self.groups)[self.groups[self.tested]] > 1

    def encoded_groups(self) -> Index:
        """For each encoded tested column, its group, numbered from 0 in order of label."""
        widths = [self.features.columns[j].width for j in self.tested]
        return np.repeat(np.unique(self.groups[self.tested], return_inverse=True)[1], widths)


class RegionModel(Protocol):
    """A feature model fitted for one scope. It keeps parameters, not data."""

    @property
    def note(self) -> str:
        """How the model was fitted, in a few words for the user."""

    def draw(self, scope: Scope, seed: int) -> Array:
        """Knockoffs shaped like ``scope.originals().encoded()``."""


@runtime_checkable
class RegionSampler(Protocol):
    """A sampler that can estimate its model inside a region, given the held columns."""

    @property
    def source(self) -> str:
        """``"unfitted"``: the filter calls `fit_region`. ``"fitted"`` (by the user, to some data)
        or ``"known"`` (from parameters): the filter calls ``sample`` on all rows."""

    def fit_region(self, scope: Scope, seed: int) -> RegionModel: ...
