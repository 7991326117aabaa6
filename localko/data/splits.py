"""Dividing rows into folds, halves and subsamples, without ever dividing a cluster.

Rows of one cluster share noise, so a model that is checked on relatives of its training rows looks
better than it is. No function reads a feature, so a feature and its knockoff are treated alike.
"""

from __future__ import annotations

import numpy as np

from localko._runtime.arrays import Index, Mask
from localko.data.clusters import Clusters


def folds(
    clusters: Clusters, n_folds: int, rng: np.random.Generator, stratify: Index | None = None
) -> Index:
    """Each row's fold, from 0 to ``n_folds - 1``. With fewer clusters, the last folds are empty.

    Every label of ``stratify`` is spread evenly over the folds, and so are the large clusters.
    """
    keys = rng.permutation(clusters.count), -clusters.sizes, _strata(clusters, stratify)
    fold = np.empty(clusters.count, dtype=np.intp)
    fold[np.lexsort(keys)] = np.arange(clusters.count) % n_folds
    return fold[clusters.labels]


def split(
    clusters: Clusters, fraction: float, rng: np.random.Generator, stratify: Index | None = None
) -> Mask:
    """A random ``fraction`` of the clusters, rounded up, within each label of ``stratify``."""
    strata, chosen = _strata(clusters, stratify), np.zeros(clusters.count, dtype=bool)
    for stratum in np.unique(strata):
        members = np.flatnonzero(strata == stratum)
        chosen[members] = rng.permutation(len(members)) < fraction * len(members)
    return chosen[clusters.labels]


def subsample(
    rows: Index, most: int, rng: np.random.Generator, clusters: Clusters | None = None
) -> Index:
    """At most ``most`` of the positions ``rows``, at random and sorted.

    The whole table's ``clusters``, if given, are taken whole, unless the first alone is too large.
    """
    among = clusters.take(rows) if clusters else Clusters(len(rows))
    return np.sort(rows[_fitting(among, rng.permutation(among.count), most)][:most])


def thin(rows: Index, most: int, clusters: Clusters | None = None) -> Index:
    """Like `subsample`, but evenly spaced and with no randomness."""
    if len(rows) <= most:
        return rows
    among = clusters.take(rows) if clusters else Clusters(len(rows))
    spaced = np.linspace(0, among.count - 1, max(1, most * among.count // len(rows))).astype(int)
    return rows[_fitting(among, spaced, most)][:most]


def one_per_cluster(clusters: Clusters, rng: np.random.Generator) -> Index:
    """The sorted positions of one random row from each cluster, which are independent rows."""
    order = rng.permutation(clusters.n) if clusters.declared else np.arange(clusters.n)
    return np.sort(order[clusters.take(order).first])


def _fitting(clusters: Clusters, order: Index, most: int) -> Mask:
    """The rows of the first clusters in ``order``: one, or as many as fit in ``most`` rows."""
    count = max(1, int((clusters.sizes[order].cumsum() <= most).sum()))
    return np.isin(clusters.labels, order[:count])


def _strata(clusters: Clusters, stratify: Index | None) -> Index:
    """Each cluster counts under the rarest label among its rows, which most needs spreading."""
    strata = np.zeros(clusters.count, dtype=np.intp)
    if stratify is not None:
        _, label, counts = np.unique(stratify, return_inverse=True, return_counts=True)
        for common_first in np.argsort(-counts, kind="stable"):
            strata[clusters.labels[label == common_first]] = common_first
    return strata
