"""Knockoffs for any discrete hidden Markov model with known parameters."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from localko._runtime.arrays import Array, Index
from localko.data.columns import Block
from localko.errors import LocalkoError
from localko.samplers.markov import chromosomes
from localko.samplers.markov import sampler as markov


class HiddenMarkov:
    """Exact knockoffs for a hidden Markov model (Sesia, Sabatti and Candes, 2019).

    A hidden path is drawn given each row, then a knockoff of that path, and from it the knockoff
    row. Make one with `from_parameters`. For genotypes, `GenotypeHMM` is faster and estimates its
    own parameters.

    Parameters
    ----------
    initial, transitions, emissions
        As for `from_parameters`.

    Examples
    --------
    >>> from localko.samplers import HiddenMarkov
    >>> transitions, emissions = [[0.9, 0.1], [0.1, 0.9]], [[0.8, 0.2, 0.0], [0.1, 0.3, 0.6]]
    >>> model = HiddenMarkov.from_parameters([0.5, 0.5], transitions, emissions)
    >>> model.sample([[0, 0, 1, 2], [2, 2, 1, 0]], seed=1).shape
    (2, 4)
    """

    def __init__(self, initial: Any, transitions: Any, emissions: Any) -> None:
        self.initial, self.transitions = markov.check_chain(initial, transitions)
        shapes = "(p, K, M) or (K, M)"
        self.emissions = chromosomes.probabilities("emissions", emissions, shapes, 2, 3)
        both_vary = self.emissions.ndim == self.transitions.ndim == 3
        if self.emissions.shape[-2] != len(self.initial) or (
            both_vary and len(self.emissions) != len(self.transitions) + 1
        ):
            raise LocalkoError(
                f"emissions must have shape {shapes}, with p and K as in transitions, whose shape "
                f"is {self.transitions.shape}; got {self.emissions.shape}."
            )

    def __repr__(self) -> str:
        return f"HiddenMarkov({len(self.initial)} states)"

    @classmethod
    def from_parameters(cls, initial: Any, transitions: Any, emissions: Any) -> Self:
        """A model with K hidden states and the values 0, ..., M - 1.

        Parameters
        ----------
        initial : array of shape (K,)
        transitions : array of shape (p - 1, K, K), or (K, K) if the same at every step
            ``transitions[j, l, k]`` is the chance of state k in column j + 1 after l in column j.
        emissions : array of shape (p, K, M), or (K, M) if the same in every column
            ``emissions[j, k, x]`` is the chance of value x in column j, in state k.

        Returns
        -------
        HiddenMarkov
        """
        return cls(initial, transitions, emissions)

    @property
    def source(self) -> str:
        """Always ``"known"``."""
        return "known"

    @property
    def n_features(self) -> int | None:
        """The number of columns in the model, unless it is the same at every step."""
        if self.emissions.ndim == 3:
            return len(self.emissions)
        return len(self.transitions) + 1 if self.transitions.ndim == 3 else None

    def fit(self, X: Any) -> Self:
        """Check that ``X`` has the model's columns and values. Nothing is estimated."""
        self._law(chromosomes.as_block(X))
        return self

    def sample(self, X: Any, seed: int | None = None, groups: Any = None) -> Any:
        """Knockoffs of ``X``.

        ``groups`` has one label per column, and the columns of a group must be neighbours.

        Returns
        -------
        DataFrame or ndarray
            A DataFrame like ``X`` if it is one.
        """
        block = chromosomes.as_block(X)
        return markov.sample_known(self._law(block), X, block, seed, groups)

    def _law(self, block: Block) -> _HiddenLaw:
        Q = markov.stack_chain(self.initial, self.transitions, block)
        if self.emissions.ndim == 3:
            chromosomes.check_columns(block, len(self.emissions))
        markov.check_states(block, self.emissions.shape[-1])
        shape = len(Q), *self.emissions.shape[-2:]
        return _HiddenLaw(Q, np.broadcast_to(self.emissions, shape).copy())


@dataclass(frozen=True, eq=False)
class _HiddenLaw:
    Q: Array
    emissions: Array

    def knockoffs(self, X: Array, ends: Index, rng: np.random.Generator) -> Array:
        from localko.samplers.markov.draws import emitted, knockoff_paths, posterior_paths

        Z = posterior_paths(self.Q, self.emissions, X.astype(np.int64), rng.random(X.shape))
        if Z.min() < 0:
            raise markov.impossible_row()
        Zk = knockoff_paths(self.Q, ends, Z, rng.random(X.shape))
        return emitted(self.emissions, Zk, rng.random(X.shape))
