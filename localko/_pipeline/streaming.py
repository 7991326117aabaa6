"""The filter on genotypes too large to hold: a chromosome at a time, and then one joint test.

Each chromosome leaves a `Shortlist` of variants with their knockoffs. The ordinary filter runs on
those of the whole genome together, so the FDR is controlled over the genome, and every other
variant has W = 0. Each further draw reads the chromosomes again, because a shortlist may depend on
no other draw than its own.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from localko._pipeline.assembly import assemble
from localko._pipeline.borrowing import level_for_copies
from localko._pipeline.estimates import estimating
from localko._pipeline.options import Options
from localko._pipeline.plan import Test, fingerprint, plan_tests
from localko._pipeline.preparation import Roles, prepare_run
from localko._pipeline.shortlist import Setting, Shortlist, shortlist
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
from localko.records.region import RegionFit
from localko.regions.given import Region, specify
from localko.regions.learn.learner import Learn
from localko.result import Result
from localko.samplers.protocol import Scope
from localko.samplers.registry import CHAINS, Choice, built_in_name, choose
from localko.statistics.mlr.working import Working

SHORTLISTED = 6_000
"""The variants that all regions keep together: twice what the statistic reads in two regions."""

_FEWEST_PER_REGION = 1_000
# In bytes. Two such run side by side, so that the serial steps of one leave no core idle.
_SMALL_CHROMOSOME = 1e9

Algorithm = Callable[[Prepared, Sequence[Test], Choice, Options], tuple[Any, Any, Any]]


@dataclass(frozen=True, eq=False)
class Stream:
    """A run that is checked and ready, and has read no more than a few variants.

    Attributes
    ----------
    prepared
        The rows, outcome and covariates. Its features only stand in for those of ``chromosomes``.
    """

    prepared: Prepared
    regions: Sequence[Region]
    chromosomes: Sequence[Panel]
    choice: Choice
    grouping: str | None
    options: Options

    def run(self, statistic: Any, algorithm: Algorithm) -> Result:
        """The result of ``algorithm``, which is the filter from its models to its selection."""
        options, data = self.options, self.prepared.data
        tests = plan_tests(data, self.regions, statistic, options.control)
        open_ = [test for test in tests if not test.obstacle]
        kept = max(SHORTLISTED // max(len(open_), 1), _FEWEST_PER_REGION)
        setting = Setting(
            data,
            open_,
            [_residual(test, self.prepared) for test in open_],
            self.choice.sampler,
            options.resolution if self.grouping == "auto" else None,
            kept / sum(len(panel.variants) for panel in self.chromosomes),
            options.seed,
            draw=0,
        )
        draws = range(options.draws)
        first, *others = (self._draw(replace(setting, draw=d), tests, algorithm) for d in draws)
        by_region = zip(first.fits, *(result.fits for result in others), strict=True)
        fits = tuple(map(_all_draws, by_region))
        settings = {**first.settings, "draws": options.draws}
        return replace(first, fits=fits, settings=settings).at(options.fdr)

    def _draw(self, setting: Setting, tests: Sequence[Test], algorithm: Algorithm) -> Result:
        """One draw's result, with a W for every variant. Its selection is yet to be made."""
        at_once = 1 if max(map(setting.memory, self.chromosomes)) > _SMALL_CHROMOSOME else 2
        lists = map_tasks(shortlist, setting, self.chromosomes, "Chromosomes", at_once=at_once)
        genome = _Genome.of(self.chromosomes, lists)
        whole = self._describing(genome, lists)
        narrow = genome.shortlisted(whole, lists)
        final, models = dict(zip(tests, tests, strict=True)), {}
        tested = {}
        for r, test in enumerate(setting.tests):
            parts = [one.regions[r] for one in lists]
            variants = genome.positions([part.variants for part in parts])
            held = genome.positions([part.held for part in parts])
            final[test] = replace(test, tested=variants, held=held, note="")
            note = Counter(part.model for part in parts if part.model).most_common(1)[0][0]
            drawn = _Drawn(np.hstack([part.knockoffs for part in parts]), note)
            models[fingerprint(test.region.rows), variants.tobytes()] = drawn
            tested[test] = _joined([part.tested_groups for part in parts], genome.first_groups)
        for test in set(tests).difference(setting.tests):
            final[test] = replace(test, tested=np.arange(0), held=np.arange(0))
        del lists  # Their copies of the calls are freed.
        options = replace(
            self.options,
            draws=1,
            effects=self.options.effects and not setting.draw,
            seed=derive(setting.seed, "draw", setting.draw) if setting.draw else setting.seed,
        )
        # The regions take turns, since each holds its shortlist as floats several times over.
        choice = replace(self.choice, sampler=_AlreadyDrawn(models), thread_safe=False)
        planned = list(final.values())
        with estimating(narrow.data, planned, choice, options) as effects:
            level = level_for_copies(self.options)
            found = algorithm(narrow, planned, choice, replace(options, fdr=level))
            result = assemble(narrow, options, self.choice, planned, *found, effects)
        places = np.unique(whole.data.groups[genome.kept])
        fits = tuple(
            _widened(fit, places[fit.tested], tested[test]) if test in tested else fit
            for test, fit in zip(tests, result.fits, strict=True)
        )
        return replace(result, fits=fits, features=whole.describe())

    def _describing(self, genome: _Genome, lists: Sequence[Shortlist]) -> Prepared:
        """The run with all its variants and hypotheses, and none of their calls."""
        prepared, p = self.prepared, len(genome.features.columns)
        groups = _joined([one.groups for one in lists], genome.first_groups)
        names = tuple(name for one in lists for name in one.hypotheses)
        data = replace(prepared.data, features=genome.features, groups=groups, hypotheses=names)
        notes, caveats = list(prepared.notes), list(prepared.caveats)
        if imputed := sum(one.imputed for one in lists):
            notes.append(f"Drew {imputed:,} missing genotype calls from the fitted model.")
            caveats.append("missing values were imputed")
        if unusable := sum(one.unusable for one in lists):
            notes.append(
                f"Did not test {unusable:,} variants that are constant or equal an earlier one."
            )
        if self.grouping == "auto":
            resolution = self.options.resolution
            notes.append(
                f"Grouped {p:,} features into {len(names):,} at correlation {resolution:g}."
            )
            caveats.append("the groups were estimated from the data")
        notes.append(
            f"Analysed the {p:,} variants one chromosome at a time. The {len(genome.kept):,} that "
            "looked strongest with their knockoffs masked were then tested together, and the rest "
            "have W = 0."
        )
        prepared = replace(prepared, notes=tuple(notes), caveats=tuple(dict.fromkeys(caveats)))
        return replace(prepared, data=data, grouping=self.grouping)


