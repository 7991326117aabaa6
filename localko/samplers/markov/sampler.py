"""Knockoffs for discrete columns that form a Markov chain."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from localko._runtime.arrays import Array, Index
from localko.data.columns import Block, Column
from localko.errors import LocalkoError, listing
from localko.samplers.markov import chromosomes
from localko.samplers.markov.chromosomes import Chromosome
from localko.samplers.markov.genome import GenomeModel, Law
from localko.samplers.markov.shrinkage import Start, fit_genomes
from localko.samplers.protocol import Scope

MAX_VALUES = 32  # A transition matrix of more values has over a thousand cells to estimate.


class MarkovChain:
    """Knockoffs for discrete columns, each of which depends on earlier ones through the last.

    The knockoffs are exact for the chain (Sesia, Sabatti and Candes, 2019). Estimated, it has one
    smoothed transition matrix for each pair of neighbouring columns, whose values may be numbers
    or labels. Passed to `local_knockoffs` unfitted, it is estimated for each region, given the held
    columns and the covariates.

    Examples
    --------
    >>> from localko.samplers import MarkovChain
    >>> chain = MarkovChain.from_parameters([0.5, 0.5], [[0.8, 0.2], [0.2, 0.8]])
    >>> chain.sample([[0, 0, 1, 1], [1, 1, 1, 0]], seed=1).shape
    (2, 4)
    """

    def __init__(self) -> None:
        self._known: tuple[Array, Array] | None = None
        self._fitted: GenomeModel | None = None
        self._columns: tuple[Column, ...] = ()
        self._names: list[str] | None = None

    def __repr__(self) -> str:
        return "MarkovChain()"

    @classmethod
    def from_parameters(cls, initial: Any, transitions: Any) -> Self:
        """A known chain on the states 0, ..., K - 1.

        Parameters
        ----------
        initial : array of shape (K,)
        transitions : array of shape (p - 1, K, K), or (K, K) if the same at every step
            ``transitions[j, l, k]`` is the chance of k in column j + 1 after l in column j.

        Returns
        -------
        MarkovChain
        """
        chain = cls()
        chain._known = check_chain(initial, transitions)
        return chain

    @property
    def source(self) -> str:
        """``"unfitted"``, ``"fitted"`` or ``"known"``."""
        return "known" if self._known else "fitted" if self._fitted else "unfitted"

    @property
    def n_features(self) -> int | None:
        """The number of encoded columns in the model, if it is for a fixed number."""
        if self._known:
            return len(self._known[1]) + 1 if self._known[1].ndim == 3 else None
        return sum(column.width for column in self._columns) or None

    def fit(self, X: Any) -> Self:
        """Estimate the chain from an array, a DataFrame or `Genotypes`. A known chain is kept.

        Returns
        -------
        MarkovChain
            This object.
        """
        block = chromosomes.as_block(X)
        if self._known:
            self._known_law(block)
        else:
            self._fitted = self.fit_region(chromosomes.whole(block), 0)
            self._columns, self._names = block.columns, chromosomes.column_names(block)
        return self

    def fit_region(self, scope: Scope, seed: int) -> GenomeModel:
        """Estimate the chain for a region, borrowing from the other rows."""
        return self.fit_regions([scope], [seed])[0]

    def fit_regions(self, scopes: Sequence[Scope], seeds: Sequence[int]) -> list[GenomeModel]:
        """`fit_region` for several regions of one data set, which share the fit to all rows."""
        for scope in scopes:
            self._check(scope)
        return fit_genomes(scopes, seeds, _Counter, _is_discrete, "Markov chain")

    def _check(self, scope: Scope) -> None:
        block = scope.features
        if scope.clusters is not None and not _all_snps(block.take(columns=scope.tested)):
            raise LocalkoError(
                "With clusters, Markov knockoffs are for the 0/1/2 genotypes of relatives. For "
                "other features use knockoffs='sequential'."
            )
        bad = [j for j in scope.tested if not _is_discrete(block.columns[j], block.values[:, j])]
        if bad:
            raise LocalkoError(
                f"Markov knockoffs need columns with at most {MAX_VALUES} values and none missing, "
                f"unlike {listing(block.names[j] for j in bad)}. Fill or bin them, or use "
                "knockoffs='sequential'."
            )

    def sample(self, X: Any, seed: int | None = None, groups: Any = None) -> Any:
        """Knockoffs of ``X``.

        ``groups`` has one label per column, and the columns of a group must be neighbours.

        Returns
        -------
        DataFrame or ndarray
            A DataFrame like ``X`` if it is one.
        """
        if self.source == "unfitted":
            raise LocalkoError("This MarkovChain is not fitted. Call fit(X) first.")
        block = chromosomes.as_block(X)
        if self._fitted is None:
            return sample_known(self._known_law(block), X, block, seed, groups)
        chromosomes.check_columns(block, len(self._columns), self._names)
        scope = chromosomes.whole(_recoded(block, self._columns), groups)
        model = GenomeModel(chromosomes.whole_chains(scope), self._fitted.laws)
        return _like(X, model.knockoffs(scope, seed))

    def _known_law(self, block: Block) -> MarkovLaw:
        assert self._known is not None
        Q = stack_chain(*self._known, block)
        check_states(block, Q.shape[1])
        return MarkovLaw(Q, np.broadcast_to(np.arange(Q.shape[1]), Q.shape[:2]))


@dataclass(frozen=True, eq=False)
class MarkovLaw:
    """``Q`` as in `markov.draws`. State k of column j stands for ``values[j, k]``."""

    Q: Array
    values: Array

    def knockoffs(self, X: Array, ends: Index, rng: np.random.Generator) -> Array:
        from localko.samplers.markov.draws import knockoff_paths

        Z, columns = _states(self.values, X), np.arange(X.shape[1])
        if (self.values[columns, Z] != X).any():
            raise LocalkoError(
                "X has a value that its column did not have when the chain was fitted. "
                "Fit the chain to these rows too."
            )
        if not self.Q[columns, np.roll(Z, 1, axis=1), Z].all():
            raise impossible_row()
        return self.values[columns, knockoff_paths(self.Q, ends, Z, rng.random(X.shape))]


class _Counter:
    """The `shrinkage.Estimator` of a chain. Nothing is hidden, so EM is counting."""

    rounds = 1

    def __init__(self, scope: Scope, chain: Chromosome) -> None:
        self.scope, self.chain = scope, chain
        columns = [scope.features.values[:, j] for j in chain.features]
        for place, c in sorted(zip(chain.places, chain.covariates, strict=True), reverse=True):
            columns.insert(place, scope.covariates.values[:, c])
        tallies = [np.unique(column, return_counts=True) for column in columns]
        shape = len(tallies), max(len(values) for values, _ in tallies)
        self.values, self.frequency = np.full(shape, np.inf), np.zeros(shape)
        for j, (values, counts) in enumerate(tallies):
            self.values[j, : len(values)] = values
            self.frequency[j, : len(values)] = counts / counts.sum()

    def start(self, rows: Index, rng: np.random.Generator) -> Start:
        """Counting needs no law to start from."""
        return Start(None, True, rows[:0], 0.0)

    def count(self, law: MarkovLaw | None, rows: Index) -> Array:
        p, K = self.values.shape
        counts = np.zeros(p * K * K)
        for chunk in self.chain.chunks(rows):
            Z = _states(self.values, self.chain.read(self.scope, chunk))
            cells = np.arange(p) * K * K + Z
            cells[:, 1:] += K * Z[:, :-1]
            counts += np.bincount(cells.ravel(), minlength=len(counts))
        return counts.reshape(p, K, K) / len(rows)

    def maximise(self, counts: Array, people: float) -> MarkovLaw:
        # One more person in every row, who follows the column's frequencies, keeps all paths open.
        Q = counts * people + self.frequency[:, None, :]
        Q[0] = Q[0, 0]
        return MarkovLaw(Q / Q.sum(axis=2, keepdims=True), self.values)

    def score(self, law: MarkovLaw, rows: Index, tested: Array) -> Array:
        from localko.samplers.markov.draws import log_likelihoods

        p, K = self.values.shape
        seen = np.tile(np.eye(K), (p, 1, 1))
        Z = _states(self.values, self.chain.read(self.scope, rows))
        held = np.where(tested, -1, Z)
        return log_likelihoods(law.Q, seen, Z) - log_likelihoods(law.Q, seen, held)


def _states(values: Array, X: Array) -> Index:
    Z = np.zeros(X.shape, dtype=np.int64)
    for k in range(1, values.shape[1]):
        Z += values[:, k] <= X
    return Z


def _is_discrete(column: Column, values: Array) -> bool:
    distinct = np.unique(values)
    missing = np.isnan(distinct[-1]) or (column.kind == "genotype" and distinct[0] < 0)
    return len(distinct) <= MAX_VALUES and not missing


def _all_snps(block: Block) -> bool:
    return all(c.levels is None for c in block.columns) and chromosomes.are_calls(block.values)


def _recoded(block: Block, fitted: tuple[Column, ...]) -> Block:
    """The block with its levels numbered, and its chromosomes named, as in the fit."""
    values = block.values
    for j, (now, then) in enumerate(zip(block.columns, fitted, strict=True)):
        if now.levels != then.levels:
            values = values.astype(float) if values is block.values else values
            codes = np.append(pd.Index(then.levels or ()).get_indexer(now.levels or ()), -1)
            old = np.nan_to_num(values[:, j], nan=-1).astype(int) if now.levels else -1
            values[:, j] = np.where(codes[old] < 0, np.nan, codes[old])
    return Block(values, fitted)


def _like(X: Any, knockoffs: Block) -> Any:
    """Knockoffs in the container and the types of ``X``."""
    from localko.readers.genotypes.genotypes import Genotypes

    if isinstance(X, Block | Genotypes) or type(X).__module__.startswith("scipy"):
        return knockoffs.values
    like = X if isinstance(X, pd.DataFrame) else pd.DataFrame(np.asarray(X), copy=False)
    if all(column.levels is None for column in knockoffs.columns) and like is not X:
        return knockoffs.values.astype(like.dtypes.iloc[0], copy=False)
    columns = {}
    for j, column in enumerate(knockoffs.columns):
        original, drawn = like.iloc[:, j], pd.Series(knockoffs.values[:, j])
        if column.levels is not None:
            drawn = pd.Series(_labels(original, column.levels)[drawn.to_numpy(dtype=int)])
        if isinstance(original.dtype, pd.CategoricalDtype):
            unseen = pd.Index(drawn.unique()).difference(original.cat.categories)
            original = original.cat.add_categories(unseen)
        columns[j] = drawn.astype(original.dtype)
    frame = pd.DataFrame(columns).set_axis(like.index).set_axis(like.columns, axis=1)
    return frame if like is X else frame.to_numpy()


def _labels(original: pd.Series, levels: tuple[str, ...]) -> Array:
    """The levels as the caller's own objects, which need not be text."""
    if pd.api.types.infer_dtype(original) == "boolean":
        return np.array([False, True])
    categorical = isinstance(original.dtype, pd.CategoricalDtype)
    known = original.cat.categories if categorical else original.unique()
    objects = {str(value): value for value in known}
    return np.array([objects.get(level, level) for level in levels], dtype=object)


