import numpy as np
import pandas as pd
import pytest

import localko as lk
from localko.statistics import adjustment
from tests.data.preparing import prepared, region_sizes


def shifted_by_site(seed, n_sites=20, n=1000):
    rng = np.random.default_rng(seed)
    site = rng.integers(n_sites, size=n)
    values = 0.4 * rng.normal(size=(n_sites, 31))[site] + rng.normal(size=(n, 31))
    table = pd.DataFrame(values).add_prefix("x").rename(columns={"x30": "bp"})
    return table.assign(ward=site + 1)


@pytest.mark.parametrize("n_sites", [3, 6, 20, 50])
@pytest.mark.parametrize("covariates", [None, "ward"])
def test_codes_become_the_factor_that_they_stand_for(n_sites, covariates):
    table = shifted_by_site(0, n_sites)
    found = prepared(table, covariates=covariates)
    declared = prepared(table, covariates=covariates, categorical="ward")
    assert found.data.column("ward")[0] == declared.data.column("ward")[0]
    assert np.array_equal(found.data.column("ward")[1], table["ward"] - 1)
    assert f"ward ({n_sites} levels)" in found.notes[0]
    assert prepared(table, covariates=covariates, keep="ward").data.column("ward")[0].levels is None


def test_measurements_stay_numbers():
    for seed in range(10):
        rng = np.random.default_rng(seed)
        age = rng.integers(20, 80, 2000)
        latent = rng.normal(size=(2000, 1)) + rng.normal(size=(2000, 12))
        table = pd.DataFrame(np.digitize(latent, [-1.5, -0.5, 0.5, 1.5])).add_prefix("item")
        table["age"], table["visits"] = age, rng.poisson(np.exp(latent[:, 0] / 2))
        table["curved"] = np.square(age / 10 - 5) + rng.normal(size=2000)
        table["rare"] = rng.random(2000) < 0.005
        assert prepared(table, rng.normal(size=2000), covariates="age").notes == ()


def test_a_name_suffices_unless_the_model_is_the_users(cohort):
    table = cohort.assign(centre=np.arange(600) % 5)
    assert prepared(table).data.column("centre")[0].kind == "factor"
    assert prepared(table, knockoffs="markov").data.column("centre")[0].kind == "count"


def test_rules_still_read_codes_as_numbers():
    table = shifted_by_site(0, n_sites=6)
    rules = ["ward <= 2", "ward in (1, 2)", "ward in ('1', '2', '99')"]
    assert set(region_sizes(table, rules).values()) == {(table["ward"] <= 2).sum()}
    assert list(region_sizes(table, "ward")) == [f"ward == {k}" for k in range(1, 7)]


def test_a_patients_age_is_no_label_of_their_visits():
    table = shifted_by_site(0, n_sites=100)
    table["age"] = np.random.default_rng(0).integers(30, 60, 101)[table["ward"]]
    assert prepared(table, clusters="ward").data.column("age")[0].levels is None


@pytest.mark.filterwarnings("ignore::localko.LocalkoWarning")
def test_adjusting_for_codes_holds_the_fdr(within, monkeypatch):
    def false_share(seed, **options):
        table = shifted_by_site(seed, n=2000)
        table["bp"] += 0.2 * table.iloc[:, :6].sum(axis=1)
        options |= {"covariates": "ward", "fdr": 0.2, "seed": seed, "n_jobs": 1}
        found = lk.local_knockoffs(table, "bp", statistic="lasso", **options).selected["all"]
        return sum(int(name[1:]) >= 6 for name in found) / max(1, len(found))

    assert within([false_share(seed) for seed in range(15)], 0.2)
    monkeypatch.setattr(adjustment, "_sources", lambda scope: [])
    assert not within([false_share(seed, keep="ward") for seed in range(15)], 0.2)


def test_a_table_of_markers_is_pointed_to_the_genotype_route():
    rng = np.random.default_rng(0)
    calls, y = rng.binomial(2, 0.3, (200, 60)), rng.normal(size=200)

    def advised(X, **options):
        notes = lk.local_knockoffs(X, y, effects=False, seed=1, **options).notes
        return "Genotypes.from_frame" in " ".join(notes)

    assert advised(calls)
    assert not advised(calls, knockoffs="markov") and not advised(calls > 0)


def test_a_count_beside_a_stage_that_is_cut_from_it_stays_a_count():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(900, 4))).add_prefix("x")
    table["nodes"] = rng.geometric(0.25, 900)
    table["many"], table["stage"] = table.nodes > 4, np.digitize(table.nodes, [2, 4, 10]) / 2
    for covariates in (None, "nodes"):
        assert prepared(table, "x0", covariates=covariates).data.column("nodes")[0].levels is None
