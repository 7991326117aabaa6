import numpy as np

from localko.models.linalg import leading_eigenpairs, least_squares, ridge, standardised


def test_standardising_survives_any_origin_and_unit():
    x = np.random.default_rng(0).normal(size=50)
    Z = standardised(np.column_stack([x + 1e10, x * 1e200, x * 1e-200, np.full(50, 0.1)]))
    np.testing.assert_allclose(Z[:, :3].T, [(x - x.mean()) / x.std()] * 3, atol=1e-4)
    assert Z.dtype == np.float32 and not Z[:, 3].any()


def test_leading_eigenpairs_match_the_full_decomposition():
    loadings = np.random.default_rng(1).normal(size=(60, 2)) * [3, 1]
    A = loadings @ loadings.T + np.eye(60)
    values, vectors = leading_eigenpairs(A.__matmul__, 60, 2)
    np.testing.assert_allclose(values, np.linalg.eigvalsh(A)[:-3:-1], rtol=1e-6)
    np.testing.assert_allclose(A @ vectors, vectors * values, atol=1e-2)


def test_ridge_is_least_squares_with_a_row_for_each_penalty():
    Z, Y = np.hsplit(np.random.default_rng(2).normal(size=(30, 7)), [5])
    longer = np.vstack([Z, 2 * np.eye(5)])
    slopes, inverse = ridge(Z, Y, 4.0)
    np.testing.assert_allclose(slopes, np.linalg.pinv(longer)[:, :30] @ Y)
    np.testing.assert_allclose(inverse @ longer.T @ longer, np.eye(5), atol=1e-12)


def test_least_squares_takes_weights_and_collinear_columns():
    Z, Y, weight = np.hsplit(np.random.default_rng(3).random((30, 7)), [4, 6])
    Z[:, 3] = Z[:, 0] + Z[:, 1]
    expected = np.linalg.lstsq(Z * weight**0.5, Y * weight**0.5, rcond=1e-8)[0]
    np.testing.assert_allclose(least_squares(Z, Y, Z * weight), expected)
