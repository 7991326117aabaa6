"""Growing a tree, placing its cuts once all of it is known, and writing it down."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from localko._runtime.arrays import Array
from localko.regions.learn.mask import View
from localko.regions.learn.slopes import Slopes, log_spike_and_slab
from localko.regions.learn.switches import Search, offer
from localko.regions.tree import Node, Split, Step, rule_of

Splitter = Callable[[View, Search], Split | None]


@dataclass(frozen=True)
class Branch:
    """A tree that is still being learned. None stands for a leaf."""

    split: Split
    yes: Branch | None
    no: Branch | None

    def switches(self) -> Iterator[str]:
        yield self.split.column
        for child in filter(None, (self.yes, self.no)):
            yield from child.switches()


def grow(view: View, search: Search, splitter: Splitter) -> Branch | None:
    """Split a node, and then each side, for as long as ``splitter`` finds a split."""
    split = splitter(view, search) if search.can_split(view) else None
    if split is None:
        return None
    return Branch(split, *(grow(side, search, splitter) for side in view.divide(split)))


def leaf_chances(view: View, branch: Branch | None) -> Array:
    """Shape (n, leaves): each row's chance of lying in each leaf, as far as the pairs show."""
    if branch is None:
        return np.ones((view.n, 1), dtype=np.float32)
    first = view.side(branch.split)[:, None]
    yes, no = leaf_chances(view, branch.yes), leaf_chances(view, branch.no)
    return np.hstack([first * yes, (1 - first) * no])


def place_cuts(
    view: View, search: Search, branch: Branch | None, slopes: Slopes, share: float
) -> Branch | None:
    """Choose each split of the switches anew, from the top, given the splits below it.

    An effect that is confined to one leaf is diluted in the leaf's parent, so it says far more
    about the parent's cut once the leaf is known. A split is scored by the Bayes factors of all
    ``slopes`` in all leaves, where a term acts in a leaf with probability ``share``.
    """
    if branch is None:
        return None
    j, own = view.position[branch.split.column], slopes.take(view.rows)
    view.unmask(j)
    offered = offer(view, search, j, own.score)
    if not offered.splits:
        return None
    first = offered.first.astype(np.float32)
    evidence = np.log(offered.prior)
    roomy = np.ones(len(evidence), dtype=bool)
    for side, child in ((first, branch.yes), (1 - first, branch.no)):
        for leaf in leaf_chances(view, child).T:
            z = own.weighted(leaf[:, None]).z_within(side)
            evidence += log_spike_and_slab(z, share).sum(axis=1)
            roomy &= leaf @ side >= search.min_leaf
    split = branch.split
    # The sides of a factor's splits do not line up, so the subtrees fit only the one they grew on.
    if roomy.any() and not view.factor[j]:
        best = offered.splits[offered.estimate(np.where(roomy, evidence, -np.inf))]
        split = replace(split, cut=best.cut, levels=best.levels)
    yes, no = view.divide(split)
    if min(yes.n, no.n) < search.min_leaf:
        return None
    below = zip((yes, no), (branch.yes, branch.no), strict=True)
    return Branch(split, *(place_cuts(side, search, b, slopes, share) for side, b in below))


def describe(view: View, branch: Branch | None, path: tuple[Step, ...] = ()) -> Node:
    """The finished tree. What is held is read from the mask's own record, not from the learner."""
    children: tuple[Node, ...] = ()
    if branch is not None:
        yes, no = view.divide(branch.split)
        children = (
            describe(yes, branch.yes, (*path, (branch.split, True))),
            describe(no, branch.no, (*path, (branch.split, False))),
        )
    split = None if branch is None else branch.split
    return Node(rule_of(path), view.n, view.held(), split, children, view.examined())
