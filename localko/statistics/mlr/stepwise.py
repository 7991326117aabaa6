"""A start for the sampler in which a proxy has given back what the real terms explain.

A column such as the decile of a sum explains more than any one curve of the sum's parts, so a
greedy start takes it first. Moving one coefficient at a time, the sampler would then need thousands
of sweeps to hand its effect over. Refitting all the chosen terms together does that at once.
"""

from __future__ import annotations

import numpy as np

from localko._runtime.arrays import Array
from localko.models.forward import forward_selection


def stepwise_start(gram: Array, target: Array, noise: float, df: int) -> Array:
    """Least squares on the terms that forward selection adds and backward elimination keeps."""
    gram, start = gram.astype(float), np.zeros_like(target)
    m, price = len(gram), 2 * np.log(20 * len(gram))
    ridge, entry = 1e-5 * gram.diagonal() + 1e-12, np.full(m, price * noise)
    for beta, score in zip(start, target, strict=True):
        chosen = forward_selection(gram, score, ridge, entry, 0, min(df // 4, 200), 0.0, df, 0.0)[0]
        while len(chosen):
            inverse = np.linalg.inv(gram[np.ix_(chosen, chosen)] + np.diag(ridge[chosen]))
            slopes = inverse @ score[chosen]
            gains = np.square(slopes) / inverse.diagonal()
            if gains.min() > price * noise:
                beta[chosen] = slopes
                break
            chosen = np.delete(chosen, gains.argmin())
    return start
