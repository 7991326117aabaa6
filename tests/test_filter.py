import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest

import localko as lk
from localko.samplers import Gaussian

WOMEN, MEN = ({f"x{j}" for j in range(start, start + 6)} for start in (0, 6))
F, M = "sex == 'F'", "sex == 'M'"


def run(table, y="bp", **options):
    return lk.local_knockoffs(table, y, **{"fdr": 0.2, "seed": 1, **options})


def test_each_region_gets_its_own_features_and_directions(cohort):
    result = run(cohort, regions="sex", covariates=["age"])
    table = result.table.set_index(["region", "feature"])
    assert set(result.selected[F]) >= WOMEN
    assert set(result.selected[M]) >= MEN
    assert (table.loc[F].loc[sorted(WOMEN), "sign"] == 1).all()
    assert (table.loc[M].loc[sorted(MEN), "sign"] == -1).all()
    assert list(result.table) == ["region", "feature", "W", "qvalue", "selected", "sign"]
    assert not {"sex", "age", "bp"} & set(result.table["feature"])
    assert np.array_equal(result.rows[F], cohort["sex"] == "F")
    assert result.regions.loc[F, "not_tested"] == ["sex"]
    assert result.diagnostics["credible"].all()


def test_the_spelling_and_order_of_regions_do_not_matter(cohort):
    by, named = run(cohort, regions=lk.By("sex")), run(cohort, regions={"m": "sex!='F'", "f": F})
    assert by.W[F].equals(named.W["f"])
    assert named.regions["rule"].to_dict() == {"m": "sex!='F'", "f": F}


def test_by_two_columns(cohort):
    result = run(cohort.assign(old=cohort["age"] > 50), regions=lk.By("sex", "old"))
    assert list(result.selected)[:2] == [f"{F} & old == False", f"{F} & old == True"]
    assert result.regions["n_rows"].sum() == 600


def test_a_column_is_held_only_where_a_rule_reads_it(cohort):
    result = run(cohort.drop(columns="sex"), regions=["x0 > 0", "age > 50"])
    assert "x0" not in result.W["x0 > 0"]
    assert "x0" in result.W["age > 50"]


@pytest.mark.parametrize("membership", ["anchored", "paired"])
def test_swapping_a_tested_feature_flips_only_its_w(cohort, membership):
    X = cohort.drop(columns=["sex", "bp"])
    Xk = pd.DataFrame(Gaussian().fit(X).sample(X, seed=2), columns=X.columns)
    swap = ["x1", "x20"] + ["x23"] * (membership == "paired")
    options = {"regions": {"r": "x23 > -0.5"}, "membership": membership}
    options |= {"copies": 1, "borrow": False}
    before = run(X, cohort["bp"], knockoffs=Xk, **options).W["r"]
    after = run(X.assign(**Xk[swap]), cohort["bp"], knockoffs=Xk.assign(**X[swap]), **options).W[
        "r"
    ]
    assert before["x1"].item() > 0
    assert after.equals(before.assign(**-before[swap]) + 0.0)


def test_paired_rows_and_balls(cohort):
    X = cohort.iloc[:, :24].to_numpy()
    Xk = np.random.default_rng(0).normal(size=X.shape)
    radius = np.where(np.arange(24) == 2, 1.0, np.inf)
    regions = {"list": lk.Ball(np.full(24, 0.5), radius), "dict": lk.Ball({"x2": 0.5}, 1)}
    result = run(X, cohort["bp"], regions=regions, knockoffs=Xk)
    inside = (np.abs(X[:, 2] - 0.5) <= 1) & (np.abs(Xk[:, 2] - 0.5) <= 1)
    for name in regions:
        assert np.array_equal(result.rows[name], inside)
        assert result.W[name].shape == (1, 24)


def test_paired_membership_on_a_text_column(cohort):
    result = run(cohort, regions="sex", membership="paired")
    assert 100 < result.rows[F].sum() < (cohort["sex"] == "F").sum()
    assert set(result.selected[F]) >= WOMEN


