"""Dates: recognising them in text, and counting them in days."""

from __future__ import annotations

import re
from collections.abc import Sequence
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
    time, each keeps the time on its own clock.
    """
    if types.is_datetime64_any_dtype(series) and not isinstance(series.dtype, pd.ArrowDtype):
        return series.dt.as_unit("s")
    codes, distinct = pd.factorize(series.astype(object))
    if all(isinstance(value, date) for value in distinct):
        moments = [_as_datetime(value) for value in distinct]
    else:
        moments = read_dates([str(value) for value in distinct], f"The dates in {series.name!r}")
    zones = {moment.tzinfo for moment in moments}
    zone = zones.pop() if len(zones) == 1 else None
    clocks = [(m.astimezone(UTC) if zone else m).replace(tzinfo=None) for m in moments]
    values = np.array([*clocks, None], dtype="datetime64[s]")[codes]
    dates = pd.Series(values, series.index, name=series.name)
    return dates.dt.tz_localize(UTC).dt.tz_convert(zone) if zone else dates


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


def day_of(text: str, zone: tzinfo | None, whose: str) -> float:
    """The day that a rule means. With no zone of its own, it is in its column's ``zone``."""
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        [moment] = read_dates([text], whose)
    stamp = pd.Timestamp(moment).as_unit("s")
    if stamp.tzinfo is None and zone is not None:
        stamp = stamp.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
    return float(stamp.timestamp()) / _SECONDS_A_DAY


def written(day: float, zone: tzinfo | None) -> str:
    """The text from which `day_of` gives ``day`` again."""
    moment = datetime(1970, 1, 1) + timedelta(seconds=round(day * _SECONDS_A_DAY))
    if zone is not None:
        moment = moment.replace(tzinfo=UTC).astimezone(zone)
    text = moment.replace(tzinfo=None).isoformat().removesuffix("T00:00:00")
    # The hour that repeats when summer time ends needs its offset.
    return text if day_of(text, zone, "") == day else moment.isoformat()
