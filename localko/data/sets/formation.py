"""Forming sets from correlations: clusters in a table, and runs along a chromosome."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from localko._runtime.arrays import Array, Index
from localko._runtime.parallel import map_threads, spans
from localko.data.columns import Block
from localko.data.groups import average_linkage, cheapest_cuts, parted_pairs
from localko.data.sets.proxies import Proxies
from localko.data.sets.rare import ColumnPairs, rare_pairs
from localko.data.sets.settings import SETTINGS
from localko.models.basis import orthogonal_basis
from localko.models.forward import forward_selection
from localko.models.linalg import standardised

# The most columns whose correlations are held at once, and the most that may explain one.
_MOST_DENSE, _MOST_PREDICTORS = 3_000, 50
_COLUMNS_AT_ONCE = 256


@dataclass(frozen=True, eq=False)
class Resemblance:
    """For some features: a label that the members of a set share, and their columns' proxies."""

    labels: Index
    proxies: Proxies


@dataclass(frozen=True, eq=False)
class _Columns:
    """Encoded columns, read a few at a time so that genotypes are never all held as floats."""

    values: Array
    basis: Array

    def __getitem__(self, columns: slice | Index) -> Array:
        """With the given columns projected out, and of length 1."""
        Z = standardised(self.values[:, columns])
        if self.basis.size:
            Z -= self.basis @ (self.basis.T @ Z / len(Z))
        # What is left of a column that the given ones determine is rounding, and resembles nothing.
        length = np.sqrt(np.einsum("ij,ij->j", Z, Z))
        Z /= np.where(length > 1e-3 * np.sqrt(len(Z)), length, np.inf)
        return Z


def resemblance(
    features: Block,
    given: Array,
    *,
    runs: bool,
    tied: Sequence[Index] = (),
    tight: bool = False,
    whole: Iterable[Array] = (),
) -> Resemblance:
    """The sets and proxies among ``features``, once the columns ``given`` are adjusted for.

    Parameters
    ----------
    runs
        Whether a set must be a run of neighbours on one chromosome.
    tied
        Lists of features that must share a set, unless sets are runs.
    tight
        Whether to join only features that are proxies of each other.
    whole
        If ``features`` holds only a sample of the rows: all of them, encoded, some at a time.
    """
    columns = _Columns(features.encoded(), orthogonal_basis(given).astype(np.float32))
    least = SETTINGS.proxy if tight else SETTINGS.entangled
    p, owner = len(features.columns), features.owner
    rare = rare_pairs(columns.values, whole, least, SETTINGS.longest_run if runs else len(owner))
    rare = rare.where(owner[rare.first] != owner[rare.second])
    close = rare.where(np.square(rare.r) >= SETTINGS.proxy)
    proxies = Proxies.of_pairs(close.first, close.second, close.r, len(owner))
    if runs:
        labels, own_proxies = _runs(features, columns, least, rare)
        return Resemblance(labels, proxies.beside(own_proxies))
    links = [*tied, *owner[np.column_stack([close.first, close.second])]]
    for part in _parts(columns, owner):
        Z = columns[part]
        own_links, own_proxies = _clusters(
            Z.T @ Z, len(Z) - columns.basis.shape[1], owner[part], least
        )
        weights = own_proxies.weights
        entries = weights.data, part[weights.indices], weights.indptr
        spread = sparse.csr_array(entries, shape=(weights.shape[0], len(owner)))
        links, proxies = (
            links + own_links,
            proxies.beside(Proxies(part[own_proxies.column], spread)),
        )
    return Resemblance(_connected(links, p), proxies)


def _connected(links: Sequence[Index], p: int) -> Index:
    """Labels that are equal wherever a chain of ``links`` leads from one position to another."""
    if not len(links):
        return np.arange(p)
    from scipy.sparse.csgraph import connected_components

    heads = np.concatenate([np.full(len(link), link[0]) for link in links])
    graph = sparse.coo_array((np.ones(len(heads)), (heads, np.concatenate(links))), shape=(p, p))
    return np.asarray(connected_components(graph, directed=False)[1], dtype=np.intp)


