"""Forward selection for the many small regressions of the sequential sampler.

A knockoff is fair if it covaries with every other column as its original does. A lasso or ridge
fit misses that by the size of its penalty, on just the columns that matter most. Here a chosen
predictor is fitted almost freely, so that its covariance is matched, and a predictor is left out
only while its mismatch is within sampling error.
"""

from __future__ import annotations

import numpy as np
from scipy.special import expit, ndtri

from localko._runtime.arrays import Array, Index, Mask
from localko._runtime.parallel import spans

_POOL = 40
_ROUNDS = 4
_MOST_CHOSEN = 120
_NEWTON_STEPS = 40
_PRIOR_SCALE = 1.25
_FAVOURED_ENTRY = 0.25
_NOISE_SHARE = 0.005


def regress(Z: Array, y: Array, allowed: Mask, *, logistic: bool, favoured: int = 0) -> Array:
    """Coefficients of a sparse regression of ``y`` on the ``allowed`` rows of ``Z``.

    Logistic coefficients have a Cauchy prior. It keeps a few coincidences between rare columns
    from looking like a law, yet gives way to a relation that holds without exception.

    Parameters
    ----------
    Z
        Shape (d, n): one predictor a row. Indicators span 1, and others have a deviation of 1/2.
    y
        Shape (n,), not constant; 0/1 if ``logistic``.
    favoured
        How many of the last predictors are expected to matter, and so need little evidence.

    Returns
    -------
    Array
        Shape (d,), zero where not chosen. The intercept is fitted but not returned.
    """
    d, n = Z.shape
    mean = Z @ np.full(n, 1 / n)
    variance = np.maximum(np.einsum("ij,ij->i", Z, Z) / n - mean**2, 0)
    allowed = allowed & (variance > 1e-10)
    entry = np.full(d, _entry_threshold(n, int(allowed.sum())))
    entry[d - favoured :] = _FAVOURED_ENTRY
    most = min(_MOST_CHOSEN, n // 3)
    center = y.mean()
    chosen = np.zeros(0, dtype=int)
    beta = np.array([np.log(center / (1 - center)) if logistic else center])
    eta = np.full(n, beta[0])

    for _ in range(_ROUNDS):
        if logistic:
            fitted = expit(eta)
            residual, weight = y - fitted, fitted * (1 - fitted)
            prior = _prior_precision(np.zeros(1))[0]
        else:
            residual, weight, prior = y - eta, np.ones(1), 1e-9
        evidence = (Z @ residual) ** 2 / (variance * n * weight.mean() + prior)
        pool = _candidates(evidence / entry, allowed, chosen)
        if not len(pool) or len(chosen) >= most:
            break
        columns = np.concatenate([chosen, pool])
        design = np.empty((1 + len(columns), n))
        design[0] = 1
        for row, j in zip(design[1:], columns, strict=True):
            np.subtract(Z[j], mean[j], out=row)
        start = np.concatenate([beta, np.zeros(len(pool))])
        precision = _penalties(start) if logistic else np.full(len(start), prior)
        gram = _gram(design, weight if logistic else None) + np.diag(precision)
        score = design @ residual - precision * start
        squares = None if logistic else (float(residual @ residual), n)
        kept = _forward(gram, score, len(beta), 1 + most, np.append(1, entry[columns]), squares)
        if len(kept) == len(beta):
            break
        chosen, design = columns[kept[1:] - 1], design[kept]
        if logistic:
            beta, eta = _newton(design, y, start[kept])
        else:
            beta = start[kept] + np.linalg.solve(gram[np.ix_(kept, kept)], score[kept])
            eta = beta @ design
    coefficients = np.zeros(d)
    coefficients[chosen] = beta[1:]
    return coefficients


def _entry_threshold(n: int, d: int) -> float:
    """The z^2 that admits a predictor: Akaike's 2, or more if noise would fill 1 row in 200."""
    return max(2.0, float(ndtri(min(0.5, _NOISE_SHARE / 2 * n / max(d, 1)))) ** 2)


def _candidates(evidence: Array, allowed: Mask, chosen: Index) -> Index:
    """The most promising predictors, and the neighbours of those already chosen.

    A neighbour is often the same column on another scale, which shows no promise on its own.
    """
    free = allowed.copy()
    free[chosen] = False
    best = np.argsort(np.where(free, -evidence, np.inf), kind="stable")[:_POOL]
    wanted = np.zeros(len(free), dtype=bool)
    wanted[np.clip(np.concatenate([best, chosen - 1, chosen + 1]), 0, len(free) - 1)] = True
    return np.flatnonzero(wanted & free)


def _forward(
    gram: Array,
    score: Array,
    fixed: int,
    most: int,
    entry: Array,
    squares: tuple[float, int] | None,
) -> Index:
    """Add predictors to the first ``fixed`` by a Cholesky factorisation that pivots on evidence.

    ``squares`` is the residual sum of squares and the number of rows, if the variance is unknown.
    """
    size = len(score)
    factor = np.empty((min(most, size), size))
    left, score = gram.diagonal().copy(), score.copy()
    floor = 1e-9 * left
    unexplained, n = squares or (0.0, 0)
    kept: list[int] = []
    for step in range(len(factor)):
        best = step
        if step >= fixed:
            gain = score**2 / np.where(left > floor, left * entry, np.inf)
            best = int(gain.argmax())
            noise = max(unexplained / (n - step), 1e-12 * squares[0] / n) if squares else 1.0
            if gain[best] <= noise:
                break
        pivot = np.sqrt(max(left[best], floor[best]))
        factor[step] = (gram[best] - factor[:step, best] @ factor[:step]) / pivot
        explained = score[best] / pivot
        unexplained -= explained**2
        score -= explained * factor[step]
        left -= factor[step] ** 2
        left[best] = 0
        kept.append(best)
    return np.array(kept)


def _newton(design: Array, y: Array, beta: Array) -> tuple[Array, Array]:
    """The posterior mode of a logistic regression, and its linear predictor."""
    eta = beta @ design
    loss = _loss(eta, y, beta)
    for _ in range(_NEWTON_STEPS):
        fitted, precision = expit(eta), _penalties(beta)
        score = design @ (y - fitted) - precision * beta
        step = np.linalg.solve(_gram(design, fitted * (1 - fitted)) + np.diag(precision), score)
        if score @ step < 0.02:
            break
        change = step @ design
        for length in 0.5 ** np.arange(20):
            trial = _loss(eta + length * change, y, beta + length * step)
            if trial < loss:
                break
        else:
            break
        beta, eta, loss = beta + length * step, eta + length * change, trial
    return beta, eta


def _gram(design: Array, weight: Array | None) -> Array:
    if weight is None:
        return design @ design.T
    # In pieces, so that the weighted copy of a long table stays in the cache.
    pieces = (design[:, rows] * np.sqrt(weight[rows]) for rows in spans(len(weight), 4_096))
    return np.asarray(sum(piece @ piece.T for piece in pieces))


def _prior_precision(beta: Array) -> Array:
    """The ridge penalty that has the Cauchy prior's gradient at ``beta``."""
    return 2 / (_PRIOR_SCALE**2 + beta**2)


def _penalties(beta: Array) -> Array:
    precision = _prior_precision(beta)
    precision[0] = 1e-9
    return precision


def _loss(eta: Array, y: Array, beta: Array) -> float:
    softplus = np.maximum(eta, 0) + np.log1p(np.exp(-np.abs(eta)))
    return float(softplus.sum() - y @ eta + np.log1p((beta[1:] / _PRIOR_SCALE) ** 2).sum())