def check_chain(initial: Any, transitions: Any) -> tuple[Array, Array]:
    """The parameters of a chain, checked."""
    initial = chromosomes.probabilities("initial", initial, "(K,)", 1)
    shapes = "(p - 1, K, K) or (K, K)"
    transitions = chromosomes.probabilities("transitions", transitions, shapes, 2, 3)
    if transitions.shape[-2:] != (len(initial),) * 2:
        raise LocalkoError(
            f"transitions must have shape {shapes}, with K = {len(initial)} as in initial; "
            f"got {transitions.shape}."
        )
    return initial, transitions


def stack_chain(initial: Array, transitions: Array, block: Block) -> Array:
    """``Q`` for the columns of a block."""
    if transitions.ndim == 3:
        chromosomes.check_columns(block, len(transitions) + 1)
    Q = np.empty((len(block.columns), len(initial), len(initial)))
    Q[0], Q[1:] = initial, transitions
    return Q


def check_states(block: Block, count: int) -> None:
    """Refuse values other than 0, ..., count - 1."""
    valid: Any = np.isin(block.values, np.arange(count)).all(axis=0)
    bad = [c.name for c, ok in zip(block.columns, valid, strict=True) if not ok or c.levels]
    if bad:
        raise LocalkoError(
            f"The model has the values 0 to {count - 1}, but there are others in {listing(bad)}. "
            "Recode them."
        )


def impossible_row() -> LocalkoError:
    return LocalkoError(
        "X has a row with probability 0 under the model. Check the parameters and the order of "
        "the columns."
    )


def sample_known(law: Law, X: Any, block: Block, seed: int | None, groups: Any) -> Any:
    """Knockoffs from a law that the user gave for all the columns, as one chain."""
    columns = tuple(replace(column, chromosome=None) for column in block.columns)
    scope = chromosomes.whole(Block(block.values, columns), groups)
    return _like(X, GenomeModel(chromosomes.whole_chains(scope), [[law]]).knockoffs(scope, seed))
