"""Columns that determine one another: a full set of dummies, or a total beside its parts.

A feature that the other columns determine adds nothing to them, so it is null whatever its effect,
and its only valid knockoff is itself.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from localko._runtime.arrays import Array, Index, Mask
from localko.data import splits
from localko.data.columns import Block
from localko.errors import listing
from localko.models.linalg import standardised

# The share of a column's variance that the others may leave: rounding, and no more.
_ROUNDING = 1e-6
# With fewer spare rows than this, chance alone comes that close.
_SPARE_ROWS = 20
# The search takes time in the cube of this.
_MOST_COLUMNS = 1_500
_MOST_WARNINGS = 3


@dataclass(frozen=True, eq=False)
class Dependence:
    """A set of columns that are tied by linear equations.

    Attributes
    ----------
    features
        The positions of its features.
    covariates
        The names of its covariates.
    determined
        The features that the rest of the set determines, which are all but a wider factor.
    redundant
        Features without which the set holds the same information, and no equation.
    """

    features: Index
    covariates: tuple[str, ...]
    determined: Index
    redundant: Index

    def is_within(self, groups: Index) -> bool:
        """Whether one group holds all its features, and says as much without the redundant ones."""
        return len(set(groups[self.features])) == 1 and len(self.redundant) < len(self.features)

    def warning(self, features: Block) -> str:
        names = np.array(features.names, dtype=object)
        others = [*names[np.setdiff1d(self.features, self.determined)], *self.covariates]
        values = features.values[:, self.features]
        if len(self.features) == 1:
            cause, remedy = f"is determined by {listing(others)}", "Leave it out with drop="
        elif np.isin(values, (0, 1)).all() and (values.sum(axis=1) == 1).all():
            cause = "are a full set of dummies, which sum to 1"
            remedy = "Give them as one text column, or test them as one set or group"
        else:
            one = len(self.determined) == 1
            cause = f"is determined by {listing(others)}" if one else "determine one another"
            cause += f", given {listing(others)}" * (bool(others) and not one)
            remedy = "Leave one out with drop=, or test them as one set or group"
        return (
            f"{listing(names[self.determined])} {cause}. A column that adds nothing to the others "
            f"can never be found, however strong its effect. {remedy}."
        )


def warnings_about(found: Sequence[Dependence], features: Block) -> list[str]:
    """A warning for each of the first sets, and one for all the others."""
    warnings = [dependence.warning(features) for dependence in found[:_MOST_WARNINGS]]
    if rest := [features.names[j] for each in found[_MOST_WARNINGS:] for j in each.determined]:
        warnings.append(f"Also determined by others, and so never found: {listing(rest, 20)}.")
    return warnings


def dependences(features: Block, usable: Mask, covariates: Block) -> list[Dependence]:
    """The sets that determine a usable feature. In a wide table, only the 0/1 columns are tried."""
    n, n_covariates = len(features.values), len(covariates.columns)
    room = min(n - _SPARE_ROWS, _MOST_COLUMNS) - len(covariates.owner)
    if usable[features.owner].sum() > room:
        usable = usable & np.array([column.kind == "binary" for column in features.columns])
    if not 0 < usable[features.owner].sum() <= room:
        return []
    tried = np.flatnonzero(usable)
    block = features.take(columns=tried)
    # A covariate's position is negative.
    owner = np.r_[covariates.owner - n_covariates, tried[block.owner]]
    null = _null_space(covariates, block)
    if not null.size:
        return []
    # Equations among the covariates alone are no concern here.
    _, size, turn = linalg.svd(null[owner >= 0], full_matrices=False)
    null = null @ turn[size > 1e-3].T
    involved = np.linalg.norm(null, axis=1) > 1e-3
    if not involved.any():
        return []
    from scipy.sparse.csgraph import connected_components

    null, places = null[involved], owner[involved]
    _, sets = connected_components((np.abs(null @ null.T) > 1e-5) | (places[:, None] == places))
    found = []
    for label in np.unique(sets):
        members = np.unique(places[sets == label])
        own = members[members >= 0]
        determined, redundant, so_far = [], [], np.zeros(len(places), dtype=bool)
        for j in own[::-1]:
            # The equations can be solved for some columns if they have full rank in them.
            if _rank(null[places == j]) == features.columns[j].width:
                determined.append(j)
                if _rank(null[both := so_far | (places == j)]) == both.sum():
                    redundant.append(j)
                    so_far = both
        if determined:
            names = tuple(covariates.names[j] for j in members[members < 0])
            found.append(Dependence(own, names, np.sort(determined), np.sort(redundant)))
    return found


def _rank(matrix: Array) -> int:
    return int(np.linalg.matrix_rank(matrix, tol=1e-3))


def _null_space(*blocks: Block) -> Array:
    """An orthonormal basis of the combinations of standardised columns that are constant."""
    n, width = len(blocks[0].values), sum(len(block.owner) for block in blocks)
    # What holds in all rows holds in a few, so a rough look at those clears most tables.
    # A narrow table can afford more, so that its rare levels occur.
    few = np.isin(np.arange(n), splits.thin(np.arange(n), max(width + 200, 100_000 // width)))
    for rows, dtype, least in ((few, np.float32, 100 * _ROUNDING), (None, np.float64, _ROUNDING)):
        Z = np.hstack([block.take(rows).encoded() for block in blocks if block.columns])
        Z = standardised(Z, dtype, overwrite=True)
        gram = Z.T @ Z / len(Z)
        gram[np.diag_indices(width)] -= least
        # The Cholesky factor exists if every eigenvalue is still positive.
        if linalg.get_lapack_funcs("potrf", (gram,))(gram)[1] == 0:
            return np.zeros((width, 0))
    return linalg.eigh(gram, subset_by_value=(-np.inf, 0))[1]
