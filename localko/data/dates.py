"""Dates: recognising them in text, and counting them in days."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta, tzinfo

import numpy as np
import pandas as pd
from pandas.api import types

from localko._runtime.arrays import Array
from localko.errors import LocalkoError
from localko.readers.tables.labels import stored_codes

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = (
    r"(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)"
)
_DAY, _YEAR = r"\d\d?(?:st|nd|rd|th)?", r"(?:\d\d){1,2}"
_DATE = re.compile(
    rf"""\s*(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\ )?
    (?P<day>\d{{4}}[-/.]\d\d?[-/.]\d\d?
    | \d\d?[-/.]\ ?\d\d?[-/.]\ ?{_YEAR}
    | {_DAY}[-/.\ ]*{_MONTH}[-/.,\ ]*{_YEAR}
    | {_MONTH}[-/.\ ]+{_DAY}[-/,\ ]+{_YEAR}
    | \d{{4}}[-/\ ]{_MONTH}[-/\ ]\d\d?)
    (?:(?:[T:]|,?\ +)(?P<time>.*?))?\s*""",
    re.VERBOSE | re.IGNORECASE,
)
_TIME = re.compile(
    r"(\d\d?)(?::(\d\d))?(?::(\d\d)(?:[.,]\d+)?)? ?([ap]m)? ?(z|utc|gmt|[-+]\d\d(?::?\d\d)?)?",
    re.IGNORECASE,
)
_SECONDS_A_DAY = 86_400


@dataclass(frozen=True, eq=False)
class Offsets:
    """In place of a time zone, the offsets from UTC that a column's rows state for themselves.

    Attributes
    ----------
    days
        The sorted instants, as `days_since_1970` counts them.
    least, most
        For each, the range of the offsets in seconds among the rows at that instant.
    """

    days: Array
    least: Array
    most: Array

    def clocks(self, days: Array) -> tuple[Array, Array]:
        """The earliest and the latest local time of each instant, as days."""
        at = np.maximum(np.searchsorted(self.days, days, side="right") - 1, 0)
        seconds = np.rint(days * _SECONDS_A_DAY)
        early, late = seconds + self.least[at], seconds + self.most[at]
        return early / _SECONDS_A_DAY, late / _SECONDS_A_DAY


Zone = tzinfo | Offsets | None


def looks_like_dates(series: pd.Series) -> bool:
    """For a column from `tidy`. A few stray words among dates do not make it a factor."""
    if not isinstance(series.dtype, pd.CategoricalDtype):
        return bool(types.is_datetime64_any_dtype(series))
    if stored_codes(series):
        return False
    levels = series.dtype.categories.tolist()[:100]
    dated = [_DATE.fullmatch(str(level)) is not None for level in levels]
    return sum(dated) > 0.8 * len(dated)


def as_dates(series: pd.Series) -> pd.Series:
    """A column of dates, or of text with only one reading as dates, as ``datetime64[s]``.

    It keeps its time zone. Where rows differ in their offset from UTC, as around a change to summer
    time, it is in UTC, and `stated_offsets` has the rest. Where only some state one, each row keeps
    the time on its own clock.
    """
    if types.is_datetime64_any_dtype(series) and not isinstance(series.dtype, pd.ArrowDtype):
        return series.dt.as_unit("s")
    codes, moments = _moments(series)
    zones = {moment.tzinfo for moment in moments}
    zone = None if None in zones or not zones else zones.pop() if len(zones) == 1 else UTC
    clocks, offsets = _clocks_and_offsets(moments)
    values = np.append(clocks - offsets if zone else clocks, np.datetime64("NaT", "s"))[codes]
    dates = pd.Series(values, series.index, name=series.name)
    return dates.dt.tz_localize(UTC).dt.tz_convert(zone) if zone else dates


def stated_offsets(series: pd.Series) -> Offsets | None:
    """For a column that `as_dates` reads, its rows' offsets from UTC if they have no one zone."""
    if types.is_datetime64_any_dtype(series) or isinstance(series.dtype, pd.PeriodDtype):
        return None
    moments = _moments(series)[1]
    zones = {moment.tzinfo for moment in moments}
    if len(zones) < 2 or None in zones:
        return None
    clocks, offsets = _clocks_and_offsets(moments)
    days = (clocks - offsets).astype(np.int64) / _SECONDS_A_DAY
    ranges = pd.Series(offsets.astype(np.int64)).groupby(days).agg(["min", "max"])
    return Offsets(ranges.index.to_numpy(), ranges["min"].to_numpy(), ranges["max"].to_numpy())


def _moments(series: pd.Series) -> tuple[Array, list[datetime]]:
    """Each row's position among the column's distinct dates, or -1; and those dates."""
    # By their text, since one instant in two zones would compare equal.
    codes, texts = pd.factorize(series.astype(object).map(str, na_action="ignore"))
    firsts = np.unique(codes, return_index=True)[1][int((codes < 0).any()) :]
    distinct = series.iloc[firsts].tolist()
    if all(isinstance(value, date) for value in distinct):
        return codes, [_as_datetime(value) for value in distinct]
    return codes, read_dates(list(texts), f"The dates in {series.name!r}")


