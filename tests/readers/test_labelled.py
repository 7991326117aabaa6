import datetime
import gzip
import struct

import numpy as np
import pandas as pd
import pytest

import localko as lk
from localko.readers.tables.labels import apply_labels, codes_apart, stored_codes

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


@pytest.mark.parametrize(
    ("scale", "apart"),
    [
        ([1, 2, 3, 4, 5], [8, 9]),
        ([0, 1], [9]),
        ([1, 2], [-9, -8, -2, -1]),
        ([*range(11)], [77, 88, 99]),
        ([1, 2, 3], [-1, 95, 9998]),
        ([1, 2, 3], []),
        ([*range(1, 10)], []),
        ([-2, -1, 0, 1, 2], []),
        ([1, 3, 5, 7, 9], []),
        ([0, 5, 10, 20], []),
        ([11, 12, 21, 22], []),
    ],
)
def test_codes_that_lie_apart_from_a_labelled_scale(scale, apart):
    assert codes_apart(scale + apart, scale + apart) == set(apart)


def test_codes_that_lie_apart_from_a_measurement():
    assert codes_apart([*range(-1, 9)], [-1]) == {-1}
    assert codes_apart([0, *range(18, 90), 99], [0, 89, 99]) == {0, 99}
    assert codes_apart([*range(40, 150)], [99]) == set()
    assert codes_apart([1, 2, 3, 9], range(1, 10)) == set()  # 4 to 8 happen not to occur.


def ordinal(tmp_path, labels, **options):
    pyreadstat.write_sav(
        pd.DataFrame({"health": np.array([*labels], dtype=float)}),
        str(tmp_path / "t.sav"),
        variable_value_labels={"health": labels},
        variable_measure={"health": "ordinal"},
    )
    table = lk.read_table(tmp_path / "t.sav", **options)
    return table["health"], " ".join(table.attrs["notes"])


def test_a_label_makes_a_value_missing_only_off_the_scale(tmp_path):
    scale = {1: "Poor", 2: "Fair", 3: "Good"}
    health, notes = ordinal(tmp_path, scale | {9: "Refused"})
    assert stored_codes(health) == (1, 2, 3) and health.cat.ordered and health.count() == 3
    assert notes == "Read 9 (Refused) as missing in health."
    health, notes = ordinal(tmp_path, scale | {4: "Refused"})
    assert stored_codes(health) == (1, 2, 3, 4) and notes.startswith("Kept 4 (Refused)")


def test_an_unknown_word_off_the_scale_is_not_ranked(tmp_path):
    labels = {1: "schlecht", 2: "mittel", 3: "gut", 9: "verweigert"}
    health, notes = ordinal(tmp_path, labels)
    assert health.count() == 4 and not health.cat.ordered and "9 (verweigert)" in notes
    for missing in (9, "verweigert"):
        health, _ = ordinal(tmp_path, labels, na_values=missing)
        assert stored_codes(health) == (1, 2, 3) and health.cat.ordered


def test_codes_stay_with_a_column():
    column, _ = apply_labels(pd.Series([5, 2, 5], name="a"), {2: "z", 5: "y"})
    table = column.to_frame().assign(id=range(3))
    moved = pd.concat([table, table]).merge(table[["id"]]).rename(columns={"a": "b"})[1:]
    assert stored_codes(moved["b"]) == (2, 5)
    assert stored_codes(column.astype(str).astype("category")) is None


DAY = datetime.date(2021, 11, 23)
MOMENT, HOURS = pd.Timestamp("2021-11-23 06:00:00.5"), pd.Timedelta(hours=34)
SAS_DAY, SPSS_DAY = 22_607, 13_857_004_800


@pytest.mark.parametrize(
    ("writer", "display", "stored", "expected"),
    [
        ("dta", "%tdDD/NN/CCYY", SAS_DAY, DAY),
        ("dta", "%-dD_m_Y", SAS_DAY, DAY),
        ("dta", "%tcHH:MM", SAS_DAY * 864e5 + 21_600_500, MOMENT),
        ("dta", "%tcHH:MM", 34 * 36e5, HOURS),
        ("dta", "%tw", 53, datetime.date(1961, 1, 8)),
        ("dta", "%tmCCYY-NN", -1, datetime.date(1959, 12, 1)),
        ("dta", "%tq", 5, datetime.date(1961, 4, 1)),
        ("dta", "%th", 3, datetime.date(1961, 7, 1)),
        ("dta", "%ty", 2021, 2021),
        ("xport", "WORDDATE18.", SAS_DAY, DAY),
        ("xport", "MONYY7.", SAS_DAY, DAY),
        ("xport", "DTDATE9.", SAS_DAY * 86_400 + 21_600.5, MOMENT),
        ("xport", "TIME8.", 34 * 3600, HOURS),
        ("xport", "DAYSGRP.", 3, 3),
        ("sav", "ADATE10", SPSS_DAY, DAY),
        ("sav", "MOYR8", SPSS_DAY, DAY),
        ("sav", "DATETIME22.1", SPSS_DAY + 21_600.5, MOMENT),
        ("sav", "DTIME11", -34 * 3600, -HOURS),
        ("sav", "WKDAY3", 3, 3),
    ],
)
def test_times(tmp_path, writer, display, stored, expected):
    table, path = pd.DataFrame({"t": [stored, np.nan], "k": [1, 2]}), tmp_path / "t"
    getattr(pyreadstat, f"write_{writer}")(table, str(path), variable_format={"t": display})
    times = lk.read_table(path)["t"]
    assert times[0] == expected and times.count() == 1


