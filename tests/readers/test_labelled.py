import datetime
import gzip

import numpy as np
import pandas as pd
import pytest

import localko as lk
from localko.readers.tables.labels import apply_labels

pyreadstat = pytest.importorskip("pyreadstat")

CODES = pd.DataFrame(
    {
        "arm": [2.0, 1, 10, 1, 2],
        "age": [34.0, 51, 99, 47, 62],
        "city": ["Paris", "", "Bern", "NA", "Bern"],
        "seen": [datetime.date(2024, 1, 31)] * 4 + [datetime.date(9999, 12, 31)],
    }
)
LABELS = {"arm": {1: "placebo", 2: "low", 10: "high", 11: "unused"}, "age": {99: "Refused"}}


@pytest.mark.parametrize("writer", ["dta", "sav"])
def test_labels_and_missing_codes(tmp_path, writer):
    getattr(pyreadstat, f"write_{writer}")(CODES, str(tmp_path / "t"), variable_value_labels=LABELS)
    table = lk.read_table(tmp_path / "t")
    assert table["arm"].tolist() == ["low", "placebo", "high", "placebo", "low"]
    assert table["arm"].cat.categories.tolist() == ["placebo", "low", "high"]
    assert table.isna().sum().tolist() == [0, 1, 1, 0]
    assert table["seen"].equals(CODES["seen"])
    assert table.attrs["notes"] == ["Read 99 (Refused) as missing in age."]
    assert lk.read_table(tmp_path / "t", value_labels=False)["arm"].tolist() == [2, 1, 10, 1, 2]
    assert lk.read_table(tmp_path / "t", na_values=[10, "low"])["arm"].count() == 2


def test_declared_missing_values(tmp_path):
    ranges = {"age": [{"lo": 60, "hi": 99}], "city": ["Bern"]}
    pyreadstat.write_sav(CODES, str(tmp_path / "t.sav"), missing_ranges=ranges)
    assert lk.read_table(tmp_path / "t.sav").isna().sum().tolist() == [0, 2, 3, 0]
    tagged = pd.DataFrame({"age": [34, "a", 51]})
    pyreadstat.write_dta(tagged, str(tmp_path / "t.dta"), missing_user_values={"age": ["a"]})
    assert lk.read_table(tmp_path / "t.dta")["age"].equals(pd.Series([34, np.nan, 51]))


@pytest.mark.parametrize("kind", [114, 118, "xport", "por"])
def test_each_format_is_known_by_its_content_and_a_cut_is_noticed(tmp_path, kind):
    table, path = pd.DataFrame({"A": np.arange(300), "B": np.arange(300) / 4}), tmp_path / "t"
    if isinstance(kind, int):
        table.to_stata(path, write_index=False, version=kind)
    else:
        getattr(pyreadstat, f"write_{kind}")(table, str(path))
    content = path.read_bytes()
    for stored in (content, gzip.compress(content)):
        path.write_bytes(stored)
        assert lk.read_table(path).equals(table)
    path.write_bytes(content[:-333])
    with pytest.raises(lk.LocalkoError, match="truncated"):
        lk.read_table(path)


def test_a_scale_with_labelled_ends_stays_numeric_and_labels_stay_distinct():
    values = pd.Series([1.0, 2, 3, 4, 5], name="mood")
    column, notes = apply_labels(values, {1: "low", 5: "high"})
    assert column.equals(values)
    assert "only 1 (low), 5 (high)" in notes[0]
    column, _ = apply_labels(values, {1: "a", 2: "a", 3: "b", 4: "c"})
    assert column.tolist() == ["a (1)", "a (2)", "b", "c", "5"]
