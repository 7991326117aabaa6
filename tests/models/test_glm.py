import numpy as np
import pytest
import statsmodels.api as sm

from localko.models.glm import Likelihood
from localko.models.outcome import Outcome
from tests.regions.learn.learner_cases import FAMILIES, outcome


@pytest.mark.parametrize("family", FAMILIES)
def test_slopes_match_statsmodels(family):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((1500, 3))
    y = outcome(X @ [1, -0.5, 0], family, rng)
    slopes = Likelihood(y).fit(X, ridge=1e-6).coefficients[1:]
    if family == "cox":
        expected = sm.PHReg(y.values, X, y.event).fit().params
    elif family == "gaussian":
        expected = sm.OLS(y.values / y.values.std(), sm.add_constant(X)).fit().params[1:]
    else:
        model = {"binomial": sm.Logit, "poisson": sm.Poisson, "multinomial": sm.MNLogit}[family]
        expected = model(y.values, sm.add_constant(X)).fit(disp=0).params[1:]
    if family == "multinomial":
        slopes = slopes[:, 1:] - slopes[:, :1]
    np.testing.assert_allclose(slopes.squeeze(), expected, atol=0.02)


@pytest.mark.filterwarnings("error")
def test_separation_and_collinear_terms_give_a_finite_fit():
    x = np.linspace(-2, 2, 60)[:, None]
    fit = Likelihood(Outcome((x[:, 0] > 0).astype(float), "binomial")).fit(np.hstack([x, x, 0 * x]))
    assert np.isfinite(fit.coefficients).all()
    np.testing.assert_array_equal(fit.predictor > 0, x > 0)