def test_codes_among_dates_and_a_date_out_of_range(tmp_path):
    days = SPSS_DAY + 86_400.0 * np.arange(3)
    table = pd.DataFrame({"seen": [*days, -99], "odd": [*days, 9e15]})
    pyreadstat.write_sav(
        table,
        str(tmp_path / "t"),
        variable_format=dict.fromkeys(table, "DATE11"),
        variable_value_labels={"seen": {-99: "Unknown"}},
    )
    found = lk.read_table(tmp_path / "t")
    assert found["seen"][0] == DAY and found["seen"].count() == 3
    assert (found["odd"] == table["odd"]).all() and "Read odd as the" in found.attrs["notes"][1]
    assert lk.read_table(tmp_path / "t", na_values=9e15)["odd"][0] == DAY


def write_catalog(path, name, labels):
    """A 32-bit SAS catalog of one numeric format: its index is page 2, and the format page 4."""
    head = struct.pack("<8x8s22xII60x", name.ljust(8).encode(), len(labels), len(labels))
    codes = [struct.pack("<2xH6xI8x", 24, k) + struct.pack(">d", -c) for k, c in enumerate(labels)]
    texts = [struct.pack("<8xH", len(x.encode())) + x.encode() + b"\0" for x in labels.values()]
    entry = b"".join([head, *codes, *texts])
    content = bytearray(1024 + 4 * 4096)
    for at, part in {
        12: bytes.fromhex("c2ea8163b31411cfbd92080009c7318c181f1011"),
        37: b"\x01",  # Little-endian.
        70: b"\x14",  # UTF-8.
        196: struct.pack("<III", 1024, 4096, 4),
        216: b"9.0401M2",
        1024 + 4096 + 856: struct.pack("<4sIH40xc", b"XLSR", 4, 16, b"O"),
        1024 + 3 * 4096 + 16: struct.pack("<6xH8x", len(entry)) + entry,
    }.items():
        content[at : at + len(part)] = part
    path.write_bytes(content)


def test_sas_catalogs(tmp_path):
    def read(**options):
        table = lk.read_table(tmp_path / "adsl.xpt", **options)
        return table["arm"].tolist(), " ".join(table.attrs["notes"])

    arms = pd.DataFrame({"arm": [1.0, 2]})
    pyreadstat.write_xport(arms, str(tmp_path / "adsl.xpt"), variable_format={"arm": "arm12."})
    assert "Read arm without value labels" in read()[1]
    write_catalog(tmp_path / "one.sas7bcat", "ARM", {1.0: "a", 2.0: "b"})
    assert read() == (["a", "b"], "Took value labels from one.sas7bcat.")
    write_catalog(tmp_path / "two.sas7bcat", "ARM", {1.0: "b", 2.0: "a"})
    assert read()[0] == [1, 2]
    write_catalog(tmp_path / "FORMATS.SAS7BCAT", "ARM", {1.0: "Placebo", 2.0: "Drug"})
    assert read()[0] == ["Placebo", "Drug"]
    (tmp_path / "adsl.sas7bcat").write_bytes(b"damaged")
    assert read()[0] == ["Placebo", "Drug"] and "adsl.sas7bcat as a SAS catalog" in read()[1]
    assert read(value_labels=False) == ([1, 2], "")


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_of_two_data_sets(tmp_path, version):
    path, parts = tmp_path / "t.xpt", []
    tables = {"DM": pd.DataFrame({"A": range(20), "B": 1}), "AE": pd.DataFrame({"C": range(33)})}
    for name, table in tables.items():
        pyreadstat.write_xport(table, str(path), file_format_version=version, table_name=name)
        parts.append(path.read_bytes())
    path.write_bytes(parts[0] + parts[1][240:])
    with pytest.raises(lk.LocalkoError, match=r"several data sets.*--sheet.*'DM', 'AE'"):
        lk.read_table(path)
    assert lk.read_table(path, sheet=1).equals(tables["DM"])
    assert lk.read_table(path, sheet="ae").equals(tables["AE"])


def test_blank_is_a_level_of_a_flag_alone(tmp_path):
    table = pd.DataFrame({"flag": ["Y", "", ""], "answer": ["Y", "N", ""], "none": ""})
    pyreadstat.write_xport(table.assign(k=1), str(tmp_path / "t"))
    assert lk.read_table(tmp_path / "t").count().tolist() == [3, 2, 0, 3]
    assert lk.read_table(tmp_path / "t", na_values="")["flag"].count() == 1


@pytest.mark.parametrize("writer", ["dta", "sav", "xport"])
@pytest.mark.parametrize(
    ("word", "stored", "encoding"),
    [
        ("Zürich", "Zürich".encode("latin-1"), "latin-1"),
        ("Zürich", "Zürich".encode("mac_roman"), "mac_roman"),
        ("서울시", "서울시".encode("euc_kr"), "euc_kr"),
        ("Zürich", "Zürich".encode("cp1252"), None),
        ("Łoż", "Łożą".encode()[:6], None),
    ],
)
def test_encodings(tmp_path, writer, word, stored, encoding):
    path = tmp_path / "t"
    getattr(pyreadstat, f"write_{writer}")(pd.DataFrame({"city": ["abcdef"]}), str(path))
    path.write_bytes(path.read_bytes().replace(b"abcdef", stored))
    assert lk.read_table(path, encoding=encoding)["city"][0] == word
