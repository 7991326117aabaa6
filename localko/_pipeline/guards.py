"""The guards that keep a test valid when its regions are learned from the same data."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from localko._pipeline.assembly import Drawn
from localko._pipeline.options import Options
from localko._pipeline.per_feature import Pairing
from localko._pipeline.plan import Test, fingerprint, plan_test, whole_data
from localko._runtime.arrays import Array, Mask
from localko._runtime.seeds import derive, generator
from localko.data.dataset import Dataset
from localko.data.prepare import Prepared
from localko.data.splits import split
from localko.errors import LocalkoError, listing
from localko.inference.thresholds import threshold
from localko.regions.given import EVERYWHERE, Region, make_region
from localko.regions.learn.learner import Learn, Learned, learn_masked, learn_openly
from localko.regions.rules import parse
from localko.regions.tree import Tree
from localko.result import Result
from localko.samplers.registry import Choice
from localko.samplers.supplied import Fixed
from localko.statistics.dispatch import as_statistic

# Greedy's candidates are only a shortlist, where a miss costs more than a false entry.
_SHORTLIST_FDR = 0.3

Run = Callable[[Dataset, Sequence[Test], Choice, int, int], list[list[Drawn]]]
"""The classical filter up to W, on given regions, for some draws and a seed."""


@dataclass(frozen=True, eq=False)
class Guarded:
    """The data, regions and knockoffs that may be tested after learning."""

    prepared: Prepared
    regions: list[Region]
    choice: Choice
    tree: Tree
    note: str
    pairing: Pairing | None = None

    def finish(self, result: Result) -> Result:
        """The result of that test, in the user's terms."""
        result = replace(result, notes=[*result.notes, self.note])
        return result if self.pairing is None else self.pairing.file(result)


def learn_guarded(
    spec: Learn, prepared: Prepared, choice: Choice, options: Options, run: Run
) -> Guarded:
    data, seed = prepared.data, options.seed
    if spec.per_feature:
        spec = _suited_to_pairs(spec, data, options)
    seen = [data.features]
    # A cluster can be swapped only whole, which the mask does not provide for.
    cellwise = data.clusters is None and not options.paired
    if spec.method == "scan" and options.draws == 1 and cellwise:
        # Mask: the learner cannot tell a value from its knockoff, so these same knockoffs may be
        # tested on every row. No others may: the leaves depend on this draw.
        unit = whole_data(data)
        model = choice.fit(unit.scope(data), derive(seed, "model", fingerprint(unit.rows)))
        # These are the knockoffs of a run with no regions, which learning thus changes least.
        stream = derive(seed, "knockoffs", fingerprint(unit.rows), 0)
        Xk = unit.as_features(data, unit.draw(data, model, stream))
        seen.append(data.features.decode(Xk))
        learned = learn_masked(spec, data, seen[-1], seed)
        choice = replace(choice, supplied=Fixed(_spend(data, Xk, learned.unmasked), model.note))
        learning = testing = np.ones(data.n, dtype=bool)
    else:
        # Split: the rows that are tested take no part in learning.
        learning = split(data.n, spec.fraction, generator(seed, "split"), data.clusters)
        learned, testing = _learn_on(spec, data, learning, choice, seed, run), ~learning

    tree, note, pairing = learned.tree, _note(spec, learned, data), None
    leaves = [(leaf.rule, leaf.held if tree.masked else ()) for leaf in tree.leaves]
    if spec.per_feature:
        held = tree.root.held if tree.masked else _switches(learned)
        pairing, leaves = Pairing.of(prepared, learned.subgroups, held), [(None, ())]
        prepared, choice = pairing.expand(choice, seen, learning, seed)
    regions = []
    for text, held in leaves:
        rule = EVERYWHERE if text is None else parse(text)
        region = make_region(rule.text, rule, prepared.data, options.paired, held)
        regions.append(replace(region, rows=region.rows & testing))
    return Guarded(prepared, regions, choice, tree, note, pairing)


