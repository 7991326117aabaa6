import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest

import localko as lk
from tests.data.preparing import prepared, region_sizes

pa = pytest.importorskip("pyarrow")


def backed(values):
    return pd.arrays.ArrowExtensionArray(values)


@pytest.mark.parametrize(
    "typed", [lambda x: backed(pa.array(x)), lambda x: pd.arrays.FloatingArray(x, x > 9)]
)
def test_nan_is_missing_in_any_dtype(cohort, typed):
    holed = typed(np.where(cohort.index < 20, np.nan, np.linspace(0, 1, 600)))
    with pytest.raises(lk.LocalkoError, match=r"Missing values in z \(20\)"):
        prepared(cohort.assign(z=holed))
    assert prepared(cohort, pd.Series(holed)).data.n == 580


def test_arrow_tables_and_arrays(cohort):
    words = pa.array(["yes", "no"] * 300).dictionary_encode()
    table = pa.Table.from_pandas(cohort)
    for X, y in [(table, words), (table.to_batches()[0], pd.Series(backed(words)))]:
        data = prepared(X, y, drop="bp").data
        assert np.array_equal(data.features.values, prepared(cohort).data.features.values)
        assert data.features.names == [name for name in cohort if name != "bp"]
        assert data.outcome.levels == ("no", "yes")


def test_long_ids_stay_apart(cohort):
    ids = [None, *(2**60 + k % 3 for k in range(599))]
    in_polars = pl.DataFrame(cohort.to_dict("list") | {"lab": ids})
    for table in (
        cohort.assign(lab=pd.array(ids)),
        cohort.assign(lab=backed(pa.array(ids))),
        in_polars,
    ):
        assert [*region_sizes(table, "lab").values()] == [200, 200, 199]
    with pytest.raises(lk.LocalkoError, match="in quotes"):
        region_sizes(in_polars, [f"lab == {2**60 + 1}"])
    many = cohort.assign(lab=2**60 + np.arange(600) % 30)
    assert len(prepared(many, covariates="lab").data.column("lab")[0].levels) == 30


@pytest.mark.parametrize("dtype", [object, "category"])
@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_bytes_are_text(cohort, dtype, encoding):
    city = pd.Series(["Zürich".encode(encoding), b"Bern"] * 300, dtype=dtype)
    assert [*region_sizes(cohort.assign(city=city), ["city == 'Zürich'"]).values()] == [300]


def test_the_zero_of_pandas_read_sas(cohort):
    ill = pd.Series([16.0**-65, 1] * 300)
    table = cohort.assign(ill=ill)
    assert region_sizes(table, ["ill > 0"]) == {"ill > 0": 300}
    assert "as 0 in ill" in prepared(table).notes[0]
    assert prepared(cohort, ill).data.outcome.levels == ("0", "1")
    assert table["ill"][0] > 0


def test_lists_are_no_ids(cohort):
    with pytest.raises(lk.LocalkoError, match="neither real numbers nor text"):
        prepared(cohort.assign(visits=[[1], [2]] * 300), clusters="visits")


def test_times_of_day_count_in_days(cohort):
    table = cohort.assign(at=[datetime.time(6), datetime.time(18)] * 300)
    assert region_sizes(table, "at") == {"at == 0.25": 300, "at == 0.75": 300}


def test_an_argument_may_name_a_level_of_the_index(cohort):
    table = cohort.assign(patient=np.arange(600) // 4).set_index(["patient", "sex"])
    assert "150 clusters by patient" in prepared(table, clusters="patient").notes[0]
    assert prepared(table.drop(columns="bp"), table["bp"]).data.n == 600
    assert prepared(table, "sex").data.outcome.levels == ("F", "M")
    with pytest.raises(lk.LocalkoError, match="in the index"):
        prepared(table, regions="sex")


@pytest.mark.parametrize("n_genes", [8, 30])
def test_genes_in_rows_are_refused_as_such(n_genes):
    genes = pd.DataFrame(np.ones((n_genes, 8))).add_prefix("s").add_prefix("g", axis=0)
    y = pd.Series(np.arange(8.0), genes.columns)
    unnamed = [(genes.reset_index(), y.to_numpy())] * (n_genes != 8)
    for X, outcome in [(genes, y), (genes, "g1"), (genes.reset_index(), y), *unnamed]:
        with pytest.raises(lk.LocalkoError, match="looks transposed"):
            prepared(X, outcome)


def test_a_refusal_points_to_a_flag(cohort):
    with pytest.raises(lk.LocalkoError, match="Only one value occurs in prior: if that is a flag"):
        prepared(cohort.assign(prior=["Y", None] * 300))
