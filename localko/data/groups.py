"""Groups of features that are tested together."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from localko._runtime.arrays import Array, Index, Mask
from localko._runtime.limits import check_memory
from localko._runtime.parallel import map_threads, spans
from localko.data import splits
from localko.data.columns import Block
from localko.data.source import Source
from localko.errors import LocalkoError, listing, unknown
from localko.models.linalg import standardised

# This many rows give a correlation to within 0.02, and no linkage reaches past this many variants.
_MOST_ROWS = 4_000
_MOST_NEIGHBOURS = 100
# In an experimental cross, a chromosome of two morgans has 4.6 effective variants, however many
# are typed.
_MOST_EFFECTIVE = 5
# In single precision, the correlation of two copies may come out this far below 1.
_SLACK = 1e-4

Grouping = tuple[Index, tuple[str, ...]]
"""Each feature's group, numbered in order of first appearance, and the groups' names."""


def from_labels(groups: Any, features: Sequence[str], source: Source) -> Grouping:
    """Groups from the user's labels: by name, or in the order of the columns."""
    by_name = isinstance(groups, pd.Series) and not isinstance(groups.index, pd.RangeIndex)
    if by_name or isinstance(groups, Mapping):
        labels = {str(name): label for name, label in groups.items()}
        for name in set(labels).difference(source.columns):
            raise unknown("column in groups:", name, features)
    else:
        layout = source.layout("groups", len(groups), features) if np.ndim(groups) == 1 else None
        if layout is None:
            raise LocalkoError(
                f"groups must be 'auto', {{feature: label}}, or one label for each of the "
                f"{len(features):,} features; got shape {np.shape(groups)}."
            )
        labels = dict(zip(layout, groups, strict=True))
    alone = [name for name in features if name not in labels]
    if clash := {str(label) for label in labels.values()}.intersection(alone):
        raise LocalkoError(
            f"{listing(sorted(clash))} names both a group and a feature outside it. Rename one."
        )
    if unlabelled := [name for name in features if pd.isna(labels.get(name, name))]:
        raise LocalkoError(f"groups has no label for {listing(unlabelled)}. Give each feature one.")
    codes, names = pd.factorize(np.array([str(labels.get(n, n)) for n in features], dtype=object))
    return codes, tuple(names)


def by_correlation(
    features: Block, resolution: float, contiguous: bool, tied: Sequence[Index] = ()
) -> Grouping:
    """Group the features whose absolute correlation is about ``resolution`` or more.

    The features of each set in ``tied`` share a group too, unless groups must be runs.
    """
    rows = np.arange(len(features.values))
    sample = features.take(np.isin(rows, splits.thin(rows, _MOST_ROWS)))
    labels = _runs(sample, resolution) if contiguous else _linkage(sample, resolution)
    for members in () if contiguous else tied:
        labels[np.isin(labels, labels[members])] = labels[members[0]]
    codes = pd.factorize(labels)[0]
    return codes, tuple(
        group_name(names, contiguous) for names in members_of(codes, features.names)
    )


def members_of(groups: Index, features: Sequence[str]) -> list[list[str]]:
    """The names of the features in each group."""
    members: list[list[str]] = [[] for _ in range(groups.max() + 1)]
    for name, group in zip(features, groups.tolist(), strict=True):
        members[group].append(name)
    return members


def group_name(members: Sequence[str], contiguous: bool) -> str:
    if contiguous and len(members) > 1:
        return f"{members[0]}..{members[-1]}"
    return " + ".join(members if len(members) <= 3 else [members[0], f"{len(members) - 1} more"])


def _unit_columns(values: Array) -> Array:
    return standardised(values) / np.float32(np.sqrt(len(values)))


def _linkage(features: Block, resolution: float) -> Index:
    """A factor counts by its closest indicator."""
    p = len(features.columns)
    if p == 1:
        return np.zeros(1, dtype=int)
    check_memory(f"Clustering {p:,} features", 24.0 * p * p, "Give the groups as labels.")
    Z = _unit_columns(features.encoded())
    starts = np.searchsorted(features.owner, np.arange(p))
    closeness = np.maximum.reduceat(np.maximum.reduceat(np.abs(Z.T @ Z), starts), starts, axis=1)
    return average_linkage(closeness, resolution)


def average_linkage(closeness: Array, least: float) -> Index:
    """Clusters, joined while their mean ``closeness``, an absolute correlation, is ``least``."""
    from scipy.cluster.hierarchy import fcluster, linkage
    from scipy.spatial.distance import squareform

    tree = linkage(squareform(np.maximum(1 - closeness, 0), checks=False), "average")
    return fcluster(tree, 1 - least + _SLACK, "distance")


def _runs(features: Block, resolution: float) -> Index:
    """Runs of neighbours on one chromosome, cut where the fewest correlated pairs are parted."""
    chromosomes = [column.chromosome for column in features.columns]
    edges = [j for j in range(1, len(chromosomes)) if chromosomes[j] != chromosomes[j - 1]]
    starts = np.zeros(len(chromosomes), dtype=int)

    def cut(chromosome: tuple[int, int]) -> None:
        first, stop = chromosome
        parted = _parted_by_cuts(features.values[:, first:stop], resolution)
        starts[first + cheapest_cuts(parted, _MOST_NEIGHBOURS)] = 1
        for start, end in pairwise(first + np.flatnonzero(parted == 0)):
            if end - start > _MOST_NEIGHBOURS and _is_one_block(features.values[:, start:end]):
                starts[start + 1 : end] = 0

    map_threads(cut, pairwise([0, *edges, len(chromosomes)]))
    return starts.cumsum()


def _is_one_block(values: Array) -> bool:
    """Whether the columns say so little apart that a cut would only hide the effects beside it.

    Their effective number is p^2 over the sum of their squared correlations.
    """
    Z = _unit_columns(values[:, :: 1 + values.shape[1] // 400])
    return bool(Z.shape[1] ** 2 <= _MOST_EFFECTIVE * np.square(Z.T @ Z).sum())


def _parted_by_cuts(values: Array, resolution: float) -> Index:
    """`parted_pairs` for the columns that are correlated, and near one another."""
    p = values.shape[1]
    parted = np.zeros(p + 1, dtype=int)
    for span in spans(p, 2 * _MOST_NEIGHBOURS):
        Z = _unit_columns(values[:, span.start : span.stop + _MOST_NEIGHBOURS])
        linked = np.abs(Z[:, : span.stop - span.start].T @ Z) >= resolution - _SLACK
        near = np.tril(np.triu(linked, 1), _MOST_NEIGHBOURS)
        parted[span.start :][: near.shape[1] + 1] += parted_pairs(near)
    return parted


def parted_pairs(linked: Mask) -> Index:
    """For a cut before each column, and after the last: how many links it parts.

    Entry (j, k) of ``linked`` joins column j to a later column k.
    """
    change = np.zeros(linked.shape[1] + 1, dtype=int)
    change[1:][: len(linked)] += linked.sum(axis=1)
    change[1:] -= linked.sum(axis=0)
    return change.cumsum()


def cheapest_cuts(parted: Index, longest: int) -> Index:
    """Every cut that parts no pair, and the cheapest others that keep runs within the limit."""
    cost = np.zeros(len(parted))
    previous = np.zeros(len(parted), dtype=int)
    for j in range(1, len(parted)):
        earliest = max(0, j - longest)
        previous[j] = earliest + cost[earliest:j].argmin()
        cost[j] = cost[previous[j]] + parted[j] - 0.5
    cuts = [previous[-1]]
    while cuts[-1]:
        cuts.append(previous[cuts[-1]])
    return np.array(cuts)
