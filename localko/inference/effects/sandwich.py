"""Robust errors, with the corrections that they need in small samples.

A fit draws itself towards each row, so plain sandwich errors are too small. The residuals of each
cluster (or row) are therefore scaled by ``(I - H)^(-1/2)``, where H is its block of the hat matrix,
and intervals use a t distribution (HC2 and CR2; Bell and McCaffrey 2002). With independent rows and
ample events, a fit by maximum likelihood keeps the plain sandwich, as `coxph` does.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from localko._runtime.arrays import Array, Index
from localko.data.clusters import Clusters
from localko.inference.effects.regression import Regression, Slopes
from localko.inference.effects.settings import SETTINGS
from localko.models.families import Poisson

# A row or cluster that the model fits exactly has no residual to scale up.
_LARGEST_LEVERAGE = 0.99
# With fewer degrees of freedom, a handful of equal outcomes can make a robust error all but 0.
_FEW = 10


@dataclass(frozen=True, eq=False)
class Errors:
    """The sampling error of t estimates, split over g independent units.

    Attributes
    ----------
    units
        Shape (g,), ascending: the labels of the clusters, or the positions of the rows.
    influence
        Shape (g, t). The estimates' covariance is ``influence' influence``.
    df
        Shape (t,): the degrees of freedom of each variance. Below 1/2 it rests on one unit.
    """

    units: Index
    influence: Array
    df: Array


def robust_errors(regression: Regression, slopes: Slopes, labels: Index, one_step: bool) -> Errors:
    """The errors of ``slopes``, where rows with the same label may depend on one another.

    ``one_step`` says that the slopes' own columns may not have been in the fit.
    """
    expansion, clusters = regression.expansion, Clusters.of(labels)
    scores, roots = expansion.rows(slopes.contrast)
    pull, leverage = regression.leverages
    if clusters.independent:
        lift = _lift(leverage) * pull * (not regression.has_ample_events)
    else:
        lift = _cluster_lifts(*expansion.rows(regression.whitened), clusters)
    scores += lift[:, None] * roots
    # Single precision could not hold the fourth powers of these, unscaled.
    roots *= (np.abs(slopes.variance) + 1e-30) ** -0.5
    shares = np.square(roots)
    total, pinned = shares.sum(axis=0), shares[leverage > _LARGEST_LEVERAGE].sum(axis=0)
    df = _degrees_of_freedom(shares)
    if not clusters.independent:
        by_row = scores, shares, roots
        scores, shares, roots = (clusters.sums(part.T.astype(float)).T for part in by_row)
        df = _degrees_of_freedom(shares)
        rho = clusters.correlation(expansion.residual[:, 0]).clip(0, 1)
        # Where a cluster's rows move together, the large clusters weigh more still.
        together = _degrees_of_freedom((1 - rho) * shares + rho * np.square(roots))
        df = np.minimum(df, np.maximum(together, 1))
    elif (np.diff(labels) < 0).any():
        scores = scores[clusters.first]
    # The error of a row that is fitted exactly leaves no trace in any residual.
    df[pinned > 0.1 * total] = 0
    if not regression.model.free_scale:
        doubtful = np.full(len(df), one_step) | ((df < _FEW) & (clusters.count > 2 * _FEW))
        floor = np.where(doubtful, slopes.variance * expansion.dispersion, 0)
        if clusters.independent:
            floor = np.maximum(floor, _least_variance(regression, slopes))
        robust = np.einsum("ij,ij->j", scores, scores)
        scores *= np.sqrt(np.maximum(floor / np.where(robust > 0, robust, np.inf), 1))
    return Errors(labels[clusters.first], scores, df.astype(float))


def _least_variance(regression: Regression, slopes: Slopes) -> Array | float:
    """A model-based variance, where the sandwich of independent rows is known to be too small."""
    model = regression.model
    if model.strata is not None:
        # The rows of a stratum share its risk sets. In a pair, each has half of one score.
        sizes = np.bincount(model.strata)[model.strata]
        return slopes.variance * (np.mean(1 / sizes) > 1 / SETTINGS.small_strata)
    if not isinstance(model, Poisson):
        return 0.0
    # Most of the variance of overdispersed counts lies in a few large ones, which most samples
    # lack. A variance of a mu + b mu^2, fitted to all the rows, does not wait for them.
    mean, residual = regression.fit.weight[:, 0].clip(1e-8), regression.fit.residual[:, 0]
    squares = np.square(residual) / (1 - regression.leverages[1].clip(0, 0.9))
    excess = (squares - model.y[:, 0]) / (1 + mean)
    if excess.sum() <= SETTINGS.overdispersed * np.linalg.norm(excess):
        return 0.0
    powers, variance = np.column_stack([mean, np.square(mean)]), mean + np.square(mean)
    for _ in range(3):
        fitted = np.linalg.lstsq(powers / variance[:, None], squares / variance)[0]
        variance = np.maximum(powers @ fitted.clip(0), mean)
    return np.asarray(variance @ np.square(slopes.contrast, dtype=float))


def _degrees_of_freedom(shares: Array) -> Array:
    """Satterthwaite's count of the units that carry each variance, less one for the estimate."""
    squares = np.maximum(np.einsum("ij,ij->j", shares, shares), 1e-30)
    return np.asarray(shares.sum(axis=0) ** 2 / squares - 1)


def _lift(leverage: Array) -> Array:
    """f(h), such that ``1 + h f(h) = (1 - h)^(-1/2)``."""
    root = np.sqrt(1 - leverage.clip(0, _LARGEST_LEVERAGE))
    return np.asarray(1 / (root * (1 + root)))


def _cluster_lifts(scores: Array, Q: Array, clusters: Clusters) -> Array:
    """What CR2 adds to each row's standardised residual: ``f(Q Q') Q s`` within each cluster.

    Q is the whitened design and s the cluster's whitened score. Clusters of one size are done
    together, and ``f(Q Q') Q = Q f(Q'Q)`` lets a large one use the smaller matrix.
    """
    lifts = np.empty(clusters.n)
    for rows in clusters.by_size:
        block, s = Q[rows], scores[rows].sum(axis=1)[..., None]
        small = rows.shape[1] <= Q.shape[1]
        h, axes = np.linalg.eigh(
            block @ block.swapaxes(1, 2) if small else block.swapaxes(1, 2) @ block
        )
        lifted = axes @ (_lift(h)[..., None] * (axes.swapaxes(1, 2) @ (block @ s if small else s)))
        lifts[rows] = (lifted if small else block @ lifted)[..., 0]
    return lifts
