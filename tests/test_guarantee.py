"""The false discovery rate by simulation, each claim beside an invalid variant that fails it."""

import numpy as np
import pandas as pd
import pytest

import localko as lk
from localko import simulate
from localko._pipeline.supply import Knockoffs
from localko.data.dataset import Dataset
from localko.samplers import Gaussian, protocol
from localko.samplers.gaussian import rows as gaussian
from localko.statistics import adjustment

pytestmark = pytest.mark.filterwarnings("ignore::localko.LocalkoWarning")
Q = 0.2
QUICK = {"n_jobs": 1, "effects": False}


def run(X, y, seed, **options):
    return lk.local_knockoffs(X, y, fdr=Q, seed=seed, **QUICK, **options)


def switch_scores(runs, effect=0.9, knockoffs=lambda truth: truth.sampler, **options):
    scores = []
    for seed in range(runs):
        truth = simulate.switch_design(1000, 40, n_effects=6, effect=effect, seed=seed)
        regions, sampler = truth.regions(), knockoffs(truth)
        scores.append(
            truth.score(run(truth.X, truth.y, seed, regions=regions, knockoffs=sampler, **options))
        )
    return scores


@pytest.mark.parametrize(("membership", "least_power"), [("anchored", 0.8), ("paired", 0.1)])
def test_switch_design_in_every_region(within, membership, least_power):
    scores = switch_scores(40, membership=membership)
    for leaf in range(4):
        assert within([score["fdp"].iloc[leaf] for score in scores], Q)
    assert np.mean([score["power"].mean() for score in scores]) > least_power


@pytest.mark.usefixtures("no_floor")
def test_pure_noise(within, leak):
    assert within([score["fdp"].mean() for score in switch_scores(30, effect=0)], Q)
    leak()
    assert not within([score["fdp"].mean() for score in switch_scores(5, effect=0)], Q)


def test_pooled_control_holds_where_control_in_each_region_does_not(within):
    """On noise, any discovery in any of eight regions is a false discovery proportion of 1."""

    def errs(seed, control):
        rng = np.random.default_rng(seed)
        X, Xk = (
            pd.DataFrame(part).assign(g=np.arange(240) % 8) for part in rng.normal(size=(2, 240, 6))
        )
        options = {"regions": "g", "knockoffs": Xk, "statistic": marginal, "control": control}
        result = lk.local_knockoffs(
            X, rng.normal(size=240), fdr=0.35, seed=seed, **QUICK, **options
        )
        return result.table["selected"].any()

    assert within([errs(seed, "pooled") for seed in range(60)], 0.35)
    assert not within([errs(seed, "region") for seed in range(30)], 0.35)


def test_pooled_control_with_copies(within):
    scores = switch_scores(20, control="pooled")
    assert within([s["n_false"].sum() / max(s["n_selected"].sum(), 1) for s in scores], Q)
    assert np.mean([score["power"].mean() for score in scores]) > 0.8


def test_the_global_filter_fails_the_local_fdr(within):
    fdps = []
    for seed in range(10):
        truth = simulate.switch_design(2000, 40, n_effects=6, effect=1.0, seed=seed)
        selected = run(truth.X, truth.y, seed, knockoffs=truth.sampler).selected["all"]
        fdps.append(simulate.fdp(selected, [*truth.acting(truth.leaf == 0), *truth.switches]))
    assert not within(fdps, Q)


def marginal(X, Xk, y):
    """Sensitive to any flaw in the knockoffs, since it adjusts for no other feature."""
    return np.abs(X.T @ (y - y.mean())) - np.abs(Xk.T @ (y - y.mean()))


@pytest.mark.parametrize("statistic", ["lasso", marginal])
def test_the_model_is_fitted_inside_each_region(within, statistic):
    per_region, one_fit = [], []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        parts = [simulate.ar1_features(n, 60, rho, rng) for n, rho in ((500, 0.8), (1500, 0))]
        X = pd.DataFrame(np.vstack(parts)).add_prefix("x")
        acting = list(rng.choice(X.columns, 10, replace=False))
        y = 0.3 * X[acting].sum(axis=1) + rng.normal(size=2000)
        shared = Gaussian().fit(X)
        X["g"] = np.arange(2000) < 500
        for fdps, knockoffs in ((per_region, "auto"), (one_fit, shared)):
            result = run(X, y, seed, regions={"g": "g"}, knockoffs=knockoffs, statistic=statistic)
            fdps.append(simulate.fdp(result.selected["g"], acting))
    assert within(per_region, Q)
    assert not within(one_fit, Q)


def test_knockoffs_are_drawn_given_the_covariates(within):
    def fdp(seed, ignore_age):
        rng = np.random.default_rng(seed)
        age = rng.normal(size=300)
        X = pd.DataFrame(rng.normal(size=(300, 20)) + 0.3 * age[:, None]).add_prefix("x")
        knockoffs = Gaussian().fit(X) if ignore_age else "auto"
        y = age + rng.normal(size=300) > 0
        result = run(
            X.assign(age=age), y, seed, covariates="age", knockoffs=knockoffs, statistic=marginal
        )
        return float(len(result.selected["all"]) > 0)

    assert within([fdp(seed, False) for seed in range(40)], Q)
    assert not within([fdp(seed, True) for seed in range(40)], Q)


def test_paired_membership_needs_the_knockoff_inside_too(within, monkeypatch):
    def fdp(seed):
        rng = np.random.default_rng(seed)
        X, Xk = rng.normal(size=(2, 600, 8))
        ball = {"ball": lk.Ball(np.zeros(8), 1.7)}

        def narrower(X, Xk, y):
            return Xk.var(axis=0) - X.var(axis=0)

        result = run(X, rng.normal(size=600), seed, regions=ball, knockoffs=Xk, statistic=narrower)
        return float(len(result.selected["ball"]) > 0)

    assert within([fdp(seed) for seed in range(40)], Q)
    monkeypatch.setattr(Knockoffs, "column", lambda self, name: self.test.data.column(name))
    assert not within([fdp(seed) for seed in range(40)], Q)