def test_pooled_control_uses_one_threshold(cohort):
    result = run(cohort, regions="sex", control="pooled")
    (copies,) = set(result.regions["copies"])
    assert set(result.regions["threshold"]) == {lk.threshold(result.table["W"], 0.2, copies=copies)}


def test_a_statistic_for_each_region(cohort):
    statistic = {F: "ols", M: lambda X, Xk, y: -np.ones(25)}
    with pytest.warns(lk.LocalkoWarning, match="does not treat features and knockoffs alike"):
        result = run(cohort, regions="sex", statistic=statistic)
    assert set(result.selected[F]) >= WOMEN
    assert (result.W[M] == -1).all(axis=None)
    assert "swapped" in result.guarantee_reason


def test_an_empty_region_says_why_and_sinks_no_other(cohort):
    cohort.loc[cohort["age"] > 75, "bp"] = 1.0
    regions = {"none": "age > 99", "flat": "age > 75", "ball": lk.Ball(np.zeros(24), 0.1), "f": F}
    result = run(cohort, regions=regions, covariates=["age", "sex"])
    notes = result.regions["note"]
    assert "too few rows" in notes["none"]
    assert "too few rows" in notes["ball"]
    assert "outcome is constant" in notes["flat"]
    assert set(result.selected["f"]) >= WOMEN
    assert result.diagnostics["credible"].isna().tolist() == [True, True, True, False]


@pytest.mark.parametrize(
    "options",
    [
        {"regions": "sex"},
        {"regions": "sex", "draws": 3, "control": "pooled"},
        {"regions": lk.Learn(depth=1)},
        {"regions": ["age > 50", "age <= 50"], "membership": "paired", "knockoffs": "gaussian"},
    ],
    ids=["given", "draws", "learned", "paired"],
)
@pytest.mark.filterwarnings("ignore::localko.LocalkoWarning")
def test_the_seed_alone_decides_the_result(cohort, options):
    first = run(cohort, **options, seed=None, n_jobs=1)
    assert first.table.equals(run(cohort, **options, seed=first.seed, n_jobs=3).table)
    assert not first.table.equals(run(cohort, **options, seed=first.seed + 1).table)


def test_draws_add_evalues_and_can_be_rethresholded(cohort):
    result = run(cohort, regions="sex", draws=5, fdr=0.3)
    assert set(result.selected[F]) >= WOMEN
    assert result.W[F].drop_duplicates().shape[0] == 5
    assert (result.table.query("region == @F and feature in @WOMEN")["frequency"] == 1).all()
    assert result.at(0.4).table.equals(run(cohort, regions="sex", draws=5, fdr=0.4).table)


def test_learned_regions_use_the_right_guard(cohort):
    masked = run(cohort, regions=lk.Learn(depth=1), covariates="sex")
    split = run(cohort, regions=lk.Learn(depth=1), covariates="sex", draws=2)
    assert (masked.settings["guard"], masked.regions["n_rows"].sum()) == ("mask", 600)
    assert (split.settings["guard"], split.regions["n_rows"].sum()) == ("split", 300)
    assert lk.learn_regions(cohort, "bp", lk.Learn(depth=1), seed=1).rules == list(masked.selected)


def test_the_guarantee_is_exact_only_for_a_known_model(cohort):
    table = cohort.drop(columns=["age", "sex"])
    known = Gaussian(np.zeros(24), np.eye(24))
    assert run(table, knockoffs=known).guarantee == "exact"
    for knockoffs in ("auto", Gaussian(covariance=np.eye(24)), Gaussian(method="mvr")):
        assert run(table, knockoffs=knockoffs).guarantee == "approximate"
    partial = run(cohort, regions="sex", drop="age", knockoffs=known)
    assert partial.guarantee == "approximate"
    assert "leaves out sex" in partial.guarantee_reason
    assert run(table, knockoffs=known, groups="auto").guarantee == "approximate"
    with pytest.warns(lk.LocalkoWarning):
        assert run(table * 3, knockoffs=known).guarantee == "approximate"
    table.loc[0, "x0"] = np.nan
    assert run(table, knockoffs=known, missing="drop").guarantee == "approximate"
    assert run(table, knockoffs=known, missing="impute").guarantee == "approximate"


