import numpy as np
import pytest

from localko import LocalkoError
from localko.data.columns import Block, Column
from localko.samplers import Gaussian, solve_s
from localko.samplers.gaussian.covariance import estimate_correlation
from localko.samplers.gaussian.wide import fit_sparse_law
from localko.samplers.protocol import Scope
from localko.simulate.designs import ar1_covariance, ar1_features


def asymmetry(X, Xk):
    """The largest change, as a correlation, in a second moment when one pair is swapped."""
    p = X.shape[1]
    G = np.cov(np.hstack([X, Xk]).T / np.tile(X.std(axis=0), 2)[:, None])
    cross = (G[:p, p:] - G[:p, :p])[~np.eye(p, dtype=bool)]
    return max(np.abs(cross).max(), np.abs(G[p:, p:] - G[:p, :p]).max())


def scope_of(X, given=None, rows=None):
    def block(values):
        return Block(values, tuple(Column(f"c{j}") for j in range(values.shape[1])))

    n, p = X.shape
    given = np.empty((n, 0)) if given is None else given
    rows = np.ones(n, dtype=bool) if rows is None else rows
    return Scope(block(X), block(given), np.arange(p), rows, np.arange(p), np.arange(0))


def test_known_model_gives_exchangeable_moments_and_a_wrong_one_does_not():
    sd, mean = np.array([1e-3, 1, 5, 1e3, 2]), np.array([0, 1e6, -3, 0, 9])
    X = ar1_features(40_000, 5, 0.6, np.random.default_rng(0)) * sd + mean
    Sigma = ar1_covariance(5, 0.6) * sd * sd[:, None]
    Xk = Gaussian(mean, Sigma).fit(X).sample(X, seed=1)
    assert asymmetry(X, Xk) < 0.025  # five standard errors
    assert np.abs((Xk.mean(axis=0) - mean) / sd).max() < 0.025
    assert np.allclose((X - Xk).var(axis=0) / 2, solve_s(Sigma), rtol=0.05)
    assert asymmetry(X, Gaussian(mean, np.diag(sd**2)).sample(X, seed=1)) > 0.5


def test_seed_alone_decides_the_draw_and_is_not_the_datas_stream():
    X = np.random.default_rng(0).standard_normal((2000, 4))
    sampler = Gaussian(np.zeros(4), np.eye(4))
    Xk = sampler.sample(X, seed=0)
    assert np.array_equal(Xk, sampler.sample(X, seed=0))
    assert not np.array_equal(Xk, sampler.sample(X, seed=1))
    assert abs(np.corrcoef(X.ravel(), Xk.ravel())[0, 1]) < 0.05


def test_more_columns_than_rows():
    X = ar1_features(100, 300, 0.7, np.random.default_rng(1))
    Xk = Gaussian().fit(X).sample(X, seed=1)
    assert np.mean(X[:, 1:] * Xk[:, :-1]) == pytest.approx(0.7, abs=0.05)
    assert np.mean(X * Xk) < 0.85


@pytest.mark.parametrize("n", [40, 2000])
def test_copies_and_constants_are_their_own_knockoffs(n):
    X = np.random.default_rng(2).normal(size=(n, 12))
    X[:, 3], X[:, 5] = 1 - 2 * X[:, 1], 0.1
    same = (Gaussian().fit(X).sample(X, seed=1) == X).all(axis=0)
    assert np.flatnonzero(same).tolist() == [1, 3, 5]


def test_knockoffs_keep_the_link_to_what_is_given():
    rng = np.random.default_rng(3)
    age = rng.normal(size=(5000, 1))
    X = rng.normal(size=(5000, 4)) + 2 * age
    scope = scope_of(X, given=np.hstack([age, 2 * age, np.ones_like(age)]))
    Xk = Gaussian().fit_region(scope, 1).draw(scope, 1)
    assert np.abs((X - Xk).T @ age / 5000).max() < 0.06
    assert np.abs((X - Gaussian().fit(X).sample(X, seed=1)).T @ age / 5000).min() > 0.1


def test_a_region_borrows_only_from_rows_that_resemble_it():
    rng = np.random.default_rng(4)
    mixing = rng.normal(size=(40, 40))
    own, alike, unlike = (rng.normal(size=(n, 40)) for n in (120, 2000, 2000))
    own, alike = own @ mixing, alike @ mixing
    own, alike = own / own.std(axis=0), alike / alike.std(axis=0)
    assert estimate_correlation(own, alike)[1]["other rows"] > 0.7
    assert estimate_correlation(own, unlike)[1].get("other rows", 0) < 0.1


@pytest.mark.parametrize("size", [1, 3])
def test_the_sparse_law_is_exchangeable_under_its_own_model(size):
    U = ar1_features(19, 30, 0.8, np.random.default_rng(5)).astype(np.float32)
    groups = np.arange(30) // size
    law = fit_sparse_law(U / U.std(axis=0), groups)
    Sigma = np.linalg.inv((law.whiten.T @ law.whiten).toarray().astype(float))
    identity, zero = np.eye(30, dtype=np.float32), np.zeros((30, 30), dtype=np.float32)
    keep, noise = identity + law.change(identity, zero), law.change(zero, identity)
    assert np.allclose(keep.T @ Sigma @ keep + noise.T @ noise, Sigma, atol=1e-3)
    assert np.allclose((Sigma - Sigma @ keep)[groups != groups[:, None]], 0, atol=1e-3)
    assert np.abs(Sigma - np.diag(np.diag(Sigma))).max() > 0.5


def test_wide_data_keep_factors_and_neighbours_in_any_column_order():
    rng = np.random.default_rng(6)
    X = ar1_features(300, 3100, 0.6, rng) + rng.normal(size=(300, 1))
    order = rng.permutation(3100)
    sampler = Gaussian().fit(X[:, order])
    Xk = sampler.sample(X[:, order], seed=1)[:, np.argsort(order)]
    assert sampler.covariance_ is None
    for lag in (1, 2, 50):
        own = np.mean(X[:, lag:] * X[:, :-lag])
        assert np.mean(X[:, lag:] * Xk[:, :-lag]) == pytest.approx(own, abs=0.03)
    assert np.mean((X - Xk) ** 2) > 0.4


def test_bad_input():
    X = np.zeros((10, 3))
    with pytest.raises(LocalkoError, match="fit"):
        Gaussian().sample(X)
    with pytest.raises(LocalkoError, match="2 features, but X has 3"):
        Gaussian(covariance=np.eye(2)).fit(X)
    with pytest.raises(LocalkoError, match="mean"):
        Gaussian(np.zeros(3), np.eye(2))
    with pytest.raises(LocalkoError, match="maxent"):
        Gaussian(method="maxnet")
    with pytest.raises(LocalkoError, match="NaN"):
        Gaussian().fit(X * np.nan)
