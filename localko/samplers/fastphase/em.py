"""The fastPHASE model of one chromosome, and its estimation by EM.

EM starts from K people's own genotypes, so that each state is a plausible haplotype from end to
end, and then keeps a running average of the counts of small batches. That settles in a few passes
over a small cohort, and its cost does not grow with a large one.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from localko._runtime.arrays import Array, Index, Mask
from localko._runtime.parallel import map_threads, spans
from localko.samplers.fastphase import draws as genotype_draws
from localko.samplers.fastphase.recursions import JUMP, ONE, STAY, expected_counts, log_likelihoods
from localko.samplers.markov.chromosomes import Chain
from localko.samplers.markov.strata import thinned
from localko.samplers.protocol import Scope

# float32 cannot tell 1 - x from 1 below this. The floor also keeps every call possible, so that
# the forward recursion never divides by zero.
_RESOLUTION = 1e-7

_BATCH = 64
_STEPS = 96
_STEP_SIZE = 0.5
_FIRST_JUMP_RATE = 0.005
_LEAST_JUMP_RATE = 1e-4
_MOST_MUTATION = 0.05
_MUTATION_PEOPLE = 100
_PRIOR_JUMPS = 0.5
_PRIOR_ALLELES = 0.1

_SEX_AND_MITOCHONDRIAL = {"X", "Y", "Z", "W", "M", "MT", "23", "24", "26"}
_FEWEST_EXPECTED = 8.0


@dataclass(frozen=True, eq=False)
class GenotypeLaw:
    """Parameters as the kernels read them.

    Attributes
    ----------
    haploid_below
        A person with fewer heterozygous calls than this has one haplotype here, not two.
    """

    table: Array
    haploid_below: float = 0.0

    @classmethod
    def of(cls, r: Array, alpha: Array, theta: Array, haploid_below: float = 0.0) -> GenotypeLaw:
        leave = np.maximum(-np.expm1(-np.append(np.inf, r[1:])), _RESOLUTION)[:, None]
        theta = theta.clip(_RESOLUTION, 1 - _RESOLUTION)
        stay = np.broadcast_to(1 - leave, theta.shape)
        rows = [stay, leave * np.maximum(alpha, _RESOLUTION), theta, 1 - theta]
        return cls(np.ascontiguousarray(np.stack(rows, axis=1, dtype=np.float32)), haploid_below)

    def parameters(self) -> tuple[Array, Array, Array]:
        """``r``, ``alpha`` and ``theta``."""
        table = self.table.astype(float)
        with np.errstate(divide="ignore"):
            r = -np.log(table[:, STAY, 0])
        return r, table[:, JUMP] / table[:, JUMP].sum(axis=1, keepdims=True), table[:, ONE]

    def knockoffs(self, X: Array, ends: Index, rng: np.random.Generator) -> Array:
        X = X.astype(np.int8, copy=False)
        random = genotype_draws.uniforms(rng, *X.shape)
        Xk = genotype_draws.knockoffs(self.table, ends, X, self._haploid(X), random)
        return Xk if X.min() >= 0 else np.where(X < 0, X, Xk)

    def complete(self, X: Array, rng: np.random.Generator) -> Array:
        """``X`` with its missing calls drawn given the others."""
        random = genotype_draws.uniforms(rng, *X.shape)
        return genotype_draws.completed(self.table, X, self._haploid(X), random)

    def _haploid(self, X: Array) -> Mask:
        if not self.haploid_below:
            return np.zeros(len(X), dtype=bool)
        return (X == 1).sum(axis=1) < self.haploid_below * (X >= 0).mean(axis=1)


class GenotypeEM:
    """The `borrowing.Estimator` of the fastPHASE model. Missing calls are summed over."""

    rounds = 2

    def __init__(self, scope: Scope, chain: Chain, n_states: int) -> None:
        self.scope, self.chain, self.n_states = scope, chain, n_states
        rows = thinned(np.arange(len(scope.rows)), 2_000)
        tallies = np.zeros((3, len(chain.tested)))
        for chunk in chain.chunks(rows):
            X = self._read(chunk)
            tallies += [np.equal(X, call).sum(axis=0) for call in range(3)]
        called = tallies.sum(axis=0)
        self.frequency = ((tallies[1] + 2 * tallies[2] + 0.5) / (2 * called + 1))[:, None]
        heterozygous = 2 * (self.frequency * (1 - self.frequency))[:, 0]
        inbred = tallies[1].sum() < 0.5 * heterozygous @ called
        name = (chain.chromosome or "").upper().removeprefix("CHR")
        possible = inbred or name in _SEX_AND_MITOCHONDRIAL
        expected = float(heterozygous.sum())
        self.haploid_below = expected / 4 if possible and expected >= _FEWEST_EXPECTED else 0.0

    def _read(self, rows: Index) -> Array:
        return self.chain.read(self.scope, rows).astype(np.int8, copy=False)

    def start(self, rows: Index, rng: np.random.Generator) -> GenotypeLaw:
        K, p = self.n_states, len(self.frequency)
        founders = self._read(rng.choice(rows, K, replace=len(rows) < K)).T
        theta = np.where(founders < 0, self.frequency, 0.7 * self.frequency + 0.15 * founders)
        law = GenotypeLaw.of(np.full(p, _FIRST_JUMP_RATE), np.full((p, K), 1 / K), theta)
        counts = np.stack([2 * law.table[:, JUMP], 2 * theta / K, 2 * (1 - theta) / K], axis=1)
        batch = min(_BATCH, len(rows))
        passes = -(-_STEPS * batch // len(rows))
        order = np.concatenate([rng.permutation(rows) for _ in range(passes)])
        remembered = min(len(rows), batch * (2 - _STEP_SIZE) / _STEP_SIZE)
        for span in spans(_STEPS * batch, batch):
            counts += _STEP_SIZE * (self.count(law, np.sort(order[span])) - counts)
            law = self.maximise(counts, remembered)
        return law

    def count(self, law: GenotypeLaw, rows: Index) -> Array:
        # A bounded number of parts, since each returns counts as large as the model.
        chunks = self.chain.chunks(rows)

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
        return GenotypeLaw.of(-np.log1p(-leave), alpha, theta, self.haploid_below)

    def score(self, law: GenotypeLaw, rows: Index) -> float:
        def score_chunk(chunk: Index) -> float:
            X = self._read(chunk)
            score = log_likelihoods(law.table, X).sum()
            if not self.chain.tested.all():
                X[:, self.chain.tested] = -1
                score -= log_likelihoods(law.table, X).sum()
            return float(score)

        return sum(map_threads(score_chunk, self.chain.chunks(rows)))
