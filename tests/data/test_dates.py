import datetime

import pandas as pd
import polars as pl
import pytest

import localko as lk
from localko.data.dates import read_dates
from tests.data.preparing import region_sizes

DAYS = pd.date_range("2024-01-05", periods=600)


@pytest.mark.parametrize(
    "form",
    ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y/%m/%d", "%d %b %Y", "%B %d, %Y", "%d%b%Y",
     "%a, %d-%b-%Y", "%m/%d/%Y %I:%M %p", "%Y-%m-%dT%H:%M:%SZ"],
)  # fmt: skip
def test_dates_with_one_reading_are_read(cohort, form):
    rules = ["day >= '2024-06-01'", "day == '31/01/2024'"]
    assert [*region_sizes(cohort.assign(day=DAYS.strftime(form)), rules).values()] == [452, 1]


@pytest.mark.parametrize(
    ("texts", "cause"),
    [
        (["01/02/2024", "03/04/2024"], "two ways: in '01/02/2024'"),
        (["31/01/2024", "30/01/2024", "01/31/2024"], "in '01/31/2024'"),
        (["2024-02-30"], "in '2024-02-30'"),
        (["31/01/24"], "no century"),
        (["2024-01-01", "unknown"], "in 'unknown', there is no date"),
        (["2024-01-01 noon"], "time of day"),
    ],
)
def test_other_dates_are_refused_by_name(texts, cause):
    with pytest.raises(lk.LocalkoError, match=cause):
        read_dates(texts, "They")


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/New_York"])
def test_a_rule_reads_dates_in_their_own_zone(cohort, zone):
    days = pd.Series(DAYS).dt.tz_localize(zone)
    rules = ["day >= '2024-06-01'", "day <= '2024-06-01'"]
    in_polars = pl.DataFrame(cohort.to_dict("list")).with_columns(day=pl.from_pandas(days))
    for table in (cohort.assign(day=days), cohort.assign(day=days.astype(str)), in_polars):
        assert [*region_sizes(table, rules).values()] == [452, 149]
    two = cohort.assign(day=days[cohort.index % 2].array)
    assert region_sizes(two, "day") == {"day == '2024-01-05'": 300, "day == '2024-01-06'": 300}


@pytest.mark.parametrize("kind", [str, datetime.date.fromisoformat])
def test_an_open_ended_date(cohort, kind):
    table = cohort.assign(end=[kind("2020-01-05"), kind("9999-12-31")] * 300)
    assert region_sizes(table, ["end > '2021-01-01'"]) == {"end > '2021-01-01'": 300}
    assert region_sizes(table, "end")["end == '9999-12-31'"] == 300


@pytest.mark.parametrize("kind", [str, lambda time: datetime.datetime.fromisoformat(str(time))])
@pytest.mark.parametrize("zones", [["Europe/Berlin"], ["Europe/Berlin", "Asia/Tokyo"]])
def test_an_offset_means_an_instant_and_none_the_local_clock(cohort, zones, kind):
    instants = pd.date_range("2024-10-25", periods=600, freq="10min", tz="UTC")
    local = [instant.tz_convert(zones[k % len(zones)]) for k, instant in enumerate(instants)]
    table = cohort.assign(at=pd.Series(map(kind, local), dtype=object))
    # The first two are in the hour that repeats.
    cuts = ["2024-10-27T02:30+02:00", "2024-10-27T02:30+01:00", "2024-10-26T00:00Z"]
    sizes = region_sizes(table, [f"at >= '{cut}'" for cut in [*cuts, "2024-10-28"]])
    by_clock = sum(time.day >= 28 for time in local)
    assert [*sizes.values()] == [*((instants >= cut).sum() for cut in cuts), by_clock]


def test_a_region_for_each_instant(cohort):
    for times in (
        ["2024-01-05T00:00+01:00", "2024-07-05T00:00+02:00"],
        ["2024-10-27T02:30+02:00", "2024-10-27T02:30+01:00"],
    ):
        assert [*region_sizes(cohort.assign(at=times * 300), "at").values()] == [300, 300]


def test_a_rule_that_the_column_cannot_settle_is_refused(cohort):
    with pytest.raises(lk.LocalkoError, match="have no time zone"):
        region_sizes(cohort.assign(day=DAYS), ["day > '2024-06-01T00:00+02:00'"])
    one_instant = cohort.assign(at=["2024-01-01T23:00Z", "2024-01-02T08:00+09:00"] * 300)
    with pytest.raises(lk.LocalkoError, match="Give that date an offset"):
        region_sizes(one_instant, ["at >= '2024-01-02'"])
