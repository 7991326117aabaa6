"""Where a table departs from one multivariate normal law: in subgroups, curves or shared tails.

Each function takes standardised float32 columns, one to a row. Its test is at a level of about
0.001 over all pairs of columns, and decides only which model is fitted.
"""

from __future__ import annotations

import numpy as np

from localko._runtime.arrays import Array, Index, Mask

SMALLEST_SUBGROUP = 25
"""Fewer rows than this say next to nothing about a correlation."""

_LEVEL = 0.001


def _critical(tests: int) -> float:
    """The squared z-score that any of so many tests passes with probability below the level."""
    return 2 * np.log(max(tests, 1) / _LEVEL)


def changed_covariances(U: Array, subgroups: Mask, own: Mask) -> Array:
    """How strongly each column's covariances differ between each subgroup and the other rows.

    ``subgroups`` has shape (m, n), and ``own`` (m, p) marks the columns that define each. The
    result has shape (m, p): the sum of a column's squared z-scores beyond the critical value.
    """
    p, n = U.shape
    if not len(subgroups):
        return np.zeros((0, p))
    total, squares = U @ U.T, U * U
    # The variance of a product, which must not vanish for rare columns that never coincide.
    precision = 1 / np.maximum(squares @ squares.T / n - (total / n) ** 2, np.float32(0.5))
    critical = np.float32(_critical(len(subgroups) * p * (p + 1) // 2))
    evidence, by_row = np.zeros((len(subgroups), p)), np.ascontiguousarray(U.T)
    for found, rows, defining in zip(evidence, subgroups, own, strict=True):
        inside = by_row.compress(rows if 2 * np.count_nonzero(rows) <= n else ~rows, axis=0)
        size, part = len(inside), inside.T @ inside
        sums = np.ones(size, dtype=U.dtype) @ inside
        # As the columns are centred, the covariance inside less that outside is this matrix times
        # n / (size * (n - size)).
        part -= total * (size / n) + np.outer(sums, sums * (1 / size - 1 / (n - size)))
        part *= part * precision
        part = np.maximum(part * (n / (size * (n - size))) - critical, 0)
        found[:] = part @ (~defining).astype(np.float32) * ~defining
    return evidence


def curved(U: Array) -> Index:
    """The columns with a U-shape or a wave in which another column follows them."""
    p, n = U.shape
    # Bounded curves keep a few far rows from passing for evidence.
    curves = np.stack([np.minimum(np.abs(U), 3), np.sin(2 * U)])
    curves -= curves.mean(axis=2, keepdims=True)
    curves -= U * (np.einsum("cji,ji->cj", curves, U) / n)[:, :, None]
    squares = np.maximum(np.einsum("cji,cji->cj", curves, curves), 1e-3)
    evidence = np.square(curves.reshape(2 * p, n) @ U.T).max(axis=1).reshape(2, p) / squares
    return np.flatnonzero(evidence.max(axis=0) > _critical(2 * p * p))


def share_tails(U: Array) -> bool:
    """Whether rows differ in scale, so that all columns are far from their centres together.

    Two halves of the columns are compared in their sums of squares. For normal columns these
    have the covariance ``2 * sum(r^2)`` over the pairs across the halves, with r the correlation.
    """
    p, n = U.shape
    first, second = U[: p // 2], U[p // 2 :]
    a, b = (np.einsum("ji,ji->i", half, half).astype(float) for half in (first, second))
    products = (a - a.mean()) * (b - b.mean())
    # Chance adds 1 / n to each squared correlation.
    expected = 2 * np.sum(np.square(first @ second.T / n, dtype=float) - 1 / n)
    return bool(products.mean() - expected > np.sqrt(_critical(1) / n) * products.std())