def _parts(columns: _Columns, owner: Index) -> list[Index]:
    """The columns in parts of bounded size. Each shares a part with its closest, if they fit."""
    m = len(owner)
    if m <= _MOST_DENSE:
        return [np.arange(m)]
    Z = columns[:]

    def closest(span: slice) -> tuple[Index, Array]:
        closeness = np.abs(Z[:, span].T @ Z)
        near = np.argpartition(closeness, -SETTINGS.most_proxies)[:, -SETTINGS.most_proxies :]
        return near.copy(), np.take_along_axis(closeness, near, axis=1)

    found = map_threads(closest, spans(m, _COLUMNS_AT_ONCE))
    near, closeness = map(np.concatenate, zip(*found, strict=True))

    def components(least: float) -> Index:
        own, place = np.nonzero(closeness >= least)
        links = owner[np.column_stack([own, near[own, place]])]
        return _connected(list(links), owner[-1] + 1)[owner]

    loose, tight = components(SETTINGS.together), components(np.sqrt(SETTINGS.proxy))
    order = np.lexsort((tight, loose))
    order = order[np.bincount(loose)[loose[order]] > 1]
    # A part ends with the last component that starts in it. One that is too large is cut between
    # its families of proxies, on which the FDR rests, and a family only if it is too large itself.
    places, third = np.arange(len(order)), _MOST_DENSE // 3
    part = places // third - 2
    for overrun, labels in enumerate((loose[order], tight[order])):
        starts = np.maximum.accumulate(places * (np.diff(labels, prepend=-1) != 0))
        part = np.maximum(part, starts // third - overrun)
    return [np.sort(order[part == label]) for label in np.unique(part)]


def _clusters(C: Array, df: int, owner: Index, least: float) -> tuple[list[Index], Proxies]:
    """From the correlations of some columns: lists of features that share a set, and proxies."""
    C, m = C.astype(float), len(C)
    features, place = np.unique(owner, return_inverse=True)
    fits = [_explain(C, df, j, place == place[j]) for j in range(m)]
    explained = np.array([share for _, _, share in fits])
    square = np.square(C) * (place[:, None] != place)
    first, second = np.nonzero(np.triu(square >= SETTINGS.proxy))
    proxies = Proxies.of_pairs(first, second, C[first, second], m)
    determined = np.flatnonzero(explained >= SETTINGS.determined).tolist()
    sums = [j for j in determined if len(_tie(C, j, fits[j][0])) > 2]
    weights = np.zeros((len(sums), m), dtype=np.float32)
    for row, j in zip(weights, sums, strict=True):
        row[fits[j][0]] = fits[j][1]
    proxies = proxies.beside(Proxies(np.array(sums, dtype=np.intp), sparse.csr_array(weights)))
    if len(features) < 2 or explained.max() < least:
        return [], proxies

    # A factor counts by its closest indicator, and by the one that is best explained.
    starts = np.searchsorted(place, np.arange(len(features)))
    closeness = np.maximum.reduceat(np.maximum.reduceat(np.abs(C), starts), starts, axis=1)
    together = SETTINGS.together if least < SETTINGS.proxy else np.sqrt(least)
    cluster = np.unique(average_linkage(closeness, together), return_inverse=True)[1]
    best = np.maximum.reduceat(explained, starts)
    # A feature with a proxy may not be tested alone, so it needs a set even if it fits no cluster.
    np.fill_diagonal(closeness, 0)
    alone = (np.bincount(cluster)[cluster] == 1) & (closeness.max(axis=1) ** 2 >= SETTINGS.proxy)
    links = [features[[j, closeness[j].argmax()]] for j in np.flatnonzero(alone)]
    for label in range(cluster.max() + 1):
        members, inside = np.flatnonzero(cluster == label), cluster[place] == label
        if len(members) > 1 and best[members].mean() >= least:
            links.append(features[members])
        if best[members].min() < SETTINGS.determined:
            continue
        # Pairwise correlation misses a total with its parts, and BMI with height and weight.
        outside = {j: _explain(C, df, j, inside) for j in np.flatnonzero(inside).tolist()}
        if np.mean([share for _, _, share in outside.values()]) >= SETTINGS.determined:
            ties = [_tie(C, j, chosen) for j, (chosen, _, _) in outside.items()]
            links.append(features[np.r_[members, place[np.concatenate(ties)]]])
    return links, proxies


def _tie(C: Array, j: int, predictors: Index) -> Index:
    """Of a column and its predictors, those that the rest of them all but determine.

    That is every part of a total. It is no column that merely adds a little to a prediction.
    """
    columns = np.r_[j, predictors]
    precision = np.linalg.inv(C[np.ix_(columns, columns)] + 1e-5 * np.eye(len(columns)))
    return columns[1 - 1 / precision.diagonal() >= SETTINGS.determined]


def _explain(C: Array, df: int, j: int, barred: Array) -> tuple[Index, Array, float]:
    """The few columns that predict column j, their coefficients and the share that they explain."""
    entry = 2 * np.log(len(C) + 1) * ~barred
    most = min(_MOST_PREDICTORS, df // 4)
    # Going on to a tenth of what would count as determined finds every part of a total.
    enough = (1 - SETTINGS.determined) / 10
    chosen, slopes, left = forward_selection(
        C, C[j].copy(), np.zeros(len(C)), entry, 0, most, 1.0, df, enough
    )
    return chosen, slopes, 1 - left


def _runs(
    features: Block, columns: _Columns, least: float, rare: ColumnPairs
) -> tuple[Index, Proxies]:
    """The label of each variant's run, and the proxies. ``rare`` are further linked pairs."""
    owner, reach = features.owner, SETTINGS.longest_run
    chromosomes = [features.columns[j].chromosome for j in owner]
    edges = [j for j in range(1, len(owner)) if chromosomes[j] != chromosomes[j - 1]]

    def along(chromosome: tuple[int, int]) -> tuple[Index, list[tuple[Index, Index, Array]]]:
        start, stop = chromosome
        here = rare.where((rare.first >= start) & (rare.second < stop))
        opened, closed = (
            np.bincount(ends + 1 - start, minlength=stop - start + 1)
            for ends in (here.first, here.second)
        )
        parted, pairs = (opened - closed).cumsum(), []
        for span in spans(stop - start, 2 * reach):
            Z = columns[start + span.start : min(start + span.stop + reach, stop)]
            own = span.stop - span.start
            C = Z.T @ Z if own == Z.shape[1] else Z[:, :own].T @ Z
            square = np.tril(np.triu(np.square(C), 1), reach)
            parted[span.start :][: C.shape[1] + 1] += parted_pairs(square >= least)
            first, second = np.nonzero(square >= SETTINGS.proxy)
            pairs.append(
                (first + start + span.start, second + start + span.start, C[first, second])
            )
        return start + cheapest_cuts(parted, reach), pairs

    found = map_threads(along, pairwise([0, *edges, len(owner)]))
    starts = np.zeros(len(features.columns), dtype=int)
    starts[owner[np.concatenate([cuts for cuts, _ in found])]] = 1
    first, second, r = map(
        np.concatenate, zip(*(p for _, pairs in found for p in pairs), strict=True)
    )
    apart = owner[first] != owner[second]
    proxies = Proxies.of_pairs(first[apart], second[apart], r[apart], len(owner))
    return starts.cumsum() - 1, proxies
