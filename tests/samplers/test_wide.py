"""Wide gaps: as exchangeable as the usual knockoffs, and used only where they serve."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import localko as lk
from localko.samplers import Gaussian, Sequential
from localko.samplers.gaussian.smatrix import partial_law
from localko.samplers.sequential import conditionals

pytestmark = pytest.mark.filterwarnings("ignore::localko.LocalkoWarning")


def mixed(n=4000):
    """Weakly dependent columns: normal, skewed, binary, and a count with many zeros."""
    Z = lk.simulate.ar1_features(n, 4, 0.3, np.random.default_rng(0))
    return np.c_[Z[:, 0], np.exp(Z[:, 1] / 2), Z[:, 2] > 0.3, np.floor(np.exp(Z[:, 3]))]


def asymmetry(X, Xk):
    """The largest z-score of a mean that is 0 if each column can be swapped on its own."""
    parts = []
    for j in range(X.shape[1]):
        x, xk = X[:, j], Xk[:, j]
        gap, others = x - xk, np.delete(np.hstack([X, Xk]), [j, j + X.shape[1]], axis=1)
        parts += [gap, gap**3, gap * (x + xk), *(gap * (others - others.mean(axis=0)).T)]
    return np.max(np.abs(np.mean(parts, axis=1)) / np.std(parts, axis=1)) * np.sqrt(len(X))


def test_sequential_gaps_are_wider_and_exchangeable_but_not_by_an_irreversible_step(monkeypatch):
    X = mixed()
    usual, wide = (Sequential(wide=w).fit(X).sample(X, seed=1) for w in (False, True))
    assert (np.var(X - wide, axis=0) > 1.1 * np.var(X - usual, axis=0)).all()
    assert asymmetry(X, wide) < 4
    # A step of a quarter round the circle keeps each column's law, but cannot be reversed.
    ndtri = conditionals.ndtri
    monkeypatch.setattr(conditionals, "ndtri", lambda u: -ndtri((u + 0.25) % 1))
    monkeypatch.setattr(conditionals, "SETTINGS", replace(conditionals.SETTINGS, lean=0.95))
    assert asymmetry(X, Sequential(wide=True).fit(X).sample(X, seed=1)) > 4


def test_the_wide_s_matrix_solves_its_problem():
    assert lk.samplers.solve_s(np.eye(3), "wide") == pytest.approx(2 / 1.3)
    C = lk.simulate.ar1_covariance(20, 0.6)
    s = lk.samplers.solve_s(C, "wide")
    assert 1 / s == pytest.approx(0.3 * np.diag(np.linalg.inv(2 * C - np.diag(s))), rel=1e-3)


@pytest.mark.parametrize("moving", [range(8), [0, 1, 2, 5, 6]], ids=["all", "sets"])
def test_wide_gaussian_groups_can_be_swapped(moving):
    C, groups = lk.simulate.ar1_covariance(8, 0.7), np.array([0, 0, 0, 1, 2, 3, 3, 4])
    moving = np.isin(np.arange(8), moving)
    pull, noise = partial_law(C, groups, "wide", moving)
    keep = np.eye(8) - pull
    S = C - C @ keep
    assert keep.T @ C @ keep + noise.T @ noise == pytest.approx(C, abs=1e-6)
    assert pytest.approx(S.T * (groups == groups[:, None]), abs=1e-6) == S
    assert np.array_equal(np.diag(S) > 0.1, moving)


@pytest.mark.parametrize("knockoffs", ["gaussian", "sequential"])
@pytest.mark.parametrize("clusters", [None, np.arange(400) // 4], ids=["rows", "clusters"])
def test_a_set_gets_its_gap_beside_features_that_get_none(knockoffs, clusters):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(400, 6))).add_prefix("x")
    X["x1"] = X["x0"] + 0.02 * X["x1"]
    y = X["x0"] + rng.normal(size=400)
    result = lk.local_knockoffs(X, y, knockoffs=knockoffs, clusters=clusters, effects=False, seed=1)
    assert result.sets.query("selected")["members"].tolist() == [("x0", "x1")]


@pytest.mark.parametrize(
    ("options", "sampler"),
    [
        ({}, "Gaussian(method='wide')"),
        ({"knockoffs": "sequential"}, "Sequential(wide=True)"),
        ({"knockoffs": Gaussian()}, "Gaussian(method='maxent')"),
        ({"statistic": "ols"}, "Gaussian(method='maxent')"),
        ({"regions": "x0 > 0", "membership": "paired"}, "Gaussian(method='maxent')"),
    ],
)
def test_who_gets_wide_gaps(options, sampler):
    X, y, _ = lk.simulate.linear_design(200, 12, 2, 1.0, seed=1)
    assert lk.local_knockoffs(X, y, effects=False, seed=1, **options).settings["sampler"] == sampler
