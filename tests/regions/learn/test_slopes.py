import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from localko.regions.learn.mask import open_view
from localko.regions.learn.shared_effects import main_effects
from localko.regions.learn.slopes import Residuals, log_bayes_factor
from tests.regions.learn.learner_cases import dataset, normal_frame, outcome


def residuals_of(frame, y):
    return Residuals(main_effects(open_view(dataset(frame, y)), 10))


@pytest.mark.parametrize("z", [0, 0.5, 2, -5])
def test_the_bayes_factor_is_that_of_the_quasi_cauchy_prior(z):
    # The prior is normal with variance 1 / u - 1, where u has the Beta(1/2, 1) density.
    marginal = quad(lambda u: norm.pdf(z, scale=u**-0.5) * 0.5 * u**-0.5, 0, 1)[0]
    assert log_bayes_factor(np.array(z)) == pytest.approx(np.log(marginal / norm.pdf(z)), abs=1e-5)


def test_the_z_scores_of_each_side_are_those_of_least_squares_there():
    rng = np.random.default_rng(0)
    frame = normal_frame(4000, 2, rng)
    side = (frame.x1 > 0.5).to_numpy()
    y = outcome(frame.x0 * np.where(side, 0.2, 0.05), "gaussian", rng)
    x, sides = frame.x0.to_numpy(), np.column_stack([side, ~side]).astype(np.float32)
    expected = [x[rows] @ y.values[rows] / np.linalg.norm(x[rows]) for rows in (side, ~side)]
    slopes = residuals_of(frame, y).slopes(np.array([0]))
    np.testing.assert_allclose(slopes.z_within(sides)[:, 0], expected, atol=0.15)
    alone = slopes.varying(sides[:, :1])[:2, 0, 0]
    np.testing.assert_allclose(alone, log_bayes_factor(np.array(expected)), rtol=0.1)


def test_unequal_noise_does_not_make_a_large_constant_effect_seem_to_vary():
    rng, gains = np.random.default_rng(1), []
    for _ in range(40):
        frame = normal_frame(600, 2, rng)
        side = (frame.x1 > 1).to_numpy()
        y = outcome(5 * frame.x0 + 6 * side * rng.standard_normal(600), "gaussian", rng)
        slopes = residuals_of(frame, y).slopes(np.array([0]))
        best = slopes.varying(side[:, None].astype(np.float32)).max()
        gains.append(best - log_bayes_factor(slopes.z)[0])
    # With the model's own error the difference would have a standard deviation of 2.3.
    assert np.mean(np.array(gains) > np.log(6)) <= 0.05


def test_explaining_a_term_in_its_leaves_removes_its_difference_and_can_be_undone():
    rng = np.random.default_rng(2)
    frame = normal_frame(1000, 2, rng)
    leaves = np.column_stack([frame.x1 > 0, frame.x1 <= 0]).astype(np.float32)
    residuals = residuals_of(frame, outcome(frame.x0 * leaves[:, 0], "binomial", rng))
    before = residuals.slopes().z_within(leaves)[:, 0]
    fit = residuals.explain(0, leaves)
    assert np.ptp(residuals.slopes().z_within(leaves)[:, 0]) < 0.1 * np.ptp(before)
    residuals.restore(fit)
    np.testing.assert_allclose(residuals.slopes().z_within(leaves)[:, 0], before, atol=1e-3)
