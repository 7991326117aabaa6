"""The guards that keep a test valid when its regions are learned from the same data."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from localko._pipeline.algorithm import knockoff_filter
from localko._pipeline.modelled import FeatureModel, Modelled
from localko._pipeline.options import Options
from localko._pipeline.per_feature import Pairing, PerFeature
from localko._pipeline.plan import fingerprint, plan_test, plan_tests, whole_data
from localko._pipeline.sets import as_sets, resemblance_in
from localko._pipeline.supply import Supply, draw_from
from localko._runtime.arrays import Array, Mask
from localko._runtime.seeds import derive, generator
from localko.data.dataset import Dataset
from localko.data.prepare import Prepared
from localko.data.rules import parse
from localko.data.splits import split
from localko.errors import LocalkoError, listing
from localko.regions.given import EVERYWHERE, Region, make_region
from localko.regions.learn.learner import Learn, Learned, learn_masked, learn_openly
from localko.regions.tree import Tree
from localko.samplers.protocol import RegionModel, Scope
from localko.samplers.registry import Choice
from localko.samplers.supplied import Fixed
from localko.statistics.dispatch import Statistic, as_statistic

# Greedy's candidates are only a shortlist, where a miss costs more than a false entry.
_SHORTLIST_FDR = 0.3


@dataclass(frozen=True, eq=False)
class Learning:
    """How a run's regions were learned. Features with subgroups of their own have no ``tree``.

    ``with_sets`` says that the single features' knockoffs were drawn with the sets swapped whole.
    """

    learner: Learn
    masked: bool
    tree: Tree | None
    note: str
    with_sets: bool = False


def learn_guarded(
    learner: Learn,
    prepared: Prepared,
    choice: Choice,
    statistic: Statistic | dict[str, Statistic],
    options: Options,
) -> tuple[Supply, Learning]:
    """Learn the regions, and supply only the rows and knockoffs that may then be tested."""
    data, seed = prepared.data, options.seed
    spec = _suited_to_pairs(learner, data, options) if learner.per_feature else learner
    # A cluster can be swapped only whole, which the mask does not provide for.
    cellwise = not (data.clusters.declared or options.paired)
    masked = spec.method == "scan" and options.draws == 1 and cellwise
    # What is learned from a draw, or for each hypothesis, must know beforehand what is swapped.
    sets = _tight_sets(prepared, choice) if options.sets and (masked or spec.per_feature) else None
    swapped, seen, fixed = sets or data, [data.features], None
    if masked:
        # Mask: the learner cannot tell a value from its knockoff, so these same knockoffs may be
        # tested on every row. No others may: the leaves depend on this draw.
        scope = whole_data(swapped)
        model = choice.fit_for(scope, derive(seed, "model", fingerprint(scope.rows)), bool(sets))
        # The scan learns from the midpoints, so these knockoffs keep the usual gaps.
        Xk = draw_from(scope, model, seed, 0)
        if len(scope.tested) < len(data.groups):
            Xk = data.features.encoded_with(scope.tested, Xk)
        seen.append(data.features.decode(Xk))
        learned = learn_masked(spec, swapped, seen[-1], seed)
        fixed = Fixed(_spend(swapped, Xk, learned.unmasked), model.note)
        learning = testing = np.ones(data.n, dtype=bool)
    else:
        # Split: the rows that are tested take no part in learning.
        learning = split(data.clusters, spec.fraction, generator(seed, "split"))
        learned = _learn_on(spec, replace(prepared, data=swapped), learning, choice, seed)
        testing = ~learning

    tree, note = learned.tree, _note(spec, learned, data)
    if spec.per_feature:
        held = tree.root.held if tree.masked else _switches(learned)
        pairing = Pairing.of(swapped, learned.subgroups, held, seen, learning)
        model = fixed or choice.fit_for(
            pairing.scope, derive(seed, "model of the pairs"), bool(sets)
        )
        own = _feature_model(prepared, choice, pairing.scope, model, sets)
        pairing = pairing.of_members(data) if sets else pairing
        everywhere = Region(EVERYWHERE.text, EVERYWHERE, testing, paired=False, held=())
        tests = plan_tests(pairing.table, [everywhere], statistic, options.control)
        supply: Supply = PerFeature(prepared, choice, tests, seed, pairing, own)
        return supply, Learning(learner, masked, None, note, bool(sets))
    regions = []
    for leaf in tree.leaves:
        rule = EVERYWHERE if leaf.rule is None else parse(leaf.rule)
        region = make_region(rule.text, rule, data, options.paired, leaf.held * tree.masked)
        regions.append(replace(region, rows=region.rows & testing))
    tests = plan_tests(data, regions, statistic, options.control)
    if fixed is None:
        return Modelled.fit(prepared, choice, tests, seed), Learning(learner, masked, tree, note)
    read = [name for region in regions for name in region.rule.columns]
    own = _feature_model(prepared, choice, whole_data(swapped, read), fixed, sets)
    own = replace(own, serves=[t for t, test in enumerate(tests) if not test.obstacle])
    supply = Modelled(prepared, choice, tests, seed, [own] if own.serves else [])
    return supply, Learning(learner, masked, tree, note, bool(sets))


def _tight_sets(prepared: Prepared, choice: Choice) -> Dataset | None:
    """Only proxies are joined here, since these sets cost their members a test of their own."""
    if not choice.makes_sets:
        return None
    scope, runs = whole_data(prepared.data), choice.needs_runs(prepared.data.features)
    labels = resemblance_in(scope, runs, prepared.dependences, tight=True).labels
    return as_sets(prepared.data, scope.tested, labels, runs)


def _feature_model(
    prepared: Prepared, choice: Choice, scope: Scope, model: RegionModel, sets: Dataset | None
) -> FeatureModel:
    alike = resemblance_in(scope, choice.needs_runs(scope.features), prepared.dependences)
    return FeatureModel(scope, model, resemblance=alike, fixed=True, sets=sets)


def learn_on_all(spec: Learn, prepared: Prepared, choice: Choice, seed: int) -> Tree:
    """A tree from all the rows in plain sight, to be tested on other data."""
    if spec.per_feature:
        raise LocalkoError(
            "learn_regions gives one tree for all features. To give each feature subgroups of its "
            "own, pass regions=Learn(per_feature=True) to local_knockoffs."
        )
    return _learn_on(spec, prepared, np.ones(prepared.data.n, dtype=bool), choice, seed).tree


def _learn_on(spec: Learn, prepared: Prepared, rows: Mask, choice: Choice, seed: int) -> Learned:
    data, shortlist = prepared.data, None
    if spec.method == "greedy" and spec.candidates is None:
        everywhere = Region("learning rows", EVERYWHERE, rows, paired=False, held=())
        test = plan_test(data, everywhere, as_statistic("lasso"))
        options = Options.checked(fdr=_SHORTLIST_FDR, seed=derive(seed, "shortlist"))
        supply = Modelled.fit(prepared, choice, [test], options.seed)
        [found] = knockoff_filter(supply, options, checked=False)
        strongest = np.argsort(-found.fit.W[0])[: found.selection.selected.sum()]
        members = (np.flatnonzero(data.groups == g) for g in found.fit.tested[strongest])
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
    if not data.clusters.declared:
        return spec
    usable = (data.features.names[j] for j in np.flatnonzero(data.usable))
    free = (column.name for column in data.covariates.columns if not column.in_outcome)
    names = spec.candidates or (*usable, *free)
    whole = [name for name in names if data.clusters.is_constant(data.column(name)[1])]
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
        share = f"{spec.fraction:.0%} of the {'clusters' if data.clusters.declared else 'rows'}"
        note = f"The {spec.method} method found {found} on {share}; only the others are tested."
    else:
        note = f"The scan found {found} without telling features from knockoffs"
        note += ", so every row is tested."
        examined = dict.fromkeys(name for leaf in tree.leaves for name in leaf.examined)
        if examined:
            note += " It unmasked these in some rows, so they are tested in the rest: "
            note += f"{listing(examined)}."
    trees = (tree, *learned.subgroups.values())
    switches = [node.split.column for own in trees for node, _ in own.walk() if node.split]
    if not data.observed(switches).all():
        note += " A row is in no subgroup whose rule reads a value that the row lacks."
    if spec.per_feature:
        note += " One threshold covers all pairs of a feature and a subgroup, so control is pooled."
    return note
