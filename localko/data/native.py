"""Columns as other libraries hand them over, in the types that the later steps know."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from localko._runtime.arrays import Index
from localko._runtime.parallel import spans
from localko.errors import listing
from localko.readers.tables.arrow import from_arrow
from localko.readers.tables.values import LARGEST_EXACT, long_ids_as_text, text_of_bytes

# pandas.read_sas reads a transport file's zero as 16^-65. A CSV made from that may round it.
_SAS_ZERO = (5.39e-79, 5.4e-79)


def library_of(value: Any) -> str:
    return type(value).__module__.partition(".")[0]


def as_series(values: Any) -> pd.Series:
    """One column of any library as a native pandas column."""
    if library_of(values) == "polars":
        return _native(_from_polars(values))
    return _native(from_arrow(values) if library_of(values) == "pyarrow" else pd.Series(values))


def with_native_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """``frame`` with new columns for those that need it. No values are written to."""
    dtypes = frame.dtypes.tolist()
    doubles = np.flatnonzero([dtype == np.float64 for dtype in dtypes])
    wholes = np.flatnonzero([dtype in (np.int64, np.uint64) for dtype in dtypes])
    others = [j for j, t in enumerate(dtypes) if not isinstance(t, np.dtype) or t.kind in "OS"]
    zeroed = _with_values_in(frame, doubles, *_SAS_ZERO)
    for j in (*others, *zeroed, *_with_values_in(frame, wholes, LARGEST_EXACT, np.inf)):
        column = frame.iloc[:, j]
        if (native := _native(column)) is not column:
            frame.isetitem(j, native)
    if zeroed:
        names = listing(frame.columns[zeroed])
        note = f"Read 5.4e-79, which pandas.read_sas makes of a zero, as 0 in {names}."
        frame.attrs["notes"] = [*frame.attrs.get("notes", ()), note]
    return frame


def _with_values_in(frame: pd.DataFrame, columns: Index, low: float, high: float) -> list[int]:
    """Those of ``columns`` that hold a number from ``low`` to ``high`` in size."""
    values = (frame if len(columns) == frame.shape[1] else frame.iloc[:, columns]).to_numpy()
    found = np.zeros(len(columns), dtype=bool)
    for rows in spans(len(values), 1024):
        sizes = np.abs(values[rows], dtype=float)
        found |= ((sizes >= low) & (sizes <= high)).any(axis=0)
    return list(columns[found])


def _native(column: pd.Series) -> pd.Series:
    """Text for bytes and for ids that a double would merge, and NaN as missing in any dtype."""
    if isinstance(column.dtype, pd.ArrowDtype):
        values = from_arrow(column.array.__arrow_array__())
        column = values.set_axis(column.index).rename(column.name)
    elif isinstance(column.dtype, pd.Float32Dtype | pd.Float64Dtype):
        column = column.astype(column.dtype.numpy_dtype)
    if column.dtype == np.float64:
        return column.mask(column.between(*_SAS_ZERO), 0.0)
    if pd.api.types.infer_dtype(column) in ("integer", "integer-na", "decimal"):
        long = [x for x in column.dropna().unique().tolist() if abs(x) >= LARGEST_EXACT]
        if len({float(str(x)) for x in long}) < len(long) or any(abs(x) > 1e308 for x in long):
            return long_ids_as_text(column)
    return text_of_bytes(column)


def _from_polars(series: Any) -> pd.Series:
    """A Polars column as pandas, without Arrow. An Enum keeps its order, and a time its zone."""
    values = pd.Series(series.to_numpy(), name=series.name)
    if series.dtype.is_integer() and series.null_count() and values.abs().max() >= LARGEST_EXACT:
        return pd.Series(series.to_list(), name=series.name, dtype=object)
    if type(series.dtype).__name__ == "Enum":
        return values.astype(pd.CategoricalDtype(series.dtype.categories.to_list()))
    if zone := getattr(series.dtype, "time_zone", None):
        return values.dt.tz_localize("UTC").dt.tz_convert(zone)
    return values
