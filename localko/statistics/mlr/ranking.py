"""A quick score for every version in the pool, by which the pool is cut into contests.

Write a term's column in version v as M + b_v D: its midpoints, and its half gaps with the signs of
that version. With r the residual while the hypothesis is at its midpoints, and m the term's
posterior mean, the term's score and information in version v are

    a_v = (M'r + m M'M + (b_v D)'(r + m M)) / sigma^2,      I_v = |M + b_v D|^2 / sigma^2.

The signs depend on a row only through its label, so one Walsh-Hadamard transform of the sums by
label gives all versions at once. A version's score is the log Bayes factor that these imply, summed
over the hypothesis's terms. Once a strong effect's version stands out, it leaves the residual,
which sharpens the scores of all the others.
"""

from __future__ import annotations

import math

import numpy as np

from localko._runtime.arrays import Array, Index
from localko._runtime.kernels import kernel
from localko.statistics.mlr.gibbs import entries
from localko.statistics.mlr.survey import Survey
from localko.statistics.versions import Pool

# Each pass lets the effects that the last one placed reveal weaker ones. The last scores them all.
_PASSES = 3
# In standard errors. The order of a feature's versions hardly depends on it.
_SLAB = 6.0


def score_versions(found: Survey, pool: Pool) -> Array:
    """Shape (hypotheses, 2 * pool.size): larger where a version is more likely the original."""
    fit, terms = found.posterior, found.terms
    bounds, term, side = entries(found.owners)
    column = terms.reads[term, side]
    gaps = pool.first - pool.second
    if not np.array_equal(column, np.arange(len(gaps))):
        gaps = gaps[column]
    middle = _Midpoints(pool)
    for e in np.flatnonzero(term >= terms.n_columns):
        t, j = term[e], column[e]
        if side[e]:
            gaps[e] *= middle[terms.reads[t, 0]]
        else:
            gaps[e] = terms.extra(t, pool.first[j], middle) - terms.extra(t, pool.second[j], middle)  # type: ignore[arg-type]
    gaps *= 0.5

    # One normal slab a term: that of the guide where it is the likelier source of an effect.
    guided = fit.trust * found.prior.guide[0]
    own = np.where(np.isnan(found.prior.log_odds), fit.sparsity, np.exp(found.prior.log_odds))
    chance = np.minimum(np.maximum(guided, own), 0.99)
    unguided = np.array([[0], [_SLAB**2 * fit.noise / fit.unit]])
    slab = np.where(guided > own, found.prior.guide[1:], unguided)
    return _score(
        found.design, found.working.whiten(gaps), found.residual.copy(), fit.mean,
        fit.inclusion.max(axis=0) > 0.5, np.log(chance / (1 - chance)), slab, fit.noise,
        found.working.noise is None, bounds, term, pool.labels, pool.size,
    )  # fmt: skip


class _Midpoints:
    """The pool's midpoints, a column at a time."""

    def __init__(self, pool: Pool) -> None:
        self.pool = pool

    def __getitem__(self, j: int) -> Array:
        return (self.pool.first[j] + self.pool.second[j]) / 2


@kernel
def _transform(values: Array) -> None:
    """Multiply by the Hadamard matrix, in place."""
    half = 1
    while half < len(values):
        for start in range(0, len(values), 2 * half):
            for i in range(start, start + half):
                values[i], values[i + half] = (
                    values[i] + values[i + half],
                    values[i] - values[i + half],
                )
        half *= 2


@kernel(fastmath=True)
def _dot(one: Array, other: Array) -> float:
    total = 0.0
    for i in range(len(one)):
        total += one[i] * other[i]
    return total


@kernel
def _by_swap(one: Array, other: Array, labels: Index, out: Array) -> None:
    """The product of two columns, after each of the pool's swaps has set the signs of one."""
    if len(out) == 1:
        out[0] = _dot(one, other)
        return
    out[:] = 0
    for i, label in enumerate(labels):
        out[label] += one[i] * other[i]
    _transform(out)


@kernel(error_model="numpy")
def _score(
    design: Array, gaps: Array, residual: Array, mean: Array, included: Array, log_odds: Array,
    slab: Array, noise: float, learn_noise: bool, bounds: Index, term: Index, labels: Index,
    size: int,
) -> Array:  # fmt: skip
    n_hypotheses, k = len(bounds) - 1, len(residual)
    scores = np.zeros((n_hypotheses, 2 * size))
    signs = np.zeros((n_hypotheses, size))  # The posterior mean of each label's sign.
    cross, gain = np.empty(size), np.empty(size)
    start_noise, start_rss = noise, _dot(residual.ravel(), residual.ravel())
    for remaining in range(_PASSES - 1, -1, -1):
        for h in range(n_hypotheses):
            first, last, strong = bounds[h], bounds[h + 1], False
            for e in range(first, last):
                strong |= included[term[e]]
            if remaining and not strong:
                continue
            if strong:
                _shift(residual, gaps[first:last], mean, term[first:last], signs[h], labels, 1.0)
            own = scores[h]
            own[:] = 0
            for e in range(first, last):
                t, M, D = term[e], design[term[e]], gaps[e]
                MM = _dot(M, M)
                length = MM + _dot(D, D)
                _by_swap(D, M, labels, cross)
                center, V = slab[0, t], slab[1, t]
                offset = log_odds[t] - 0.5 * math.log1p(length * V / noise)
                for o in range(k):
                    level = _dot(M, residual[o]) + mean[o, t] * MM
                    _by_swap(D, residual[o], labels, gain)
                    for v in range(2 * size):
                        c, sign = (v, 1.0) if v < size else (v - size, -1.0)
                        a = (level + sign * (gain[c] + mean[o, t] * cross[c])) / noise
                        information = max(length + 2 * sign * cross[c], 0.0) / noise
                        x = 2 * a * center + a * a * V - information * center * center
                        x = offset + x / (2 + 2 * information * V)
                        own[v] += x if x > 30 else math.log1p(math.exp(x))
            if strong:
                top, total = own.max(), 0.0
                for c in range(size):
                    kept, mirrored = math.exp(own[c] - top), math.exp(own[c + size] - top)
                    signs[h, c] = kept - mirrored
                    total += kept + mirrored
                signs[h] /= total
                _transform(signs[h])
                _shift(residual, gaps[first:last], mean, term[first:last], signs[h], labels, -1.0)
        if learn_noise:
            noise = start_noise * max(_dot(residual.ravel(), residual.ravel()) / start_rss, 1e-6)
    return scores


@kernel
def _shift(
    residual: Array, gaps: Array, mean: Array, terms: Index, signs: Array, labels: Index, by: float
) -> None:
    """Add ``by`` times what a hypothesis's expected gaps contribute to the fit."""
    for e, t in enumerate(terms):
        for o in range(len(residual)):
            for i, label in enumerate(labels):
                residual[o, i] += by * mean[o, t] * signs[label] * gaps[e, i]