def _clocks_and_offsets(moments: Sequence[datetime]) -> tuple[Array, Array]:
    clocks = np.array([moment.replace(tzinfo=None) for moment in moments], dtype="datetime64[s]")
    offsets = [moment.utcoffset() or timedelta() for moment in moments]
    return clocks, np.array(offsets, dtype="timedelta64[s]")


def _as_datetime(value: date) -> datetime:
    return value if isinstance(value, datetime) else datetime(value.year, value.month, value.day)


def read_dates(texts: Sequence[str], whose: str) -> list[datetime]:
    """Dates from text. The order of day and month is the one that makes all of them dates."""
    readings, failures = [], []
    for day_first in (True, False):
        moments: list[datetime] = []
        try:
            moments.extend(_read_date(text, day_first) for text in texts)
        except ValueError as error:
            failures.append((len(moments), str(error)))
        else:
            readings.append(moments)
    remedy = "Write dates as 2024-12-31, or convert them with pandas.to_datetime."
    if not readings:
        n_read, cause = max(failures)
        raise LocalkoError(f"{whose} cannot be read: in {texts[n_read]!r}, {cause}. {remedy}")
    for text, one, other in zip(texts, readings[0], readings[-1], strict=True):
        if one != other:
            raise LocalkoError(
                f"{whose} can be read in two ways: in {text!r}, day and month could be confused. "
                + remedy
            )
    return readings[0]


def _read_date(text: str, day_first: bool) -> datetime:
    if (match := _DATE.fullmatch(text)) is None:
        raise ValueError("there is no date")
    numbers = re.findall(r"\d+", match["day"])
    year_first = len(numbers[0]) == 4
    year = numbers.pop(0 if year_first else -1)
    if len(year) < 4:
        raise ValueError("the year has no century")
    if name := re.search(_MONTH, match["day"], re.IGNORECASE):
        month, day = _MONTHS.index(name[0][:3].lower()) + 1, int(numbers[0])
    else:
        month, day = map(int, numbers[::-1] if day_first and not year_first else numbers)
    return datetime.fromisoformat(f"{year}-{month:02}-{day:02}T{_iso_time(match['time'] or '0')}")


def _iso_time(text: str) -> str:
    if (match := _TIME.fullmatch(text)) is None:
        raise ValueError("the time of day or its zone is not understood")
    hour, minute, second, half, zone = match.groups("")
    hours = int(hour) % 12 + 12 * (half.lower() == "pm") if half else int(hour)
    return f"{hours:02}:{minute or '00'}:{second or '00'}{'Z' if zone.isalpha() else zone}"


def days_since_1970(dates: pd.Series) -> Array:
    """To the second, so that a date in a rule equals the same date in a column."""
    moments = pd.DatetimeIndex(dates).as_unit("s")
    return np.where(moments.isna(), np.nan, moments.asi8 / _SECONDS_A_DAY)


def moment_of(text: str, whose: str) -> datetime:
    """The date that a rule writes."""
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        return read_dates([text], whose)[0]


def day_of(text: str, zone: Zone, whose: str) -> float:
    """The day that a rule means. With no offset of its own, it is in its column's ``zone``.

    Among `Offsets`, such a day is one to compare with their ``clocks``.
    """
    moment = moment_of(text, whose).replace(microsecond=0)
    if moment.tzinfo is not None and zone is None:
        raise LocalkoError(
            f"{whose}, {text!r}, has an offset from UTC, but the column's times have no time zone. "
            "Leave the offset out, or give the column its zone."
        )
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=UTC)
        # Within a day of the years 1 and 10000, a zone cannot be applied.
        if isinstance(zone, tzinfo) and date.min < moment.date() < date.max:
            stamp = pd.Timestamp(moment.replace(tzinfo=None)).as_unit("s")
            moment = stamp.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
        elif isinstance(zone, tzinfo):
            moment = moment.replace(tzinfo=zone)
    return float(moment.timestamp()) / _SECONDS_A_DAY


def written(day: float, zone: Zone) -> str:
    """The text of a rule that holds for ``day`` alone."""
    if isinstance(zone, Offsets):
        early, late = zone.clocks(zone.days)
        clock = zone.clocks(np.array([day]))[0][0]
        if np.count_nonzero(early == clock) == 1 and (early == late).all():
            return written(clock, None)
        return _at(day, UTC).isoformat()
    moment = _at(day, zone or UTC)
    text = moment.replace(tzinfo=None).isoformat().removesuffix("T00:00:00")
    # The hour that repeats when summer time ends needs its offset.
    return text if day_of(text, zone, "") == day else moment.isoformat()


def _at(day: float, zone: tzinfo) -> datetime:
    try:
        elapsed = timedelta(seconds=round(day * _SECONDS_A_DAY))
        return (datetime(1970, 1, 1, tzinfo=UTC) + elapsed).astimezone(zone)
    except OverflowError as error:
        raise LocalkoError(
            "A date that decides the regions lies outside the years 1 to 9999. Correct it, or "
            "give the regions as rules."
        ) from error
