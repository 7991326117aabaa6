"""Fit each chromosome to all rows, and adapt it to a region as far as the data support.

The fit to all rows is made once, whatever the regions. A stratum of a region keeps it unless its
rows differ from the rest. Then it is fitted to its own rows, plus the pooled model's expected
counts as if they came from so many more people. That number falls for as long as the likelihood of
validation rows of the stratum rises. The likelihood is that of the tested features *given* the
held ones, since that is the law which the knockoffs must follow.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from localko._runtime import seeds
from localko._runtime.arrays import Array, Index
from localko._runtime.parallel import map_tasks, resources
from localko.data.clusters import Clusters
from localko.data.columns import Column
from localko.data.splits import split, subsample
from localko.errors import listing
from localko.samplers.markov.chromosomes import Chromosome, lay_out
from localko.samplers.markov.genome import GenomeModel, Law
from localko.samplers.markov.strata import Strata, find_strata, summaries
from localko.samplers.protocol import Scope

_BORROWED_PEOPLE = (1_000, 200, 40)  # From a small correction to nearly the stratum's own fit.
# An E step costs as much as drawing the rows' knockoffs, and a law gains little from more rows
# than these. So the cost of fitting stops growing with the cohort.
_SEARCH_ROWS, _FINAL_ROWS = 3_072, 8_192
# Two laws are compared on the same rows, so few rows tell them apart.
_VALIDATION_SHARE, _MOST_VALIDATION, _FEWEST_VALIDATION = 0.2, 256, 5
_SHUFFLES = 39  # A stratum like the rest is adapted in vain once in 40 chromosomes.
_COMPARED_SNPS, _FEWEST_COMPARED = 250, 100  # Ancestry shows in far fewer SNPs and rows.


@dataclass(frozen=True, eq=False)
class Start:
    """A first law, with the mean counts of the rows that its last round ``counted``."""

    law: Any
    converged: bool
    counted: Index
    counts: Array | float


class Estimator(Protocol):
    """EM for one chromosome. Counts are expected sufficient statistics, averaged over people."""

    @property
    def rounds(self) -> int:
        """The EM steps that it takes to adapt a good model to other rows."""

    def start(self, rows: Index, rng: np.random.Generator) -> Start:
        """A law that fits ``rows``, from nothing."""

    def count(self, law: Any, rows: Index) -> Array:
        """The E step."""

    def maximise(self, counts: Array, people: float) -> Any:
        """The M step, smoothed as befits counts from so many people."""

    def score(self, law: Any, rows: Index, tested: Array) -> Array:
        """Each row's log-likelihood of the ``tested`` columns, given the chromosome's others."""


MakeEstimator = Callable[[Scope, Chromosome], Estimator]
_Wish = tuple[Chromosome, list[Index], int]
"""What one region needs of a chromosome: its tested columns, its strata's rows, and a seed."""


@dataclass(frozen=True, eq=False)
class _Fit:
    """For each stratum, its law and the weight that its own rows have in it."""

    laws: list[Law]
    shares: list[float]
    converged: bool


def fit_genomes(
    scopes: Sequence[Scope],
    region_seeds: Sequence[int],
    make: MakeEstimator,
    can_join: Callable[[Column, Array], bool],
    name: str,
) -> list[GenomeModel]:
    """Estimate a model for each region of one data set. ``name`` opens the models' notes.

    A region's model does not depend on the other regions. Each chromosome is a task.
    """
    if not scopes:
        return []
    with resources():
        plans = [(lay_out(scope, can_join), find_strata(scope)) for scope in scopes]
        cells = [_cells(scope, strata) for scope, (_, strata) in zip(scopes, plans, strict=True)]
        wishes: dict[object, list[_Wish]] = {}
        for (chromosomes, _), own, seed in zip(plans, cells, region_seeds, strict=True):
            for chromosome in chromosomes:
                wish = chromosome, own, seeds.derive(seed, "fit", chromosome.stream)
                wishes.setdefault(chromosome.layout, []).append(wish)
        done = map_tasks(_fit, (scopes[0], make), list(wishes.values()), "Feature model")
    fits = {
        wish[0]: fit
        for some, fitted in zip(wishes.values(), done, strict=True)
        for wish, fit in zip(some, fitted, strict=True)
    }
    return [
        GenomeModel(
            chromosomes,
            [fits[chromosome].laws for chromosome in chromosomes],
            strata,
            _note(name, {chromosome: fits[chromosome] for chromosome in chromosomes}, own),
        )
        for (chromosomes, strata), own in zip(plans, cells, strict=True)
    ]


def _cells(scope: Scope, strata: Strata | None) -> list[Index]:
    rows = np.flatnonzero(scope.rows)
    if strata is None:
        return [rows]
    labels = strata.assign(scope)
    return [rows[labels == s] for s in range(len(strata.centres))]


