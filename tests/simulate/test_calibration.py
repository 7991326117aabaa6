import numpy as np
import pandas as pd
import pytest

import localko as lk
from localko.simulate.designs import ar1_features
from localko.simulate.planting import SHAPES

pytestmark = pytest.mark.filterwarnings("error::localko.LocalkoWarning")


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(ar1_features(600, 24, 0.5, rng)).add_prefix("x")
    return X.assign(sex=rng.choice(["F", "M"], 600))


def printed(calibration):
    return " ".join(repr(calibration).split())


def everything(X, Xk, y):
    return np.ones(X.shape[1])


def test_valid_settings_hold_the_fdr_in_each_region(table):
    found = lk.calibrate(table, regions="sex", fdr=0.2, n_effects=8, runs=24, seed=1)
    assert list(found.table.index) == ["sex == 'F'", "sex == 'M'"]
    assert found.table["n_rows"].sum() == 600
    assert (found.table["fdr"] <= 0.2 + 2 * found.table["fdr_se"]).all()
    assert (found.table["power"] > 0.7).all()
    assert "Do not rely" not in found.verdict
    own = found.runs.query("region == \"sex == 'F'\"")["fdp"]
    assert found.table["fdr_se"].iloc[0] == pytest.approx(own.std() / np.sqrt(24))
    assert f"{own.mean():.3f}" in repr(found)
    assert found.verdict in printed(found)
    assert max(map(len, repr(found).splitlines())) <= 100


def test_invalid_knockoffs_get_a_plain_verdict(table):
    X = table.drop(columns="sex")
    found = lk.calibrate(
        X,
        knockoffs=np.random.default_rng(1).permuted(X, axis=0),
        statistic=lambda X, Xk, y: np.abs(y @ X) - np.abs(y @ Xk),
        fdr=0.2, n_effects=6, effect=0.5, runs=20, seed=1,
    )  # fmt: skip
    assert found.table.loc["all", "not_credible"] == 1
    assert "Do not rely on these settings" in found.verdict


def test_a_statistic_that_selects_everything_has_a_known_score(table):
    options = {"statistic": everything, "fdr": 0.2, "n_effects": 6, "runs": 3, "seed": 1}
    found = lk.calibrate(table, regions="sex", control="pooled", **options)
    assert found.table.index[-1] == "(pooled)"
    np.testing.assert_allclose(found.table[["fdr", "power"]], [[0.75, 1]] * 3)
    # Whatever acts on the women acts on everyone's rows too, and so does sex itself.
    nested = lk.calibrate(table, regions={"all": None, "F": "sex == 'F'"}, **options)
    assert (nested.runs["n_false"] < 18).all()


def test_a_group_is_true_if_any_member_acts_and_false_if_none_does(table):
    found = lk.calibrate(
        table.drop(columns="sex"), groups=np.arange(24) // 4, statistic=everything,
        shapes="linear", fdr=0.2, n_effects=1, runs=3, seed=1,
    )  # fmt: skip
    assert found.table.loc["all", ["fdr", "power", "n_selected"]].tolist() == pytest.approx(
        [5 / 6, 1, 6]
    )


def test_the_runs_take_each_shape_with_many_effects_and_with_few(table):
    found = lk.calibrate(table, statistic=everything, knockoffs="gaussian", runs=8, seed=1)
    assert found.scenarios["n_effects"].to_dict() == {
        (shape, amount): count for amount, count in (("many", 13), ("few", 3)) for shape in SHAPES
    }
    assert "product, few" in repr(found)


def test_a_fault_that_only_subgroup_effects_show_is_found_and_named():
    rng = np.random.default_rng(2)
    g = rng.random((800, 1)) < 0.5
    X = np.where(g, ar1_features(800, 20, 0.8, rng), ar1_features(800, 20, -0.8, rng))
    found = lk.calibrate(
        pd.DataFrame(X).assign(g=g), covariates="g", knockoffs="gaussian", statistic="ols",
        shapes=["linear", "subgroup"], n_effects=5, effect=1, fdr=0.2, runs=16, seed=1,
    )  # fmt: skip
    assert "with subgroup effects. Do not rely" in found.verdict
    assert "in the levels of g" in printed(found)


def test_clusters_get_a_shared_effect_and_the_filter_is_told_of_them():
    rng, who = np.random.default_rng(3), np.repeat(np.arange(60), 8)
    X = rng.normal(size=(60, 10))[who] + rng.normal(size=(480, 10))
    outcomes = []

    def spy(X, Xk, y):
        outcomes.append(y)
        return np.abs(y @ X) - np.abs(y @ Xk)

    found = lk.calibrate(X, clusters=who, statistic=spy, effect=0, runs=2, seed=1)
    assert outcomes[0].reshape(60, 8).mean(axis=1).var() > 0.6
    assert found.table["not_credible"].item() == 0


