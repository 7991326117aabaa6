"""Parquet and Arrow, through pyarrow. Columns keep the types that their file or table declares."""

from __future__ import annotations

from collections import Counter
from pathlib import Path
from typing import IO, Any

import pandas as pd

from localko.errors import LocalkoError, listing
from localko.readers.tables.decoding import check_table_size, need, opened
from localko.readers.tables.values import (
    LARGEST_EXACT,
    Reading,
    durations_note,
    long_ids_as_text,
    text_of_bytes,
)

# What to call each format, and how its files start.
FORMATS = {"a Parquet file": (b"PAR1\x15", b"PAR1\x00"), "an Arrow file": (b"ARROW1\x00",)}


def read_arrow(path: Path, kind: str, reading: Reading) -> pd.DataFrame:
    """The table in a file of one of `FORMATS`."""
    need("pyarrow", path)
    try:
        with opened(path) as stream:
            table = _load(stream, path, kind)
        table.validate(full=True)  # Arrow trusts its offsets, and damaged ones would crash it.
    except (LocalkoError, MemoryError):
        raise
    except Exception as error:  # Damage in the data or in its description raises many types.
        raise LocalkoError(
            f"Cannot read {path} as {kind}: it is truncated or damaged "
            f"({type(error).__name__}). Copy or save it again."
        ) from error
    frame = from_arrow_table(table, str(path))
    if frame.empty:
        raise LocalkoError(f"{path} has no rows of data. Check the file.")
    notes, text = frame.attrs.pop("notes"), reading.text_columns(list(frame.columns))
    for name, original in frame.items():
        column = reading.mask_typed(original, notes)
        if name in text:
            column = reading.as_text(column)
        if column is not original:
            frame[name] = column
    frame.attrs["notes"] = notes + durations_note(frame.select_dtypes("timedelta").columns)
    return frame


def _load(stream: IO[bytes], path: Path, kind: str) -> Any:
    import pyarrow as pa
    import pyarrow.parquet as pq

    # 16 bytes a cell, half of what parsing text takes: Arrow's copy, and pandas'.
    if kind == "an Arrow file":
        batches = pa.ipc.open_file(stream)
        if count := batches.num_record_batches:
            check_table_size(path, count * len(batches.get_batch(0)) * len(batches.schema) / 2)
        return batches.read_all()
    with pq.ParquetFile(stream) as file:
        check_table_size(path, file.metadata.num_rows * len(file.schema_arrow) / 2)
        return file.read(use_threads=False)


def from_arrow_table(table: Any, what: str) -> pd.DataFrame:
    """A pyarrow table as pandas, with the index that pandas stored in it, and notes."""
    import pyarrow as pa

    if repeated := [name for name, count in Counter(table.column_names).items() if count > 1]:
        raise LocalkoError(f"{what} has duplicate column names: {listing(repeated)}. Rename them.")
    described = _pandas_description(table.schema)
    columns, notes = {}, []
    for field, values in zip(table.schema, table.columns, strict=True):
        try:
            columns[field.name] = _column(table.schema, field, values, described)
        except (ValueError, TypeError, OverflowError, KeyError, pa.ArrowException) as error:
            notes.append(f"Left out {field.name}, which cannot be read: {error}".rstrip(".") + ".")
    frame = pd.DataFrame(columns, pd.RangeIndex(table.num_rows))
    stored = described["index"]
    if index := [name for name in stored if isinstance(name, str) and name in frame]:
        names = [None if name.startswith("__index_level_") else name for name in index]
        frame = frame.set_index(index).rename_axis(names)
    elif len(stored) == 1 and isinstance(stored[0], pd.RangeIndex) and len(stored[0]) == len(frame):
        frame.index = stored[0]
    frame.attrs["notes"] = notes
    return frame


def _pandas_description(schema: Any) -> dict[str, Any]:
    """What pandas noted of the frame that it wrote: its index, and the dtype of each column."""
    try:
        noted = schema.pandas_metadata or {}
        return {
            "index": [
                x
                if isinstance(x, str)
                else pd.RangeIndex(x["start"], x["stop"], x["step"], name=x["name"])
                for x in noted.get("index_columns", ())
            ],
            "dtypes": {c["field_name"]: str(c["numpy_type"]) for c in noted.get("columns", ())},
        }
    except (ValueError, TypeError, KeyError, AttributeError):
        # The values do not depend on it, and other programs write it in forms of their own.
        return {"index": [], "dtypes": {}}


def _column(schema: Any, field: Any, values: Any, described: dict[str, Any]) -> pd.Series:
    import pyarrow as pa

    dtype = described["dtypes"].get(field.name, "")
    if dtype.startswith(("period[", "interval[", "Int", "UInt")):
        return pd.Series(pd.api.types.pandas_dtype(dtype).__from_arrow__(values))
    if pa.types.is_nested(field.type):
        raise TypeError("it holds lists or records, and must be flattened")
    # pandas' categoricals, R's factors and Polars' enums have an order that their author chose.
    chosen = (
        dtype.startswith("int")
        or b"r" in (schema.metadata or {})
        or any(key.startswith(b"_PL_ENUM") for key in field.metadata or {})
    )
    column = from_arrow(values, keep_order=chosen)
    return column


def from_arrow(values: Any, keep_order: bool = False) -> pd.Series:
    """A pyarrow array as pandas. NaN is missing, and a long whole number loses no digit.

    An unordered dictionary lists its values as they first appeared, so that order is dropped unless
    ``keep_order``.
    """
    import pyarrow as pa

    kind = values.type
    if pa.types.is_dictionary(kind) and not (kind.ordered or keep_order):
        plain = from_arrow(values.cast(kind.value_type))
        return plain.astype("category") if plain.dtype.kind in "iuf" else plain
    try:
        column = values.to_pandas(integer_object_nulls=True)
    except (ValueError, OverflowError, KeyError, pa.ArrowException) as error:
        raise LocalkoError(f"pandas cannot hold a column of {kind} ({error}). Cast it.") from error
    if pa.types.is_boolean(kind) and values.null_count:
        return column.astype("boolean")
    if pa.types.is_decimal(kind) or (pa.types.is_integer(kind) and values.null_count):
        known = column.dropna()
        if any(abs(x) > LARGEST_EXACT for x in known) and all(x == int(x) for x in known):
            return long_ids_as_text(column)
        return column.astype(float)
    return text_of_bytes(column)
