r"""The evidence that effects differ between the two sides of a split, as a Bayes factor.

Row i adds ``residual_i * term_ij`` to the score of term j. These contributions are made orthonormal,
strongest main effect first, so that a block of correlated features counts once. The contrast of
two sides then gives each term a z-score, and if no effect differs these are close to independent
N(0, 1). The Bayes factor is

.. math:: \sum_s \pi_s \prod_j p_s(z_j \mid m_j) / \varphi(z_j),

where m_j is the term's main effect and s runs over a few ways in which effects might differ. It
has mean 1 if none does, whatever the priors, which therefore bear on power alone.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import logsumexp

from localko.arrays import Array, Index, Mask
from localko.regions.effects import Effects

MOST_TERMS = 400
_LEAST_NEW_VARIANCE = 0.05

# Prior weight, share of the acting features that differ, and the size of the difference as a
# share of what it would be if the feature acted on one side only.
_TIED_TO_MAIN_EFFECTS = ((0.4, 0.9, 1.0), (0.15, 0.3, 1.0), (0.1, 0.8, 0.35))
# Prior weight, number of terms in 200 that differ, and variance of their z-scores' means. These
# catch effects that change sign, which leave no main effect.
_FREE_OF_MAIN_EFFECTS = ((0.15, 10.0, 8.0), (0.2, 1.0, 40.0))


@dataclass(frozen=True, eq=False)
class Contrast:
    """What is needed to score any split of a node's rows.

    Attributes
    ----------
    scores
        Shape (n, m), float32 with orthonormal columns: each row's part in each term's score.
    main
        Shape (m,): the z-scores of the main effects, in the same basis.
    owner
        Shape (m,): the column of each term.
    """

    scores: Array
    main: Array
    owner: Index

    @cached_property
    def _squares(self) -> Array:
        return np.square(self.scores)

    @cached_property
    def _posterior(self) -> tuple[Array, Array, Array]:
        return _shrink(self.main)

    def z(self, first: Array) -> Array:
        """Shape (splits, m): how much larger each effect is on the first side.

        ``first`` has shape (n, splits): each row's share in that side.
        """
        side = first.astype(np.float32)
        side -= side.mean(axis=0)
        difference = side.T @ self.scores
        side *= side
        return difference / np.sqrt(side.T @ self._squares + 1e-12)

    def log_bayes_factor(
        self, z: Array, share: Array, clarity: Array, counted: Mask | None = None
    ) -> Array:
        """Shape (splits,): the evidence for a difference.

        Parameters
        ----------
        share
            Shape (splits,): the share of rows on the first side.
        clarity
            Shape (splits,): the share of the variance of the true side that the pairs reveal.
        counted
            Shape (splits, m): False for terms to leave out, such as the switch's own.
        """
        acts, mean, variance = self._posterior
        odds = ((1 - share) / share).astype(np.float32)[:, None]
        clarity = clarity.astype(np.float32)[:, None]
        # A feature that acts on one side only has a main effect, and a difference in proportion.
        ratios = np.sqrt(clarity * odds), -np.sqrt(clarity / odds)
        half_square, totals = z * z / 2, []

        def log_ratio(center: Array | float, spread: Array) -> Array:
            return half_square - (z - center) ** 2 / (2 + 2 * spread) - np.log1p(spread) / 2

        def add(weight: float, chance: Array, *ways: Array) -> None:
            top = np.maximum(np.maximum(ways[0], ways[-1]), 0)
            differs = sum(np.exp(way - top) for way in ways) / len(ways)
            terms = top + np.log((1 - chance) * np.exp(-top) + chance * differs)
            totals.append(np.log(weight) + (terms if counted is None else terms * counted).sum(1))

        for weight, differing, size in _TIED_TO_MAIN_EFFECTS:
            spread = size**2 * variance + (0.5 * size * (1 - size) * mean) ** 2
            ways = (log_ratio(ratio * (size * mean), ratio**2 * spread) for ratio in ratios)
            add(weight, differing * acts, *ways)
        favour = (acts + acts.mean()) / (2 * acts.mean())
        for weight, number, size in _FREE_OF_MAIN_EFFECTS:
            rate = max(number / 200, number**0.5 / len(acts))
            add(weight, np.minimum(rate * favour, 0.7), log_ratio(0.0, size * clarity))
        return logsumexp(np.array(totals, dtype=float), axis=0)


def contrast(
    effects: Effects, switch: Array | None = None, leave_out: Mask | None = None
) -> Contrast | None:
    """The contrast of a node, or None if no term is left whose effect could differ.

    Parameters
    ----------
    switch
        Shape (n, k): terms of a switch. They join the model and are regressed out of the other
        terms, so that a switch's own effect, however curved, does not pass for a difference.
    leave_out
        Shape (M,): terms that are not to be scored.
    """
    fit, n = effects.fit, len(effects.terms)
    adjusted = [np.ones((n, 1), dtype=np.float32), effects.terms[:, ~effects.tested]]
    if switch is not None:
        model = np.hstack([effects.terms[:, effects.active], switch])
        fit = effects.likelihood.fit(model, start=fit)
        adjusted.append(switch)
    chosen = np.flatnonzero(effects.tested if leave_out is None else effects.tested & ~leave_out)
    terms = effects.terms.take(chosen, axis=1)
    _regress_out(terms, np.hstack(adjusted), fit.weight.mean(axis=1))
    size = np.sqrt(np.mean(fit.residual**2)) or 1.0
    residual = (fit.residual / size).astype(np.float32)

    # One candidate for each term and linear predictor; the strongest are kept.
    squares = np.square(terms)
    spread = np.sqrt(squares.T @ np.square(residual))
    real = (spread > 0) & (squares.sum(axis=0) > 1e-3 * n)[:, None]
    marginal = terms.T @ (effects.baseline.residual / size).astype(np.float32)
    marginal = np.divide(marginal, spread, out=np.zeros_like(marginal), where=real)
    order = np.argsort(np.where(real, -np.abs(marginal), 1), axis=None, kind="stable")
    order = np.sort(order[: min(real.sum(), MOST_TERMS, max(n // 3, 1))])
    if len(order) == 0:
        return None
    term, response = np.unravel_index(order, marginal.shape)
    scores = terms if np.array_equal(term, np.arange(len(chosen))) else terms.take(term, axis=1)
    scores *= residual if residual.shape[1] == 1 else residual.take(response, axis=1)
    scores /= spread[term, response]

    kept, lower, main = _forward((scores.T @ scores).astype(float), marginal[term, response])
    basis = np.zeros((len(term), len(kept)), dtype=np.float32)
    basis[kept] = solve_triangular(lower, np.eye(len(kept)), lower=True).T
    return Contrast(scores @ basis, main, effects.owner[chosen[term[kept]]])


def _regress_out(terms: Array, basis: Array, weight: Array) -> None:
    weighted = basis * ((weight + 1e-12) / (weight.mean() + 1e-12)).astype(np.float32)[:, None]
    gram = weighted.T.astype(float) @ basis
    inverse = np.linalg.pinv(gram, rcond=1e-6, hermitian=True)
    terms -= basis @ (inverse @ (weighted.T @ terms)).astype(np.float32)


def _forward(correlation: Array, marginal: Array) -> tuple[Index, Array, Array]:
    """Cholesky's factorisation, taking next the term whose main effect adds most to those before.

    Returns the order, the factor, and each term's z-score given those before it. Terms that the
    earlier ones all but determine are dropped.
    """
    count = len(marginal)
    factor = np.zeros((count, count))
    score, variance = marginal.astype(float), correlation.diagonal().copy()
    order: list[int] = []
    main = []
    for step in range(count):
        gain = np.where(variance > _LEAST_NEW_VARIANCE, score**2 / np.maximum(variance, 1e-9), -1)
        j = int(gain.argmax())
        if gain[j] < 0:
            break
        pivot = np.sqrt(variance[j])
        factor[step] = (correlation[j] - factor[:step, j] @ factor[:step]) / pivot
        order.append(j)
        main.append(score[j] / pivot)
        score -= factor[step] * main[-1]
        variance -= factor[step] ** 2
    return np.array(order), factor[: len(order), order].T, np.array(main)


def _shrink(main: Array) -> tuple[Array, Array, Array]:
    """Each term's chance of acting, and the mean and variance of its main effect if it does.

    The prior is a point mass at 0 and centred normals, with weights fitted by EM.
    """
    widest = max(2, int(np.log(np.max(main**2) + 1) / np.log(3)))
    variances = np.r_[0.0, 2.5 * 3.0 ** np.arange(widest)]
    log_density = -(main[:, None] ** 2 / (1 + variances) + np.log1p(variances)) / 2
    density = np.exp(log_density - log_density.max(axis=1, keepdims=True))
    pseudo_counts = np.r_[4.0, np.full(widest, 1 / widest)]
    weights = pseudo_counts
    for _ in range(40):
        posterior = density * weights
        posterior /= posterior.sum(axis=1, keepdims=True)
        weights = posterior.sum(axis=0) + pseudo_counts
    acts = posterior[:, 1:].sum(axis=1)
    given_acts = posterior[:, 1:] / acts[:, None]
    kept = variances[1:] / (1 + variances[1:])
    factor = given_acts @ kept
    variance = factor + main**2 * np.maximum(given_acts @ kept**2 - factor**2, 0)
    return acts.astype(np.float32), (factor * main).astype(np.float32), variance.astype(np.float32)
