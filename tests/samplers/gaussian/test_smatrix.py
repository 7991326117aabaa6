import numpy as np
import pytest
from scipy.optimize import minimize

from localko import LocalkoError
from localko.samplers import solve_s
from localko.samplers.gaussian.smatrix import METHODS, knockoff_law, to_correlation
from localko.simulate.designs import ar1_covariance


def random_correlation(p, seed):
    A = np.random.default_rng(seed).normal(size=(p + 3, p))
    return to_correlation(A.T @ A)


@pytest.mark.parametrize("method", METHODS)
def test_s_is_feasible_and_on_the_scale_of_sigma(method):
    for seed in range(5):
        C, sd = random_correlation(20, seed), np.logspace(-4, 4, 20)
        s = solve_s(C, method)
        assert s.min() >= 0
        assert np.linalg.eigvalsh(2 * C - np.diag(s))[0] > -1e-9
        assert np.allclose(solve_s(C * sd * sd[:, None], method) / sd**2, s, atol=1e-5)
    alone = 2 / 1.3 if method == "wide" else 1
    assert np.allclose(solve_s(np.eye(3) * 4, method), 4 * alone, atol=1e-3)


@pytest.mark.parametrize(
    ("method", "loss"),
    [
        ("maxent", lambda s, slack: -np.log(s).sum() - np.log(slack).sum()),
        ("mvr", lambda s, slack: (1 / s).sum() + (1 / slack).sum()),
        ("sdp", lambda s, slack: -s.sum()),
    ],
)
def test_a_general_optimiser_does_no_better(method, loss):
    C = ar1_covariance(6, 0.7)

    def slack(s):
        return np.linalg.eigvalsh(2 * C - np.diag(s))

    def objective(s):
        return loss(s, np.maximum(slack(s), 1e-12))

    feasible = {"type": "ineq", "fun": slack}
    best = minimize(objective, np.full(6, 0.2), bounds=[(1e-4, 1)] * 6, constraints=feasible)
    assert objective(solve_s(C, method)) == pytest.approx(best.fun, abs=2e-3)


def test_equicorrelated_has_its_closed_form():
    assert np.allclose(solve_s(0.8 + 0.2 * np.eye(5), "equi"), 0.4)


@pytest.mark.parametrize("method", ["maxent", "mvr", "sdp"])
def test_singular_covariance_costs_only_the_determined_features(method):
    X = np.random.default_rng(0).normal(size=(500, 6))
    X[:, 2], X[:, 5] = X[:, 0] + X[:, 1], 7
    s = solve_s(np.cov(X.T), method)
    assert (s[[0, 1, 2, 5]] == 0).all()
    assert (s[[3, 4]] > 0.5).all()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("groups", [np.arange(9), np.array([2, 0, 0, 1, 2, 3, 3, 3, 4])])
def test_the_joint_law_is_exchangeable(method, groups):
    C = random_correlation(9, 1)
    pull, noise = knockoff_law(C, groups, method)
    keep = np.eye(9) - pull
    S = C - C @ keep
    assert np.allclose(keep.T @ C @ keep + noise.T @ noise, C)
    assert np.allclose(S, S.T)
    assert np.allclose(S[groups != groups[:, None]], 0)
    assert np.trace(S) > 0.05


def test_grouping_frees_near_copies():
    C = np.kron(np.eye(3), [[1, 0.999], [0.999, 1]])
    alone, together = (knockoff_law(C, g, "maxent")[0] for g in (np.arange(6), np.arange(6) // 2))
    assert np.diag(C @ alone).max() < 0.01
    assert np.diag(C @ together).min() > 0.95


@pytest.mark.parametrize(
    ("Sigma", "cause"),
    [
        (np.ones((2, 3)), "square"),
        ([[1, 0.5], [0, 1]], "symmetric"),
        ([[1, 2], [2, 1]], "semidefinite"),
        ([[1, np.nan], [np.nan, 1]], "finite"),
    ],
)
def test_bad_covariance(Sigma, cause):
    with pytest.raises(LocalkoError, match=cause):
        solve_s(Sigma)