def test_a_users_sampler_sees_all_rows_and_changes_nothing(cohort):
    shapes = []

    class Independent:
        def fit(self, X):
            self.fitted = True
            return self

        def sample(self, X, seed=None):
            shapes.append(X.shape)
            X[:] = np.random.default_rng(seed).normal(size=X.shape)
            return X

    X, y = cohort.iloc[:, :24].to_numpy(copy=True), cohort["bp"].to_numpy(copy=True)
    sampler, before = Independent(), (X.copy(), y.copy())
    result = run(X, y, regions=["x23 > 0", "x23 <= 0"], knockoffs=sampler)
    assert shapes == [(600, 24)]
    assert result.table["selected"].any()
    assert np.array_equal(X, before[0])
    assert np.array_equal(y, before[1])
    assert not vars(sampler)


def test_a_matrix_is_matched_to_the_rows_and_columns_in_use(cohort):
    knockoffs = cohort.copy()
    knockoffs.iloc[:, :24] = np.random.default_rng(1).normal(size=(600, 24))
    cohort.loc[:9, "bp"] = np.nan
    with pytest.warns(lk.LocalkoWarning, match="10 of 600 rows"):
        tables = [
            run(cohort, regions="sex", covariates="age", knockoffs=matrix).table
            for matrix in (knockoffs.iloc[:, ::-1], knockoffs.drop(columns="bp").to_numpy())
        ]
    complete = run(cohort[10:], regions="sex", covariates="age", knockoffs=knockoffs[10:])
    assert tables[0].equals(tables[1])
    assert tables[0].equals(complete.table)


def test_columns_are_never_matched_by_a_guess(cohort):
    table = cohort.drop(columns=["sex", "bp"])
    table.insert(0, "id", np.arange(600))
    for options in ({"groups": np.arange(25)}, {"knockoffs": np.ones((600, 25))}):
        with pytest.raises(lk.LocalkoError, match="more than one way"):
            run(table, cohort["bp"], covariates="age", **options)
    X = cohort.iloc[:, :24]
    with pytest.raises(lk.LocalkoError, match="one order"):
        run(X, cohort["bp"], knockoffs=Gaussian(0, X.cov().iloc[::-1, ::-1]))
    with pytest.raises(lk.LocalkoError, match="different indexes"):
        run(X[::-1], cohort["bp"][::-1], knockoffs=X + 1)


def test_a_half_given_gaussian_keeps_nothing_from_a_run(cohort):
    sampler = Gaussian(covariance=np.eye(24))
    assert run(cohort.iloc[:, :24], cohort["bp"], knockoffs=sampler).table["selected"].any()
    assert sampler.mean_ is None


def test_rules_read_columns_as_they_print(cohort):
    cohort["dose"] = np.resize(np.float32([0.1, 0.2, 0.3]), 600)
    assert run(cohort, regions=["dose <= 0.2"]).regions["n_rows"].item() == 400
    with pytest.raises(lk.LocalkoError, match="yes/no"):
        run(cohort.assign(smoker=np.resize([1, 2], 600)), regions=["smoker"])


def test_a_paired_rule_reads_a_narrow_knockoff_as_it_reads_its_original():
    X, Xk = np.random.default_rng(0).choice(np.float32([0.1, 0.2, 0.3]), (2, 200, 4))
    options = {"regions": ["x0 <= 0.2"], "membership": "paired", "effects": False}
    for knockoffs in (Xk, Xk.astype(float)):
        [rows] = run(X, X[:, 1] + np.arange(200) % 3, knockoffs=knockoffs, **options).rows.values()
        assert np.array_equal(rows, np.maximum(X, Xk)[:, 0] < 0.25)


