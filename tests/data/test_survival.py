import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import localko as lk
from localko.cli import main
from localko.data.source import Source
from localko.statistics.glmnet_fit import fit_path
from tests.data.preparing import prepared

Y = ("age", "exit", "CNSR == 0")


def cohort(n=300, seed=0):
    """x0 raises the hazard. x1 only goes with the age at entry."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.normal(size=(n, 5))).add_prefix("x")
    age = 60 + 8 * table["x1"] + 4 * rng.normal(size=n)
    death, end = rng.exponential(10 * np.exp(-table["x0"])), rng.exponential(25, n)
    return table.assign(age=age, exit=age + np.minimum(death, end), CNSR=(death > end) * 1)


def test_estimates_with_delayed_entry_match_statsmodels_and_are_saved(tmp_path):
    table = cohort().assign(site=np.arange(300) % 2)
    result = lk.local_knockoffs(table, Y, strata="site", fdr=0.2, seed=1)
    theirs = sm.PHReg(
        table["exit"], table.iloc[:, :5], 1 - table["CNSR"], table["age"], strata=table["site"]
    )
    np.testing.assert_allclose(result.effects["estimate"], theirs.fit().params, atol=1e-6)
    assert result.selected == {"all": ["x0"]} and not result.warnings
    result.save(tmp_path / "saved.json")
    loaded = lk.load(tmp_path / "saved.json")
    loaded.report(tmp_path / "page.html")
    said = f"{(table['CNSR'] == 0).sum()} events (CNSR == 0), at risk from age"
    assert said in repr(loaded) and said in (tmp_path / "page.html").read_text()


def test_the_lasso_of_glmnet_ends_at_the_same_estimates():
    table = cohort().round(1).query("exit > age")
    outcome, X = prepared(table, Y).data.outcome, table.iloc[:, :5].to_numpy()
    path = fit_path(X, outcome, 5, penalties=np.array([0.1, 1e-7]), tolerance=1e-12)
    score = X.T @ outcome.model.derivatives(X @ path.coefficients[-1])[0]
    np.testing.assert_allclose(score, 0, atol=0.01)


@pytest.mark.parametrize("statistic", ["lasso", "lasso_path", "accuracy_drop"])
def test_each_statistic_finds_the_cause_and_not_the_age(statistic):
    W = lk.local_knockoffs(cohort(), Y, statistic=statistic, fdr=0.5, seed=1).table["W"]
    assert W.idxmax() == 0


def test_a_feature_that_goes_with_entry_alone_is_null(monkeypatch):
    def with_exit(X, Xk, y):
        return np.abs(X.T @ (y[:, 1] - y[:, 1].mean())) - np.abs(Xk.T @ (y[:, 1] - y[:, 1].mean()))

    def wins(runs=30):
        options = {"statistic": with_exit, "knockoffs": "gaussian", "fdr": 0.5, "effects": False}
        results = (lk.local_knockoffs(cohort(150, s), Y, seed=s, **options) for s in range(runs))
        return np.mean([result.table["W"][1] > 0 for result in results])

    limit = 0.5 + 3 * np.sqrt(0.25 / 30)
    assert wins() < limit
    # Invalid: the knockoffs are not drawn given the entry time.
    monkeypatch.setattr(Source, "in_outcome", ())
    monkeypatch.setattr(Source, "reserved", ("age",))
    assert wins() > limit


def test_the_other_fronts_take_a_rule_and_an_entry_time(tmp_path, capsys):
    table, path = cohort(), str(tmp_path / "cohort.csv")
    selector = lk.LocalKnockoffSelector(fdr=0.2, seed=1).fit(table, Y)
    assert list(selector.get_feature_names_out()) == ["x0"]
    assert lk.learn_regions(table, Y, seed=1).rules is None
    table.to_csv(path, index=False)
    flags = [path, "--entry", "age", "--outcome", "exit", "--event", "CNSR == 0", "--seed", "1"]
    assert main(["run", *flags]) == 0
    assert "events (CNSR == 0), at risk from age" in capsys.readouterr().out
    assert main(["calibrate", *flags, "--runs", "2", "--shapes", "linear", "--n-jobs", "1"]) == 0
    assert "simulated cox outcomes" in capsys.readouterr().out


def test_rows_with_no_time_at_risk_are_dropped_aloud_and_a_duration_is_refused():
    table = cohort()
    table.loc[:2, ["age", "exit"]] = 0.3, 0.1 + 0.2
    found = prepared(table, Y)
    assert found.data.n == 297 and "Dropped 3 of 300 rows with no time at risk" in found.warnings[0]
    with pytest.raises(lk.LocalkoError, match="plus the time of follow-up"):
        prepared(table.assign(exit=table["exit"] - table["age"]), Y)


def test_episodes_of_one_person_are_noticed():
    table = cohort().assign(person=np.arange(300))
    middle = (table["age"] + table["exit"]) / 2
    split = pd.concat([table.assign(exit=middle, CNSR=1), table.assign(age=middle)])
    split = split.sort_values(["person", "age"], ignore_index=True)
    assert "one row for each person" in " ".join(prepared(split, Y, drop="person").warnings)
    with pytest.raises(lk.LocalkoError, match="one row for each person"):
        prepared(split, Y, clusters="person")
    whole_years = table.assign(person=table["person"] // 3, age=table["age"] // 1)
    whole_years["exit"] = np.ceil(table["exit"])
    assert prepared(whole_years, Y, clusters="person").warnings == ()
    assert prepared(whole_years.drop(columns="person"), Y).warnings == ()


def test_columns_that_the_outcome_was_made_from_are_left_out():
    table = cohort()
    table["months"] = 12 * (table["exit"] - table["age"])
    table["why"] = np.where(table["CNSR"], ["moved", "end of study"] * 150, "death")
    y = (table["age"], table["exit"].to_numpy(), 1 - table["CNSR"])
    found = prepared(table, y)
    assert found.data.features.names == ["x0", "x1", "x2", "x3", "x4"]
    assert [warning.split("'")[1] for warning in found.warnings] == [
        "exit",
        "months",
        "CNSR",
        "why",
    ]
    with pytest.raises(lk.LocalkoError, match="cannot depend on the outcome"):
        prepared(table, y, regions="why")