def test_an_exposure_and_strata_are_kept(table):
    X = table.assign(years=np.exp(table["x0"] + 9))
    found = lk.calibrate(X, exposure="years", shapes="linear", fdr=0.2, runs=2, seed=1)
    assert found.settings["family"] == "poisson"
    assert found.table["power"].item() > 0.5
    found = lk.calibrate(table, strata="sex", family="cox", fdr=0.2, runs=2, seed=1)
    assert found.settings["strata"] == ["sex"]


@pytest.mark.parametrize("family", ["binomial", "poisson", "multinomial", "cox"])
def test_the_default_effects_can_be_found_in_every_family(table, family):
    found = lk.calibrate(table.drop(columns="sex"), family=family, fdr=0.2, runs=2, seed=1)
    assert found.settings["family"] == family
    assert found.table.loc["all", "power"] > 0.5


def test_learned_regions_are_scored_together(table):
    learner = lk.Learn(depth=1, candidates=["sex"])
    found = lk.calibrate(table, regions=learner, fdr=0.2, n_effects=8, effect=0.6, runs=3, seed=1)
    assert list(found.table.index) == ["(learned regions)"]
    assert found.table["power"].item() > 0.7


def test_too_few_effects_for_the_level_are_explained_only_for_the_classical_filter(table):
    options = {"drop": "sex", "n_effects": 2, "fdr": 0.05, "runs": 3, "seed": 1}
    assert "unless it finds 20 features" in lk.calibrate(table, copies=1, **options).verdict
    verdict = lk.calibrate(table, effect=0.01, **options).verdict
    assert "Power is low" in verdict
    assert "unless it finds" not in verdict


def test_pure_noise_has_an_fdr_and_no_power(table):
    found = lk.calibrate(table.drop(columns="sex"), effect=0, runs=3, seed=1)
    assert np.isnan(found.table.loc["all", "power"])
    assert (found.runs["n_false"] == found.runs["n_selected"]).all()
    assert " - " in repr(found)


def test_dropped_rows_and_columns_are_noted_once_and_the_seed_decides_all(table):
    X = table.assign(same=1, x0=table["x0"].mask(table.index < 50))
    first = lk.calibrate(X, missing="drop", fdr=0.2, runs=3, n_jobs=1)
    again = lk.calibrate(X, missing="drop", fdr=0.2, runs=3, n_jobs=2, seed=first.settings["seed"])
    pd.testing.assert_frame_equal(first.runs, again.runs)
    assert first.table.loc["all", "n_rows"] == 550
    assert repr(first).count("Constant, so not tested: same") == 1


def test_genotypes_are_accepted(data_dir):
    genotypes = lk.read_genotypes(next((data_dir / "lct").glob("*.bed")))
    options = {"knockoffs": "markov", "groups": "auto", "missing": "impute", "effect": 1}
    found = lk.calibrate(genotypes, fdr=0.3, runs=2, seed=1, **options)
    assert found.table.loc["all", "n_rows"] == 503
    assert found.table.loc["all", "n_effects"] == 20


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"runs": 1}, "runs must be"),
        ({"effect": -1}, "effect must be"),
        ({"n_effects": 99}, "only 25 features vary"),
        ({"family": "normal"}, "Unknown family"),
        ({"region": "sex"}, "Did you mean 'regions'"),
        ({"shapes": ["linear", "curve"]}, "Did you mean 'curved'"),
        ({"shapes": []}, "shapes is empty"),
        ({"y": "x0"}, "simulates the outcome"),
    ],
)
def test_bad_options_are_named(table, options, message):
    with pytest.raises(lk.LocalkoError, match=message):
        lk.calibrate(table, **options)


def test_sets_and_signals_are_marked_beside_single_features():
    rng = np.random.default_rng(0)
    X = np.repeat(rng.normal(size=(300, 8)), 2, axis=1) + 0.02 * rng.normal(size=(300, 16))
    planted = {"shapes": "linear", "n_effects": 2, "effect": 0.6, "runs": 8, "fdr": 0.2, "seed": 1}
    found = lk.calibrate(X, **planted)
    row = found.table.loc["all"]
    assert row["power"] < 0.2 and min(row["sets_power"], row["signals_power"]) > 0.8
    assert row["sets_fdr"] <= 0.2 + 2 * row["sets_fdr_se"]
    assert "sets: FDR" in repr(found) and "Power is low" not in found.verdict
    # A statistic that selects every set is caught: two of the eight, at most, hold an effect.
    invalid = lk.calibrate(X, statistic=everything, **planted)
    assert invalid.table.loc["all", "sets_fdr"] >= 0.75
    assert "That of the sets is above the target" in invalid.verdict