def test_an_outcome_left_in_x_is_caught(cohort):
    with pytest.warns(lk.LocalkoWarning, match="'bp' equals the outcome"):
        run(cohort, cohort["bp"].to_numpy())
    with pytest.raises(lk.LocalkoError, match="cannot depend on the outcome"):
        run(cohort, cohort["bp"], regions=["bp > 0"])


def test_a_group_with_a_switch_is_held_whole(cohort):
    groups = {"x0": "g", "x1": "g", "x22": "h", "x23": "h"}
    result = run(cohort.drop(columns="sex"), regions={"r": "x23 > -1"}, groups=groups)
    assert result.regions.loc["r", "not_tested"] == ["h"]
    assert result.table.set_index("feature").loc["g", "members"] == ["x0", "x1"]
    assert not {"h", "x22"} & set(result.table["feature"])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"y": "BP"}, "Did you mean 'bp'"),
        ({"y": np.ones(599)}, "600 rows but y has length 599"),
        ({"y": pd.Series(np.ones(600), index=np.arange(600)[::-1])}, "different indexes"),
        ({"y": np.full(600, np.inf)}, "Infinite"),
        ({"regions": "sx"}, "Did you mean 'sex'"),
        ({"regions": ["aeg > 5"]}, "Did you mean 'age'"),
        ({"regions": ["age >> 5"]}, "Cannot read the rule"),
        ({"regions": ["bp > 0"]}, "outcome"),
        ({"regions": "age"}, "Use rules"),
        ({"regions": []}, "0 entries"),
        ({"regions": [F, F]}, "Duplicate"),
        ({"regions": [np.ones(600, dtype=bool)]}, "mask"),
        ({"regions": lk.Ball([0, 0], 1)}, "one value per feature"),
        ({"regions": lk.Ball({"x0": 0}, -1)}, "radius"),
        ({"regions": [F, "age > 50"], "control": "pooled"}, "overlap"),
        ({"regions": "sex", "statistic": {F: "ols"}}, "no entry"),
        ({"covariates": ["agee"]}, "Did you mean 'age'"),
        ({"covariates": ["bp"]}, "outcome"),
        ({"fdr": 1.5}, "fdr"),
        ({"copies": 0}, "copies"),
        ({"copies": "many"}, "copies"),
        ({"copies": 10**5}, "limit"),
        ({"copies": 3, "statistic": "lasso"}, "needs statistic='mlr'"),
        ({"borrow": "no"}, "True or False"),
        ({"weights": np.ones(600)}, "weights"),
        ({"draws": 0}, "draws"),
        ({"draws": 10**6}, "limit"),
        ({"seed": -1}, "seed"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"control": "pool"}, "pooled"),
        ({"family": "binomial"}, "at most 2"),
        ({"family": "poisson"}, "counts"),
        ({"family": "cox"}, "time, event"),
        ({"groups": [1, 2]}, "one label"),
        ({"knockoffs": "gausian"}, "Did you mean 'gaussian'"),
        ({"knockoffs": np.ones((600, 3))}, "shape"),
        ({"knockoffs": np.ones((600, 26)), "draws": 2}, "one draw"),
        ({"knockoffs": Gaussian(0, np.eye(3))}, "3 features"),
        ({"statistic": lambda X, Xk, y: X[0] * np.nan}, "NaN"),
    ],
)
def test_bad_input_names_its_cause(cohort, options, cause):
    with pytest.raises(lk.LocalkoError, match=cause):
        run(cohort, **options)


def lone(n=400, p=8, slope=1.0):
    rng = np.random.default_rng(3)
    X = pd.DataFrame(rng.normal(size=(n, p))).add_prefix("x")
    return X, slope * X["x0"] + rng.normal(size=n)


@pytest.mark.parametrize("options", [{}, {"draws": 5}, {"fdr": 0.01}, {"copies": 11}])
def test_one_strong_effect_is_a_discovery(options):
    result = run(*lone(), **{"fdr": 0.1} | options)
    assert result.selected["all"][0] == "x0"
    assert result.table["selected"].equals(result.table["qvalue"] <= result.fdr)
    if "draws" not in options:
        assert result.table["selected"].equals(
            result.table["W"] >= result.regions["threshold"].item()
        )