def plan(
    X: Any, y: Any, regions: Any, roles: Roles, groups: Any, knockoffs: Any, family: str,
    options: Options,
) -> Stream | None:  # fmt: skip
    """The streamed form of a run, or None if its data are small or it needs them all at once."""
    if not isinstance(X, Genotypes):
        return None
    n, p = X.shape
    if n * p <= genotypes.MOST_HELD or p <= SHORTLISTED:
        return None
    planned = _plan(X, y, regions, roles, groups, knockoffs, family, options)
    if isinstance(planned, Stream):
        return planned
    check_memory(
        f"{planned} needs all {n:,} x {p:,} calls and their knockoffs at once, which",
        3.0 * n * p,
        "With given, anchored regions and HMM knockoffs, one chromosome is held at a time.",
    )
    return None


def _plan(
    X: Genotypes, y: Any, regions: Any, roles: Roles, groups: Any, knockoffs: Any, family: str,
    options: Options,
) -> Stream | str:  # fmt: skip
    """The stream, or what rules it out."""
    if isinstance(regions, Learn):
        return "Learning regions"
    named = isinstance(knockoffs, str) and knockoffs in ("auto", *CHAINS)
    if not named and (built_in_name(knockoffs) not in CHAINS or knockoffs.source != "unfitted"):
        return "This choice of knockoffs"
    source = open_source(X, y, **vars(roles))
    given = specify(regions, source.columns, source.features)
    panel, grouping = X.panel(), None if groups is None else "auto"
    features = np.flatnonzero(panel.variants["id"].astype(object).isin(source.features))
    witnesses = _witnesses(panel, features, source, given.columns)
    panel = panel.take_variants(features)
    if groups is not None and not (isinstance(groups, str) and groups == "auto"):
        labels, names = from_labels(groups, source.features, source)
        if panel.variants["chromosome"].groupby(labels).nunique().max() > 1:
            return "A group that spans chromosomes"
        variants = panel.variants.assign(group=np.array(names, dtype=object)[labels])
        panel, grouping = replace(panel, variants=variants), "given"
    own_roles = replace(roles, drop=None, keep=[k for k in source.keep if k in source.table])
    prepared, given = prepare_run(witnesses, y, regions, own_roles, family, options, knockoffs)
    located = given.locate(prepared.data, options.paired)
    if any(region.paired for region in located):
        return "Paired membership"
    choice = choose(knockoffs, prepared, given.columns, given.always_held(paired=False))
    prepared = replace(prepared, source=replace(prepared.source, genotypes=X, roles=source.roles))
    bare = replace(panel, phenotypes=None, plink_ids=None, notes=())
    bare = bare.take_samples(np.flatnonzero(prepared.rows))
    by_name = bare.variants.groupby("chromosome", sort=False).indices
    chromosomes = [bare.take_variants(at) for at in sorted(by_name.values(), key=min)]
    return Stream(prepared, located, chromosomes, choice, grouping, options)


