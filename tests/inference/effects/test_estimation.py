import json
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import localko as lk
from localko.inference.effects import Estimates, sandwich, subgroups
from localko.models.outcome import Outcome
from tests.inference.effects.effect_cases import correlated, estimated, outcome

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_least_squares_and_its_errors_are_those_of_statsmodels_in_the_users_units(rng):
    X = correlated(400, 4, 0.5, rng) * [1, 1e3, 1e-3, 1] + [0, 1e6, 0, 0]
    y = 50 + X[:, 0] + rng.normal(size=400) * (1 + np.abs(X[:, 0]))
    ours, theirs = estimated(X, Outcome(y)).effects, sm.OLS(y, sm.add_constant(X)).fit()
    np.testing.assert_allclose(ours["estimate"], theirs.params[1:], rtol=1e-6)
    np.testing.assert_allclose(ours["se"], theirs.HC2_se[1:], rtol=1e-5)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_glm_with_an_offset_matches_statsmodels(family, rng):
    X, offset = correlated(2000, 4, 0.5, rng), rng.normal(size=2000)
    y = outcome(family, X[:, 0] / 2 + offset, rng, offset=offset)
    law = getattr(sm.families, family.title())()
    theirs = sm.GLM(y.values, sm.add_constant(X), law, offset=offset).fit(cov_type="HC0")
    ours = estimated(X, y).effects
    np.testing.assert_allclose(ours["estimate"], theirs.params[1:], atol=1e-6)
    np.testing.assert_allclose(ours["se"], theirs.bse[1:], rtol=0.02)


def test_cox_with_ties_and_strata_matches_statsmodels(rng):
    X, strata = correlated(800, 3, 0.5, rng), rng.integers(3, size=800)
    y = outcome("cox", X[:, 0] / 2 + strata, rng)
    y = Outcome(y.values.round(1), "cox", event=y.event, strata=strata)
    theirs = sm.PHReg(y.values, X, y.event, strata=strata, ties="efron").fit()
    ours = estimated(X, y).effects
    np.testing.assert_allclose(ours["estimate"], theirs.params, atol=1e-6)
    np.testing.assert_allclose(ours["se"], theirs.bse, rtol=0.15)


def test_classes_are_each_compared_with_the_commonest(rng):
    X = correlated(3000, 2, 0.3, rng)
    y = outcome("multinomial", X[:, 0] + 0.5, rng)
    ours = estimated(X, y).effects.query("feature == 'x0'")
    assert list(ours["term"]) == ["a vs c", "b vs c"]
    theirs = sm.MNLogit((y.values + 1) % 3, sm.add_constant(X)).fit(disp=0)
    np.testing.assert_allclose(ours["estimate"], theirs.params[1], atol=0.03)


def test_each_level_of_a_factor_has_a_row_and_the_factor_one_test(rng):
    X = np.column_stack([rng.integers(3, size=600), rng.normal(size=600)])
    first = np.arange(600) < 300
    y = Outcome((X[:, 0] == 2) * first * 2 + rng.normal(size=600))
    found = estimated(X, y, {"A": first, "B": ~first}, factors=[0])
    rows = found.effects.query("region == 'A' and feature == 'x0'")
    assert list(rows["term"]) == ["L1", "L2"] and set(rows["reference"]) == {"L0"}
    np.testing.assert_allclose(rows["estimate"], [0, 2], atol=0.4)
    assert list(found.differences(0.01)["differs"]) == [True, False]


def test_a_group_is_its_leading_member_without_the_rest_of_its_group(rng):
    X = correlated(500, 5, 0.8, rng)
    X[:, 2] = X[:, 1]
    y = X[:, 1] + X[:, 4] / 2 + rng.normal(size=500)
    ours = estimated(X, Outcome(y), groups=np.array([0, 0, 0, 1, 1])).effects
    assert list(ours["member"]) == list(ours["term"]) == ["x1", "x4"]
    theirs = sm.OLS(y, sm.add_constant(X[:, [1, 3, 4]])).fit()
    np.testing.assert_allclose(ours["estimate"][0], theirs.params[1], rtol=1e-4)


