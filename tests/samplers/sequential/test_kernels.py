import numpy as np
import pytest

from localko.samplers.sequential import kernels

SHAPES = [(5, 3), (9, 2048), (14, 4500)]


def predictors(d, n):
    return np.random.default_rng(d).normal(size=(d, n)).astype(np.float32)


def assert_close(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=1e-4, atol=1e-2)


@pytest.mark.parametrize("shape", SHAPES)
def test_products_equal_those_of_numpy(shape):
    Z, terms = predictors(*shape), np.array([[1, 0], [2, 4], [3, 3], [0, 4], [1, 2]])
    values, weight = Z[terms[:, 0]] * Z[terms[:, 1]], Z[1] ** 2
    assert_close(kernels.cross_products(values, Z), values @ Z.T)
    assert_close(kernels.linear_predictor(Z, terms, np.arange(5.0)), np.arange(5.0) @ values)
    assert_close(kernels.weighted_squares(Z, weight), Z**2 @ weight)
    gram, score = kernels.information(Z, terms, weight, Z[2])
    assert_close(gram, (values * weight) @ values.T)
    assert_close(score, values @ Z[2])


@pytest.mark.parametrize("shape", SHAPES)
def test_the_gram_matrix_follows_every_change(shape):
    Z = predictors(*shape)
    gram, expected = (Z @ Z.T).astype(float), Z.copy()
    weights = np.array([[0.5, 0], [-1, 2]])
    kernels.add_multiples(Z, gram, np.array([3, 4]), np.array([0, 2]), weights)
    expected[3:5] += weights @ expected[[0, 2]]
    expected[[2, 1]] = expected[:2] ** 2
    kernels.replace_rows(Z, gram, np.array([2, 1]), Z[:2] ** 2)
    assert_close(Z, expected)
    assert_close(gram, expected @ expected.T)