def _witnesses(panel: Panel, features: Index, source: Source, deciding: Sequence[str]) -> Genotypes:
    """The variants that rules and covariates name, and a few from all over the genome.

    Those few only show whether a covariate's numbers are codes, so a missing call may count as 0.
    """
    named = panel.variants["id"].isin([*deciding, *source.covariates]).to_numpy()
    chosen = np.union1d(np.flatnonzero(named), thin(features, MOST_WITNESSES))
    some = panel.take_variants(chosen)
    calls = some.load()
    return from_panel(some, np.where(named[chosen], calls, np.maximum(calls, 0)))


def _residual(test: Test, prepared: Prepared) -> Array:
    data, rows = prepared.data, test.region.rows
    clusters = None if data.clusters is None else data.clusters[rows]
    working = Working.of(data.outcome.take(rows), test.scope(data, rows).given(), clusters)
    return working.score(working.response)


@dataclass(frozen=True, eq=False)
class _Genome:
    """The chromosomes end to end.

    Attributes
    ----------
    features
        Every variant, with no rows.
    first_variants, first_groups
        Where each chromosome starts.
    kept
        The variants of all the shortlists.
    """

    features: Block
    first_variants: Index
    first_groups: Index
    kept: Index

    @classmethod
    def of(cls, chromosomes: Sequence[Panel], lists: Sequence[Shortlist]) -> _Genome:
        columns = tuple(column for panel in chromosomes for column in columns_of(panel.variants))
        first_variants = np.cumsum([0, *(len(one.groups) for one in lists[:-1])])
        first_groups = np.cumsum([0, *(len(one.hypotheses) for one in lists[:-1])])
        kept = _joined([one.variants for one in lists], first_variants)
        features = Block(np.empty((0, len(columns)), dtype=np.int8), columns)
        return cls(features, first_variants, first_groups, kept)

    def positions(self, variants: Sequence[Index]) -> Index:
        """Where some variants of each chromosome are among those that are kept."""
        return np.searchsorted(self.kept, _joined(variants, self.first_variants))

    def shortlisted(self, whole: Prepared, lists: Sequence[Shortlist]) -> Prepared:
        """The run as if it had only the variants that are kept."""
        present, groups = np.unique(whole.data.groups[self.kept], return_inverse=True)
        columns = tuple(self.features.columns[j] for j in self.kept)
        data = replace(
            whole.data,
            features=Block(np.hstack([one.calls for one in lists]), columns),
            groups=groups,
            hypotheses=tuple(whole.data.hypotheses[g] for g in present),
            usable=np.ones(len(columns), dtype=bool),
        )
        return replace(whole, data=data)


def _joined(parts: Sequence[Index], starts: Index) -> Index:
    return np.concatenate([part + start for part, start in zip(parts, starts, strict=True)])


@dataclass(frozen=True, eq=False)
class _Drawn:
    knockoffs: Array
    note: str

    def draw(self, scope: Scope, seed: int) -> Array:
        return self.knockoffs


@dataclass(frozen=True, eq=False)
class _AlreadyDrawn:
    """A sampler whose model of each region is the knockoffs that its shortlist was chosen with."""

    models: Mapping[tuple[str, bytes], _Drawn]
    source = "unfitted"

    def fit_region(self, scope: Scope, seed: int) -> _Drawn:
        return self.models[fingerprint(scope.rows), scope.tested.tobytes()]


def _widened(fit: RegionFit, shortlisted: Index, tested: Index) -> RegionFit:
    """``fit`` with W = 0 for the hypotheses that were tested and missed the shortlist."""
    if fit.obstacle:
        return fit
    at = np.searchsorted(tested, shortlisted)
    W, sign = np.zeros((1, len(tested))), np.zeros(len(tested), dtype=int)
    W[:, at], sign[at] = fit.W, fit.sign
    return replace(fit, tested=tested, W=W, sign=sign)


def _all_draws(fits: Sequence[RegionFit]) -> RegionFit:
    return replace(
        fits[0],
        W=np.vstack([fit.W for fit in fits]),
        sign=np.sign(np.sum([fit.sign for fit in fits], axis=0)),
        copies=np.concatenate([fit.copies for fit in fits]),
    )
