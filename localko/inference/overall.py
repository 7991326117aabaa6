"""Each feature's association with the outcome, and a test of all the features together."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtrc

from localko._runtime.arrays import Array
from localko._runtime.parallel import map_threads, spans
from localko._runtime.seeds import generator
from localko.inference.signals import unit_columns
from localko.samplers.protocol import Scope
from localko.statistics.mlr.working import Working

# The least p-value is then 0.005. The test stops early once chance has done as well ten times.
_ROUNDS, _PERMUTATIONS_PER_ROUND, _ENOUGH = 7, 57, 10
_CELLS_AT_ONCE = 1 << 21


def squared_z(scope: Scope, working: Working, responses: Array) -> Array:
    """For responses (b, k, n), each tested feature's chi-square in each, of shape (b, features).

    Factors and outcomes with classes have several degrees of freedom, whose excess is taken off.
    """
    b, k, n = responses.shape
    # A permuted residual has a part that the covariates explain, which must not count as noise.
    flat = responses.reshape(b * k, n)
    left = (flat - flat @ working.basis.T @ working.basis).reshape(b, k * n)
    noise = np.square(left).sum(axis=1, keepdims=True) / (k * working.df)
    flat = (left / np.sqrt(noise.clip(1e-30))).reshape(b * k, n)

    def some(span: slice) -> Array:
        block = scope.features.take(scope.rows, scope.tested[span])
        squares = np.square(flat @ unit_columns(block, working).T).reshape(b, k, -1).sum(axis=1)
        starts = np.searchsorted(block.owner, np.arange(len(block.columns)))
        excess = k * np.bincount(block.owner) - 1
        return np.maximum(np.add.reduceat(squares, starts, axis=1) - excess, 0)

    return np.hstack(map_threads(some, spans(len(scope.tested), max(1, _CELLS_AT_ONCE // n))))


def permutation_p_value(scope: Scope, working: Working, observed: Array, seed: int) -> float:
    """The outcome's residual is permuted, by whole clusters among those of one size.

    A cluster with no other of its size cannot move, so its residual gets a random sign instead.
    The largest chi-square is sensitive to a few effects and their sum to many, so the smaller of
    the two p-values is doubled.
    """
    rng, clusters = generator(seed, "permutations"), scope.region_clusters
    beaten, tried = np.zeros(2), 0
    while tried < _ROUNDS * _PERMUTATIONS_PER_ROUND and beaten.min() < _ENOUGH:
        orders = np.empty((_PERMUTATIONS_PER_ROUND, clusters.n), dtype=np.intp)
        signs = np.ones(orders.shape, dtype=np.float32)
        for order, sign in zip(orders, signs, strict=True):
            for rows in clusters.by_size:
                order[rows] = rng.permutation(rows)
                if len(rows) == 1:
                    sign[rows] = rng.choice([-1, 1])
        null = squared_z(scope, working, (working.response[:, orders] * signs).swapaxes(0, 1))
        beaten += (_summaries(null) >= _summaries(observed[None]) * (1 - 1e-5)).sum(axis=0)
        tried += len(orders)
    return float(min(1, 2 * (1 + beaten.min()) / (1 + tried)))


def _summaries(squares: Array) -> Array:
    return np.column_stack([squares.max(axis=1), squares.sum(axis=1)])


def bonferroni_p_value(observed: Array, n_features: int) -> float:
    """For the largest of the chi-squares, which were screened from so many features."""
    return float(min(1, n_features * chdtrc(1, observed.max())))