@pytest.mark.parametrize("size", [3, 20])
def test_cluster_errors_are_cr2(size, rng):
    n = 15 * size + 1
    clusters = rng.permutation(np.arange(n) // size)
    X = rng.normal(size=(n, 3)) + rng.normal(size=(16, 3))[clusters]
    y = rng.normal(size=n) + rng.normal(size=16)[clusters]
    Z = sm.add_constant(X)
    bread, residual, scores = np.linalg.inv(Z.T @ Z), sm.OLS(y, Z).fit().resid, []
    for rows in clusters == np.arange(16)[:, None]:
        values, axes = np.linalg.eigh(np.eye(rows.sum()) - Z[rows] @ bread @ Z[rows].T)
        scores.append(bread @ Z[rows].T @ (axes / np.sqrt(values)) @ axes.T @ residual[rows])
    ours = estimated(X, Outcome(y), clusters=clusters).effects
    np.testing.assert_allclose(ours["se"], np.linalg.norm(scores, axis=0)[1:], rtol=1e-5)


@pytest.mark.parametrize("family", ["binomial", "poisson", "cox"])
def test_a_column_without_events_or_with_a_total_is_missing_and_spoils_no_other(family, rng):
    X = correlated(600, 5, 0, rng)
    y = outcome(family, X[:, 4] / 2, rng)
    X[:, 2] = X[:, 0] + X[:, 1]
    X[:, 3] = (y.model.y[:, 0] == 0) & (np.arange(600) < 60)
    found = estimated(X, y)
    effects = found.effects
    assert list(effects["note"].str[:9]) == ["collinear"] * 3 + ["separatio", ""]
    assert effects.loc[:3, "estimate":"p_value"].isna().all(axis=None)
    assert effects["low"][4] < 0.5 < effects["high"][4] < 1
    assert any("separation" in note and "x3 in all" in note for note in found.notes)


@pytest.mark.parametrize(
    ("family", "values", "reason"),
    [
        ("binomial", lambda X: X[:, 0] > 0, "separation"),
        ("binomial", lambda X: np.arange(len(X)) < 2, "too few"),
        ("gaussian", lambda X: X[:, 0] + X[:, 1], "exactly"),
    ],
)
def test_a_hopeless_outcome_gives_no_number(family, values, reason, rng):
    X = correlated(200, 3, 0, rng)
    effects = estimated(X, Outcome(values(X) * 1.0, family)).effects
    assert effects["estimate"].isna().all() and effects["note"].str.contains(reason).all()


def test_a_single_carrier_is_named_and_an_absent_reference_is_replaced(rng):
    X = np.column_stack([rng.integers(1, 3, 80), np.arange(80) == 0, rng.normal(size=80)])
    effects = estimated(X, Outcome(rng.normal(size=80)), factors=[0]).effects
    assert list(effects["note"]) == ["does not vary here", "", "rests on a single row", ""]
    assert effects["term"][0] == "L0" != effects["reference"][0]


def proxies(rng, n=500):
    """Columns 1 to 3 each differ from column 0 in one row. Column 4 is unrelated."""
    X = rng.binomial(2, 0.4, (n, 2)).astype(float)[:, [0, 0, 0, 0, 1]]
    X[[1, 2, 3], [1, 2, 3]] = (X[1:4, 0] + 1) % 3
    return X


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_a_marker_is_not_adjusted_for_its_proxies(family, rng):
    X = proxies(rng)
    y = outcome(family, 0.8 * (X[:, 0] - X[:, 4]), rng)
    effects = estimated(X, y, kind="genotype").effects
    model = sm.OLS if family == "gaussian" else sm.Logit
    for j in range(4):
        fit = model(y.values, sm.add_constant(X[:, [j, 4]])).fit(disp=0)
        assert effects["estimate"][j] == pytest.approx(fit.params[1], abs=0.1 * fit.bse[1])
        assert effects["se"][j] == pytest.approx(fit.bse[1], rel=0.15)
    grouped = estimated(X, y, kind="genotype", groups=np.array([0, 0, 0, 0, 1])).effects
    assert grouped["estimate"][0] == pytest.approx(effects["estimate"][0], abs=0.03)


def test_two_signals_at_one_locus_keep_their_own_signs(rng):
    first = rng.binomial(2, 0.5, 3000)
    X = np.column_stack([first, np.where(rng.random(3000) < 0.8, first, first[::-1])]) * 1.0
    assert np.corrcoef(X.T)[0, 1] ** 2 > 0.5
    effects = estimated(X, outcome("gaussian", X @ [1, -0.6], rng), kind="genotype").effects
    np.testing.assert_allclose(effects["estimate"], [1, -0.6], atol=0.15)


def test_a_column_that_others_all_but_determine_is_said_to_be_so(rng):
    X = proxies(rng)
    effects = estimated(X, outcome("gaussian", X[:, 0], rng)).effects
    assert list(effects["note"]) == ["all but determined by other columns"] * 4 + [""]


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "cox"])
@pytest.mark.parametrize(("n", "p", "runs"), [(500, 30, 25), (200, 250, 4)])
def test_intervals_cover(family, n, p, runs, rng):
    beta, covered = np.r_[np.full(4, 0.4), np.zeros(p - 4)], []
    for _ in range(runs):
        X = correlated(n, p, 0.5, rng)
        effects = estimated(X, outcome(family, X @ beta, rng)).effects
        covered.append(((effects["low"] <= beta) & (beta <= effects["high"])).mean())
    # 750 or more intervals give a standard error under 0.01.
    assert 0.925 < np.mean(covered) < 0.98


