"""A sum of single effects (Wang, Sarkar, Carbonetto and Stephens 2020).

    y = sum_l Z b_l + noise,    b_l is zero but for one feature, where it is N(0, V_l sigma^2).

Each b_l in turn gets its exact posterior given what the others leave, with V_l by maximum
likelihood. The columns of Z have length 1, and those of one feature are orthogonal, so a feature's
Bayes factor is a product over its columns and over the responses.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from localko._runtime.arrays import Array, Index

# Prior variances of a z-score, from 1 to a million.
_VARIANCES = 2.0 ** np.arange(21)
_MOST_SWEEPS, _SETTLED = 30, 5e-3
# A feature with a lower probability adds nothing to the fit but time.
_NEGLIGIBLE = 1e-6


@dataclass(frozen=True, eq=False)
class SingleEffect:
    """The posterior of one effect.

    Attributes
    ----------
    probability
        For each feature, that the effect is its own.
    z
        Shape (responses, columns): the z-scores given the other effects.
    log_bayes_factor
        Against no effect.
    fitted, variance
        Its posterior mean on the rows (responses, n), and its variance summed over them.
    """

    probability: Array
    z: Array
    log_bayes_factor: float
    fitted: Array
    variance: float


def single_effect(Z: Array, owner: Index, residual: Array, noise: float) -> SingleEffect:
    """For columns Z (m, n) of the features ``owner``, and a ``residual`` (responses, n)."""
    score = (residual.astype(Z.dtype) @ Z.T).astype(float)
    z = score / np.sqrt(noise)
    squares, width = np.bincount(owner, np.square(z).sum(axis=0)), np.bincount(owner) * len(z)
    shrink = (_VARIANCES / (1 + _VARIANCES))[:, None]
    log_factors = (shrink * squares - np.log1p(_VARIANCES)[:, None] * width) / 2
    top = log_factors.max(axis=1)
    weights = np.exp(np.maximum(log_factors - top[:, None], -80))
    evidence = top + np.log(weights.mean(axis=1))
    best = int(evidence.argmax())
    probability, kept = weights[best] / weights[best].sum(), float(shrink[best, 0])
    used = np.flatnonzero(probability[owner] > _NEGLIGIBLE)
    mean = (kept * score * probability[owner]).astype(Z.dtype)
    fitted = mean @ Z if 2 * len(used) > len(Z) else mean[:, used] @ Z[used]
    square = noise * probability @ (kept**2 * squares + kept * width)
    variance = max(square - np.square(fitted, dtype=float).sum(), 0)
    return SingleEffect(probability, z, float(evidence[best]), fitted, variance)


def sum_of_single_effects(
    Z: Array, owner: Index, response: Array, df: int, noise: float | None, most: int
) -> tuple[list[SingleEffect], Array, float]:
    """The effects, strongest first, with the residual and the variance of the noise.

    Effects are added, up to ``most``, while the data favour one more. If ``noise`` is None it is
    estimated, on ``df`` degrees of freedom.
    """
    effects: list[SingleEffect] = []
    residual = response.astype(float)

    def variance() -> float:
        squares = np.square(residual).sum() + sum(effect.variance for effect in effects)
        floor = 1e-10 * np.square(response, dtype=float).mean()
        return noise or max(float(squares) / (df * len(residual)), float(floor))

    for _ in range(_MOST_SWEEPS):
        before = len(effects)
        while len(effects) < most:
            new = single_effect(Z, owner, residual, variance())
            if new.log_bayes_factor <= 0:
                break
            effects.append(new)
            residual -= new.fitted
        change = float(len(effects) > before > 0)
        for old in list(effects) if len(effects) > 1 or noise is None else ():
            new = single_effect(Z, owner, residual + old.fitted, variance())
            place = effects.index(old)
            residual += old.fitted
            if new.log_bayes_factor > 0:
                effects[place] = new
                residual -= new.fitted
            else:
                del effects[place]
            change = max(change, np.abs(new.probability - old.probability).max())
        if change < _SETTLED:
            break
    return sorted(effects, key=lambda effect: -effect.log_bayes_factor), residual, variance()


def credible_set(probability: Array, coverage: float) -> Index:
    """The fewest features that hold this share of the probability, most probable first.

    A feature that is as probable as the last one is kept with it, so that copies stay together.
    """
    rounded = np.round(probability / probability.sum(), 6)
    order = np.argsort(-rounded, kind="stable")
    last = min(int(np.searchsorted(rounded[order].cumsum(), coverage)), len(order) - 1)
    return order[rounded[order] >= (1 - 1e-3) * rounded[order[last]]]
