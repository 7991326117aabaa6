"""Sets and signals through `local_knockoffs`."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import localko as lk
from localko._pipeline import modelled
from localko.models.families import FAMILIES
from localko.samplers import Gaussian

pytestmark = pytest.mark.filterwarnings("ignore::localko.LocalkoWarning")
QUICK = {"effects": False, "n_jobs": 1}
BLOCK = np.array([0, 0, 0, 1, 1, 2, 2, 3, 4, 5])
FIRST, SECOND = ("x0", "x1", "x2"), ("x3", "x4")


def blocks(rng, n=400, spread=0.05):
    values = rng.normal(size=(n, 6))[:, BLOCK] + spread * rng.normal(size=(n, len(BLOCK)))
    return pd.DataFrame(values).add_prefix("x")


def found_sets(result, region="all"):
    return set(result.sets.query("selected and region == @region")["members"])


def named(result, region="all"):
    return {name for own in result.signals.query("region == @region")["likely"] for name in own}


class Given:
    """Independent blocks have an independent copy for their knockoffs."""

    def __init__(self, Xk):
        self.Xk = Xk.to_numpy()

    def fit(self, X):
        return self

    def sample(self, X, seed=None, groups=None):
        return X if groups is None else self.Xk


def swapping_a_set_flips_its_w_alone(y_of, regions=None):
    rng = np.random.default_rng(0)
    X, Xk = blocks(rng, 600), blocks(rng, 600)
    y = y_of(X) + rng.normal(size=600)

    def run(X, Xk):
        options = {"regions": regions, "copies": 1, "borrow": False, "seed": 1}
        return lk.local_knockoffs(X, y, knockoffs=Given(Xk), **options, **QUICK)

    before = run(X, Xk)
    region = before.sets["region"].iloc[0]
    cells = before.rows[region][:, None] & X.columns.isin(SECOND)
    after = run(X.mask(cells, Xk), Xk.mask(cells, X)).sets
    keys = ["region", "members"]
    if not after[keys].equals(before.sets[keys]):
        return False
    flipped = (after["region"] == region) & after["members"].map(SECOND.__eq__)
    assert after["W"][flipped].item() != 0
    return np.array_equal(after["W"], np.where(flipped, -1, 1) * before.sets["W"])


def test_a_swap_flips_one_set_unless_sets_are_formed_with_a_look_at_the_outcome(monkeypatch):
    assert swapping_a_set_flips_its_w_alone(lambda X: X.x0 + X.x3)
    honest, outcomes = modelled.resemblance_in, []

    def peeking(scope, *more):
        found = honest(scope, *more)
        linked = np.abs(np.corrcoef(scope.originals().values.T, outcomes[0])[-1, :-1]) > 0.2
        return replace(found, labels=np.where(linked, found.labels, 10 + np.arange(10)))

    monkeypatch.setattr(modelled, "resemblance_in", peeking)
    assert not swapping_a_set_flips_its_w_alone(
        lambda X: outcomes.append(X.x0 + X.x3) or outcomes[0]
    )


def test_a_swap_of_a_set_in_one_learned_region_leaves_the_regions_as_they_are():
    def switched(X):
        return np.where(X.x9 > 0, 2 * X.x0, -2 * X.x0) + X.x3

    assert swapping_a_set_flips_its_w_alone(switched, lk.Learn(depth=1))


def test_the_fdr_of_sets_holds_unless_their_knockoffs_ignore_the_other_features(within):
    def fdp(seed, knockoffs):
        rng = np.random.default_rng(seed)
        X = blocks(rng, 300)
        # The first set is null, but follows x7, for which this statistic does not adjust.
        X[list(FIRST)] += 0.4 * X[["x7"]].to_numpy()
        y = 2 * X.x7 + X.x3 + rng.normal(size=300)
        options = {"knockoffs": knockoffs(rng), "statistic": marginal, "fdr": 0.5, "seed": seed}
        return float(lk.local_knockoffs(X, y, **options, **QUICK).sets["W"][0] > 0)

    def marginal(X, Xk, y):
        return np.abs(y @ X) - np.abs(y @ Xk)

    assert within([fdp(seed, lambda rng: "gaussian") for seed in range(60)], 0.5)
    assert not within([fdp(seed, lambda rng: Given(blocks(rng, 300))) for seed in range(15)], 0.5)


def test_a_proxy_does_not_win_for_its_neighbour_unless_loose_knockoffs_are_trusted(
    within, monkeypatch
):
    loose = Gaussian().fit(blocks(np.random.default_rng(0), 2_000, spread=0.5))

    def fdp(seed):
        rng = np.random.default_rng(seed)
        X = blocks(rng, spread=0.02)
        y = X.x0 + rng.normal(size=len(X))
        result = lk.local_knockoffs(X, y, knockoffs=loose, sets=False, fdr=0.2, seed=seed, **QUICK)
        return lk.simulate.fdp(result.selected["all"], ["x0"])

    assert within([fdp(seed) for seed in range(40)], 0.2)
    monkeypatch.setattr(modelled, "untrusted_in", lambda *given: np.arange(0))
    assert not within([fdp(seed) for seed in range(20)], 0.2)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "multinomial", "cox"])
def test_every_family_gets_a_signal_from_features_that_cannot_be_told_apart(family):
    rng = np.random.default_rng(1)
    X = blocks(rng, 600, spread=0.02)
    y = FAMILIES[family].simulate(0.8 * (X.x7 - X.x1).to_numpy(), rng)
    result = lk.local_knockoffs(X, tuple(y.T) if family == "cox" else y, family=family, seed=1)
    signals = result.signals
    assert FIRST in found_sets(result) and "x7" in result.selected["all"]
    signal = signals[signals["set"] == "x0 + x1 + x2"].iloc[0]
    assert "x1" in signal["likely"] and signal["lead"] == signal["likely"][0]
    if family != "multinomial" and not signal["confirmed"]:
        # Adjusted for its stand-ins, the lead's interval would be some thirty times as wide.
        assert signal["sign"] == -1 and -1.1 < signal["low"] < signal["high"] < -0.5


@pytest.mark.parametrize(
    "options",
    [
        {"regions": "sex"},
        {"regions": "sex", "control": "pooled"},
        {"regions": "sex", "draws": 3},
        {"regions": ["x9 > -1"], "membership": "paired"},
        {"regions": ["x2 > -1", "x9 > -1"], "knockoffs": Gaussian(), "drop": "sex"},
        {"clusters": np.arange(600) // 3},
        {"regions": lk.Learn(depth=1)},
        {"regions": lk.Learn("greedy", 1, candidates="sex")},
        {"regions": lk.Learn(depth=1, per_feature=True)},
        {"regions": lk.Learn(depth=1, per_feature=True), "draws": 2},
        {"missing": "impute"},
    ],
)
def test_sets_serve_every_kind_of_run_and_are_saved(options, tmp_path):
    rng = np.random.default_rng(2)
    X = blocks(rng, 600, spread=0.02).assign(sex=rng.choice(["F", "M"], 600))
    y = X.x3 * np.where(X.sex == "F", 2, 1) + rng.normal(size=600)
    X["x4"] = X["x4"].mask((np.arange(600) < 6) & ("missing" in options))
    result = lk.local_knockoffs(X, y, seed=1, n_jobs=1, **options)
    regions = set(result.sets["region"][result.sets["members"].map(SECOND.__eq__)])
    assert regions and all(SECOND in found_sets(result, region) for region in regions)
    assert all(named(result, region) & set(SECOND) for region in regions)
    result.save(tmp_path / "result.json")
    again = lk.load(tmp_path / "result.json")
    pd.testing.assert_frame_equal(again.sets, result.sets)
    pd.testing.assert_frame_equal(again.signals, result.signals)
    assert result.at(0.001).signals.empty and len(result.at(0.5).signals) >= len(result.signals)


def test_two_effects_in_one_set_are_two_signals():
    rng = np.random.default_rng(3)
    X = blocks(rng, 800)
    X["total"] = X.x7 + X.x8 + X.x9
    result = lk.local_knockoffs(X, X.x7 - X.x8 + rng.normal(size=800), seed=1)
    signals = result.signals.query("set == 'x7 + 3 more'").set_index("lead")
    assert signals["sign"].to_dict() == {"x7": 1, "x8": -1} and not signals["confirmed"].any()
    assert not any("determine one another" in warning for warning in result.warnings)


def test_duplicates_are_listed_with_no_w_and_share_a_signal():
    rng = np.random.default_rng(4)
    X = pd.DataFrame(rng.normal(size=(300, 6))).add_prefix("x").assign(again=lambda X: X.x0)
    result = lk.local_knockoffs(X, X.x0 + rng.normal(size=300), seed=1)
    assert not result.W["all"][["x0", "again"]].to_numpy().any()
    assert ("x0", "again") in list(result.signals["likely"])
    assert "tested as a set" in result.warnings[0]


def test_a_duplicate_is_tested_against_a_knockoff_that_the_user_supplies():
    rng = np.random.default_rng(5)
    X, Xk = rng.normal(size=(2, 200, 4))
    X[:, 1] = X[:, 0]
    y, options = X[:, 0] + rng.normal(size=200), {"statistic": "ols", "seed": 1} | QUICK
    before = lk.local_knockoffs(X, y, knockoffs=Xk, **options)
    X[:, 1], Xk[:, 1] = Xk[:, 1], X[:, 0]
    after = lk.local_knockoffs(X, y, knockoffs=Xk, **options)
    np.testing.assert_allclose(after.table["W"], before.table["W"] * [1, -1, 1, 1], atol=1e-5)


def test_knockoffs_that_cannot_serve_sets_are_named_once():
    rng = np.random.default_rng(6)
    X, Xk = (blocks(rng).assign(g=np.arange(400) % 2) for _ in range(2))
    result = lk.local_knockoffs(X, X.x7, regions="g", knockoffs=Xk, seed=1, **QUICK)
    assert result.sets.empty and sum("no sets" in note for note in result.notes) == 1


def test_a_table_with_no_sets_has_the_result_that_it_has_without_them(cohort):
    on, off = (lk.local_knockoffs(cohort, "bp", sets=sets, seed=1) for sets in (True, False))
    assert on.sets.empty and on.table.equals(off.table) and on.signals["confirmed"].all()
    assert sorted(on.signals["lead"]) == sorted(on.selected["all"])


def test_a_group_has_the_sign_and_the_effect_of_its_lead():
    rng = np.random.default_rng(7)
    X = blocks(rng, spread=0.3)
    X["x0"] *= -1
    result = lk.local_knockoffs(X, X.x2 + rng.normal(size=400), groups=BLOCK, seed=1)
    signal = result.signals.query("set == '0'").iloc[0]
    effect = result.effects.query("feature == '0'").iloc[0]
    assert (signal["lead"], effect["member"], signal["confirmed"]) == ("x2", "x2", False)
    assert result.sets.empty and effect["estimate"] > 0
    assert signal["sign"] == result.table.query("feature == '0'")["sign"].item() == 1


def test_an_empty_result_tells_no_signal_from_one_that_nothing_can_claim():
    rng = np.random.default_rng(8)
    X = blocks(rng, spread=0.001)
    noise = rng.normal(size=400)
    notes = [
        lk.local_knockoffs(X, y, sets=False, fdr=0.01, seed=1).regions["note"].item()
        for y in (noise, X.x3 + noise)
    ]
    assert notes[0].startswith("no sign of any signal")
    assert notes[1].startswith("there is a strong signal") and "x3 (|z| = " in notes[1]


def test_the_overall_test_keeps_its_level_with_clusters_only_if_it_permutes_them_whole(within):
    def rejects(seed, clusters):
        rng = np.random.default_rng(seed)
        shared = rng.normal(size=(40, 6)).repeat(4, axis=0)
        X, y = shared[:, :5] + 0.3 * rng.normal(size=(160, 5)), shared[:, 5] + rng.normal(size=160)
        options = {"clusters": clusters, "copies": 1, "knockoffs": "gaussian", "seed": seed}
        return lk.local_knockoffs(X, y, **options, **QUICK).fits[0].overall.p_value <= 0.2

    assert within([rejects(seed, np.arange(160) // 4) for seed in range(50)], 0.2)
    assert not within([rejects(seed, None) for seed in range(20)], 0.2)


def test_the_overall_test_keeps_its_level_with_many_covariates(within):
    def rejects(seed):
        rng = np.random.default_rng(seed)
        X = pd.DataFrame(rng.normal(size=(60, 40))).add_prefix("x")
        X["site"] = list("abcdefghijklmnopqrst") * 3
        options = {"statistic": lambda X, Xk, y: np.zeros(X.shape[1]), "knockoffs": X, "seed": seed}
        result = lk.local_knockoffs(X, rng.normal(size=60), covariates="site", **options, **QUICK)
        return result.fits[0].overall.p_value <= 0.2

    assert within([rejects(seed) for seed in range(40)], 0.2)


def test_the_overall_test_sees_a_signal_where_no_two_clusters_have_one_size():
    rng, clusters = np.random.default_rng(9), np.repeat(np.arange(25), np.arange(10, 35))
    X = rng.normal(size=(len(clusters), 6))
    y = X[:, 0] + rng.normal(size=len(X))
    result = lk.local_knockoffs(X, y, clusters=clusters, copies=1, seed=1, **QUICK)
    assert result.regions["note"].item().startswith("there is a strong signal")


def test_a_paired_rule_on_a_total_treats_its_set_and_their_knockoffs_alike():
    rng, totals = np.random.default_rng(10), []
    X = pd.DataFrame(rng.normal(size=(1_000, 4))).add_prefix("x").eval("total = x0 + x1")

    def statistic(X, Xk, y):
        totals.append([(own[:, 0] + own[:, 1]).mean() for own in (X, Xk)])
        return np.abs(y @ X) - np.abs(y @ Xk)

    options = {"regions": ["total > 0.5"], "membership": "paired", "knockoffs": "gaussian"}
    lk.local_knockoffs(X, X.x3, statistic=statistic, seed=1, **options, **QUICK)
    assert totals[-1][1] == pytest.approx(totals[-1][0], abs=0.25)


def test_a_set_keeps_a_member_that_is_constant_in_a_region_where_its_knockoff_is_not():
    rng = np.random.default_rng(11)
    X, Xk = (blocks(rng).assign(g=np.arange(400) // 360) for _ in range(2))
    X.loc[X.g == 1, "x4"] = 0.0
    y, cells = X.x3 + rng.normal(size=400), (X.g == 1).to_numpy()[:, None] & X.columns.isin(SECOND)

    def W(X, Xk):
        options = {"regions": ["g == 1"], "copies": 1, "borrow": False, "seed": 1}
        sets = lk.local_knockoffs(X, y, knockoffs=Given(Xk), **options, **QUICK).sets
        return sets["W"][sets["members"].map(SECOND.__eq__)].item()

    assert W(X, Xk) == -W(X.mask(cells, Xk), Xk.mask(cells, X)) != 0


def test_one_effect_that_the_regression_spreads_over_two_is_one_signal():
    rng = np.random.default_rng(0)
    calls = ((rng.random((2, 500, 120)) < 0.15).cumsum(axis=2) % 2).sum(axis=0)
    calls[:, 12], calls[:, 11] = calls[:, 10], np.where(rng.random(500) < 0.02, 1, calls[:, 10])
    y = calls[:, [9, 10, 50]].sum(axis=1) - calls[:, 20] + rng.normal(size=500)
    X = lk.Genotypes.from_frame(pd.DataFrame(calls).add_prefix("v"))
    signals = lk.local_knockoffs(X, y, seed=1, **QUICK).signals
    assert sum("v10" in likely for likely in signals["likely"]) == 1
