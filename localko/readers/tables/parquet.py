"""Parquet files, through pyarrow. Their columns keep the types that the file declares."""

from __future__ import annotations

from collections import Counter
from pathlib import Path
from typing import Any

import pandas as pd

from localko.errors import LocalkoError, listing
from localko.readers.tables.decoding import check_table_size, need
from localko.readers.tables.values import Reading


def read_parquet(path: Path, reading: Reading) -> pd.DataFrame:
    """The table in a Parquet file."""
    need("pyarrow", path)
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with path.open("rb") as stream, pq.ParquetFile(stream) as file:
            schema = file.schema_arrow
            if repeated := [name for name, count in Counter(schema.names).items() if count > 1]:
                raise LocalkoError(
                    f"{path} has duplicate column names: {listing(repeated)}. Rename them."
                )
            if nested := [field.name for field in schema if pa.types.is_nested(field.type)]:
                raise LocalkoError(
                    f"{path} has lists or records in {listing(nested)}. Flatten or drop them."
                )
            # 16 bytes a cell, half of what parsing text takes: Arrow's copy, and pandas'.
            check_table_size(path, file.metadata.num_rows * len(schema) / 2)
            frame = _to_pandas(file.read(use_threads=False))
            decimals = {field.name for field in schema if pa.types.is_decimal(field.type)}
            booleans = {field.name for field in schema if pa.types.is_boolean(field.type)}
    except LocalkoError:
        raise
    except Exception as error:  # Damage in the data or in pandas' metadata raises many types.
        raise LocalkoError(
            f"Cannot read {path} as Parquet: it is truncated or damaged "
            f"({type(error).__name__}). Copy or save it again."
        ) from error
    if frame.empty:
        raise LocalkoError(f"{path} has no rows of data. Check the file.")
    frame = frame.rename(columns=str)
    text = reading.text_columns(list(frame.columns))
    for name in frame.columns:
        column = original = frame[name]
        if name in decimals:
            column = column.astype(float)
        elif name in booleans and column.dtype == object:
            column = column.astype("boolean")
        column = reading.mask_typed(column)
        if name in text:
            column = reading.as_text(column)
        if column is not original:
            frame[name] = column
    frame.attrs = {"notes": []}
    return frame


def _to_pandas(table: Any) -> pd.DataFrame:
    try:
        return table.to_pandas(use_threads=False)
    except (TypeError, ValueError, NotImplementedError):
        # pandas writes names for some Arrow types, such as dictionaries, that it cannot read back.
        described = table.schema.pandas_metadata or {}
        index = [name for name in described.get("index_columns", ()) if isinstance(name, str)]
        frame = table.replace_schema_metadata().to_pandas(use_threads=False)
        return frame.set_index(index) if index else frame