def _note(name: str, fits: dict[Chromosome, _Fit], cells: list[Index]) -> str:
    sizes = np.outer([len(chromosome.features) for chromosome in fits], list(map(len, cells)))
    own = float(np.average([fit.shares for fit in fits.values()], weights=sizes))
    where = "the region" if len(cells) == 1 else f"each of {len(cells)} strata of the covariates"
    note = f"{name}, fitted to all rows"
    if own:
        note = f"{name}, fitted in {where}, with weight {1 - own:.2f} on the fit to all rows"
    if stopped := [c.name or "1" for c, fit in fits.items() if not fit.converged]:
        note += f"; EM had not converged at its last step on chromosome {listing(stopped)}"
    return note


def _fit(shared: tuple[Scope, MakeEstimator], wishes: list[_Wish]) -> list[_Fit]:
    scope, make = shared
    pooled, fits = _Pooled(scope, wishes[0][0], make(scope, wishes[0][0])), []
    for chromosome, cells, seed in wishes:
        rng = seeds.generator(seed)
        adapted = [pooled.adapted(cell, len(cells), chromosome.tested, rng) for cell in cells]
        laws, shares = map(list, zip(*adapted, strict=True))
        fits.append(_Fit(laws, shares, pooled.start.converged))
    return fits


class _Pooled:
    """One chromosome's fit to all rows. Its random numbers are fixed, so every region has it."""

    def __init__(self, scope: Scope, chromosome: Chromosome, estimator: Estimator) -> None:
        self.scope, self.chromosome, self.estimator = scope, chromosome, estimator
        rng, everyone = seeds.generator(0, "pooled fit"), np.arange(len(scope.rows))
        self.validation = split(Clusters(len(everyone), scope.clusters), _VALIDATION_SHARE, rng)
        if self.validation.mean() > 0.5:  # One cluster is most of the data.
            self.validation[:] = False
        training = everyone[~self.validation]
        self.search_rows = subsample(training, _SEARCH_ROWS, rng)
        self.compared_rows = subsample(everyone, _SEARCH_ROWS, rng)
        self.start = start = estimator.start(training, rng)
        # The last step lets in the validation rows, and more of a large cohort.
        rest = subsample(np.setdiff1d(everyone, start.counted), _FINAL_ROWS, rng)
        people = len(rest) + len(start.counted)
        self.counts: Any = len(start.counted) / people * start.counts
        if len(rest):
            self.counts = self.counts + len(rest) / people * estimator.count(start.law, rest)
        self.law = estimator.maximise(self.counts, people)

    @cached_property
    def _search(self) -> tuple[Any, Array]:
        """Like `law` and `counts`, but blind to the validation rows."""
        counts = self.estimator.count(self.start.law, self.search_rows)
        return self.estimator.maximise(counts, len(self.search_rows)), counts

    def adapted(
        self, cell: Index, n_cells: int, tested: Array, rng: np.random.Generator
    ) -> tuple[Law, float]:
        """The law of the rows ``cell``, and the weight that they have in it."""
        validation = subsample(cell[self.validation[cell]], _MOST_VALIDATION, rng)
        training = cell[~self.validation[cell]]
        if min(len(validation), len(training)) < _FEWEST_VALIDATION or not self._differs(cell, rng):
            return self.law, 0.0
        own = subsample(training, max(_SEARCH_ROWS // n_cells, _SEARCH_ROWS // 3), rng)
        (best, counts), best_borrowed = self._search, 0
        best_score = self.estimator.score(best, validation, tested)
        for borrowed in _BORROWED_PEOPLE:
            law = best
            for _ in range(self.estimator.rounds):
                law = self._step(law, own, counts, borrowed)
            score = self.estimator.score(law, validation, tested)
            # To leave the pooled law takes two standard errors. Rows that were chosen by a held
            # SNP always differ from the rest, yet given that SNP the pooled law may be right.
            margin = 0 if best_borrowed else 2 * (score - best_score).std() / np.sqrt(len(score))
            if (score - best_score).mean() <= margin:
                break
            best, best_borrowed, best_score = law, borrowed, score
        if not best_borrowed:
            return self.law, 0.0
        own = subsample(cell, max(_FINAL_ROWS // n_cells, _FINAL_ROWS // 4), rng)
        share = len(own) / (len(own) + best_borrowed)
        return self._step(best, own, self.counts, best_borrowed), share

    def _step(self, law: Any, own: Index, pooled: Array, borrowed: int) -> Any:
        share = len(own) / (len(own) + borrowed)
        counts = share * self.estimator.count(law, own) + (1 - share) * pooled
        return self.estimator.maximise(counts, len(own) + borrowed)

    @cached_property
    def _summaries(self) -> Array:
        features = self.chromosome.features
        return summaries(self.scope.features.values, self.compared_rows, features, _COMPARED_SNPS)

    def _differs(self, cell: Index, rng: np.random.Generator) -> bool:
        """A permutation test of whether ``cell`` and the rest differ in frequencies or linkage."""
        if len(cell) == len(self.validation):
            return False
        inside = np.isin(self.compared_rows, cell)
        if min(inside.sum(), (~inside).sum()) < _FEWEST_COMPARED:
            return True  # The test would see nothing, so the validation rows decide.
        member = np.tile(inside, (1 + _SHUFFLES, 1))
        member[1:] = rng.permuted(member[1:], axis=1)
        distance = np.square(member.astype(np.float32) @ self._summaries).sum(axis=1)
        return bool(distance[0] > distance[1:].max())
