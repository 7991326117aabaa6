"""Knockoffs of relatives, which must resemble one another as their genotypes do.

A knockoff drawn row by row is a mean given the row, plus noise. Relatives share the mean as they
share their alleles, but not the noise. So a real SNP follows the families more closely than its
knockoff does, and wins whenever the outcome has a family effect.

Inheritance treats every SNP alike: in a family of m with correlation rho between members, the
covariance of the calls is R x Sigma, where R has the eigenvalue b = 1 + (m - 1) rho along the
family's mean and w = 1 - rho across it. The noise must have that R too. Two independent draws give
a midpoint M, with half of the noise, and an independent half difference D, with the other half:

    Xk = mean(M) + sqrt(2 b - 1) mean(D) + (M - mean(M)) + sqrt(2 w - 1) (D - mean(D)).

For w below 1/2, as in twins, M alone varies too much in the family, and is shrunk by sqrt(2 w).
At rho = 0 this is the first draw. The knockoffs are no longer whole numbers, and are exchangeable
with the genotypes in their means and covariances, within people and between them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from localko._runtime.arrays import Array, Index
from localko._runtime.parallel import spans
from localko.data.splits import thin
from localko.samplers.protocol import Scope

_MOST_SNPS = 2_000  # They give a pair's correlation to within 0.03, or linkage sets the limit.
_CELLS_AT_ONCE = 1 << 20


@dataclass(frozen=True, eq=False)
class Relatives:
    """The rows of a region that share a cluster with another.

    Attributes
    ----------
    rows, family
        Their positions among the region's rows, and the number of each one's family.
    correlation
        Each family's rho.
    """

    rows: Index
    family: Index
    correlation: Array

    def mix(self, Xk: Array, second: Array) -> Array:
        """Knockoffs of all rows, from an independent draw of all and a ``second`` of `rows`."""
        sizes, rho = np.bincount(self.family), self.correlation
        between, within = 1 + (sizes - 1) * rho, 1 - rho
        weights = np.sqrt([2 * between - 1, np.minimum(2 * within, 1), (2 * within - 1).clip(0)])
        shared, midpoint, own = weights.astype(np.float32)[:, self.family, None]
        mixed, mean = Xk.astype(np.result_type(Xk.dtype, np.float32)), _averaging(self.family)
        for span in spans(Xk.shape[1], max(1, _CELLS_AT_ONCE // len(self.rows))):
            first = mixed[self.rows, span]
            M, D = (first + second[:, span]) / 2, (first - second[:, span]) / 2
            mean_M, mean_D = (mean @ M)[self.family], (mean @ D)[self.family]
            across = midpoint * (M - mean_M) + own * (D - mean_D)
            mixed[self.rows, span] = mean_M + shared * mean_D + across
        return mixed


def find_relatives(scope: Scope, strata: Index) -> Relatives | None:
    """The clusters of a region, with their correlations about the mean of each row's stratum."""
    if scope.clusters is None:
        return None
    _, cluster, sizes = np.unique(scope.clusters[scope.rows], False, True, True)
    rows = np.flatnonzero(sizes[cluster] > 1)
    if not len(rows):
        return None
    _, family, sizes = np.unique(cluster[rows], False, True, True)
    strata = np.unique(strata, return_inverse=True)[1]
    by_stratum, by_family = _averaging(strata), _averaging(family)
    snps = thin(scope.tested, _MOST_SNPS)
    of_means, of_members = np.zeros((2, len(sizes)))
    for span in spans(len(snps), max(1, _CELLS_AT_ONCE // len(strata))):
        Z = scope.features.take(scope.rows, snps[span]).values.astype(np.float32)
        Z = (Z - (by_stratum @ Z)[strata])[rows]
        of_means += np.square(by_family @ Z).sum(axis=1)
        of_members += by_family @ np.square(Z).sum(axis=1)
    # The variance of a family's mean is (1 + (m - 1) rho) / m of that of a member.
    rho = (sizes * of_means / np.maximum(of_members, 1e-12) - 1) / (sizes - 1)
    return Relatives(rows, family, rho.clip(0, 1))


def _averaging(labels: Index) -> sparse.csr_array:
    """The matrix that takes the mean of the rows with each label."""
    weights = (1 / np.bincount(labels)[labels]).astype(np.float32)
    return sparse.csr_array((weights, (labels, np.arange(len(labels)))))
