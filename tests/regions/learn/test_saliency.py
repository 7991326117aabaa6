import numpy as np
import pytest

from localko.regions.learn import saliency
from tests.regions.learn.learner_cases import outcome


@pytest.mark.parametrize("family", ["gaussian", "binomial", "multinomial"])
def test_the_gradient_of_the_loss_matches_finite_differences(family):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((300, 4))
    y = outcome(2 * X[:, 0] * (X[:, 1] > 0) + X[:, 2], family, rng)
    target = saliency._target(y)
    network = saliency.train(X, target, seed=1)

    def loss(X):
        """From scikit-learn's own predictions."""
        if family == "gaussian":
            return (network.predict(X) - target[:, 0]) ** 2 / 2
        return -np.log(network.predict_proba(X)[np.arange(300), y.values.astype(int)])

    h = 1e-7
    expected = np.column_stack([(loss(X + h * e) - loss(X - h * e)) / (2 * h) for e in np.eye(4)])
    assert np.abs(expected).mean() > 0.02
    gradient = saliency.loss_gradient(network, X, target)[0]
    # A step across the kink of a unit has no derivative to agree with.
    assert np.isclose(gradient, expected, atol=1e-5).mean() > 0.99


def test_a_network_that_never_beats_a_constant_is_not_used():
    rng = np.random.default_rng(0)
    X, noise = rng.standard_normal((500, 30)), rng.standard_normal((500, 1))
    assert saliency.train(X, noise, seed=1) is None
    assert saliency.train(X, noise + X[:, :1], seed=1) is not None
