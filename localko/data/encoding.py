"""From a table of any column types to a `Block` of numbers."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from localko._runtime.arrays import Array
from localko._runtime.limits import check_memory
from localko.data.columns import BOOLEAN_LEVELS, Block, Column, Kind
from localko.data.dates import as_dates, days_since_1970, stated_offsets
from localko.data.native import as_series, library_of, with_native_columns
from localko.errors import LocalkoError, listing
from localko.readers.tables.arrow import from_arrow_table
from localko.readers.tables.labels import stored_codes
from localko.readers.tables.values import text_of_bytes

# Text with this many different numbers is a measurement. With fewer, they may be codes.
_MANY_NUMBERS = 20
# As a number, it could lose its last digits.
_LONG_ID = re.compile(r"-?\d{16,}")


def as_frame(X: Any, what: str = "X") -> pd.DataFrame:
    """A pandas view of a frame, array or sparse matrix, with distinct text for column names."""
    if hasattr(X, "shape") and len(X.shape) == 2:
        n, p = X.shape
        check_memory(
            f"A table of {n:,} rows and {p:,} columns",
            40.0 * n * p,
            "Use fewer rows or columns; read genotypes with read_genotypes, which is compact.",
        )
    if library_of(X) == "polars" and hasattr(X, "get_columns"):
        X = pd.DataFrame({series.name: as_series(series) for series in X.get_columns()})
    elif library_of(X) == "pyarrow" and hasattr(X, "column_names"):
        X = from_arrow_table(X, what)
    elif _is_sparse(X):
        X = X.toarray()
    if not isinstance(X, pd.DataFrame):
        X = _array_frame(X, what)
    if X.columns.equals(pd.RangeIndex(X.shape[1])):
        names = [f"x{j}" for j in range(X.shape[1])]
    else:
        names = [str(name) for name in text_of_bytes(pd.Series(X.columns.tolist(), dtype=object))]
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise LocalkoError(f"{what} has duplicate column names: {listing(repeated)}. Rename them.")
    if 0 in X.shape:
        raise LocalkoError(f"{what} is empty: it has {len(X)} rows and {X.shape[1]} columns.")
    frame = X.copy(deep=False)
    frame.columns = pd.Index(names, dtype=object)
    return with_native_columns(frame)


def _is_sparse(X: Any) -> bool:
    """Without loading ``scipy.sparse``, which a table does not need."""
    return hasattr(X, "toarray") and hasattr(X, "nnz")


def _array_frame(X: Any, what: str) -> pd.DataFrame:
    remedy = "Give a DataFrame or a 2-D array, with one row per sample; read_table reads a file."
    try:
        array = X if isinstance(X, np.ma.MaskedArray) else np.asarray(X)
    except ValueError as error:
        raise LocalkoError(f"The rows of {what} differ in length. {remedy}") from error
    if array.ndim != 2:
        raise LocalkoError(f"{what} has {array.ndim} dimensions. {remedy}")
    return pd.DataFrame(array, copy=False)


def numeric_matrix(X: Any, what: str = "X") -> Array:
    """X as a finite matrix in row order: int8 if it is already, and else float64."""
    X = X.encoded() if isinstance(X, Block) else X
    try:
        values = X.toarray() if _is_sparse(X) else np.asarray(X)
        values = np.ascontiguousarray(values, np.int8 if values.dtype == np.int8 else float)
    except (TypeError, ValueError) as error:
        raise LocalkoError(f"{what} must be a matrix of numbers: {error}.") from error
    if values.ndim != 2 or not values.size:
        raise LocalkoError(f"{what} must be a matrix with rows and columns; got {values.shape}.")
    if values.dtype != np.int8 and not np.isfinite(values).all():
        raise LocalkoError(f"{what} has NaN or infinite values. Every value must be finite.")
    return values


def is_plain_number(dtype: Any) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in "iuf"


def tidy(series: pd.Series) -> pd.Series:
    """One column as float64, categorical or datetime, whatever type it came in."""
    if isinstance(series.dtype, pd.SparseDtype):
        series = series.sparse.to_dense()
    if isinstance(series.dtype, pd.CategoricalDtype):
        used = np.bincount(
            series.array.codes.astype(int) + 1, minlength=len(series.dtype.categories) + 1
        )[1:]
        return (
            series if series.dtype.ordered or used.all() else series.cat.remove_unused_categories()
        )
    if series.dtype == np.float64:
        return series
    content = types.infer_dtype(series, skipna=True)
    if content == "string":
        codes, levels = pd.factorize(series, sort=True)
        text = pd.Categorical.from_codes(codes, levels.tolist(), validate=False)
        return _tidy_text(pd.Series(text, series.index, name=series.name))
    if content == "boolean":
        codes = series.astype("boolean").to_numpy(dtype=int, na_value=-1)
        levels = pd.Categorical.from_codes(codes, BOOLEAN_LEVELS)
        return pd.Series(levels, index=series.index, name=series.name)
    if content in ("integer", "floating", "mixed-integer-float", "integer-na", "decimal", "empty"):
        values = series.to_numpy(dtype=float, na_value=np.nan)
        return pd.Series(values, index=series.index, name=series.name)
    if content in ("datetime64", "datetime", "date"):
        return as_dates(series)
    if content == "period":
        return as_dates(
            pd.Series(pd.PeriodIndex(series).to_timestamp(), series.index, name=series.name)
        )
    if content in ("timedelta64", "timedelta"):
        return pd.to_timedelta(series) / pd.Timedelta(days=1)
    if content == "time":
        clock = series.astype(object).map(lambda time: time.replace(tzinfo=None), "ignore")
        return pd.to_timedelta(clock.map(str, "ignore")) / pd.Timedelta(days=1)
    if content == "complex" or not series.map(types.is_scalar).all():
        raise _not_scalar(series)
    return _tidy_text(series.astype(object).map(str, na_action="ignore").astype("category"))


def _not_scalar(series: pd.Series) -> LocalkoError:
    return LocalkoError(
        f"Column {series.name!r} holds values that are neither real numbers nor text. "
        "Convert it, or leave it out with drop=."
    )


def check_labels(series: pd.Series) -> None:
    """Refuse a column whose values cannot be told equal or not, such as lists."""
    if series.dtype == object and not series.map(types.is_hashable).all():
        raise _not_scalar(series)


def _tidy_text(series: pd.Series) -> pd.Series:
    levels = series.dtype.categories
    if len(levels) < _MANY_NUMBERS or any(map(_LONG_ID.fullmatch, levels)):
        return series
    numbers = pd.to_numeric(levels.to_numpy(dtype=object), errors="coerce")
    words = levels[np.isnan(numbers)]
    if len(levels) - len(words) < max(_MANY_NUMBERS, 0.8 * len(levels)):
        return series
    if len(words):
        row = series.index[series.isin(words).to_numpy()][0]
        raise LocalkoError(
            f"Column {series.name!r} holds numbers, but row {row} has the text {words[0]!r}"
            f"{' or another word' * (len(words) > 1)}. Correct it or set it to missing; if the "
            "column is a label, make it categorical or drop it."
        )
    values = np.append(numbers.astype(float), np.nan)[series.cat.codes]
    return pd.Series(values, index=series.index, name=series.name)


def as_labels(series: pd.Series) -> pd.Series:
    """A column of any type as an unordered factor. The number 3.0 becomes the level "3"."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        return series.cat.as_unordered()
    labels = series.astype("category")
    if types.is_float_dtype(labels.cat.categories):
        return labels.cat.rename_categories(lambda value: repr(float(value)).removesuffix(".0"))
    return labels


