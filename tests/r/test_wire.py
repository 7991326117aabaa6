import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from localko.errors import LocalkoError
from localko.r import session, wire

TEXT = st.text(st.characters(codec="utf-8", exclude_characters="\0"), max_size=6)


@pytest.fixture(scope="module")
def echo(r):
    identity = session.find_function("identity")
    return lambda value: identity.call(value, seed=0)


@pytest.fixture
def from_r(r):
    return lambda code: session.find_function(r(f"function() {code}")).call(seed=0)


@st.composite
def frames(draw):
    n = draw(st.integers(1, 5))

    def column(values, dtype):
        drawn = draw(st.lists(st.none() | values, min_size=n, max_size=n))
        return pd.Series([*drawn, draw(values)], dtype=dtype)

    levels = draw(st.lists(TEXT, min_size=1, max_size=4, unique=True))
    columns = [
        column(st.floats(), float),
        column(st.integers(-(2**31) + 1, 2**31 - 1), "Int64"),
        column(st.booleans(), "boolean"),
        column(TEXT, object),
        column(st.sampled_from(levels), pd.CategoricalDtype(levels, ordered=draw(st.booleans()))),
    ]
    names = draw(st.lists(TEXT, min_size=5, max_size=5, unique=True))
    return pd.DataFrame(dict(zip(names, columns, strict=True)))


@settings(derandomize=True, max_examples=40, deadline=None, database=None)
@given(frames())
def test_a_frame_returns_from_r_unchanged(echo, frame):
    back = echo(frame)
    assert list(back.columns) == list(frame.columns)
    for (_, sent), (_, got) in zip(frame.items(), back.items(), strict=True):
        assert got.isna().to_list() == sent.isna().to_list()
        assert got.dropna().to_list() == sent.dropna().to_list()
    sent, got = frame.iloc[:, 4].cat, back.iloc[:, 4].cat
    assert (list(got.categories), got.ordered) == (list(sent.categories), sent.ordered)


def test_r_values_return_from_python_identical(r):
    values = """list(
      c(1.5, NA, Inf, 5e-324), c(1L, NA), c(TRUE, NA), c("NA", NA, "", "\\u00e9"), character(),
      factor(c("b", NA), c("z", "b")), ordered("lo", c("lo", "hi")), matrix(1:3), NULL,
      array(1:24 / 2, 2:4), list(`a b` = 1, c = list()), strrep("long", 5000)
    )"""
    returned = session.find_function(r(f"function() {values}")).call(seed=0)
    same = session.find_function(r(f"function(x) mapply(identical, x, {values})"))
    assert same.call(returned, seed=0).tolist() == [True] * 12


def test_a_matrix_keeps_its_orientation(from_r):
    np.testing.assert_array_equal(from_r("rbind(1:3, 4:6)"), [[1, 2, 3], [4, 5, 6]])
    assert from_r("cbind(a = 1:2, b = 3:4)").to_dict("list") == {"a": [1, 2], "b": [3, 4]}


def test_dates_stay_dates(from_r):
    days = from_r("data.frame(day = as.Date(c('2024-02-29', NA)))")["day"]
    assert days[0] == pd.Timestamp("2024-02-29")
    assert pd.isna(days[1])


def test_dates_and_times_return_with_their_zone(echo):
    days = pd.Series(np.array(["9999-12-31", "NaT"], dtype="datetime64[us]"))
    times = pd.to_datetime(["2024-01-31 23:30:00.5", None]).as_unit("us").tz_localize("Asia/Tokyo")
    frame = pd.DataFrame({"day": days, "time": times})
    pd.testing.assert_frame_equal(echo(frame), frame, check_column_type=False)


def test_na_is_a_quiet_nan(from_r):
    with np.errstate(invalid="raise"):
        assert np.isnan(from_r("NA_real_") + 1)


def test_long_vectors_cross_in_pieces(monkeypatch, echo):
    monkeypatch.setattr(wire, "_CHUNK", 3)
    assert len(wire.encode(np.arange(7.0))) == 1 + 3
    np.testing.assert_array_equal(wire.decode(wire.encode(np.arange(7.0))), np.arange(7.0))
    np.testing.assert_array_equal(echo(np.arange(7.0)), np.arange(7.0))


def test_an_integer_too_large_for_r_becomes_a_double(echo):
    assert echo([-(2**31), 2**40]).tolist() == [-(2.0**31), 2.0**40]


@pytest.mark.parametrize("value", ["a\0b", object()])
def test_what_r_cannot_hold_is_refused(value):
    with pytest.raises(LocalkoError):
        wire.encode(value)
