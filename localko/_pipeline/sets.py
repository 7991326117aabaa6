"""The sets of a region as hypotheses, and the features that cannot be tested alone."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from localko._pipeline.plan import Test
from localko._runtime.arrays import Array, Index
from localko._runtime.parallel import spans
from localko.data.checks.collinear import Dependence
from localko.data.columns import subset
from localko.data.dataset import Dataset
from localko.data.groups import group_name, members_of
from localko.data.sets import Resemblance, resemblance
from localko.data.splits import thin
from localko.samplers.protocol import Scope

# Correlations are read on as many rows as keep their cost far below the filter's.
_MOST_PRODUCTS, _FEWEST_ROWS, _MOST_ROWS = 250_000_000, 1_000, 4_000
_MOST_ROWS_FOR_TRUST = 20_000
_CELLS_AT_ONCE = 1 << 23


def resemblance_in(
    scope: Scope, runs: bool, ties: Sequence[Dependence] = (), *, tight: bool = False
) -> Resemblance:
    """Among the scope's tested features. A `Scope` holds no outcome, so this reads X alone."""
    most = int(np.clip(_MOST_PRODUCTS // len(scope.tested) ** 2, _FEWEST_ROWS, _MOST_ROWS))
    rows = np.zeros_like(scope.rows)
    rows[thin(np.flatnonzero(scope.rows), most)] = True
    tied = [np.flatnonzero(np.isin(scope.tested, tie.features)) for tie in ties]
    tied = [members for members in tied if len(members) > 1]
    sample, given = scope.originals(rows), scope.given(rows)
    whole = _all_rows(scope) if scope.rows.sum() > most else ()
    return resemblance(sample, given, runs=runs, tied=tied, tight=tight, whole=whole)


def _all_rows(scope: Scope) -> Iterator[Array]:
    positions = np.flatnonzero(scope.rows)
    for span in spans(len(positions), 1 + _CELLS_AT_ONCE // len(scope.tested)):
        rows = np.zeros_like(scope.rows)
        rows[positions[span]] = True
        yield scope.originals(rows).encoded()


def untrusted_in(
    data: Dataset, scope: Scope, found: Resemblance, Xk: Array, ties: Sequence[Dependence] = ()
) -> Index:
    """The features whose knockoffs ``Xk``, from an estimated model, may favour the original."""
    doubtful = [np.fromiter(data.duplicates.values(), dtype=int), *(tie.determined for tie in ties)]
    if len(found.proxies.column):
        some = np.zeros(len(Xk), dtype=bool)
        some[thin(np.arange(len(Xk)), _MOST_ROWS_FOR_TRUST)] = True
        rows = scope.rows.copy()
        rows[scope.rows] = some
        originals = scope.originals(rows)
        failing = found.proxies.untrusted(originals.encoded(), subset(Xk, some, None))
        doubtful.append(scope.tested[originals.owner[failing]])
    features = np.intersect1d(np.concatenate(doubtful), scope.tested)
    # A user's group is tested whole, whatever its members resemble.
    return features[np.bincount(data.groups[scope.tested])[data.groups[features]] == 1]


def as_sets(data: Dataset, features: Index, labels: Index, runs: bool) -> Dataset | None:
    """``data`` with a hypothesis for each label of ``features``, or None if no two share one.

    Duplicates join the set of the feature that they equal.
    """
    groups = np.arange(len(data.groups))
    groups[features] = len(groups) + labels
    for copy, first in data.duplicates.items():
        groups[copy] = groups[first] if groups[first] >= len(groups) else copy
    groups = pd.factorize(groups)[0]
    if groups.max() + 1 == len(groups):
        return None
    names = tuple(group_name(own, runs) for own in members_of(groups, data.features.names))
    return replace(data, groups=groups, hypotheses=names, duplicates={})


def in_sets(data: Dataset) -> Index:
    """The features that share their hypothesis with another."""
    return np.flatnonzero(np.bincount(data.groups)[data.groups] > 1)


def without_redundant(sets: Dataset, ties: Sequence[Dependence], read: Sequence[str]) -> Dataset:
    """Members that add nothing to the rest of their set need no knockoff, as a reference level.

    One that a paired rule has ``read`` does, or the rule would choose rows by the originals alone.
    """
    usable, needed = sets.usable.copy(), np.isin(sets.features.names, read)
    for tie in ties:
        if tie.is_within(sets.groups):
            usable[tie.redundant[~needed[tie.redundant]]] = False
    return replace(sets, usable=usable)


def only_sets(test: Test, sets: Dataset | None) -> Test:
    """The test of a region's sets. Features in no set are adjusted for, and not tested again."""
    if sets is None or test.obstacle:
        return replace(test, obstacle=test.obstacle or "there are no sets")
    # A set with a held member is held whole.
    whole = np.isin(sets.groups[test.tested], sets.groups[test.held])
    # As a group does, a set keeps members that are constant here, since their knockoffs may vary.
    tested = np.flatnonzero(sets.usable & np.isin(sets.groups, sets.groups[test.tested[~whole]]))
    listed = np.unique(sets.groups[np.intersect1d(tested, in_sets(sets))])
    return replace(
        test,
        data=sets,
        tested=tested,
        held=np.union1d(test.held, test.tested[whole]),
        places=np.arange(len(sets.hypotheses)),
        listed=listed,
        obstacle="" if len(listed) else "there are no sets",
    )