@pytest.mark.parametrize("options", [{"statistic": "lasso"}, {"copies": 1}])
def test_settings_that_allow_no_discovery_are_announced_before_the_work(options):
    class Unused:
        def fit(self, X):
            return self

        def sample(self, X, seed=None):
            raise KeyboardInterrupt

    with pytest.warns(lk.LocalkoWarning, match="No discovery is possible"):
        result = run(*lone(), fdr=0.1, **options)
    assert "none or at least 10" in result.warnings[0]
    assert "fewer than 10 candidates" in result.regions["note"].item()
    assert result.settings["copies"] == result.regions["copies"].item() == 1
    with pytest.warns(lk.LocalkoWarning, match="No discovery"), pytest.raises(KeyboardInterrupt):
        run(*lone(), fdr=0.1, knockoffs=Unused(), **options)


def test_an_empty_region_names_its_candidates_and_invites_no_second_run():
    note = run(*lone(), fdr=0.2).at(0.01).regions["note"].item()
    assert "strongest candidates: x0 (q = 0.2)" in note
    assert "makes no discovery or at least 20" in note and "again" not in note
    note = run(*lone(slope=0), fdr=0.05).regions["note"].item()
    assert note.startswith("no sign of any signal") and "q = 1" not in note
    assert "too few rows" not in note


def test_a_total_beside_its_parts_sinks_no_other_discovery():
    X, y = lone(p=12)
    X["total"] = X["x0"] + X["x1"]
    with warnings.catch_warnings(action="ignore"):
        lists = [run(X, y + X["x5"], fdr=0.1, seed=seed).selected["all"] for seed in range(6)]
    assert all("x5" in selected for selected in lists)


def test_a_statistic_that_is_symmetric_or_merely_random_passes_its_check():
    def gap(X, Xk, y, seed, noise=0.0, weight=1.0):
        jitter = noise * np.random.default_rng(seed).normal(size=X.shape[1])
        return np.abs(X.T @ y) - weight * np.abs(Xk.T @ y) + jitter

    known = Gaussian(np.zeros(8), np.eye(8))
    for options in ({}, {"noise": 50.0}):
        assert run(*lone(), knockoffs=known, statistic=partial(gap, **options)).guarantee == "exact"
    with pytest.warns(lk.LocalkoWarning, match="alike"):
        result = run(*lone(), knockoffs=known, statistic=partial(gap, weight=0.5))
    assert result.guarantee == "approximate"


def test_fixed_x_knockoffs_are_recognised():
    X, y = lone()
    X, gram = X.to_numpy(), (X.T @ X).to_numpy()
    s = np.linalg.eigvalsh(gram)[0] * np.eye(8)
    spare = np.linalg.qr(np.hstack([X, np.random.default_rng(0).normal(size=X.shape)]))[0][:, 8:]
    pull = np.linalg.solve(gram, s)
    Xk = X - X @ pull + spare @ np.linalg.cholesky(2 * s - s @ pull).T
    with pytest.warns(lk.LocalkoWarning, match="fixed-X"):
        run(X, y.to_numpy(), knockoffs=Xk)
    with pytest.warns(lk.LocalkoWarning, match="fixed-X"):
        run(X, y.to_numpy(), knockoffs=Xk, regions=["x7 > -1"])
    assert not run(X, y.to_numpy(), knockoffs=Gaussian().fit(X).sample(X, seed=1)).warnings


def test_pooling_over_clusters_that_span_regions_is_not_guaranteed(cohort):
    families = np.arange(600) // 3
    with pytest.warns(lk.LocalkoWarning, match="rows in several regions"):
        run(cohort, regions="sex", control="pooled", clusters=families)
    apart = 2 * families + (cohort["sex"] == "F")
    assert not run(cohort, regions="sex", control="pooled", clusters=apart).warnings
