"""Gaussian knockoffs for clustered rows.

Row i of cluster c is ``b_c + e_ci``, with covariance B between clusters and W within them. The
contrasts within a cluster of size m are then independent rows of covariance W, and independent of
its mean, whose covariance is ``B + W / m``. Each gets knockoffs of its own. A swap in all of a
cluster's rows is a swap in its mean and its contrasts, so it leaves their law unchanged.

If a feature drifts from row to row, its slow contrasts vary more than its quick ones. So each is
divided by the spread of its band of frequency before it is modelled.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from localko._runtime.arrays import Array, Index, Mask
from localko._runtime.seeds import derive
from localko.data.clusters import Clusters
from localko.models.basis import orthogonal_basis
from localko.samplers.clusters import band_spread, rotate
from localko.samplers.gaussian.rows import MOST_DENSE, DenseLaw, Regression, RowModel, draw_rows
from localko.samplers.gaussian.smatrix import to_correlation
from localko.samplers.protocol import Scope

# Clusters whose sizes are within this ratio share one law for their means.
_SIZE_RATIO = 1.3


@dataclass(frozen=True, eq=False)
class ClusterModel:
    """A model of the contrasts, and one of the means for each class of clusters by size.

    The contrasts are modelled after their ``adjustment`` for the given columns, over ``drift``.
    """

    clusters: Clusters
    within: RowModel
    adjustment: Regression
    drift: Array
    between: list[tuple[Mask, RowModel]]
    note: str

    @classmethod
    def fit(
        cls, X: Array, given: Array, groups: Index, method: str, clusters: Clusters
    ) -> ClusterModel:
        (means, contrasts), (given_means, given_contrasts) = (
            _split(values, clusters) for values in (X, given)
        )
        sizes = clusters.sizes
        note = f"Gaussian, between and within {len(sizes):,} clusters"
        adjustment = Regression.fit(contrasts, orthogonal_basis(given_contrasts))
        rotated = np.zeros(X.shape)
        rotated[_others(clusters)] = adjustment.standardise(contrasts, slice(None), float)
        drift = band_spread(clusters, rotated.T).T[_others(clusters)]
        level = rotated[_others(clusters)] / drift
        within = RowModel.fit(level, level[:, :0], groups, method, lambda: None)
        classes = (np.log(sizes / sizes.min()) / np.log(_SIZE_RATIO)).astype(int)
        if not classes.any() or X.shape[1] > MOST_DENSE:
            one = RowModel.fit(means, given_means, groups, method, lambda: None)
            return cls(
                clusters, within, adjustment, drift, [(np.ones(len(sizes), dtype=bool), one)], note
            )

        regression = Regression.fit(means, orthogonal_basis(given_means))
        unit = np.where(regression.sd > 0, regression.sd, np.inf)
        ratio = adjustment.sd / unit
        W = within.regression.correlation(level)[0] * ratio * ratio[:, None]
        members = [classes == label for label in np.unique(classes)]
        shares = [np.mean(1 / sizes[rows]) for rows in members]
        # The largest clusters' means vary least. No direction may have a negative variance there.
        least = regression.correlation(means)[0] - W * (np.mean(1 / sizes) - shares[-1])
        variances, axes = np.linalg.eigh(least)
        least = axes * variances.clip(0) @ axes.T
        between = []
        for rows, share in zip(members, shares, strict=True):
            Sigma = least + W * (share - shares[-1])
            sd = regression.sd * np.sqrt(Sigma.diagonal())
            own = replace(regression, basis=regression.basis[rows], sd=sd)
            law = DenseLaw.of(to_correlation(Sigma), groups, method)
            between.append((rows, RowModel(own, law, "")))
        return cls(clusters, within, adjustment, drift, between, note)

    @property
    def width(self) -> int:
        return self.within.width

    def for_sets(self, groups: Index, method: str, moving: Mask) -> ClusterModel:
        """The same fit for other groups, of which only the ``moving`` columns need a gap."""
        between = [(rows, model.for_sets(groups, method, moving)) for rows, model in self.between]
        return replace(self, within=self.within.for_sets(groups, method, moving), between=between)

    def draw(self, scope: Scope, seed: int) -> Array:
        X, clusters = scope.originals().encoded(), self.clusters
        means, contrasts = _split(X, clusters)

        def change(values: Array, model: RowModel, part: object) -> Array:
            return draw_rows(values, model.regression, model.law, derive(seed, part)) - values

        rotated = np.zeros(X.shape)
        level = self.adjustment.standardise(contrasts, slice(None), float) / self.drift
        scale = self.drift * self.adjustment.sd
        rotated[_others(clusters)] = change(level, self.within, "within") * scale
        between = np.empty(means.shape)
        for k, (rows, model) in enumerate(self.between):
            between[rows] = change(means[rows], model, k)
        return X + rotate(clusters, rotated.T, back=True).T + between[clusters.labels]


def _others(clusters: Clusters) -> Index:
    return np.delete(np.arange(clusters.n), clusters.first)


def _split(values: Array, clusters: Clusters) -> tuple[Array, Array]:
    """The clusters' means, and their contrasts, which are exactly 0 for a trait of the cluster."""
    firsts = values[clusters.first].astype(float)
    rest = (values - firsts[clusters.labels]).T
    return firsts + clusters.means(rest).T, rotate(clusters, rest).T[_others(clusters)]
