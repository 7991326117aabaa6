import numpy as np
import pytest
from sklearn.linear_model import Lasso, Ridge

from localko import LocalkoError
from localko.samplers import Gaussian
from localko.simulate.designs import linear_design
from localko.statistics import STATISTICS, compute


def problem(family="binomial", n=200):
    X, y, _ = linear_design(n, 12, 5, 1.0, family=family, seed=3)
    return X, Gaussian().fit(X).sample(X, seed=1), y


def flips_exactly(statistic, X, Xk, y, groups):
    W = statistic(X, Xk, y)
    swapped = np.arange(len(W)) % 3 == 0
    after = statistic(np.where(swapped[groups], Xk, X), np.where(swapped[groups], X, Xk), y)
    return W.any() and np.array_equal(after, np.where(swapped, -W, W))


@pytest.mark.parametrize("groups", [np.arange(12), np.arange(12) // 3], ids=["alone", "grouped"])
@pytest.mark.parametrize("name", [*STATISTICS, Ridge()], ids=str)
def test_a_swap_flips_its_own_w_and_no_other(name, groups):
    X, Xk, y = problem()
    Xk[:, 0] = X[:, 0] + 1e-4 * Xk[:, 0]  # a near tie, where solvers favour the first column
    Xk[:, 3], Xk[:, 6] = X[:, 3], 1.0

    def statistic(X, Xk, y):
        return compute(name, X, Xk, y, seed=1, groups=groups, covariates=np.arange(200.0))

    assert flips_exactly(statistic, X, Xk, y, groups)


def test_the_swap_check_catches_a_solver_used_naively():
    def naive(X, Xk, y):
        size = np.abs(Lasso(0.01).fit(np.hstack([X, Xk]), y).coef_)
        return (size[:12] - size[12:]).round(3)

    X, Xk, y = problem()
    assert not flips_exactly(naive, X, X + 1e-9 * Xk, y, np.arange(12))


@pytest.mark.parametrize("name", [*STATISTICS, lambda X, Xk, y: np.ones(12)])
def test_identical_columns_get_zero(name):
    X, Xk, y = problem()
    Xk[:, :6] = X[:, :6]
    assert not compute(name, X, Xk, y, seed=1)[:6].any()
    assert not compute(name, X, X, y, seed=1).any()


def test_a_callable_gets_copies_and_what_it_asks_for():
    X, Xk, y = problem("gaussian")
    before, seen = X.copy(), {}

    def statistic(X, Xk, y, seed, family, covariates):
        seen.update(seed=seed, family=family, shape=covariates.shape)
        X[:] = 0
        return np.arange(12)

    W = compute(statistic, X, Xk, y, seed=1, groups=np.arange(12) // 6, covariates=y**2)
    assert W.tolist() == [15, 51]
    assert (seen["family"], seen["shape"]) == ("gaussian", (200, 1))
    assert 0 <= seen["seed"] < 2**31
    assert np.array_equal(X, before)


@pytest.mark.parametrize(
    ("statistic", "cause"),
    [
        (lambda X, Xk, y: np.full(12, np.nan), "NaN"),
        (lambda X, Xk, y: np.ones(24), "shape"),
        (lambda X, Xk, y: "large", "numbers"),
        ("laso", "Did you mean 'lasso'"),
        (3, "type int"),
    ],
)
def test_bad_statistic(statistic, cause):
    with pytest.raises(LocalkoError, match=cause):
        compute(statistic, *problem())
