"""Ancestry and kinship, from the calls alone."""

from __future__ import annotations

import numpy as np

from localko._runtime.arrays import Array, Index
from localko._runtime.limits import check_memory
from localko._runtime.parallel import map_threads, spans
from localko.models.linalg import leading_eigenpairs
from localko.readers.genotypes.filters import Filters
from localko.readers.genotypes.panel import Panel

SECOND_DEGREE = 2**-3.5
"""The kinship halfway, on the log scale, between half-siblings (1/8) and cousins (1/16)."""

_MOST_VARIANTS = 20_000  # Enough to tell the countries of a continent apart.
_KINSHIP_VARIANTS = 5_000  # Their kinship has a standard error near 0.01.
# Rare variants and blocks in linkage would each claim a component. r = 0.45 is the usual r^2 = 0.2.
_FOR_COMPONENTS = Filters(maf=0.01, max_missing=0.5, prune=0.45, keep=())


def spread_out(panel: Panel, most: int) -> Panel:
    """At most ``most`` of the variants, evenly spaced."""
    p = len(panel.variants)
    return panel.take_variants(np.linspace(0, p - 1, min(p, most)).astype(int))


def centred(calls: Array, axis: int = 0) -> Array:
    """Calls as float32, less their variant's mean over ``axis``. A missing call is 0."""
    called = calls >= 0
    values = np.maximum(calls, 0).astype(np.float32)
    total, count = values.sum(axis, keepdims=True), called.sum(axis, keepdims=True)
    values -= (total / np.maximum(count, 1)).astype(np.float32)
    values *= called
    return values


def principal_components(panel: Panel, k: int) -> tuple[Array, int]:
    """The first k components, each of variance 1, and the number of variants behind them."""
    panel = _FOR_COMPONENTS.apply(spread_out(panel, _MOST_VARIANTS))
    n, p = panel.shape

    def times(vectors: Array) -> Array:
        """The matrix of genetic relationships times ``vectors``, a block of variants at a time."""
        product, single = np.zeros(vectors.shape), vectors.astype(np.float32)
        for columns in panel.blocks(np.arange(p)):
            Z = centred(panel.read(np.arange(n), columns), axis=1)
            product += Z.T @ (Z @ single / np.einsum("ij,ij->i", Z, Z)[:, None])
        return product

    vectors = leading_eigenpairs(times, n, min(k, p, n - 1), extra=10, steps=5)[1]
    signs = np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(vectors.shape[1])])
    return vectors * signs * np.sqrt(n), p


def kinship(first: Array, second: Array) -> Array:
    """The kinship of each row of ``first`` with each of ``second``: 1/4 for siblings.

    This is KING's estimator (Manichaikul et al. 2010), which needs no allele frequencies and so
    does not take shared ancestry for kinship. With h the number of heterozygous calls,

        kinship = 1/2 - sum((x - y)^2) / (2 (h_x + h_y)),

    where sums run over the variants that are called in both.
    """
    parts = []
    for calls in (first, second):
        called = calls >= 0
        parts.append([(part * called).astype(np.float32) for part in (calls - 1, calls == 1, True)])
    (x, het_x, called_x), (y, het_y, called_y) = parts
    if called_x.all() and called_y.all():
        shared, hets = first.shape[1], het_x.sum(axis=1)[:, None] + het_y.sum(axis=1)
    else:
        shared, hets = called_x @ called_y.T, het_x @ called_y.T + called_x @ het_y.T
    # With calls as -1, 0 and 1, x^2 is 1 but where x is heterozygous.
    distance = 2 * shared - hets - 2 * (x @ y.T)
    return np.where(hets > 0, 0.5 - distance / (2 * np.maximum(hets, 1)), 0).astype(np.float32)


def families(panel: Panel) -> Index:
    """A label for each sample, shared by those whose mean kinship is second degree or closer."""
    from scipy.cluster.hierarchy import fcluster, linkage
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial.distance import squareform

    calls = spread_out(panel, _KINSHIP_VARIANTS).load()
    n, tiles = len(calls), spans(len(calls), 2_000)

    def close_pairs(pair: tuple[slice, slice]) -> Index:
        close = np.argwhere(kinship(calls[pair[0]], calls[pair[1]]) > SECOND_DEGREE)
        return np.add(close, [pair[0].start, pair[1].start])

    upper = [(a, b) for a in tiles for b in tiles if a.start <= b.start]
    pairs = np.vstack(map_threads(close_pairs, upper, "Kinship"))
    labels = connected_components(coo_array((np.ones(len(pairs)), pairs.T), (n, n)))[1]
    # In a colony, chains of relatives link nearly everyone. Average linkage cuts those chains.
    within = np.zeros(n, dtype=np.int64)
    for label in np.flatnonzero(np.bincount(labels) > 2):
        members = np.flatnonzero(labels == label)
        job = f"Dividing {len(members):,} related samples into families"
        check_memory(job, 30.0 * len(members) ** 2, "Give the families from a pedigree.")
        distance = squareform(0.5 - kinship(calls[members], calls[members]), checks=False)
        tree = linkage(np.maximum(distance, 0), "average")
        within[members] = fcluster(tree, 0.5 - SECOND_DEGREE, "distance")
    return np.unique(labels * np.int64(n + 1) + within, return_inverse=True)[1]
