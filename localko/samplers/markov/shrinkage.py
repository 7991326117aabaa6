"""Fit each chain inside a region, borrowing from all rows as far as held-out likelihood supports.

A stratum of the region is fitted to its own rows, plus the pooled model's expected counts as if
they came from so many more people. That number falls for as long as the likelihood of held-out
rows of the stratum rises. The likelihood is that of the tested features *given* the held ones,
since that is the law which the knockoffs must follow.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from localko._runtime import seeds
from localko._runtime.arrays import Array, Index
from localko._runtime.parallel import map_tasks, resources
from localko.data.columns import Column
from localko.samplers.markov.chromosomes import Chain, ChainModel, Law, lay_out
from localko.samplers.markov.strata import find_strata
from localko.samplers.protocol import Scope

_BORROWED_PEOPLE = (1_000, 200, 40)
_SEARCH_ROWS = 3_072
_FINAL_ROWS = 8_192
_MOST_HELD_OUT = 256
_FEWEST_HELD_OUT = 5


class Estimator(Protocol):
    """EM for one chain. Counts are expected sufficient statistics, averaged over people."""

    @property
    def rounds(self) -> int:
        """The EM steps that it takes to adapt a good model to other rows."""

    def start(self, rows: Index, rng: np.random.Generator) -> Any:
        """A law that fits ``rows`` roughly, from nothing."""

    def count(self, law: Any, rows: Index) -> Array:
        """The E step."""

    def maximise(self, counts: Array, people: float) -> Any:
        """The M step, smoothed as befits counts from so many people."""

    def score(self, law: Any, rows: Index) -> float:
        """The log-likelihood of the tested columns, given the chain's other columns."""


MakeEstimator = Callable[[Scope, Chain], Estimator]


def fit_chains(
    scope: Scope,
    make: MakeEstimator,
    can_join: Callable[[Column, Array], bool],
    name: str,
    seed: int,
) -> ChainModel:
    """Estimate every chain of a scope, each as a task. ``name`` opens the model's note."""
    with resources():
        chains, strata = lay_out(scope, can_join), find_strata(scope)
        rows = np.flatnonzero(scope.rows)
        cells = [rows]
        if strata is not None:
            labels = strata.assign(scope)
            cells = [rows[labels == s] for s in range(len(strata.centres))]
        tasks = [(make, c, cells, seeds.derive(seed, "fit", i)) for i, c in enumerate(chains)]
        fits = map_tasks(_fit_chain, scope, tasks, "Feature model")
    shares = np.array([[share for _, share in fit] for fit in fits])
    sizes = np.outer([len(chain.features) for chain in chains], [len(cell) for cell in cells])
    own = float(np.average(shares, weights=sizes))
    where = "the region" if strata is None else f"each of {len(cells)} strata of the covariates"
    note = f"{name}, fitted to all rows"
    if own:
        note = f"{name}, fitted in {where}, with weight {1 - own:.2f} on the fit to all rows"
    return ChainModel(chains, [[law for law, _ in fit] for fit in fits], strata, note)


def _fit_chain(
    scope: Scope, task: tuple[MakeEstimator, Chain, list[Index], int]
) -> list[tuple[Law, float]]:
    """For each cell of rows, its law and the weight that its own rows have in it."""
    make, chain, cells, seed = task
    estimator, rng, n = make(scope, chain), seeds.generator(seed), len(scope.rows)

    def some(rows: Index, most: int) -> Index:
        return np.sort(rng.permutation(rows)[:most])

    def held_out(cell: Index) -> Index:
        size = min(len(cell) // 5, _MOST_HELD_OUT)
        return some(cell, size if len(cell) < n and size >= _FEWEST_HELD_OUT else 0)

    checks = [held_out(cell) for cell in cells]
    training = np.setdiff1d(np.arange(n), np.concatenate(checks))
    pooled = estimator.start(training, rng)
    choices: list[tuple[Any, float]] = [(pooled, 0.0)] * len(cells)
    if len(training) < n:
        sample = some(training, _SEARCH_ROWS)
        counts = estimator.count(pooled, sample)
        pooled = estimator.maximise(counts, len(sample))
        choices = []
        for cell, check in zip(cells, checks, strict=True):
            own = some(np.setdiff1d(cell, check), max(_SEARCH_ROWS // len(cells), 1_024))
            choices.append(_adapt(estimator, pooled, counts, own, check))

    # The last step lets in the rows that were held out, and more of a large cohort.
    sample = some(np.arange(n), _FINAL_ROWS)
    counts = estimator.count(pooled, sample)
    pooled = estimator.maximise(counts, len(sample))
    fits = []
    for cell, (law, borrowed) in zip(cells, choices, strict=True):
        if borrowed:
            own = some(cell, max(_FINAL_ROWS // len(cells), 2_048))
            fits.append((_step(estimator, law, own, counts, borrowed), _share(own, borrowed)))
        else:
            fits.append((pooled, 0.0))
    return fits


def _adapt(
    estimator: Estimator, pooled: Any, counts: Array, own: Index, check: Index
) -> tuple[Any, float]:
    """The best law for ``check`` and the people it borrows, or the pooled law and 0."""
    best = pooled, 0.0
    if not len(check):
        return best
    best_score = estimator.score(pooled, check)
    for borrowed in _BORROWED_PEOPLE:
        law = best[0]
        for _ in range(estimator.rounds):
            law = _step(estimator, law, own, counts, borrowed)
        score = estimator.score(law, check)
        if score <= best_score:
            break
        best, best_score = (law, borrowed), score
    return best


def _share(own: Index, borrowed: float) -> float:
    return len(own) / (len(own) + borrowed)


def _step(estimator: Estimator, law: Any, own: Index, pooled: Array, borrowed: float) -> Any:
    share = _share(own, borrowed)
    counts = share * estimator.count(law, own) + (1 - share) * pooled
    return estimator.maximise(counts, len(own) + borrowed)
