import dataclasses

import numpy as np
import pandas as pd
import pytest

import localko as lk
from tests.data.preparing import prepared


@pytest.fixture
def table(cohort):
    rows = np.arange(600)
    return cohort.assign(family=rows // 4, years=1.0 + rows % 7, falls=rows % 5, died=rows % 2)


def test_clusters_by_name_or_by_value_are_never_a_feature(table):
    for clusters in ("family", ["family"], table["family"]):
        data = prepared(table, clusters=clusters).data
        assert np.array_equal(data.clusters.ids, table["family"])
        assert "family" not in data.features.names + data.covariates.names
    ids = [f"f{k}" for k in table.pop("family")]
    assert np.array_equal(prepared(table, clusters=ids).data.clusters.ids, data.clusters.ids)
    assert "clusters" not in table


def test_plink_families_and_case_status():
    calls = pd.DataFrame(np.random.default_rng(0).integers(3, size=(60, 4))).add_prefix("rs")
    genotypes = lk.Genotypes.from_frame(calls)
    ids = pd.DataFrame({"FID": (np.arange(60) // 3).astype(str), "IID": genotypes.samples})
    genotypes = dataclasses.replace(genotypes, plink_ids=ids)
    data = prepared(genotypes, np.resize([1, 2, 2, 0], 60), family="binomial", clusters="FID").data
    assert (data.n, data.outcome.values.sum(), data.clusters.count) == (45, 30, 22)


def test_rows_without_an_id_stand_alone(table):
    found = prepared(table.assign(family=table["family"].mask(table.index < 4)), clusters="family")
    assert found.data.clusters.count == 153
    assert "4 rows have no value of family" in found.warnings[0]


def test_declared_codes_are_a_factor(table):
    column, _ = prepared(table, categorical="years").data.column("years")
    assert (column.kind, column.levels) == ("factor", tuple("1234567"))
    assert table["years"].dtype == float


def test_only_the_users_own_categories_count_as_declared(table):
    found = prepared(table.astype({"falls": "category"}), categorical="years")
    assert [column.name for column in found.data.features.columns if column.declared] == ["falls"]


def test_knockoffs_are_drawn_given_strata_and_offsets(table):
    data = prepared(table, "falls", exposure="years", offset=table["x0"] / 2).data
    assert data.outcome.family == "poisson"
    assert np.allclose(data.outcome.offset, np.log(table["years"]) + table["x0"] / 2)
    assert [(c.name, c.in_outcome) for c in data.covariates.columns] == [
        ("offset", True),
        ("years", True),
    ]
    data = prepared(table, ("years", "died"), strata=["sex", "falls"]).data
    assert len(set(data.outcome.strata)) == 10
    assert data.covariates.names == ["sex", "falls"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"clusters": "famly"}, "Did you mean 'family'"),
        ({"clusters": [1, 2, 3]}, "clusters has length 3"),
        ({"clusters": np.zeros(600)}, "one cluster"),
        ({"clusters": pd.Series(range(600), range(1, 601))}, "different indexes"),
        ({"clusters": "bp"}, "is the outcome"),
        ({"clusters": "family", "regions": ["family > 3"]}, "marks the clusters"),
        ({"strata": "sex"}, "needs a survival outcome"),
        ({"y": "falls", "offset": "x0"}, "could be a count"),
        ({"y": "falls", "exposure": "x0"}, "must be positive"),
        ({"exposure": "years", "family": "gaussian"}, "needs family='poisson'"),
        ({"offset": "sex"}, "must hold numbers"),
        ({"y": "falls", "family": "multinomial", "offset": "x0"}, "takes no offset"),
    ],
)
def test_misuse_is_named(table, options, cause):
    with pytest.raises(lk.LocalkoError, match=cause):
        prepared(table, **options)
