import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import expit

from localko.models.logistic import PRIOR_SCALE, fit_logistic


def fit(design, y):
    beta, inverse = np.zeros(len(design)), np.linalg.inv(design @ design.T / 4)
    residual, converged = fit_logistic(np.float32(design), np.float32(y), beta, inverse)
    assert converged
    return beta, residual


@pytest.mark.parametrize("size", [0.3, 3.0])
def test_it_finds_the_posterior_mode(size):
    rng = np.random.default_rng(0)
    design = np.vstack([np.ones(900), rng.normal(0, 0.5, (8, 900))])
    y = rng.random(900) < expit(size * rng.normal(size=9) @ design)

    def loss(beta):
        eta = beta @ design
        prior = np.log1p((beta[1:] / PRIOR_SCALE) ** 2).sum()
        return np.sum(np.logaddexp(0, eta) - y * eta) + prior

    beta, residual = fit(design, y)
    assert loss(beta) < minimize(loss, np.zeros(9)).fun + 0.1
    np.testing.assert_allclose(residual, y - expit(beta @ design), atol=1e-4)


def test_a_relation_without_exceptions_is_fitted_as_nearly_certain():
    x = np.random.default_rng(2).random(500) < 0.3
    _, residual = fit(np.array([np.ones(500), x - 0.3]), x)
    assert np.abs(residual).max() < 0.005
