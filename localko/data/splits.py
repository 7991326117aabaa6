"""Dividing rows into folds, halves and subsamples, without ever dividing a cluster.

Rows of one cluster share noise, so a model that is checked on relatives of its training rows looks
better than it is. Everywhere here, ``clusters`` holds an integer label for each row, or is None
for independent rows. No function reads a feature, so a feature and its knockoff are treated alike.
"""

from __future__ import annotations

import numpy as np

from localko._runtime.arrays import Index, Mask


def folds(
    n: int,
    n_folds: int,
    rng: np.random.Generator,
    clusters: Index | None = None,
    stratify: Index | None = None,
) -> Index:
    """Each row's fold, from 0 to ``n_folds - 1``. With fewer clusters, the last folds are empty.

    Every label of ``stratify`` is spread evenly over the folds, and so are the large clusters.
    """
    unit, sizes = _units(n, clusters)
    order = np.lexsort((rng.permutation(len(sizes)), -sizes, _unit_labels(unit, stratify)))
    fold = np.empty(len(sizes), dtype=np.intp)
    fold[order] = np.arange(len(sizes)) % n_folds
    return fold[unit]


def split(
    n: int,
    fraction: float,
    rng: np.random.Generator,
    clusters: Index | None = None,
    stratify: Index | None = None,
) -> Mask:
    """A random ``fraction`` of the clusters, rounded up, within each label of ``stratify``."""
    unit, sizes = _units(n, clusters)
    labels = _unit_labels(unit, stratify)
    chosen = np.zeros(len(sizes), dtype=bool)
    for label in np.unique(labels):
        members = np.flatnonzero(labels == label)
        chosen[members] = rng.permutation(len(members)) < fraction * len(members)
    return chosen[unit]


def subsample(
    rows: Index, most: int, rng: np.random.Generator, clusters: Index | None = None
) -> Index:
    """At most ``most`` of the positions ``rows``, at random and sorted.

    ``clusters`` is indexed by those positions. Clusters are taken whole, unless the first alone is
    too large.
    """
    unit, sizes = _units(len(rows), None if clusters is None else clusters[rows])
    order = rng.permutation(len(sizes))
    fitting = max(1, int((sizes[order].cumsum() <= most).sum()))
    return np.sort(rows[np.isin(unit, order[:fitting])][:most])


def thin(rows: Index, most: int, clusters: Index | None = None) -> Index:
    """Like `subsample`, but evenly spaced and with no randomness."""
    if len(rows) <= most:
        return rows
    unit, sizes = _units(len(rows), None if clusters is None else clusters[rows])
    spaced = np.linspace(0, len(sizes) - 1, max(1, most * len(sizes) // len(rows))).astype(int)
    fitting = max(1, int((sizes[spaced].cumsum() <= most).sum()))
    return rows[np.isin(unit, spaced[:fitting])][:most]


def one_per_cluster(n: int, rng: np.random.Generator, clusters: Index | None) -> Index:
    """The sorted positions of one random row from each cluster, which are independent rows."""
    if clusters is None:
        return np.arange(n)
    order = rng.permutation(n)
    return np.sort(order[np.unique(clusters[order], return_index=True)[1]])


def _units(n: int, clusters: Index | None) -> tuple[Index, Index]:
    """Each row's cluster numbered from 0, and the clusters' sizes."""
    if clusters is None:
        return np.arange(n), np.ones(n, dtype=np.intp)
    _, unit, sizes = np.unique(clusters, return_inverse=True, return_counts=True)
    return unit, sizes


def _unit_labels(unit: Index, stratify: Index | None) -> Index:
    """Each cluster counts under the rarest label among its rows, which most needs spreading."""
    labels = np.zeros(unit.max(initial=-1) + 1, dtype=np.intp)
    if stratify is not None:
        _, label, counts = np.unique(stratify, return_inverse=True, return_counts=True)
        for common_first in np.argsort(-counts, kind="stable"):
            labels[unit[label == common_first]] = common_first
    return labels
