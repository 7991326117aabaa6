"""Parquet files, through pyarrow. Their columns keep the types that the file declares."""

from __future__ import annotations

from collections import Counter
from pathlib import Path

import pandas as pd

from localko.errors import LocalkoError, listing
from localko.readers.tables.decoding import check_table_size
from localko.readers.tables.values import MISSING, Reading


def read_parquet(path: Path, reading: Reading) -> pd.DataFrame:
    """The table in a Parquet file."""
    try:
        import pyarrow as pa
        import pyarrow.parquet as pq
    except ImportError as error:
        raise LocalkoError(
            f"Reading {path} needs pyarrow. Install it with: pip install 'localko[tables]'"
        ) from error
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
            frame = file.read(use_threads=False).to_pandas(use_threads=False)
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
    # The file marks its own missing values, so only the user's spellings are added to them.
    codes = [*reading.missing.difference(MISSING if reading.default_na else ())]
    for name in frame.columns:
        column = original = frame[name]
        if name in decimals:
            column = column.astype(float)
        elif name in booleans and column.dtype == object:
            column = column.astype("boolean")
        missing = column.isin(reading.missing_numbers if column.dtype.kind in "iuf" else codes)
        if missing.any():
            column = column.mask(missing)
        if name in text:
            column = column.convert_dtypes().astype(str).mask(column.isna())
        if column is not original:
            frame[name] = column
    frame.attrs = {"notes": []}
    return frame
