"""Forward selection from a Gram matrix, at a cost that does not depend on the rows."""

from __future__ import annotations

import numpy as np

from localko._runtime.arrays import Array, Index
from localko._runtime.kernels import kernel

# A predictor with less than this share of its variance left is a combination of those chosen.
_COLLINEAR = 1e-6


@kernel(fastmath=True)
def forward_selection(
    gram: Array,
    score: Array,
    ridge: Array,
    entry: Array,
    fixed: int,
    most: int,
    squares: float,
    n: int,
    closest: float,
) -> tuple[Index, Array, float]:
    """Choose predictors one at a time, by a Cholesky factorisation that pivots on evidence.

    With H = ``gram + diag(ridge)`` and the set S chosen so far, predictor j has

        gain_j = (score_j - H_jS H_SS^-1 score_S)^2 / (H_jj - H_jS H_SS^-1 H_Sj),

    and its squared z-score is the gain over the noise variance. The predictor with the largest
    ratio of that to its ``entry`` joins S, while that ratio is above 1.

    Parameters
    ----------
    gram, score
        Z'Z and Z'y. Only the first ``len(score)`` rows and columns of ``gram`` are read.
    entry
        The squared z-score that admits each predictor. A predictor with 0 is barred.
    fixed, most
        The first ``fixed`` predictors are always chosen, and at most ``most`` in all.
    squares, n
        y'y and the number of rows, from which the noise variance is estimated. If ``squares`` is
        0 the variance is 1, as it is for the score and information of a likelihood.
    closest
        Stop once no more than this share of ``squares`` is unexplained.

    Returns
    -------
    The predictors in the order of choice, their coefficients, and the residual sum of squares.
    """
    size = len(score)
    most = min(most, size)
    chosen, explained = np.empty(most, dtype=np.int64), np.empty(most)
    factor = np.empty((most, size))
    left, floor, unexplained = np.empty(size), np.empty(size), np.empty(size)
    for j in range(size):
        left[j], unexplained[j] = gram[j, j] + ridge[j], score[j]
        floor[j] = _COLLINEAR * left[j]
    residual, k = squares, 0
    while k < most:
        best = k
        if k >= fixed:
            if squares > 0 and residual <= closest * squares:
                break
            best, record = -1, residual / (n - k) if squares > 0 else 1.0
            for j in range(size):
                price = left[j] * entry[j]
                if unexplained[j] ** 2 > record * price and price > 0 and left[j] > floor[j]:
                    best, record = j, unexplained[j] ** 2 / price
            if best < 0:
                break
        pivot, row = np.sqrt(max(left[best], floor[best])), factor[k]
        for j in range(size):
            row[j] = gram[best, j]
        for step in range(k):
            earlier, overlap = factor[step], factor[step, best]
            for j in range(size):
                row[j] -= overlap * earlier[j]
        share = unexplained[best] / pivot
        for j in range(size):
            row[j] /= pivot
            unexplained[j] -= share * row[j]
            left[j] -= row[j] ** 2
        chosen[k], explained[k], row[best], left[best] = best, share, pivot, 0.0
        residual -= share**2
        k += 1
    for step in range(k - 1, -1, -1):
        for later in range(step + 1, k):
            explained[step] -= factor[step, chosen[later]] * explained[later]
        explained[step] /= factor[step, chosen[step]]
    return chosen[:k], explained[:k], max(residual, closest * squares)
