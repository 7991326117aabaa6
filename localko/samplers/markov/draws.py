"""Kernels for Markov chains and HMMs with any transition matrices, at O(K^2) per value.

``Q[j, l, k]`` is the chance of state k at position j after state l. Every row of ``Q[0]`` is the
initial distribution, so the first position needs no rule of its own.
"""

from __future__ import annotations

import numpy as np

from localko._runtime import kernels
from localko._runtime.arrays import Array, Index

kernel = kernels.kernel(error_model="numpy")


@kernel
def _choose(weights: Array, u: float) -> int:
    """The position that a uniform number picks. One with no weight is never picked."""
    rest, chosen = u * weights.sum(), 0
    for k in range(len(weights)):
        if weights[k] > 0:
            chosen, rest = k, rest - weights[k]
            if rest < 0:
                break
    return chosen


@kernel
def _propagate(before: Array, Q: Array, after: Array) -> None:
    after[:] = 0.0
    for m in range(len(before)):
        if before[m] > 0:
            for k in range(len(after)):
                after[k] += before[m] * Q[m, k]


@kernel
def knockoff_paths(Q: Array, ends: Index, Z: Index, random: Array) -> Index:
    """Knockoffs of the paths ``Z``, a group at a time (Sesia et al., 2020).

    The group from a to b is drawn with weight

        Q(copy[a] | path[a-1]) Q(copy[a] | copy[a-1]) / N(copy[a])
        * Q(copy[a+1] | copy[a]) ... Q(copy[b] | copy[b-1]) * Q(path[b+1] | copy[b]),

    and the sum of these weights, as a function of ``path[b+1]``, is the next group's N.
    """
    p, K, _ = Q.shape
    Zk = np.empty_like(Z)
    forward, weights = np.empty((p + 1, K)), np.empty(K)
    for i in range(len(Z)):
        start = 0
        forward[0] = Q[0, 0]
        for end in ends:
            if start > 0:
                for k in range(K):
                    both = Q[start, Z[i, start - 1], k] * Q[start, Zk[i, start - 1], k]
                    forward[start, k] = both / forward[start, k] if both > 0 else 0.0
                forward[start] /= forward[start].sum()
            for j in range(start + 1, min(end + 1, p)):
                _propagate(forward[j - 1], Q[j], forward[j])
            for j in range(end - 1, start - 1, -1):
                weights[:] = forward[j]
                if j + 1 < p:
                    target = Z[i, end] if j + 1 == end else Zk[i, j + 1]
                    for k in range(K):
                        weights[k] *= Q[j + 1, k, target]
                Zk[i, j] = _choose(weights, random[i, j])
            start = end
    return Zk


@kernel
def _filter(Q: Array, emissions: Array, x: Index, forward: Array) -> float:
    """Fill ``forward`` with P(state j | x up to j) and return log P(x). -1 is unobserved."""
    log_likelihood = 0.0
    for j in range(len(Q)):
        if j == 0:
            forward[0] = Q[0, 0]
        else:
            _propagate(forward[j - 1], Q[j], forward[j])
        if x[j] >= 0:
            forward[j] *= emissions[j, :, x[j]]
        mass = forward[j].sum()
        if mass == 0:
            return -np.inf
        forward[j] /= mass
        log_likelihood += np.log(mass)
    return log_likelihood


@kernel
def log_likelihoods(Q: Array, emissions: Array, X: Index) -> Array:
    """log P(row) for each row of ``X``."""
    forward = np.empty(Q.shape[:2])
    return np.array([_filter(Q, emissions, x, forward) for x in X])


@kernel
def posterior_paths(Q: Array, emissions: Array, X: Index, random: Array) -> Index:
    """Hidden paths given the rows of ``X``. A row that cannot occur gets a path of -1."""
    p, K, _ = Q.shape
    Z, forward = np.full_like(X, -1), np.empty((p, K))
    for i in range(len(X)):
        if _filter(Q, emissions, X[i], forward) > -np.inf:
            for j in range(p - 1, -1, -1):
                if j + 1 < p:
                    forward[j] *= Q[j + 1, :, Z[i, j + 1]]
                Z[i, j] = _choose(forward[j], random[i, j])
    return Z


@kernel
def emitted(emissions: Array, Z: Index, random: Array) -> Index:
    """Values given the hidden paths ``Z``."""
    X = np.empty_like(Z)
    for i in range(len(Z)):
        for j in range(Z.shape[1]):
            X[i, j] = _choose(emissions[j, Z[i, j]], random[i, j])
    return X
