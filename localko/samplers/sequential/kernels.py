"""Passes over the predictors Z, which are float32 with one predictor to a row."""

from __future__ import annotations

import numpy as np

from localko._runtime.arrays import Array, Index
from localko._runtime.kernels import kernel

# Sums are taken in float32 over this many rows of the table, which stay in the cache, and are
# then added in float64.
_PIECE = 2_048


@kernel(fastmath=True)
def _add_products(V: Array, Z: Array, start: int, stop: int, lower: bool, out: Array) -> None:
    """``out += V[:, start:stop] @ Z[:, start:stop].T``, or at least its ``lower`` triangle.

    BLAS first copies its factors, which costs more than the product when V has few rows. Here four
    rows of each are read at a time, so that each value that is loaded serves four sums.
    """
    m, d = len(V), len(Z)
    for b in range(0, d, 4):
        z0, z1 = Z[b, start:stop], Z[min(b + 1, d - 1), start:stop]
        z2, z3 = Z[min(b + 2, d - 1), start:stop], Z[min(b + 3, d - 1), start:stop]
        for a in range(b if lower else 0, m, 4):
            v0, v1 = V[a, start:stop], V[min(a + 1, m - 1), start:stop]
            v2, v3 = V[min(a + 2, m - 1), start:stop], V[min(a + 3, m - 1), start:stop]
            p0 = p1 = p2 = p3 = q0 = q1 = q2 = q3 = np.float32(0)
            r0 = r1 = r2 = r3 = s0 = s1 = s2 = s3 = np.float32(0)
            for i in range(len(z0)):
                w, x, y, z = z0[i], z1[i], z2[i], z3[i]
                p0, p1, p2, p3 = p0 + v0[i] * w, p1 + v0[i] * x, p2 + v0[i] * y, p3 + v0[i] * z
                q0, q1, q2, q3 = q0 + v1[i] * w, q1 + v1[i] * x, q2 + v1[i] * y, q3 + v1[i] * z
                r0, r1, r2, r3 = r0 + v2[i] * w, r1 + v2[i] * x, r2 + v2[i] * y, r3 + v2[i] * z
                s0, s1, s2, s3 = s0 + v3[i] * w, s1 + v3[i] * x, s2 + v3[i] * y, s3 + v3[i] * z
            sums = (p0, p1, p2, p3, q0, q1, q2, q3, r0, r1, r2, r3, s0, s1, s2, s3)
            for row in range(min(4, m - a)):
                for column in range(min(4, d - b)):
                    out[a + row, b + column] += sums[4 * row + column]


@kernel(fastmath=True)
def cross_products(V: Array, Z: Array) -> Array:
    """``V @ Z.T``, for a V of few rows."""
    products = np.zeros((len(V), len(Z)))
    if len(V) == 1:
        for b, product in enumerate(Z @ V[0]):
            products[0, b] = product
        return products
    for start in range(0, Z.shape[1], _PIECE):
        _add_products(V, Z, start, start + _PIECE, False, products)
    return products


@kernel(fastmath=True)
def weighted_squares(Z: Array, weight: Array) -> Array:
    """``Z**2 @ weight``."""
    sums = np.zeros(len(Z))
    for b in range(len(Z)):
        z, total = Z[b], np.float32(0)
        for i in range(len(z)):
            total += weight[i] * z[i] * z[i]
        sums[b] = total
    return sums


@kernel(fastmath=True)
def fill_terms(Z: Array, terms: Index, weight: Array, start: int, out: Array) -> None:
    """For each term (a, b), put ``Z[a] * Z[b] * weight`` from ``start`` on in a row of ``out``."""
    span = slice(start, start + out.shape[1])
    scale = weight[span]
    for t in range(len(terms)):
        first, second, row = Z[terms[t, 0], span], Z[terms[t, 1], span], out[t]
        for i in range(len(scale)):
            row[i] = first[i] * second[i] * scale[i]


@kernel(fastmath=True)
def design(Z: Array, terms: Index, rows: Index) -> Array:
    """For each term (a, b), ``Z[a] * Z[b]`` in the ascending ``rows`` of the table."""
    values = np.empty((len(terms), len(rows)), dtype=np.float32)
    if len(rows) == Z.shape[1]:
        fill_terms(Z, terms, Z[0], 0, values)
        return values
    for t, (a, b) in enumerate(terms):
        first, second, row = Z[a], Z[b], values[t]
        for i in range(len(rows)):
            row[i] = first[np.uintp(rows[i])]
        for i in range(len(rows) if b else 0):
            row[i] *= second[np.uintp(rows[i])]
    return values


@kernel(fastmath=True)
def information(Z: Array, terms: Index, weight: Array, residual: Array) -> tuple[Array, Array]:
    """The weighted Gram matrix of the terms, and their products with the residuals."""
    k, n = len(terms), len(weight)
    # The residuals over the roots of the weights are taken for one more term.
    root, piece = np.empty_like(weight), np.empty((k + 1, min(n, _PIECE)), dtype=np.float32)
    for i in range(n):
        root[i] = np.sqrt(weight[i]) + np.float32(1e-6)
    sums = np.zeros((k + 1, k + 1))
    for start in range(0, n, _PIECE):
        fill_terms(Z, terms, root, start, piece)
        size = min(_PIECE, n - start)
        for i in range(size):
            piece[k, i] = residual[start + i] / root[start + i]
        _add_products(piece, piece, 0, size, True, sums)
    gram = np.empty((k, k))
    for a in range(k):
        for b in range(a + 1):
            gram[a, b] = gram[b, a] = sums[a, b]
    return gram, sums[k, :k]


@kernel(fastmath=True)
def linear_predictor(Z: Array, terms: Index, coefficients: Array) -> Array:
    """The sum over the terms (a, b) of ``coefficient * Z[a] * Z[b]``."""
    eta = np.zeros(Z.shape[1], dtype=np.float32)
    for t in range(len(terms)):
        first, second, slope = Z[terms[t, 0]], Z[terms[t, 1]], np.float32(coefficients[t])
        for i in range(len(eta)):
            eta[i] += slope * first[i] * second[i]
    return eta


@kernel(fastmath=True)
def add_multiples(Z: Array, gram: Array, targets: Index, sources: Index, weights: Array) -> None:
    """``Z[targets] += weights @ Z[sources]``, with the same steps on ``gram = Z Z'``."""
    for t in range(len(targets)):
        for s in range(len(sources)):
            to, by, weight = targets[t], sources[s], weights[t, s]
            if weight != 0:
                row, added, single = Z[to], Z[by], np.float32(weight)
                for i in range(len(row)):
                    row[i] += single * added[i]
                square = gram[to, to] + 2 * weight * gram[to, by] + weight**2 * gram[by, by]
                for b in range(len(Z)):
                    gram[to, b] += weight * gram[by, b]
                gram[to, to] = square
                for b in range(len(targets)):
                    gram[targets[b], to] = gram[to, targets[b]]
                for b in range(len(sources)):
                    gram[sources[b], to] = gram[to, sources[b]]
    for b in range(len(Z)):
        for to in targets:
            gram[b, to] = gram[to, b]


@kernel(fastmath=True)
def replace_rows(Z: Array, gram: Array, rows: Index, values: Array) -> None:
    """``Z[rows] = values``, with their rows and columns of ``gram = Z Z'``."""
    for a in range(len(rows)):
        for i in range(Z.shape[1]):
            Z[rows[a], i] = values[a, i]
    products = cross_products(values, Z)
    for b in range(len(Z)):
        for a in range(len(rows)):
            gram[rows[a], b] = gram[b, rows[a]] = products[a, b]