def test_double_selection_adjusts_for_a_neighbour_too_weak_to_be_selected(rng):
    """Adjusting only for what predicts the outcome would leave a bias of 0.2 * 0.7 here."""
    estimates = []
    for _ in range(30):
        X = correlated(100, 120, 0.7, rng)
        estimates.append(estimated(X, outcome("gaussian", X[:, 1] / 5, rng)).effects["estimate"][0])
    assert abs(np.mean(estimates)) < 3 * np.std(estimates) / np.sqrt(30) < 0.14


def test_the_inflation_of_logistic_slopes_is_removed(rng):
    beta, ours, plain = np.r_[np.ones(8), np.zeros(32)], [], []
    for _ in range(15):
        X = correlated(400, 40, 0, rng)
        y = outcome("binomial", X @ beta, rng)
        ours.append(estimated(X, y).effects["estimate"][:8].mean())
        plain.append(sm.Logit(y.values, sm.add_constant(X)).fit(disp=0).params[1:9].mean())
    assert abs(np.mean(ours) - 1) < 3 * np.std(ours) / np.sqrt(15) < np.mean(plain) - 1


def test_a_shortlist_keeps_what_is_wanted_and_counts_what_is_left_out(rng, monkeypatch):
    monkeypatch.setattr(subgroups, "_MOST_COLUMNS", 20)
    X, first = correlated(300, 60, 0, rng), np.arange(300) < 150
    y = Outcome(X[:, 7] * np.where(first, 1, -1) + rng.normal(size=300))
    found = estimated(X, y, {"A": first, "B": ~first}, wanted=[59])
    assert {"x7", "x59"} <= set(found.effects["feature"]) and len(found.effects) <= 12
    differences = found.differences(0.01).set_index("feature")
    assert list(differences.index[differences["differs"]]) == ["x7"]
    assert differences["qvalue"]["x7"] == pytest.approx(60 * differences["p_value"]["x7"], abs=0)
    assert any("Left out are the 5" in note for note in found.notes)


def test_masked_estimates_have_no_p_values_and_survive_saving(rng):
    X, first = correlated(100, 3, 0, rng), np.arange(100) < 50
    found = estimated(X, outcome("gaussian", X[:, 0], rng), {"A": first, "B": ~first}, masked=True)
    again = Estimates.from_dict(json.loads(json.dumps(found.to_dict(), allow_nan=False)))
    pd.testing.assert_frame_equal(again.effects, found.effects)
    pd.testing.assert_frame_equal(again.differences(0.1), found.differences(0.1))
    assert found.effects["estimate"].notna().all() and found.effects["p_value"].isna().all()
    assert not found.differences(0.99)["differs"].any()


