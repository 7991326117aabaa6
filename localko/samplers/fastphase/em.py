"""The fastPHASE model of one chromosome, and its estimation by EM.

EM starts from K people's own genotypes, so that each state is a plausible haplotype from end to
end. It then keeps a running average of the expected counts of small batches of people,

    counts <- (1 - step) counts + step E[counts of the batch | law],    law <- maximise(counts),

which is online EM (Cappe and Moulines 2009). That settles within one pass over a small cohort, and
its cost does not grow with a large one.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from localko._runtime.arrays import Array, Index, Mask
from localko._runtime.parallel import map_threads, spans
from localko.data.splits import thin
from localko.errors import LocalkoError
from localko.readers.genotypes.chromosomes import plain_name
from localko.samplers.fastphase import draws as genotype_draws
from localko.samplers.fastphase.recursions import (
    JUMP,
    ONE,
    STAY,
    ZERO,
    expected_counts,
    log_likelihoods,
)
from localko.samplers.markov.chromosomes import Chromosome
from localko.samplers.markov.shrinkage import Start
from localko.samplers.protocol import Scope

# float32 cannot tell 1 - x from 1 below this. The floor also keeps every call possible, so that
# the forward recursion never divides by zero.
_RESOLUTION = 1e-7

# Each round is eight batches of this many people. Small batches move fast while the law is poor,
# and larger ones add less noise once it is good.
_ROUNDS = (32, 32, *[64] * 11)
_STEPS_PER_ROUND = 8
_STEP_SIZE = 0.5  # The counts remember about three batches.
# EM has converged when a round raises the log-likelihood of a fixed few people by less than this
# share of all that linkage adds to it. On real genotypes, halving the number of states costs from
# three to fifty times as much.
_TOLERANCE = 0.005
_WATCHED_PEOPLE = 48
# A tenth of a second's work, which is always done. It gives a few SNPs every round, and they need
# it: the fewer they are, the more slowly EM learns their jump rates.
_FREE_CALLS = 1_000_000

_FIRST_JUMP_RATE = 0.005  # Stretches of 200 SNPs, so that the first states stay whole haplotypes.
_LEAST_JUMP_RATE = 1e-4  # EM could never raise a rate of 0.
_PRIOR_JUMPS, _PRIOR_ALLELES = 0.5, 0.1  # Pseudo-counts, for states that nobody is in.
_MOST_MUTATION, _MUTATION_PEOPLE = 0.05, 100  # See `GenotypeEM.maximise`.

_SEX_AND_MITOCHONDRIAL = {"X", "Y", "Z", "W", "MT"}
_FEWEST_EXPECTED = 8.0  # Chance gives none of 8 expected calls 3 times in 10,000.
_TALLIED_PEOPLE = 2_000  # They give a frequency to within 0.01.


@dataclass(frozen=True, eq=False)
class GenotypeLaw:
    """Parameters as the kernels read them.

    Attributes
    ----------
    haploid_below
        A person with fewer heterozygous calls than this has one haplotype here, not two.
    fixed
        In a backcross, the allele at each SNP of the haplotype that everyone shares. The model is
        then of the other haplotype.
    """

    table: Array
    haploid_below: float = 0.0
    fixed: Array | None = None

    @classmethod
    def of(
        cls, r: Array, alpha: Array, theta: Array, haploid_below: float = 0.0,
        fixed: Array | None = None,
    ) -> GenotypeLaw:  # fmt: skip
        leave = np.maximum(-np.expm1(-np.append(np.inf, r[1:])), _RESOLUTION)[:, None]
        theta = theta.clip(_RESOLUTION, 1 - _RESOLUTION)
        table = np.empty((len(theta), 4, theta.shape[1]), dtype=np.float32)
        table[:, STAY], table[:, JUMP] = 1 - leave, leave * np.maximum(alpha, _RESOLUTION)
        table[:, ONE], table[:, ZERO] = theta, 1 - theta
        return cls(table, haploid_below, fixed)

    def parameters(self) -> tuple[Array, Array, Array]:
        """``r``, ``alpha`` and ``theta``."""
        table = self.table.astype(float)
        with np.errstate(divide="ignore"):
            r = -np.log(table[:, STAY, 0])
        return r, table[:, JUMP] / table[:, JUMP].sum(axis=1, keepdims=True), table[:, ONE]

    def knockoffs(self, X: Array, ends: Index, rng: np.random.Generator) -> Array:
        X = _as_modelled(X, self.fixed)
        random = genotype_draws.uniforms(rng, *X.shape)
        Xk = self._as_called(
            genotype_draws.knockoffs(self.table, ends, X, self._haploid(X), random)
        )
        return Xk if X.min() >= 0 else np.where(X < 0, X, Xk)

    def complete(self, X: Array, rng: np.random.Generator) -> Array:
        """``X`` with its missing calls drawn given the others."""
        X, random = _as_modelled(X, self.fixed), genotype_draws.uniforms(rng, *X.shape)
        return self._as_called(genotype_draws.completed(self.table, X, self._haploid(X), random))

    def _as_called(self, X: Array) -> Array:
        return X if self.fixed is None else X // 2 + self.fixed

    def _haploid(self, X: Array) -> Mask:
        if self.haploid_below in (0, np.inf):
            return np.full(len(X), self.haploid_below > 0)
        return (X == 1).sum(axis=1) < self.haploid_below * (X >= 0).mean(axis=1)


def _as_modelled(X: Array, fixed: Array | None) -> Array:
    """Calls as int8. The one haplotype that varies in a backcross is written as 0 and 2."""
    X = X.astype(np.int8, copy=False)
    if fixed is None:
        return X
    if np.equal(X, 2 - 2 * fixed).any():
        raise LocalkoError(
            "The model was fitted to calls with two values at each SNP, as in a backcross, and X "
            "has a third. Fit it to these rows too."
        )
    return np.where(X < 0, X, 2 * (X - fixed))


class GenotypeEM:
    """The `shrinkage.Estimator` of the fastPHASE model. Missing calls are summed over."""

    rounds = 2

    def __init__(self, scope: Scope, chromosome: Chromosome, n_states: int) -> None:
        self.scope, self.chromosome, self.n_states = scope, chromosome, n_states
        everyone = np.arange(len(scope.rows))
        sample = chromosome.read(scope, thin(everyone, _TALLIED_PEOPLE))
        self.fixed = None
        if _is_backcross(_tally(sample)):
            # Rare calls outside the sample would prove it wrong.
            parts = (chromosome.read(scope, rows) for rows in chromosome.chunks(everyone))
            tally = np.sum(list(map(_tally, parts)), axis=0)
            self.fixed = (tally[2] > 0).astype(np.int8) if _is_backcross(tally) else None
        sample = _as_modelled(sample, self.fixed)
        tally = _tally(sample)
        self.frequency = ((tally[1] + 2 * tally[2] + 0.5) / (2 * tally.sum(axis=0) + 1))[:, None]
        self.haploid_below = np.inf
        if self.fixed is None:
            self.haploid_below = _haploid_below(sample, self.frequency[:, 0], chromosome.name or "")

    def _read(self, rows: Index) -> Array:
        return _as_modelled(self.chromosome.read(self.scope, rows), self.fixed)

    def start(self, rows: Index, rng: np.random.Generator) -> Start:
        K, p = self.n_states, len(self.frequency)
        founders = self._read(rng.choice(rows, K, replace=len(rows) < K)).T
        theta = np.where(founders < 0, self.frequency, 0.7 * self.frequency + 0.15 * founders)
        law = GenotypeLaw.of(np.full(p, _FIRST_JUMP_RATE), np.full((p, K), 1 / K), theta)
        counts = np.stack([2 * law.table[:, JUMP], 2 * theta / K, 2 * (1 - theta) / K], axis=1)
        rows = rng.permutation(rows)
        watched, before = self._read(np.sort(rows[:_WATCHED_PEOPLE])), -np.inf
        if len(rows) >= 4 * _WATCHED_PEOPLE:  # Their score would jump whenever they were a batch.
            rows = rows[_WATCHED_PEOPLE:]
        unlinked = GenotypeLaw.of(np.full(p, np.inf), np.ones((p, 1)), self.frequency)
        least = log_likelihoods(unlinked.table, watched).sum()
        # A larger cohort shows a smaller misfit, so EM sees a third of the rows at least.
        unseen = max(len(rows) // 3, _FREE_CALLS // len(self.scope.features.columns))
        settled = False
        for size in _ROUNDS:
            batch, counted = min(size, len(rows)), rows[: size * _STEPS_PER_ROUND]
            remembered = min(len(rows), batch * (2 - _STEP_SIZE) / _STEP_SIZE)
            mean = np.zeros_like(counts)
            for _ in range(_STEPS_PER_ROUND):
                latest = self.count(law, np.sort(rows[:batch]))
                counts += _STEP_SIZE * (latest - counts)
                mean += latest / _STEPS_PER_ROUND
                law, rows = self.maximise(counts, remembered), np.append(rows[batch:], rows[:batch])
            score = log_likelihoods(law.table, watched).sum()
            settled = settled or bool(score - before <= _TOLERANCE * abs(score - least))
            before, unseen = score, unseen - _STEPS_PER_ROUND * batch
            if settled and unseen <= 0:
                break
        return Start(law, settled, counted, mean)

    def count(self, law: GenotypeLaw, rows: Index) -> Array:
        # A bounded number of parts, since each returns counts as large as the model.
        chunks = self.chromosome.chunks(rows)

        def count_part(span: slice) -> Array:
            counts = expected_counts(law.table, self._read(chunks[span.start]))
            for chunk in chunks[span][1:]:
                counts += expected_counts(law.table, self._read(chunk))
            return counts

        parts = map_threads(count_part, spans(len(chunks), -(-len(chunks) // 16)))
        return sum(parts[1:], parts[0]) / len(rows)

    def maximise(self, counts: Array, people: float) -> GenotypeLaw:
        jumps, ones, zeros = (counts[:, row] * people for row in range(3))
        jumps += _PRIOR_JUMPS / self.n_states
        all_jumps = jumps.sum(axis=1)
        leave = (all_jumps / (2 * people + 1)).clip(_LEAST_JUMP_RATE, 1 - _LEAST_JUMP_RATE)
        theta = (ones + _PRIOR_ALLELES * self.frequency) / (ones + zeros + _PRIOR_ALLELES)
        # A state that fixes its allele outright makes the knockoff a near-copy, which wins a real
        # effect half the time. So a share of alleles is redrawn at the SNP's own frequency. The
        # share fades in a large cohort, which has power to spare and would show the bias.
        mutation = min(_MOST_MUTATION, _MUTATION_PEOPLE / people)
        theta = theta.clip(mutation * self.frequency, 1 - mutation * (1 - self.frequency))
        alpha = jumps / all_jumps[:, None]
        return GenotypeLaw.of(-np.log1p(-leave), alpha, theta, self.haploid_below, self.fixed)

    def score(self, law: GenotypeLaw, rows: Index, tested: Mask) -> Array:
        def score_chunk(chunk: Index) -> Array:
            X = self._read(chunk)
            score = log_likelihoods(law.table, X)
            if not tested.all():
                X[:, tested] = -1
                score -= log_likelihoods(law.table, X)
            return score

        return np.concatenate(map_threads(score_chunk, self.chromosome.chunks(rows)))


def _tally(X: Array) -> Array:
    """For each SNP, the numbers of 0, 1 and 2."""
    return np.array([np.equal(X, call).sum(axis=0, dtype=np.int32) for call in range(3)], dtype=int)


def _is_backcross(tally: Array) -> bool:
    """Whether every SNP lacks a homozygote, many of which two haplotypes would have given."""
    called = np.maximum(tally.sum(axis=0), 1)
    expected = (called * (tally[1] / (2 * called)) ** 2).sum()
    # SNPs in linkage lack their homozygotes together, so the count must be well beyond chance.
    return bool(not np.minimum(tally[0], tally[2]).any() and expected > 3 * _FEWEST_EXPECTED)


def _haploid_below(X: Array, frequency: Array, name: str) -> float:
    """A quarter of the expected heterozygous calls, if some people may have one haplotype here.

    They may in inbred lines and on sex chromosomes. PLINK gives those numbers from 23 on, which in
    other species are autosomes, so there it takes a twentieth of people with next to no such call.
    """
    expected, seen = (X >= 0) @ (2 * frequency * (1 - frequency)), (X == 1).sum(axis=1)
    if not seen.any() and expected.sum() > 3 * _FEWEST_EXPECTED:
        return np.inf
    name = plain_name(name)
    numbered = name.isdigit() and int(name) >= 23 and np.mean(seen < expected / 10) > 0.05
    possible = name in _SEX_AND_MITOCHONDRIAL or numbered or seen.sum() < expected.sum() / 2
    whole = float(2 * frequency @ (1 - frequency))
    return whole / 4 if possible and whole >= _FEWEST_EXPECTED else 0.0
