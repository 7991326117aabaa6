import numpy as np
import pandas as pd
import pytest

import localko as lk

pytestmark = pytest.mark.filterwarnings("ignore::localko.LocalkoWarning")

SMOKERS, WOMEN = "smoker == 'yes'", "sex == 'F'"


def people(seed, n=1200):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(rng.standard_normal((n, 5)) + 50, columns=list("abcde")).assign(
        site=rng.choice(["p", "q", "r"], n),
        smoker=rng.choice(["no", "yes"], n),
        sex=rng.choice(["F", "M"], n),
    )


TABLE, KNOCKOFFS = people(0), people(1)
Y = (
    (TABLE.a - 50) * (TABLE.smoker == "yes")
    - (TABLE.b - 50 - 2 * (TABLE.site == "q")) * (TABLE.sex == "F")
    + 0.5 * TABLE.c
    + np.random.default_rng(2).standard_normal(len(TABLE))
)


def run(X=TABLE, y=Y, candidates=("smoker", "sex"), **options):
    spec = lk.Learn(depth=1, candidates=candidates, per_feature=True, min_evidence=100)
    defaults = {"covariates": ["smoker", "sex"], "seed": 1, "n_jobs": 1}
    return lk.local_knockoffs(X, y, regions=spec, **defaults | options)


def finds_the_truth(result):
    truth = {SMOKERS: {"a"}, WOMEN: {"b", "site"}, "all": {"c"}}
    return all(names <= set(result.selected[rule]) for rule, names in truth.items())


def test_the_result_has_a_region_for_each_distinct_rule(tmp_path):
    result = run()
    assert finds_the_truth(result)
    assert set(result.rows) == {"all", SMOKERS, "smoker == 'no'", WOMEN, "sex == 'M'"}
    np.testing.assert_array_equal(result.rows[SMOKERS], TABLE.smoker == "yes")
    for _, own in result.table.groupby("feature"):
        assert (sum(result.rows[region] for region in own["region"]) == 1).all()
    assert (result.settings["control"], result.tree) == ("pooled", None)
    assert "control is pooled" in result.notes[-1]
    assert result.regions["threshold"].nunique() == 1
    effects = result.effects.set_index(["region", "feature", "term"])
    assert effects.loc[(WOMEN, "b", ""), "estimate"] == pytest.approx(-1, abs=0.15)
    assert effects["p_value"].isna().all()
    result.save(tmp_path / "result.json")
    pd.testing.assert_frame_equal(lk.load(tmp_path / "result.json").table, result.table)
    assert result.at(0.5).table["selected"].sum() >= result.table["selected"].sum()


@pytest.mark.parametrize(
    ("feature", "region"), [("a", SMOKERS), ("site", "sex == 'M'"), ("d", "all")]
)
def test_swapping_a_feature_in_one_of_its_subgroups_flips_that_w_alone(feature, region):
    X, Xk = TABLE.copy(), KNOCKOFFS.copy()
    before = run(knockoffs=Xk, statistic="ols")
    rows = before.rows[region]
    X.loc[rows, feature], Xk.loc[rows, feature] = KNOCKOFFS[feature], TABLE[feature]
    after = run(X, knockoffs=Xk, statistic="ols").table
    flipped = (after["region"] == region) & (after["feature"] == feature)
    assert after["W"][flipped].item() != 0
    np.testing.assert_allclose(after["W"], np.where(flipped, -1, 1) * before.table["W"], atol=1e-5)


def test_one_finding_is_enough_as_in_a_trial_whose_only_feature_is_its_arm():
    rng = np.random.default_rng(3)
    trial = TABLE[["a", "smoker", "sex"]].assign(arm=rng.choice(["control", "drug"], len(TABLE)))
    y = (trial.arm == "drug") * (trial.smoker == "yes") + rng.standard_normal(len(trial))
    result = run(trial, y, covariates=["a", "smoker", "sex"], candidates=None)
    assert result.selected == {"smoker == 'no'": [], SMOKERS: ["arm"]}


@pytest.mark.parametrize("options", [{"draws": 3}, {"clusters": "family"}])
def test_the_split_guard_tests_only_rows_that_it_did_not_learn_from(options):
    X = TABLE.assign(family=TABLE.groupby(["smoker", "sex"]).cumcount() // 2)
    X["family"] = X.groupby(["smoker", "sex", "family"]).ngroup()
    options = options | {"drop": ["family"] * ("draws" in options), "covariates": None}
    result = run(X, **options)
    assert finds_the_truth(result) and result.settings["guard"] == "split"
    assert result.regions["not_tested"]["all"] == ["smoker", "sex"]
    tested = result.rows["all"]
    assert tested.mean() == pytest.approx(0.5, abs=0.01)
    assert run(X, np.where(tested, Y[::-1], Y), **options).rows.keys() == result.rows.keys()


def test_groups_imputed_values_and_dropped_rows_keep_their_places():
    X = TABLE.assign(e=TABLE.e.mask(np.arange(len(TABLE)) % 50 == 0))
    grouped = run(X, groups={"a": "pair", "d": "pair"}, missing="impute")
    assert "pair" in grouped.selected[SMOKERS]
    assert grouped.features["members"]["pair"] == ["a", "d"]
    assert set(grouped.effects.query("feature == 'pair'")["member"]) <= {"a", "d"}
    dropped = run(X, missing="drop")
    np.testing.assert_array_equal(dropped.rows[WOMEN], (X.sex == "F") & X.e.notna())


def test_a_neighbour_cannot_stand_in_for_an_imputed_effect_that_cancels_over_all_rows():
    rng, shown = np.random.default_rng(4), []
    X = TABLE[["a", "b", "smoker", "sex"]].assign(b=TABLE.a + 0.5 * rng.standard_normal(len(TABLE)))
    y = (X.a - 50) * np.where(X.smoker == "yes", 1, -1) + rng.standard_normal(len(X))
    holes = rng.random(len(X)) < 0.2

    def statistic(X, Xk, y):
        shown.append(np.equal(X, Xk))
        return np.abs(y @ X) - np.abs(y @ Xk)

    result = run(X.assign(a=X.a.mask(holes)), y, missing="impute", statistic=statistic)
    assert SMOKERS in result.W
    assert shown[0][holes].all() and not shown[0][~holes].all(axis=1).any()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: run(membership="paired"), "Leave out membership"),
        (lambda: run(clusters=np.arange(len(TABLE)) // 2), "some clusters differ in 'smoker'"),
        (lambda: lk.Learn("greedy", per_feature=True), "use method='scan'"),
        (lambda: lk.Learn(per_feature="yes"), "True or False"),
        (lambda: lk.learn_regions(TABLE, Y, lk.Learn(per_feature=True)), "to local_knockoffs"),
    ],
)
def test_what_cannot_be_guaranteed_is_refused(call, message):
    with pytest.raises(lk.LocalkoError, match=message):
        call()
