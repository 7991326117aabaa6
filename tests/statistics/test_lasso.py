import numpy as np
import pytest
from sklearn.linear_model import LassoCV
from sklearn.model_selection import PredefinedSplit

from localko.models.outcome import Outcome
from localko.simulate.designs import linear_design
from localko.statistics import compute, lasso
from localko.statistics.pairing import pair_up


def design_of(n, p, n_covariates=0, genotypes=False):
    X, y, _ = linear_design(n, 2 * p, 10, 0.3, seed=1)
    given = np.random.default_rng(0).normal(size=(n, n_covariates)) + X[:, :n_covariates]
    if genotypes:
        X = np.digitize(X, [-0.3, 0.8]).astype(np.int8)
    outcome = Outcome(y + 3 * given.sum(axis=1))
    return pair_up(X[:, :p], X[:, p:], outcome, np.arange(p), given, seed=1)[0]


@pytest.mark.parametrize("n_covariates", [0, 2])
@pytest.mark.parametrize("genotypes", [False, True])
def test_equals_scikit_learns_cross_validated_lasso(n_covariates, genotypes):
    design = design_of(400, 30, n_covariates, genotypes)
    basis = np.column_stack([np.ones(400), design.covariates])
    both = np.column_stack([design.standardised(), design.outcome.values])
    both -= basis @ np.linalg.lstsq(basis, both)[0]
    Z, y = both[:, :-1], both[:, -1] / both[:, -1].std()
    alphas = np.abs(Z.T @ y).max() / 400 * 0.85 ** np.arange(30)
    folds = PredefinedSplit(np.arange(400) % 5)
    expected = LassoCV(alphas=alphas, cv=folds, fit_intercept=False, tol=1e-8).fit(Z, y).coef_
    assert np.count_nonzero(expected) >= 10
    assert np.allclose(lasso.lasso(design, 0).coefficients / 20, expected, atol=2e-3)


@pytest.mark.parametrize("n_covariates", [0, 2])
def test_screening_finds_the_same_solution(monkeypatch, n_covariates):
    design = design_of(500, 400, n_covariates, genotypes=True)
    whole = lasso.lasso(design, 0).coefficients
    monkeypatch.setattr(lasso, "MOST_COLUMNS", 100)
    monkeypatch.setattr(lasso, "_ADDED_PER_ROUND", 60)
    assert np.count_nonzero(whole) >= 10
    assert np.allclose(lasso.lasso(design, 0).coefficients, whole, atol=0.05)


def test_many_covariates_do_not_make_cross_validation_overfit():
    alone, adjusted = (lasso.lasso(design_of(300, 500, k), 0).coefficients for k in (0, 60))
    assert 5 < np.count_nonzero(adjusted) < 2 * np.count_nonzero(alone)


def test_units_and_offsets_do_not_matter():
    X, y, _ = linear_design(300, 20, 5, 0.5, seed=2)
    X, Xk, unit = X[:, :10], X[:, 10:], np.logspace(-6, 6, 10)
    W = compute("lasso", X, Xk, y, seed=1)
    moved = compute("lasso", (X + 1e6) * unit, (Xk + 1e6) * unit, 1e-8 * y + 5, seed=1)
    assert np.abs(W).max() > 1
    assert np.allclose(moved, W, atol=0.02)
