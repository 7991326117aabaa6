"""Dates and durations, which Stata, SPSS and SAS store as numbers with a display format."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from localko._runtime.arrays import Array

_DAY = 86_400
_FIRST, _LAST = np.datetime64("0001-01-01", "s"), np.datetime64("9999-12-31T23:59:59", "s")
# Microseconds fit in 64 bits up to here.
_MOST_SECONDS = 9e12
# A format of hours and minutes may hide a date. Below this, it hides none.
LONGEST_DURATION_DAYS = 366


@dataclass(frozen=True)
class Clock:
    """What a column's numbers count: ticks of ``seconds``, or periods ``per_year``."""

    kind: Literal["date", "datetime", "duration"]
    seconds: float = 1
    epoch: str = "1960-01-01"
    per_year: int = 0


_SAS = {
    r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC|WEEKV)|NLDATM\w*|EURDFDT"
    r"|([BE]|IS)8601(D[NTXZ]|LX)": Clock("datetime"),
    r"DATE|DAY|DOWNAME|JULDAY|JULIAN|PDJUL[GI]|MINGUO|NENGO|MON(NAME|TH|YY)|QTRR?|YEAR|YYMON"
    r"|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|WEEK(DAT[EX]|DAY|[UVW])|YYWEEK[UVW]"
    r"|WORDDAT[EX]|NLDATE\w*|EURDF\w+|H(EB)?DATE|([BE]|IS)8601DA": Clock("date", _DAY),
    r"TIME(AMPM)?|TOD|HHMM|HOUR|MMSS|NLTIM(AP|E)|([BE]|IS)8601(T[MXZ]|LZ)": Clock("duration"),
}
_SPSS = {
    r"DATETIME|YMDHMS": Clock("datetime", epoch="1582-10-14"),
    r"[AEJS]?DATE|QYR|MOYR|WKYR": Clock("date", epoch="1582-10-14"),
    r"[DM]?TIME": Clock("duration"),
}
_STATA = {
    r"%-?t[cC].*": Clock("datetime", 0.001),
    r"%-?t?d.*": Clock("date", _DAY),
    r"%-?tw.*": Clock("date", per_year=52),
    r"%-?tm.*": Clock("date", per_year=12),
    r"%-?tq.*": Clock("date", per_year=4),
    r"%-?th.*": Clock("date", per_year=2),
}
_STATA_TIME_ONLY = re.compile(r"%-?t[cC][HhMmSs:._]+([aA]\.?[mM]\.?)?")
_CLOCKS = {"dta": _STATA, "sav": _SPSS, "por": _SPSS, "sas7bdat": _SAS, "xport": _SAS}


def format_name(display: str | None) -> str:
    """A SAS or SPSS format without its width and decimals."""
    return re.sub(r"\d*\.?\d*$", "", (display or "").strip().upper())


def clock_of(key: str, display: str | None, values: pd.Series) -> Clock | None:
    """What ``values`` count, if their ``display`` format in a file of type ``key`` is a time."""
    name = (display or "") if key == "dta" else format_name(display)
    longest = LONGEST_DURATION_DAYS * _DAY * 1000
    if _STATA_TIME_ONLY.fullmatch(name) and not (values.abs() > longest).any():
        return Clock("duration", 0.001)
    return next((c for names, c in _CLOCKS[key].items() if re.fullmatch(names, name)), None)


def as_times(values: pd.Series, clock: Clock) -> pd.Series | None:
    """Dates, moments or durations. None if a value lies outside the years 1 to 9999."""
    ticks = values.to_numpy(dtype=float, na_value=np.nan)
    known = ~np.isnan(ticks)
    longest_tick = 366 * _DAY / clock.per_year if clock.per_year else clock.seconds
    if (np.abs(ticks[known]) > _MOST_SECONDS / longest_tick).any():
        return None
    if clock.per_year:
        elapsed = _period_starts(ticks[known], clock) - np.datetime64(clock.epoch)
    else:
        # Whole ticks apart, since a double cannot hold the microseconds since 1582.
        whole, part = np.divmod(ticks[known], 1)
        tick = round(clock.seconds * 1e6)
        elapsed = whole.astype(np.int64) * tick + np.rint(part * tick).astype(np.int64)
    times: Array = np.full(len(ticks), "NaT", dtype="timedelta64[us]")
    times[known] = elapsed
    if clock.kind == "duration":
        return pd.Series(times, values.index, name=values.name)
    moments = np.datetime64(clock.epoch) + times
    if ((moments < _FIRST) | (moments.astype("datetime64[s]") > _LAST)).any():
        return None
    if clock.kind == "date":
        moments = np.where(known, moments.astype("datetime64[D]").astype(object), np.nan)
    return pd.Series(moments, values.index, name=values.name)


def _period_starts(periods: Array, clock: Clock) -> Array:
    """The first days of Stata's periods. Its weeks start afresh on each 1 January."""
    years, within = np.divmod(np.floor(periods).astype(np.int64), clock.per_year)
    months = np.datetime64(clock.epoch, "M") + 12 * years
    if clock.per_year == 52:
        return months.astype("datetime64[D]") + 7 * within
    return (months + within * (12 // clock.per_year)).astype("datetime64[D]")
