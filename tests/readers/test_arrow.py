import datetime
from decimal import Decimal

import pandas as pd
import polars as pl
import pytest
from pandas.testing import assert_frame_equal

import localko as lk

pa, pq = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")

LONG = [2**60 + 1, None, 2**60 + 2]


@pytest.fixture(params=["Parquet", "Arrow"])
def read(request, tmp_path):
    def read(table, **options):
        if request.param == "Parquet":
            pq.write_table(table, tmp_path / "t")
        else:
            with pa.ipc.new_file(tmp_path / "t", table.schema) as file:
                file.write_table(table)
        return lk.read_table(tmp_path / "t", **options)

    return read


@pytest.mark.parametrize("kind", [pa.int64(), pa.uint64(), pa.decimal128(20)])
def test_long_ids_keep_their_digits(read, kind):
    ids = read(pa.table({"id": pa.array(LONG, kind)}))["id"]
    assert ids.dropna().tolist() == [str(LONG[0]), str(LONG[2])]


def test_only_an_order_that_was_chosen_is_kept(read, tmp_path):
    words = ["yes", "no", "yes"]
    assert read(pa.table({"y": pa.array(words).dictionary_encode()}))["y"].dtype != "category"
    chosen = pa.Table.from_pandas(pd.DataFrame({"y": pd.Categorical(words, ["yes", "no"])}))
    assert read(chosen)["y"].cat.categories.tolist() == ["yes", "no"]
    pl.DataFrame({"y": pl.Series(words, dtype=pl.Enum(["yes", "no"]))}).write_parquet(
        tmp_path / "p"
    )
    assert lk.read_table(tmp_path / "p")["y"].cat.categories.tolist() == ["yes", "no"]


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(5, 8),
        pd.Index([9, 4, 7]),
        pd.MultiIndex.from_arrays([["a", "a", "b"], [1, 2, 1]], names=["patient", "visit"]),
    ],
)
def test_what_pandas_wrote_is_read_back(read, index):
    frame = pd.DataFrame(
        {
            "count": pd.array(LONG, dtype="Int64"),
            "month": pd.period_range("2024-01", periods=3, freq="M"),
            "seen": pd.date_range("2024-01-01", periods=3, tz="Europe/Berlin"),
            "stay": pd.to_timedelta([10, 34, 58], unit="h"),
        }
    ).set_axis(index)
    assert_frame_equal(read(pa.Table.from_pandas(frame)), frame)


def test_an_odd_column_is_left_out_by_name(read):
    table = read(
        pa.table(
            {
                "list": [[1], [2]],
                "far": pa.array([0, 2**30], pa.date32()),
                "bytes": [b"F", b"M"],
                "dose": [Decimal("1.5"), None],
            }
        )
    )
    assert table.fillna(0).to_dict("list") == {"bytes": ["F", "M"], "dose": [1.5, 0]}
    assert [note.split(",")[0] for note in table.attrs["notes"]] == [
        "Left out list",
        "Left out far",
    ]


def test_damaged_offsets_are_refused(tmp_path):
    pd.DataFrame({"a": ["x" * 77, "y"]}).to_feather(
        path := tmp_path / "t", compression="uncompressed"
    )
    path.write_bytes(path.read_bytes().replace(b"\x4d\0\0\0", b"\x4d\0\0\x70"))
    with pytest.raises(lk.LocalkoError, match="damaged"):
        lk.read_table(path)


def test_na_values_apply_to_every_type(read):
    table = pa.table(
        {
            "single": pa.array([1, -99.9], pa.float32()),
            "word": ["a", "NA"],
            "level": pa.DictionaryArray.from_arrays([0, 1], ["low", "?"], ordered=True),
            "day": [datetime.date(2024, 1, 1), datetime.date(9999, 12, 31)],
        }
    )
    found = read(table, na_values=[-99.9, "NA", "?", "9999-12-31"])
    assert found.count().tolist() == [1] * 4 and found["level"].cat.categories.tolist() == ["low"]
