"""The filter on genotypes too large to hold: a chromosome at a time, and then one joint test.

Each chromosome leaves a `Shortlist` of variants with their knockoffs. The ordinary filter runs on
those of the whole genome together, so the FDR is controlled over the genome, and every other
variant has W = 0. Each further draw reads the chromosomes again, because a shortlist may depend on
no other draw than its own.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from localko._pipeline.options import Options
from localko._pipeline.plan import Test, plan_tests
from localko._pipeline.preparation import Call, prepare_run
from localko._pipeline.shortlist import Setting, Shortlist, shortlist
from localko._pipeline.supply import Knockoffs, Supply
from localko._runtime.arrays import Array, Index
from localko._runtime.limits import check_memory
from localko._runtime.parallel import map_tasks
from localko._runtime.seeds import derive
from localko.data.codes import MOST_WITNESSES
from localko.data.columns import Block
from localko.data.groups import from_labels
from localko.data.prepare import Prepared
from localko.data.source import Source, open_source
from localko.data.splits import thin
from localko.data.variants import columns_of
from localko.readers.genotypes import genotypes
from localko.readers.genotypes.genotypes import Genotypes, from_panel
from localko.readers.genotypes.panel import Panel
from localko.regions.given import specify
from localko.regions.learn.learner import Learn
from localko.statistics.mlr.working import Working

SHORTLISTED = 6_000
"""The variants that all regions keep together: twice what the statistic reads in two regions."""

_FEWEST_PER_REGION = 1_000
# In bytes. Two such run side by side, so that the serial steps of one leave no core idle.
_SMALL_CHROMOSOME = 1e9


@dataclass(frozen=True, eq=False)
class Streamed(Supply):
    """Knockoffs of each draw's shortlists. ``prepared`` and ``tests`` are those of the first.

    Attributes
    ----------
    table
        The hypotheses of the whole genome.
    first
        The first draw, which had to be made to learn what the hypotheses are.
    """

    setting: Setting
    chromosomes: Sequence[Panel]
    table: pd.DataFrame
    first: Sequence[Knockoffs]

    def draw(self, batch: Sequence[int], draw: int) -> list[Knockoffs]:
        if draw == 0:
            return list(self.first)
        setting = replace(self.setting, draw=draw)
        return _joined(setting, self.chromosomes, _read(setting, self.chromosomes))

    @property
    def serial(self) -> bool:
        """The regions take turns, since each holds its shortlist as floats several times over."""
        return True

    def hypotheses(self) -> pd.DataFrame:
        return self.table


def supply(call: Call, options: Options) -> Streamed | None:
    """The streamed form of a run, or None if its data are small or it needs them all at once."""
    if not isinstance(call.X, Genotypes):
        return None
    n, p = call.X.shape
    if n * p <= genotypes.MOST_HELD or p <= SHORTLISTED:
        return None
    try:
        return _stream(call, options)
    except _NeedsEverything as reason:
        check_memory(
            f"{reason} needs all {n:,} x {p:,} calls and their knockoffs at once, which",
            3.0 * n * p,
            "With given, anchored regions and HMM knockoffs, one chromosome is held at a time.",
        )
    return None


class _NeedsEverything(Exception):
    """Names what rules out streaming."""


def _stream(call: Call, options: Options) -> Streamed:
    if isinstance(call.regions, Learn):
        raise _NeedsEverything("Learning regions")
    if not call.choice.by_chromosome:
        raise _NeedsEverything("This choice of knockoffs")
    source = open_source(call.X, call.y, **vars(call.roles))
    given = specify(call.regions, source.columns, source.features)
    panel = (source.genotypes or call.X).panel()
    features = np.flatnonzero(panel.variants["id"].astype(object).isin(source.features))
    witnesses = _witnesses(panel, features, source, given.columns)
    panel, grouping = _grouped(panel.take_variants(features), call, source)
    roles = replace(call.roles, drop=None, keep=[k for k in source.keep if k in source.table])
    prepared, given = prepare_run(witnesses, call.y, call.regions, roles, call.family, options)
    located = given.locate(prepared.data, options.paired)
    if any(region.paired for region in located):
        raise _NeedsEverything("Paired membership")
    choice = call.choice.suited_to(prepared, given.columns, given.always_held(paired=False))
    source = replace(prepared.source, genotypes=call.X, roles=source.roles)
    prepared = replace(prepared, source=source, grouping=grouping)
    bare = replace(panel, phenotypes=None, plink_ids=None, notes=())
    bare = bare.take_samples(np.flatnonzero(prepared.rows))
    by_name = bare.variants.groupby("chromosome", sort=False).indices
    chromosomes = [bare.take_variants(at) for at in sorted(by_name.values(), key=min)]

    tests = plan_tests(prepared.data, located, call.statistic, options.control)
    possible = [test for test in tests if not test.obstacle]
    kept = max(SHORTLISTED // max(len(possible), 1), _FEWEST_PER_REGION)
    setting = Setting(
        prepared.data,
        possible,
        [_residual(test) for test in possible],
        choice.sampler,
        options.resolution if grouping == "auto" else None,
        kept / len(bare.variants),
        options.seed,
        draw=0,
    )
    lists = _read(setting, chromosomes)
    first = _joined(setting, chromosomes, lists)
    data = first[0].test.data if first else prepared.data
    shortlisted, none = iter(first), np.arange(0)
    tests = [
        replace(test, data=data, tested=none, held=none)
        if test.obstacle
        else next(shortlisted).test
        for test in tests
    ]
    table = prepared.describe_groups(
        [name for panel in chromosomes for name in panel.variants["id"]],
        _end_to_end([one.groups for one in lists], [len(one.hypotheses) for one in lists]),
        [name for one in lists for name in one.hypotheses],
    )
    prepared = _with_notes(replace(prepared, data=data), lists, options.resolution)
    return Streamed(prepared, choice, tests, options.seed, setting, chromosomes, table, first)


def _grouped(panel: Panel, call: Call, source: Source) -> tuple[Panel, str | None]:
    """The panel with a column ``group`` if the user gave labels, and where groups come from."""
    if call.groups is None or (isinstance(call.groups, str) and call.groups == "auto"):
        return panel, call.groups
    labels, names = from_labels(call.groups, source.features, source)
    if panel.variants["chromosome"].groupby(labels).nunique().max() > 1:
        raise _NeedsEverything("A group that spans chromosomes")
    variants = panel.variants.assign(group=np.array(names, dtype=object)[labels])
    return replace(panel, variants=variants), "given"


def _read(setting: Setting, chromosomes: Sequence[Panel]) -> list[Shortlist]:
    at_once = 1 if max(map(setting.memory, chromosomes)) > _SMALL_CHROMOSOME else 2
    return map_tasks(shortlist, setting, chromosomes, "Chromosomes", at_once=at_once)


def _joined(
    setting: Setting, chromosomes: Sequence[Panel], lists: Sequence[Shortlist]
) -> list[Knockoffs]:
    """Each region's test of the whole genome's shortlists, with their knockoffs."""
    sizes, n_groups = [len(one.groups) for one in lists], [len(one.hypotheses) for one in lists]
    kept = _end_to_end([one.variants for one in lists], sizes)
    labels = _end_to_end([one.groups[one.variants] for one in lists], n_groups)
    places, groups = np.unique(labels, return_inverse=True)
    names = [name for one in lists for name in one.hypotheses]
    variants = pd.concat([panel.variants for panel in chromosomes]).iloc[kept]
    data = replace(
        setting.data,
        features=Block(np.hstack([one.calls for one in lists]), columns_of(variants)),
        groups=groups,
        hypotheses=tuple(names[g] for g in places),
        usable=np.ones(len(kept), dtype=bool),
    )
    seed = derive(setting.seed, "draw", setting.draw) if setting.draw else setting.seed
    drawn = []
    for r, test in enumerate(setting.tests):
        parts = [one.regions[r] for one in lists]
        test = replace(
            test,
            data=data,
            tested=np.searchsorted(kept, _end_to_end([part.variants for part in parts], sizes)),
            held=np.searchsorted(kept, _end_to_end([part.held for part in parts], sizes)),
            places=places,
            listed=_end_to_end([part.tested_groups for part in parts], n_groups),
            note="",
        )
        model = Counter(part.model for part in parts if part.model).most_common(1)[0][0]
        values = np.hstack([part.knockoffs for part in parts])
        drawn.append(Knockoffs(test, test.scope(), values, model, seed, 0))
    return drawn


def _end_to_end(parts: Sequence[Index], sizes: Sequence[int]) -> Index:
    """Positions within chromosomes of these sizes, as positions in the genome."""
    starts = np.cumsum([0, *sizes[:-1]])
    return np.concatenate([part + start for part, start in zip(parts, starts, strict=True)])


def _with_notes(prepared: Prepared, lists: Sequence[Shortlist], resolution: float) -> Prepared:
    p, m = sum(len(one.groups) for one in lists), sum(len(one.hypotheses) for one in lists)
    notes, caveats = list(prepared.notes), list(prepared.caveats)
    if imputed := sum(one.imputed for one in lists):
        notes.append(f"Drew {imputed:,} missing genotype calls from the fitted model.")
        caveats.append("missing values were imputed")
    if unusable := sum(one.unusable for one in lists):
        notes.append(
            f"Did not test {unusable:,} variants that are constant or equal an earlier one."
        )
    if prepared.grouping == "auto":
        notes.append(f"Grouped {p:,} features into {m:,} at correlation {resolution:g}.")
        caveats.append("the groups were estimated from the data")
    notes.append(
        f"Analysed the {p:,} variants one chromosome at a time. The "
        f"{sum(len(one.variants) for one in lists):,} that looked strongest with their knockoffs "
        "masked were then tested together, and the rest have W = 0."
    )
    return replace(prepared, notes=tuple(notes), caveats=tuple(dict.fromkeys(caveats)))


def _witnesses(panel: Panel, features: Index, source: Source, deciding: Sequence[str]) -> Genotypes:
    """The variants that rules and covariates name, and a few from all over the genome.

    Those few only show whether a covariate's numbers are codes, so a missing call may count as 0.
    """
    named = panel.variants["id"].isin([*deciding, *source.covariates]).to_numpy()
    chosen = np.union1d(np.flatnonzero(named), thin(features, MOST_WITNESSES))
    some = panel.take_variants(chosen)
    calls = some.load()
    return from_panel(some, np.where(named[chosen], calls, np.maximum(calls, 0)))


def _residual(test: Test) -> Array:
    data, rows = test.data, test.region.rows
    clusters = data.clusters.take(rows)
    working = Working.of(data.outcome.take(rows), test.scope().given(), clusters)
    return working.score(working.response)
