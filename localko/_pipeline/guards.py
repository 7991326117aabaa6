"""The guards that keep a test valid when its regions are learned from the same data."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from localko._pipeline.assembly import Drawn
from localko._pipeline.options import Options
from localko._pipeline.plan import (
    Test,
    fingerprint,
    plan_test,
    whole_data,
)
from localko._runtime.arrays import Array, Mask
from localko._runtime.seeds import derive, generator
from localko.data.dataset import Dataset
from localko.data.splits import split
from localko.inference.thresholds import threshold
from localko.regions.given import EVERYWHERE, Region, make_region
from localko.regions.learn.learner import Learn, learn_masked, learn_openly
from localko.regions.rules import parse
from localko.regions.tree import Tree
from localko.samplers.registry import Choice
from localko.samplers.supplied import Fixed
from localko.statistics.dispatch import as_statistic

_SHORTLIST_FDR = 0.3

Run = Callable[[Dataset, Sequence[Test], Choice, int, int], list[list[Drawn]]]
"""The classical filter up to W, on given regions, for some draws and a seed."""


def learn_guarded(
    spec: Learn, data: Dataset, choice: Choice, options: Options, run: Run
) -> tuple[Tree, list[Region], Choice]:
    seed = options.seed
    if (
        spec.method == "scan"
        and options.draws == 1
        and not options.paired
        and data.clusters is None
    ):
        # Mask: the learner cannot tell a value from its knockoff, so these same knockoffs may be
        # tested on every row. No others may: the leaves depend on this draw.
        unit = whole_data(data)
        model = choice.fit(unit.scope(data), derive(seed, "model", fingerprint(unit.rows)))
        Xk = unit.as_features(data, unit.draw(data, model, derive(seed, "masked knockoffs")))
        learned = learn_masked(spec, data, data.features.decode(Xk), seed)
        tree, Xk = learned.tree, _spend(data, Xk, learned.unmasked)
        choice = replace(choice, supplied=Fixed(Xk, model.note))
        testing = np.ones(data.n, dtype=bool)
    else:
        # Split: the rows that are tested take no part in learning.
        learning = split(data.n, spec.fraction, generator(seed, "split"), data.clusters)
        tree, testing = learn_on(spec, data, learning, choice, seed, run), ~learning
    regions = []
    for leaf in tree.leaves:
        rule = EVERYWHERE if leaf.rule is None else parse(leaf.rule)
        region = make_region(
            rule.text, rule, data, options.paired, leaf.held if tree.masked else ()
        )
        regions.append(replace(region, rows=region.rows & testing))
    return tree, regions, choice


def learn_on(spec: Learn, data: Dataset, rows: Mask, choice: Choice, seed: int, run: Run) -> Tree:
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
    return learn_openly(spec, data.take(rows), seed, shortlist).tree


def _spend(data: Dataset, Xk: Array, unmasked: dict[int, Mask]) -> Array:
    """Set the knockoff of each unmasked cell to its original, so that it favours neither."""
    if not unmasked:
        return Xk
    X, Xk = data.features.encoded(), Xk.copy()
    for group, rows in unmasked.items():
        cells = np.ix_(rows, data.groups[data.features.owner] == group)
        Xk[cells] = X[cells]
    return Xk
