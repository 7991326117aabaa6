"""Stata, SPSS and SAS files, through pyreadstat, with their value labels and missing codes."""

from __future__ import annotations

import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from localko.errors import LocalkoError, listing
from localko.readers.tables.decoding import check_table_size, need, opened
from localko.readers.tables.labels import apply_labels
from localko.readers.tables.values import Reading

# By pyreadstat's name for the format: what to call it, and how its files start.
FORMATS = {
    "dta": ("a Stata file", rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01"),
    "sav": ("an SPSS file", rb"\$FL[23]@\(#\)"),
    "por": ("an SPSS portable file", rb"(?s:.{456,470})SPSSPORT"),
    "sas7bdat": ("a SAS file", rb"\x00{12}\xc2\xea\x81\x60"),
    "xport": ("a SAS transport file", rb"HEADER RECORD\*{7}LIB"),
}
_TRANSPORT_RECORD = 80
# SAS lets the name of a user's format end in no digit. Its own mostly end in their width.
_OWN_SAS_FORMAT = re.compile(r"\$?(best|f|z|char|comma|.*(date|time|yy).*|.*[\d.])?", re.IGNORECASE)


def format_of(head: bytes) -> str | None:
    """The key in `FORMATS` of a file that starts with ``head``, or None."""
    return next((key for key, (_, start) in FORMATS.items() if re.match(start, head)), None)


def read_labelled(
    path: Path, key: str, reading: Reading, encoding: str | None, value_labels: bool
) -> pd.DataFrame:
    """The table in a file of one of `FORMATS`. Values that it declares missing are NaN."""
    frame, meta, labels = _read(path, key, encoding)
    if frame.empty:
        raise LocalkoError(f"{path} has no rows of data. Check the file.")
    text, columns = reading.text_columns(list(frame.columns)), {}
    notes: list[str] = []
    for name in frame.columns:
        column = reading.mask_typed(_as_stored(frame[name], meta.readstat_variable_types[name]))
        if value_labels and name in labels and name not in text:
            ordinal = meta.variable_measure.get(name) == "ordinal"
            column, said = apply_labels(column, labels[name], ordinal)
            column, notes = reading.mask_typed(column), notes + said
        columns[name] = reading.as_text(column) if name in text else column
    if key in ("sas7bdat", "xport") and value_labels:
        formats = meta.original_variable_types
        unread = [n for n in frame if not _OWN_SAS_FORMAT.fullmatch(formats[n] or "")]
        if unread := [name for name in unread if name not in labels]:
            notes.append(
                f"Read {listing(unread)} without value labels, which SAS keeps in a catalog. Put "
                "formats.sas7bcat beside the file, or name them in categorical= (--categorical)."
            )
    table = pd.DataFrame(columns)
    table.attrs["notes"] = notes
    return table


def _read(path: Path, key: str, encoding: str | None) -> tuple[pd.DataFrame, Any, dict[str, Any]]:
    """The values, pyreadstat's description of them, and each column's value labels."""
    need("pyreadstat", path)
    import pyreadstat

    read, kind = getattr(pyreadstat, f"read_{key}"), FORMATS[key][0]
    options = {"encoding": encoding} if encoding and key != "por" else {}
    try:
        with _unpacked(path) as file:
            size = file.stat().st_size
            # This format does not state its number of rows, so a cut would go unnoticed.
            if key == "xport" and size % _TRANSPORT_RECORD:
                raise EOFError("its last record is cut short")
            meta = read(str(file), metadataonly=True, **options)[1]
            check_table_size(path, (meta.number_rows or 0) * meta.number_columns or size / 8)
            frame, meta = read(str(file), **options)
        labels = dict(meta.variable_value_labels)
        if catalog := _catalog(path, key):
            known = pyreadstat.read_sas7bcat(str(catalog), encoding)[1].value_labels
            for name, used in meta.original_variable_types.items():
                if (used := re.sub(r"[\d.]+$", "", used or "")) in known:
                    labels[name] = known[used]
    except (LocalkoError, MemoryError):
        raise
    except Exception as error:  # Damage raises many types, which differ between its versions.
        raise LocalkoError(
            f"Cannot read {path} as {kind}: {error}. If it is truncated, copy or save it again; "
            "if its text is the cause, name the encoding with encoding= (--encoding)."
        ) from error
    return frame, meta, labels


def _catalog(path: Path, key: str) -> Path | None:
    """The SAS catalog beside a file, under the file's name or under SAS's default."""
    places = (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat"))
    return next(filter(Path.is_file, places), None) if key in ("sas7bdat", "xport") else None


@contextmanager
def _unpacked(path: Path) -> Iterator[Path]:
    """``path`` itself, or a temporary copy if it is compressed."""
    with opened(path) as stream, path.open("rb") as stored:
        compressed = stream.read(8) != stored.read(8)
    if not compressed:
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "table")
        with opened(path) as stream, copy.open("wb") as file:
            shutil.copyfileobj(stream, file)
        yield copy


def _as_stored(column: pd.Series, storage: str) -> pd.Series:
    """pyreadstat widens every number to a double, or to an object beside missing values."""
    if storage == "string":
        return column.str.strip()
    if pd.api.types.infer_dtype(column) not in ("integer", "integer-na", "floating", "empty"):
        return column
    numbers = column.astype(float)
    if ((numbers % 1 == 0) & (numbers.abs() <= 2**53)).all():
        return numbers.astype(np.int64)
    return numbers.astype(np.float32) if storage == "float" else numbers
