import numpy as np

from localko.models.linalg import leading_eigenpairs, standardised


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