def through_the_filter(X, y, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lk.LocalkoWarning)
        return lk.local_knockoffs(X, y, seed=0, n_jobs=1, **options).effects


def test_the_reference_is_a_declared_first_level_or_else_the_commonest(rng):
    arm = rng.choice(["placebo", "low", "high"], 300, p=[0.2, 0.5, 0.3])
    X = pd.DataFrame({"text": arm, "x": rng.normal(size=300)})
    y = (arm == "high") + rng.normal(size=300)
    assert set(through_the_filter(X, y)["reference"]) == {"low", ""}
    for ordered in (False, True):
        X["text"] = pd.Categorical(arm, ["placebo", "low", "high"], ordered)
        effects = through_the_filter(X, y)
        assert list(effects["term"]) == ["low", "high", ""] and effects["reference"][0] == "placebo"
        theirs = sm.OLS(y, np.c_[arm == "low", arm == "high", X["x"], np.ones(300)]).fit()
        np.testing.assert_allclose(effects["estimate"], theirs.params[:3], rtol=1e-6)


def test_imputation_neither_shrinks_a_slope_nor_passes_it_to_a_neighbour(rng):
    X = correlated(3000, 3, 0.6, rng)
    y = X[:, 0] + rng.normal(size=3000)
    X[rng.random(X.shape) < [0.4, 0.1, 0]] = np.nan
    effects = through_the_filter(X, y, missing="impute")
    assert (np.abs(effects["estimate"] - [1, 0, 0]) < 3 * effects["se"]).all()
    assert effects["se"].max() < 0.04


def test_an_exposure_is_an_offset_and_no_covariate(rng):
    X = pd.DataFrame({"x": rng.normal(size=500), "z": rng.normal(size=500)})
    X["years"] = np.exp(X["x"] + rng.normal(size=500) / 2)
    y = rng.poisson(X["years"] * np.exp(X["z"] / 3))
    design = sm.add_constant(X[["x", "z"]])
    theirs = sm.GLM(y, design, sm.families.Poisson(), exposure=X["years"]).fit()
    effects = through_the_filter(X, y, exposure="years")
    np.testing.assert_allclose(effects["estimate"], theirs.params[1:], atol=1e-6)


def test_rows_that_lack_a_confounder_are_left_out_of_the_effects(rng):
    X = pd.DataFrame(correlated(600, 3, 0.6, rng), columns=["z", "a", "b"])
    y, known = X["z"] + rng.normal(size=600), rng.random(600) < 0.7
    ours = through_the_filter(X.assign(z=X.z.where(known)), y, covariates="z", missing="impute")
    theirs = through_the_filter(X[known], y[known], covariates="z")
    np.testing.assert_allclose(ours[["estimate", "se"]], theirs[["estimate", "se"]], rtol=1e-6)


def test_cox_errors_in_pairs_are_no_smaller_than_the_models(rng):
    X, strata = correlated(400, 2, 0, rng), np.arange(400) // 2
    y = outcome("cox", X[:, 0] / 4, rng, strata=strata)
    theirs = sm.PHReg(y.values, X, y.event, strata=strata).fit()
    np.testing.assert_allclose(estimated(X, y).effects["se"], theirs.bse, rtol=0.05)


def test_intervals_cover_for_overdispersed_counts(rng, monkeypatch):
    cases = []
    for _ in range(100):
        X = correlated(300, 3, 0, rng)
        y = rng.poisson(np.exp(X.sum(axis=1)) * rng.gamma(0.5, 2, 300))
        cases.append((X, Outcome(y * 1.0, "poisson")))

    def coverage():
        return np.mean([estimated(*case).effects.eval("low < 1 < high") for case in cases])

    least = 0.95 - 2 * np.sqrt(0.95 * 0.05 / 300)
    assert coverage() > least
    monkeypatch.setattr(sandwich, "_least_variance", lambda *_: 0.0)
    assert coverage() < least