def test_imputing_does_not_turn_missingness_into_discoveries(within):
    def fdp(seed, fill):
        rng = np.random.default_rng(seed)
        X, frail = rng.normal(size=(300, 15)), rng.random(300) < 0.4
        X[frail[:, None] & (rng.random(X.shape) < 0.6)] = fill

        def spread(X, Xk, y):
            return np.abs((y - y.mean()) @ X**2) - np.abs((y - y.mean()) @ Xk**2)

        result = run(X, frail, seed, missing="impute", knockoffs="gaussian", statistic=spread)
        return float(len(result.selected["all"]) > 0)

    assert within([fdp(seed, np.nan) for seed in range(30)], Q)
    assert not within([fdp(seed, 0.0) for seed in range(30)], Q)


def test_columns_that_stand_in_for_imputed_ones_are_not_evidence(within, monkeypatch):
    def fdp(seed):
        X, y, acting = simulate.linear_design(2500, 30, 6, 1.0, rho=0.7, seed=seed)
        X[np.random.default_rng(seed).random(X.shape) < 0.2] = np.nan
        selected = run(X, y, seed, missing="impute").selected["all"]
        assert simulate.power(selected, acting) == 1
        return simulate.fdp(selected, acting)

    assert within([fdp(seed) for seed in range(12)], Q)
    monkeypatch.setattr(Dataset, "incomplete", lambda *_: None)
    assert not within([fdp(seed) for seed in range(12)], Q)


@pytest.mark.parametrize("options", [{"covariates": "age"}, {"regions": {"all": "age > 22"}}])
def test_a_curved_link_to_a_given_column(within, monkeypatch, options):
    def fdp(seed):
        rng = np.random.default_rng(seed)
        age = rng.uniform(20, 80, 1000)
        curve = ((age - 50) / 17) ** 2
        X = pd.DataFrame(rng.normal(size=(1000, 40))).add_prefix("x")
        X.iloc[:, 20:] += 0.3 * curve[:, None]
        y = 0.3 * X.iloc[:, :8].sum(axis=1) + curve + rng.normal(size=1000)
        selected = run(X.assign(age=age), y, seed, **options).selected["all"]
        return simulate.fdp(selected, X.columns[:8])

    assert within([fdp(seed) for seed in range(25)], Q)
    monkeypatch.setattr(protocol, "hinges", lambda columns, knots: columns[:, :0])
    monkeypatch.setattr(adjustment, "_sources", lambda scope: [])
    assert not within([fdp(seed) for seed in range(10)], Q)


def test_rare_features_that_are_constant_in_a_region(within):
    def fdp(seed):
        rng = np.random.default_rng(seed)
        X, Xk = (rng.random((2, 1500, 100)) < 0.003).astype(float)
        X[:, 0] = Xk[:, 0] = np.arange(1500) < 150
        options = {"regions": {"r": "x0"}, "knockoffs": Xk, "statistic": marginal}
        return float(len(run(X, rng.normal(size=1500), seed, **options).selected["r"]) > 0)

    assert within([fdp(seed) for seed in range(30)], Q)


def test_groups_find_what_single_features_cannot(within):
    fdps, powers, alone = [], [], []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        X = np.repeat(rng.normal(size=(400, 25)), 2, axis=1) + 0.03 * rng.normal(size=(400, 50))
        y = 0.3 * X[:, :20:2].sum(axis=1) + rng.normal(size=400)
        selected = run(X, y, seed, groups="auto").selected["all"]
        acting = [f"x{j} + x{j + 1}" for j in range(0, 20, 2)]
        fdps.append(simulate.fdp(selected, acting))
        powers.append(simulate.power(selected, acting))
        alone.append(len(run(X, y, seed).selected["all"]))
    assert within(fdps, Q)
    assert np.mean(powers) > 0.9
    assert np.mean(alone) < 3


def test_reusing_the_datas_seed_costs_no_power(monkeypatch):
    def power():
        rng = np.random.default_rng(0)
        X = gaussian._white_noise(rng, 250, 30)
        y = X[:, :10].sum(axis=1) + rng.standard_normal(250)
        result = run(X, y, 0, knockoffs=Gaussian(np.zeros(30), np.eye(30)))
        return simulate.power(result.selected["all"], [f"x{j}" for j in range(10)])

    assert power() == 1
    monkeypatch.setattr(gaussian, "generator", lambda *_: np.random.default_rng(0))
    assert power() == 0


@pytest.mark.parametrize("n_outside", [0, 400])
def test_a_group_of_rare_features_keeps_its_constant_members(n_outside):
    """The swap test: making a member constant, or its knockoff, only flips the group's W."""
    rng = np.random.default_rng(0)
    X, Xk = (rng.random((2, 100 + n_outside, 9)) < 0.03).astype(float)
    X[:, 0] = Xk[:, 0] = np.arange(len(X)) < 100
    X[:100, 1], y = 0, rng.normal(size=len(X)) + 2 * Xk[:, 1]
    swap = np.arange(9) // 5 == 0
    options = {"groups": [0, 1, 1, 1, 1, 2, 2, 2, 2], "copies": 1, "borrow": False}
    options["regions"] = {"r": "x0 > 0"}
    before = run(X, y, 1, knockoffs=Xk, **options).W["r"]
    after = run(np.where(swap, Xk, X), y, 1, knockoffs=np.where(swap, X, Xk), **options).W["r"]
    assert before["1"].item() < -1
    assert after.equals(before * [-1, 1])
