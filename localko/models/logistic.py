"""The logistic fit of the sequential sampler, which needs hundreds for one table.

`glm.fit_glm` builds a Hessian in each step, at n k^2 operations. Forward selection has already
given us one, so a quasi-Newton method that starts from it needs only n k for a step. That takes a
twentieth of the CPU time, from 1,000 rows by 10 terms to 20,000 by 100.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from localko._runtime.arrays import Array
from localko._runtime.kernels import kernel

PRIOR_SCALE = 1.25
"""Of the Cauchy prior on a log odds ratio: half that of Gelman et al. (2008), because among many
rare columns a few coincidences are sure to happen. It gives way to a relation with no exception."""

# A step that gains this much log likelihood moves the fit by a third of a standard error.
_NEGLIGIBLE_GAIN = 0.05
_MOST_STEPS, _MOST_TRIALS = 500, 30
_ONE = np.float32(1)


@kernel(fastmath=True, error_model="numpy")
def _residuals(
    eta: Array, change: Array, length: float, y: Array, residual: Array
) -> tuple[Any, Any]:
    """Fill in y - p at ``eta + length * change``, and give the slope and curvature on that line."""
    slope = curvature = np.float32(0)
    step, bound = np.float32(length), np.float32(16)
    for i in range(len(y)):
        # exp(x) as (exp(x / 32))^32, by its series: unlike a call of exp, this is vectorised.
        x = min(max(eta[i] + step * change[i], -bound), bound) * np.float32(1 / 32)
        odds = np.float32(1 / 6) + x * (np.float32(1 / 24) + x * np.float32(1 / 120))
        odds = _ONE + x * (_ONE + x * (np.float32(1 / 2) + x * odds))
        for _ in range(5):
            odds *= odds
        failure = _ONE / (_ONE + odds)
        residual[i] = y[i] - _ONE + failure
        slope += residual[i] * change[i]
        curvature += odds * failure * failure * change[i] * change[i]
    return slope, curvature


@kernel(fastmath=True, error_model="numpy")
def fit_logistic(design: Array, y: Array, beta: Array, inverse: Array) -> tuple[Array, bool]:
    """Move ``beta`` by BFGS steps to the maximum of

        sum_i (y_i eta_i - log(1 + exp(eta_i))) - sum_{j > 0} log(1 + (beta_j / scale)^2).

    ``design`` is float32 of shape (k, n), with ones in its first row, and ``inverse`` is a guess
    at the inverse Hessian. Returns the residuals, and whether the steps converged.
    """
    k = len(beta)
    eta, residual = beta.astype(np.float32) @ design, np.empty_like(y)
    _residuals(eta, eta, 0.0, y, residual)
    gradient, fall, step, image = np.zeros(k), np.zeros(k), np.zeros(k), np.zeros(k)
    gain = 0.0
    for _ in range(_MOST_STEPS):
        score = design @ residual
        for j in range(k):
            now = score[j] - (j > 0) * 2 * beta[j] / (PRIOR_SCALE**2 + beta[j] ** 2)
            fall[j], gradient[j] = gradient[j] - now, now
        _update_inverse(inverse, step, fall, image)
        direction = inverse @ gradient
        promise = float(direction @ gradient)
        if promise <= 1e-9:
            return residual, True
        change = direction.astype(np.float32) @ design
        # Newton's method along the line, inside a bracket.
        length, low, high = 1.0, 0.0, -1.0
        for trial in range(_MOST_TRIALS):
            slope, curvature = _residuals(eta, change, length, y, residual)
            for j in range(1, k):
                at = beta[j] + length * direction[j]
                precision = 2 / (PRIOR_SCALE**2 + at**2)
                slope -= precision * at * direction[j]
                curvature += precision * direction[j] ** 2
            if abs(slope) < 0.1 * promise or trial == _MOST_TRIALS - 1:
                break
            low, high = (length, high) if slope > 0 else (low, length)
            length += min(slope / (curvature + 1e-30), 3 * length)
            if high > 0 and not low < length < high:
                length = (low + high) / 2
        for i in range(len(eta)):
            eta[i] += np.float32(length) * change[i]
        for j in range(k):
            step[j] = length * direction[j]
            beta[j] += step[j]
        # One small step after a large one may only mean that the Hessian is out of date.
        gain = gain / 20 + length * promise / 2
        if gain < _NEGLIGIBLE_GAIN:
            return residual, True
    return residual, False


@kernel(fastmath=True, error_model="numpy")
def _update_inverse(inverse: Array, step: Array, fall: Array, image: Array) -> None:
    """The BFGS update, after which ``inverse @ fall == step``. The prior can make it unsound."""
    curvature = step @ fall
    if curvature > 1e-12:
        np.dot(inverse, fall, image)
        stretch = (1 + fall @ image / curvature) / curvature
        for a in range(len(step)):
            own, other = stretch * step[a] - image[a] / curvature, step[a] / curvature
            for b in range(len(step)):
                inverse[a, b] += own * step[b] - other * image[b]