def learn_on(spec: Learn, data: Dataset, rows: Mask, choice: Choice, seed: int, run: Run) -> Tree:
    """A tree from these rows in plain sight, to be tested on others."""
    if spec.per_feature:
        raise LocalkoError(
            "learn_regions gives one tree for all features. To give each feature subgroups of its "
            "own, pass regions=Learn(per_feature=True) to local_knockoffs."
        )
    return _learn_on(spec, data, rows, choice, seed, run).tree


def _learn_on(
    spec: Learn, data: Dataset, rows: Mask, choice: Choice, seed: int, run: Run
) -> Learned:
    shortlist = None
    if spec.method == "greedy" and spec.candidates is None:
        everywhere = Region("learning rows", EVERYWHERE, rows, paired=False, held=())
        test = plan_test(data, everywhere, as_statistic("lasso"))
        shortlist = []
        for drawn in run(data, [test], choice, 1, derive(seed, "shortlist"))[0]:
            assert drawn.evidence is not None
            W, groups = drawn.evidence.W, np.unique(data.groups[test.tested])
            strongest = np.argsort(-W)[: (threshold(W, _SHORTLIST_FDR) <= W).sum()]
            members = (np.flatnonzero(data.groups == g) for g in groups[strongest])
            shortlist = [data.features.names[j] for group in members for j in group]
    return learn_openly(spec, data.take(rows), seed, shortlist)


def _spend(data: Dataset, Xk: Array, unmasked: dict[int, Mask]) -> Array:
    """Set the knockoff of each unmasked cell to its original, so that it favours neither."""
    if not unmasked:
        return Xk
    X, groups = data.features.encoded(), data.groups[data.features.owner]
    Xk = Xk.astype(np.result_type(X, Xk))
    for group, rows in unmasked.items():
        cells = np.ix_(rows, groups == group)
        Xk[cells] = X[cells]
    return Xk


def _suited_to_pairs(spec: Learn, data: Dataset, options: Options) -> Learn:
    """Pooling needs a feature to be swappable in one of its subgroups without touching another."""
    if options.paired:
        raise LocalkoError(
            "Learn(per_feature=True) chooses each subgroup's rows by the original values. "
            "Leave out membership='paired'."
        )
    if data.clusters is None:
        return spec
    _, first, cluster = np.unique(data.clusters, return_index=True, return_inverse=True)
    usable = (data.features.names[j] for j in np.flatnonzero(data.usable))
    free = (column.name for column in data.covariates.columns if not column.in_outcome)
    names = spec.candidates or (*usable, *free)
    values = ((name, data.column(name)[1]) for name in names)
    whole = [name for name, x in values if np.array_equal(x, x[first][cluster])]
    if not whole or (spec.candidates and len(whole) < len(names)):
        varying = listing(repr(name) for name in names if name not in whole)
        raise LocalkoError(
            "With clusters, Learn(per_feature=True) needs subgroups that keep each cluster whole, "
            f"but some clusters differ in {varying}. Give candidates that are constant within "
            "each cluster, or use Learn() without per_feature."
        )
    return replace(spec, candidates=whole)


def _switches(learned: Learned) -> tuple[str, ...]:
    nodes = (node for tree in learned.subgroups.values() for node, _ in tree.walk())
    return tuple(dict.fromkeys(node.split.column for node in nodes if node.split))


def _note(spec: Learn, learned: Learned, data: Dataset) -> str:
    tree, count = learned.tree, len(learned.subgroups)
    found = "no split" if len(tree.leaves) == 1 else f"{len(tree.leaves)} regions"
    if spec.per_feature:
        found = f"subgroups for {count} feature{'s' * (count > 1)}" if count else "no subgroups"
    if not tree.masked:
        share = f"{spec.fraction:.0%} of the {'rows' if data.clusters is None else 'clusters'}"
        note = f"The {spec.method} method found {found} on {share}; only the others are tested."
    else:
        note = f"The scan found {found} without telling features from knockoffs"
        note += ", so every row is tested."
        examined = dict.fromkeys(name for leaf in tree.leaves for name in leaf.examined)
        if examined:
            note += " It unmasked these in some rows, so they are tested in the rest: "
            note += f"{listing(examined)}."
    if spec.per_feature:
        note += " One threshold covers all pairs of a feature and a subgroup, so control is pooled."
    return note