def encode(frame: pd.DataFrame) -> Block:
    """Type each column and put it in one float matrix, with NaN for missing values.

    Levels become their positions, and dates become days since 1970.
    """
    names = [str(name) for name in frame.columns]
    others = [j for j, dtype in enumerate(frame.dtypes) if not is_plain_number(dtype)]
    labelled: dict[int, Column] = {}
    if others:
        values = np.empty(frame.shape)
        plain = np.setdiff1d(np.arange(len(names)), others)
        values[:, plain] = frame.iloc[:, plain].to_numpy(dtype=float)
    else:
        values = np.ascontiguousarray(frame.to_numpy(dtype=float))
    for j in others:
        series = tidy(frame.iloc[:, j])
        if isinstance(series.dtype, pd.CategoricalDtype):
            values[:, j] = np.where(series.array.codes < 0, np.nan, series.array.codes)
            labelled[j] = _labelled(names[j], series.array)
        elif types.is_datetime64_any_dtype(series):
            values[:, j] = days_since_1970(series)
            zone = series.dt.tz and (stated_offsets(frame.iloc[:, j]) or series.dt.tz)
            labelled[j] = Column(names[j], is_date=True, zone=zone)
        else:
            values[:, j] = series
    _check_finite(values, names, frame.index)
    kinds = _numeric_kinds(values, list(labelled))
    columns = (labelled.get(j) or Column(name, kinds[j]) for j, name in enumerate(names))
    return Block(values, tuple(columns))


def _labelled(name: str, labels: pd.Categorical) -> Column:
    levels, codes = tuple(map(str, labels.categories.tolist())), stored_codes(labels)
    if labels.ordered:
        return Column(name, "ordered", levels, codes=codes)
    if len(levels) <= 2:
        return Column(name, "binary", levels, codes=codes)
    commonest = np.bincount(labels.codes[labels.codes >= 0], minlength=1).argmax()
    return Column(name, "factor", levels, reference=int(commonest), codes=codes)


def _check_finite(values: Array, names: Sequence[str], index: pd.Index) -> None:
    infinite = np.isinf(values)
    if infinite.any():
        columns = np.flatnonzero(infinite.any(axis=0))
        raise LocalkoError(
            f"Infinite values in {listing(names[int(j)] for j in columns)} (first at row "
            f"{index[infinite[:, columns[0]].argmax()]}). Replace them with finite values, or "
            "with NaN if they are missing."
        )


def _numeric_kinds(values: Array, skipped: list[int]) -> list[Kind]:
    kinds: list[Kind] = ["continuous"] * values.shape[1]
    # A few rows settle most continuous columns, which spares a pass over all of them.
    maybe_binary, maybe_count = _two_valued_and_whole(values[:16])
    unsettled = np.setdiff1d(np.flatnonzero(maybe_binary | maybe_count), skipped)
    binary, count = _two_valued_and_whole(values.take(unsettled, axis=1))
    for j, is_binary, is_count in zip(unsettled, binary, count, strict=True):
        kinds[j] = "binary" if is_binary else "count" if is_count else "continuous"
    return kinds


def _two_valued_and_whole(values: Array) -> tuple[Array, Array]:
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    two_valued = ~((values > low) & (values < high)).any(axis=0)
    return two_valued, ~(values > np.floor(values)).any(axis=0) & ~(low < 0)
