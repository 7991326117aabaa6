import numpy as np
import pandas as pd
import pytest

from tests.data.preparing import prepared


def discrete(seed, n, p, correlation=0.0, rate=0.5):
    rng = np.random.default_rng(seed)
    latent = correlation**0.5 * rng.normal(size=(n, 1))
    latent = latent + (1 - correlation) ** 0.5 * rng.normal(size=(n, p + 1))
    table = pd.DataFrame(latent < np.quantile(latent, rate), dtype=int).add_prefix("x")
    return table.rename(columns={f"x{p}": "bp"})


def repeated(found):
    return [warning for warning in found.warnings if "not independent" in warning]


@pytest.mark.parametrize("copies", [30, 150, 600])
def test_copies_of_rows_are_counted(cohort, copies):
    for table in (cohort, discrete(0, 600, 40), cohort[["sex", "age", "bp"]]):
        found = prepared(pd.concat([table, table[:copies]]))
        assert repeated(found)[0].startswith(f"{copies} of {600 + copies:,} rows are exact copies")
        assert "rows are repeated" in found.caveats


def test_a_doubled_table_of_few_discrete_columns_is_noticed():
    table = discrete(0, 300, 6)
    assert repeated(prepared(pd.concat([table, table])))


def test_copies_within_declared_clusters_are_no_news(cohort):
    twice = pd.concat([cohort, cohort])
    assert not repeated(prepared(twice, clusters=twice.index.to_numpy()))
    assert repeated(prepared(twice, clusters=np.arange(1200) // 2))


def test_a_merge_of_patients_to_visits_is_noticed(cohort):
    visits = pd.DataFrame(np.random.default_rng(0).normal(size=(600, 9))).add_prefix("v")
    table = cohort.iloc[np.arange(600) // 3, :24].reset_index(drop=True).join(visits)
    assert "400 of 600 rows repeat another row in many" in repeated(prepared(table, "v0"))[0]


@pytest.mark.parametrize("p", [2, 5, 9, 12, 16, 24, 60])
def test_rows_that_meet_by_chance_raise_no_alarm(p):
    for n in (60, 1000):
        for seed, (correlation, rate) in enumerate([(0, 0.5), (0.8, 0.5), (0.3, 0.05)]):
            assert not repeated(prepared(discrete(seed, n, p, correlation, rate)))


def test_ids_that_repeat_are_noticed_wherever_they_are(cohort):
    table = cohort.assign(patient_id=np.arange(600) // 4)
    for X, roles in [
        (table, {}), (table, {"drop": "patient_id"}), (table, {"covariates": "patient_id"}),
        (table.set_index("patient_id"), {}), (table.astype({"patient_id": str}), {}),
    ]:  # fmt: skip
        found = prepared(X, **roles)
        assert "clusters='patient_id'" in repeated(found)[0]
        assert found.caveats == ("rows share their patient_id",)
    assert prepared(table, clusters="patient_id").warnings == ()
    assert not repeated(prepared(cohort.assign(patient_id=range(600))))


@pytest.mark.parametrize("kind", [int, str])
def test_an_id_with_any_name_shows_in_what_its_rows_share(cohort, kind):
    who = np.arange(600) // 4
    cohort["who"] = pd.Series(who).astype(kind)
    assert not repeated(prepared(cohort))
    cohort.iloc[:, :24] += np.random.default_rng(0).normal(size=(150, 24))[who]
    assert "clusters='who'" in repeated(prepared(cohort))[0]


def test_dates_that_repeat_are_no_ids(cohort):
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.arange(600) % 150, "D")
    for values in (days, days.strftime("%Y-%m-%d"), days.strftime("%Y%m%d").astype(int)):
        assert not repeated(prepared(cohort.assign(sample=values), drop="sample"))
