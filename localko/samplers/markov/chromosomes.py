"""What the Markov and hidden Markov samplers share: columns laid out along chromosomes.

Held features stay in their chain. Knockoffs of a whole chain are exchangeable under every swap that
leaves the held features alone, and so they are exchangeable *given* those features' values.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from localko._runtime.arrays import Array, Index, Mask
from localko._runtime.parallel import spans
from localko.data.columns import Block, Column
from localko.data.splits import thin
from localko.data.variants import columns_of
from localko.errors import LocalkoError, listing
from localko.models.linalg import standardised
from localko.readers.genotypes.sex_chromosomes import HAS_Y
from localko.samplers.protocol import Scope

_CELLS_PER_CHUNK = 1 << 18  # Some 30 ms of work, and 6 MB of random numbers.
_ROWS_TO_PLACE = 2_000  # They give a correlation to within 0.02.
_LINKED = 0.3  # A count of 0, 1 or 2 this correlated with a feature is taken for a SNP beside it.


@dataclass(frozen=True, eq=False)
class Chromosome:
    """The columns of one chromosome, in order.

    Attributes
    ----------
    features
        Positions of its features, tested and held, ascending.
    covariates, places
        Positions of the covariates that are SNPs, and the entries of ``features`` they go before.
    tested, ends
        Which columns of the chain are tested, and where each group stops.
    has_y
        If only some rows have this chromosome, the position of the covariate that marks them.
    """

    name: str | None
    features: Index
    covariates: Index
    places: Index
    tested: Mask
    ends: Index
    has_y: int | None = None

    @property
    def stream(self) -> str:
        """Names its random streams. Columns with no chromosome count as PLINK's unplaced one."""
        return self.name or "0"

    @property
    def layout(self) -> tuple[bytes, ...]:
        """Equal for chromosomes with the same columns, whichever of them are tested."""
        return self.features.tobytes(), self.covariates.tobytes(), self.places.tobytes()

    def regrouped(self, groups: Index) -> Chromosome:
        """The same chain, for other groups. One that is not a run is swapped in pieces."""
        labels = np.where(self.tested, np.insert(groups[self.features], self.places, -1), -1)
        return replace(self, ends=np.append(np.flatnonzero(np.diff(labels)) + 1, len(labels)))

    def read(self, scope: Scope, rows: Index) -> Array:
        """A copy of the chain's values in some rows.

        A row that lacks the chromosome reads as one that has it, so the law is that of carriers.
        """
        if self.has_y is not None:
            carriers = np.flatnonzero(scope.covariates.values[:, self.has_y])
            rows = np.where(self.lacking(scope, rows), carriers[rows % len(carriers)], rows)
        first, last = self.features[0], self.features[-1]
        X = scope.features.values[rows, first : last + 1]
        if X.shape[1] > len(self.features):
            X = X.take(self.features - first, axis=1)
        if len(self.covariates):
            X = np.insert(X, self.places, scope.covariates.values[rows][:, self.covariates], axis=1)
        return np.ascontiguousarray(X)

    def lacking(self, scope: Scope, rows: Index) -> Mask:
        """Which of ``rows`` do not have this chromosome."""
        if self.has_y is None:
            return np.zeros(len(rows), dtype=bool)
        return np.equal(scope.covariates.values[rows, self.has_y], 0)

    def chunks(self, rows: Index) -> list[Index]:
        """``rows`` in pieces that are worth a thread, each a multiple of 16 but the last."""
        size = 16 * max(1, _CELLS_PER_CHUNK // (16 * len(self.tested)))
        return [rows[span] for span in spans(len(rows), size)]


def lay_out(scope: Scope, can_join: Callable[[Column, Array], bool]) -> list[Chromosome]:
    """The chains of a scope. ``can_join`` says if a column that is not tested fits in one."""
    features = scope.features
    held = [j for j in scope.held if can_join(features.columns[j], features.values[:, j])]
    members = np.union1d(scope.tested, np.array(held, dtype=int))
    is_tested = np.isin(members, scope.tested)
    labels = np.where(is_tested, scope.groups[members], -1)
    names = np.array([features.columns[j].chromosome or "" for j in members])
    beside = _neighbours(scope, members, names, can_join)
    chains = []
    for name in pd.unique(names[is_tested]):
        here = names == name
        inside = members[here]
        _check_contiguous(features, inside[is_tested[here]], labels[here & is_tested])
        covariates = np.array([c for c, j in beside.items() if j in inside], dtype=int)
        places = np.searchsorted(inside, [beside[c] for c in covariates]) + 1
        # A held column inside a group cuts it in two. Swapping both parts swaps the group.
        runs = np.insert(labels[here], places, -1)
        ends = np.append(np.flatnonzero(np.diff(runs)) + 1, len(runs))
        chain = Chromosome(str(name) or None, inside, covariates, places, runs >= 0, ends)
        chains.append(replace(chain, has_y=_has_y(scope, inside)))
    return chains


def _has_y(scope: Scope, features: Index) -> int | None:
    """The position of the covariate `HAS_Y`, if only its rows have a copy at ``features``."""
    if (at := scope.covariates.position.get(HAS_Y)) is None:
        return None
    lacking = np.flatnonzero(scope.covariates.values[:, at] == 0)
    copies = (scope.features.values[lacking, j].any() for j in features)
    return at if 0 < len(lacking) < len(scope.rows) and not any(copies) else None


def _check_contiguous(features: Block, positions: Index, labels: Index) -> None:
    starts = np.flatnonzero(np.diff(labels, prepend=-1))
    again = starts[pd.Index(labels[starts]).duplicated()]
    if len(again):
        members = positions[labels == labels[again[0]]]
        raise LocalkoError(
            "Markov and HMM knockoffs need groups of neighbouring columns, but other columns lie "
            f"between those of the group of {listing(features.names[j] for j in members)}. "
            "Reorder the columns, use groups='auto', or use knockoffs='gaussian'."
        )


def _neighbours(
    scope: Scope, members: Index, chromosomes: Array, can_join: Callable[[Column, Array], bool]
) -> dict[int, int]:
    """For each covariate that is a SNP, the feature that it goes after.

    It goes beside the feature that it is most correlated with, on the side of the closer neighbour.
    """
    rows = thin(np.arange(len(scope.rows)), _ROWS_TO_PLACE)
    beside = {}
    for c, column in enumerate(scope.covariates.columns):
        values = scope.covariates.values[:, c]
        known = column.kind == "genotype"
        near = members[chromosomes == (column.chromosome or "")] if known else members
        if not ((known or column.kind == "count") and len(near) and are_calls(values)):
            continue
        z = standardised(values[rows, None])[:, 0]
        parts = (scope.features.values[np.ix_(rows, near[span])] for span in spans(len(near), 512))
        closeness = np.abs(np.concatenate([z @ standardised(part) for part in parts])) / len(rows)
        if can_join(column, values) and (known or closeness.max() >= _LINKED):
            best, padded = int(closeness.argmax()), np.pad(closeness, 1)
            beside[c] = int(near[best - (padded[best] > padded[best + 2])])
    return beside


def are_calls(values: Array) -> bool:
    """Whether all are 0, 1 or 2."""
    return bool(((values == 0) | (values == 1) | (values == 2)).all())


def as_block(X: Any) -> Block:
    """An array, a DataFrame or `Genotypes` as a block. int8 arrays are not copied."""
    from localko.data.encoding import as_frame, encode
    from localko.readers.genotypes.genotypes import Genotypes

    if isinstance(X, Block):
        return X
    if isinstance(X, Genotypes):
        return Block(X.calls, columns_of(X.variants))
    if type(X) is np.ndarray and X.dtype == np.int8 and X.ndim == 2 and X.size:
        return Block(X, tuple(Column(f"x{j}", "count") for j in range(X.shape[1])))
    return encode(as_frame(X))


def column_names(block: Block) -> list[str] | None:
    """The names of the columns, unless they are only those given to an array's."""
    return None if block.names == [f"x{j}" for j in range(len(block.names))] else block.names


def check_columns(block: Block, p: int, fitted: list[str] | None = None) -> None:
    """Refuse columns other than those that a model describes."""
    if len(block.columns) != p:
        raise LocalkoError(
            f"The model describes {p:,} columns and X has {len(block.columns):,}. "
            "Give the same columns, in the same order."
        )
    names = column_names(block)
    if names and fitted and names != fitted:
        now, then = next(pair for pair in zip(names, fitted, strict=True) if pair[0] != pair[1])
        raise LocalkoError(
            f"X has the column {now!r} where the model was fitted to {then!r}. "
            "Give the same columns, in the same order."
        )


def whole(block: Block, groups: Any = None) -> Scope:
    """The scope that tests every column of a block, on every row."""
    n, p = block.values.shape
    labels = np.arange(p) if groups is None else np.asarray(groups, dtype=object)
    if labels.shape != (p,) or pd.isna(labels).any():
        raise LocalkoError(f"groups must have one label for each of the {p:,} columns.")
    labels = pd.factorize(labels)[0]
    nothing = Block(np.empty((n, 0)), ())
    return Scope(block, nothing, labels, np.ones(n, dtype=bool), np.arange(p), np.arange(0))


def whole_chains(scope: Scope) -> list[Chromosome]:
    """The chains of a scope from `whole`."""
    return lay_out(scope, lambda column, values: False)


def probabilities(what: str, values: Any, shapes: str, *ndims: int) -> Array:
    """A checked float copy of a parameter whose last axis is a distribution."""
    array = numbers(what, values, shapes, *ndims)
    if (array < 0).any() or np.abs(array.sum(axis=-1) - 1).max() > 1e-3:
        raise LocalkoError(
            f"{what} must hold probabilities that sum to 1 along its last axis. Normalise them."
        )
    return array / array.sum(axis=-1, keepdims=True)


def numbers(what: str, values: Any, shapes: str, *ndims: int) -> Array:
    """A float copy of a parameter, which has one of ``ndims`` dimensions and no missing value."""
    problem = f"{what} must be numbers of shape {shapes}, with none missing."
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise LocalkoError(problem) from error
    if array.ndim not in ndims or not array.size or np.isnan(array).any():
        raise LocalkoError(problem)
    return array
