"""Knockoffs of relatives, which must resemble one another as their genotypes do.

A knockoff drawn row by row is a mean given the row, plus noise. Relatives share the mean as they
share their alleles, but not the noise. So a real SNP follows the families more closely than its
knockoff does, and wins whenever the outcome has a family effect.

Inheritance treats every SNP alike: the covariance of a family's calls is R x Sigma, where R holds
the correlations between its members. The noise must have that R too. Two independent draws give a
midpoint M, with half of the noise, and an independent half difference D, with the other half:

    Xk = M + (2 R - I)^(1/2) D.

Along an eigenvector of R with an eigenvalue l below 1/2, as between twins, M alone varies too much,
and is shrunk by sqrt(2 l). With R = I this is the first draw. The knockoffs are no longer whole
numbers, and match the genotypes in means and covariances, within people and between them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from localko._runtime.arrays import Array, Index
from localko._runtime.parallel import spans
from localko.data.splits import thin
from localko.errors import LocalkoError
from localko.samplers.protocol import Scope

_MOST_SNPS = 2_000  # They give a pair's correlation to within 0.03, or linkage sets the limit.
_LARGEST_FAMILY = 3_000  # Decomposing its R takes some seconds.
_CELLS_AT_ONCE = 1 << 20


@dataclass(frozen=True, eq=False)
class Families:
    """The families of one size m.

    Attributes
    ----------
    members
        Shape (families, m): positions in `Relatives.rows`.
    of_midpoint, of_difference
        Shape (families, m, m): what multiplies M, about its family's mean, and D.
    """

    members: Index
    of_midpoint: Array
    of_difference: Array

    @classmethod
    def of(cls, members: Index, R: Array) -> Families:
        values, vectors = np.linalg.eigh(R)
        weights = np.sqrt([(2 * values).clip(0, 1), (2 * values - 1).clip(0)])
        matrices = vectors * weights[:, :, None, :] @ vectors.transpose(0, 2, 1)
        return cls(members, *matrices.astype(np.float32))


@dataclass(frozen=True, eq=False)
class Relatives:
    """The ``rows`` of a region that share a cluster with another, and their families by size."""

    rows: Index
    by_size: list[Families]

    def mix(self, Xk: Array, second: Array) -> Array:
        """Knockoffs of all rows, from an independent draw of all and a ``second`` of `rows`."""
        mixed = Xk.astype(np.result_type(Xk.dtype, np.float32))
        for families in self.by_size:
            rows = self.rows[families.members]
            for span in spans(Xk.shape[1], max(1, _CELLS_AT_ONCE // rows.size)):
                one, other = mixed[rows, span], second[families.members, span]
                M, D = (one + other) / 2, (one - other) / 2
                mean = M.mean(axis=1, keepdims=True)
                moved = families.of_midpoint @ (M - mean) + families.of_difference @ D
                mixed[rows, span] = mean + moved
        return mixed


def find_relatives(scope: Scope, strata: Index) -> Relatives | None:
    """The clusters of a region, with their correlations about the mean of each row's stratum."""
    if (clusters := scope.region_clusters).independent:
        return None
    sizes = clusters.sizes
    if sizes.max() > _LARGEST_FAMILY:
        raise LocalkoError(
            f"A cluster has {sizes.max():,} rows, and knockoffs of genotypes are made for families "
            f"of up to {_LARGEST_FAMILY:,}. If it is a site or a population, make it a covariate."
        )
    rows = np.flatnonzero(sizes[clusters.labels] > 1)
    members = clusters.take(rows).by_size
    snps = np.array_split(thin(scope.tested, _MOST_SNPS), min(2, len(scope.tested)))
    halves = [_correlations(scope, strata, [rows[some] for some in members], at) for at in snps]
    return Relatives(rows, list(map(Families.of, members, _shrunk(halves[0], halves[-1]))))


def _correlations(scope: Scope, strata: Index, families: list[Index], snps: Index) -> list[Array]:
    """For the families of each size, their members' correlations over ``snps``."""
    grams = [np.zeros((*rows.shape, rows.shape[1])) for rows in families]
    for span in spans(len(snps), max(1, _CELLS_AT_ONCE // len(strata))):
        Z = scope.features.take(scope.rows, snps[span]).values.astype(np.float32)
        for stratum in np.unique(strata):
            Z[strata == stratum] -= Z[strata == stratum].mean(axis=0)
        for gram, rows in zip(grams, families, strict=True):
            gram += Z[rows] @ Z[rows].transpose(0, 2, 1)
    lengths = (np.sqrt(np.einsum("fii->fi", gram)).clip(1e-12) for gram in grams)
    return [gram / s[:, :, None] / s[:, None, :] for gram, s in zip(grams, lengths, strict=True)]


def _shrunk(first: list[Array], second: list[Array]) -> list[Array]:
    """R from two halves of the genome: each family's mean correlation, and its pairs' departures.

    Departures count as far as the halves agree on them. They are noise among siblings, and real in
    a cluster that holds several sibships.
    """
    levels, departures, agreed, seen = [], [], 0.0, 1e-12
    for halves in map(np.array, zip(first, second, strict=True)):
        pairs = 1 - np.eye(halves.shape[-1])
        mean = (halves * pairs).sum(axis=(2, 3), keepdims=True) / pairs.sum()
        one, other = (halves - mean) * pairs
        levels.append(mean.mean(axis=0).clip(0, 1) * pairs + 1 - pairs)
        departures.append((one + other) / 2)
        agreed, seen = agreed + (one * other).sum(), seen + np.square(departures[-1]).sum()
    weight = max(agreed / seen, 0)
    return [level + weight * rest for level, rest in zip(levels, departures, strict=True)]
