import numpy as np
import pytest
import statsmodels.api as sm

from localko.models.families import FAMILIES
from localko.models.glm import fit_glm
from localko.models.outcome import Outcome


def simulated(family, signal, rng, **parts):
    y = FAMILIES[family].simulate(signal, rng)
    if family == "cox":
        return Outcome(y[:, 0].round(1), family, event=y[:, 1], **parts)
    return Outcome(y, family, **parts)


@pytest.mark.parametrize("family", FAMILIES)
def test_score_and_curvature_are_derivatives_of_the_loss(family):
    rng = np.random.default_rng(0)
    parts = {"offset": rng.normal(size=60), "strata": rng.integers(3, size=60)}
    model = simulated(family, rng.normal(size=60), rng, **parts).model
    eta, h = rng.normal(size=(60, model.width)), 1e-4
    nudges = np.zeros((60, 60, model.width))
    nudges[:, :, -1] = h * np.eye(60)
    up, down = model.loss(eta[:, None] + nudges), model.loss(eta[:, None] - nudges)
    score, curvature = (part[:, -1] for part in model.derivatives(eta))
    np.testing.assert_allclose(score, (down - up) / (2 * h), atol=1e-6)
    second = (up + down - 2 * model.loss(eta)) / h**2
    if family == "cox":
        assert (curvature >= second - 1e-4).all()
    else:
        np.testing.assert_allclose(curvature, second, atol=1e-4)


def test_cox_with_strata_and_offset_matches_statsmodels():
    rng = np.random.default_rng(1)
    X, offset, strata = rng.normal(size=(300, 2)), rng.normal(size=300), rng.integers(9, size=300)
    y = simulated("cox", X[:, 0] + offset + strata / 4, rng, offset=offset, strata=strata)
    expected = sm.PHReg(y.values, X, y.event, strata=strata, offset=offset).fit().params
    fit = fit_glm(y.model, X, np.zeros(2), tol=1e-12, max_iter=100)
    np.testing.assert_allclose(fit.coefficients[:, 0], expected, atol=1e-4)
    assert fit.converged and not fit_glm(y.model, X, np.zeros(2), max_iter=1).converged


@pytest.mark.parametrize("family", FAMILIES)
def test_the_intercept_zeroes_the_score_beside_an_offset(family):
    rng = np.random.default_rng(2)
    offset = rng.normal(1, 2, 200)
    model = simulated(family, offset - 2, rng, offset=offset).model
    score = model.derivatives(np.zeros_like(model.y) + model.intercept())[0]
    np.testing.assert_allclose(score.mean(axis=0), 0, atol=1e-6)
    np.testing.assert_allclose(model.working_response(), score, atol=1e-6)
