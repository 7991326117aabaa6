import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import expit

from localko.samplers.sequential.stepwise import regress


@pytest.mark.parametrize("logistic", [False, True])
def test_the_chosen_predictors_get_their_maximum_likelihood_coefficients(logistic):
    rng = np.random.default_rng(0)
    Z = rng.normal(0, 0.5, (150, 3000))
    eta = 2 * Z[3] - Z[90] + 1.5 * Z[149] - 1
    y = (rng.random(3000) < expit(eta)) * 1.0 if logistic else eta + rng.normal(size=3000)
    beta = regress(Z, y, np.ones(150, dtype=bool), logistic=logistic)
    chosen = np.flatnonzero(beta)
    assert {3, 90, 149} <= set(chosen)
    assert len(chosen) < 40
    family = sm.families.Binomial() if logistic else sm.families.Gaussian()
    reference = sm.GLM(y, sm.add_constant(Z[chosen].T), family).fit().params[1:]
    np.testing.assert_allclose(beta[chosen], reference, atol=0.03 if logistic else 1e-8)


def test_barred_constant_and_repeated_predictors_are_not_chosen():
    rng = np.random.default_rng(1)
    x, z, noise = rng.normal(size=(3, 200))
    y = x + z + 0.1 * noise
    Z = np.array([y, np.ones(200), x, x, z])
    beta = regress(Z, y, np.array([False, True, True, True, True]), logistic=False)
    assert beta[0] == beta[1] == 0
    assert np.count_nonzero(beta[2:4]) == 1
    np.testing.assert_allclose([beta[2:4].sum(), beta[4]], 1, atol=0.03)


def test_a_relation_without_exceptions_is_fitted_as_nearly_certain():
    x = np.random.default_rng(2).random(500) < 0.3
    beta = regress(x[None] * 1.0, x * 1.0, np.ones(1, dtype=bool), logistic=True)
    assert 10 < beta[0] < 30
