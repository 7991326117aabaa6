"""A fitted law for every chromosome, and the drawing of knockoffs from them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from localko._runtime import seeds
from localko._runtime.arrays import Array, Index
from localko._runtime.parallel import map_tasks, map_threads, resources
from localko.data.columns import Block
from localko.samplers.markov.chromosomes import Chromosome
from localko.samplers.markov.relatives import Relatives, find_relatives
from localko.samplers.markov.strata import Strata
from localko.samplers.protocol import Scope


class Law(Protocol):
    """The distribution of one chromosome."""

    def knockoffs(self, X: Array, ends: Index, rng: np.random.Generator) -> Array:
        """Knockoffs of ``X``, for groups of columns that stop before each of ``ends``."""


@dataclass(frozen=True, eq=False)
class GenomeModel:
    """A law for each chromosome and stratum of a scope: ``laws[chromosome][stratum]``."""

    chromosomes: list[Chromosome]
    laws: list[list[Law]]
    strata: Strata | None = None
    note: str = ""

    def draw(self, scope: Scope, seed: int) -> Array:
        """Knockoffs of the tested features, encoded."""
        return self.knockoffs(scope, seed).encoded()

    def regrouped(self, scope: Scope) -> GenomeModel:
        """The same laws, for the groups of ``scope``."""
        return replace(self, chromosomes=[c.regrouped(scope.groups) for c in self.chromosomes])

    def knockoffs(self, scope: Scope, seed: int | None) -> Block:
        """Knockoffs of the tested features: of the originals' type, or floats for relatives."""
        n, seed = int(scope.rows.sum()), seeds.resolve(seed)
        labels = np.zeros(n, dtype=int) if self.strata is None else self.strata.assign(scope)
        # Streams go by name, so chromosomes that are drawn in separate calls share none.
        tasks = [
            (chromosome, laws, seeds.derive(seed, "chromosome", chromosome.stream))
            for chromosome, laws in zip(self.chromosomes, self.laws, strict=True)
        ]
        with resources():
            shared = scope, labels, find_relatives(scope, labels)
            parts = map_tasks(_draw_chromosome, shared, tasks, "Knockoffs")
        columns = tuple(scope.features.columns[j] for j in scope.tested)
        if len(parts) == 1:
            return Block(parts[0], columns)
        Xk = np.empty((n, len(columns)), dtype=parts[0].dtype)
        for chromosome in reversed(self.chromosomes):
            at = np.flatnonzero(np.isin(scope.tested, chromosome.features))
            # Writing through a slice is many times faster than through positions.
            Xk[:, slice(at[0], at[-1] + 1) if at[-1] - at[0] < len(at) else at] = parts.pop()
        return Block(Xk, columns)


def _draw_chromosome(
    shared: tuple[Scope, Index, Relatives | None], task: tuple[Chromosome, list[Law], int]
) -> Array:
    (scope, labels, relatives), (chromosome, laws, seed) = shared, task
    rows, tested = np.flatnonzero(scope.rows), chromosome.tested

    def draw(wanted: Index, stream: str) -> Array:
        """Independent knockoffs of the region's rows ``wanted``."""
        Xk = np.empty((len(wanted), int(tested.sum())), dtype=scope.features.values.dtype)

        def fill(piece: tuple[Law, Index]) -> None:
            law, chunk = piece
            rng = seeds.generator(seed, stream, int(chunk[0]))
            drawn = law.knockoffs(chromosome.read(scope, rows[wanted[chunk]]), chromosome.ends, rng)
            Xk[chunk] = drawn if tested.all() else drawn.compress(tested, axis=1)

        strata = ((law, np.flatnonzero(labels[wanted] == s)) for s, law in enumerate(laws))
        map_threads(fill, [(law, part) for law, own in strata for part in chromosome.chunks(own)])
        return Xk

    Xk = draw(np.arange(len(rows)), "rows")
    if relatives is not None:
        Xk = relatives.mix(Xk, draw(relatives.rows, "relatives"))
    Xk[chromosome.lacking(scope, rows)] = 0  # Given the covariates, the originals are certain.
    return Xk
