"""Stata, SPSS and SAS files, through pyreadstat, with their value labels and missing codes."""

from __future__ import annotations

import codecs
import re
import shutil
import tempfile
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from localko.errors import LocalkoError, listing
from localko.readers.tables import sas
from localko.readers.tables.decoding import check_table_size, decode_cells, need, opened
from localko.readers.tables.labels import apply_labels, without_no_answer
from localko.readers.tables.times import as_times, clock_of
from localko.readers.tables.values import Reading, durations_note

# By pyreadstat's name for the format: what to call it, and how its files start.
FORMATS = {
    "dta": ("a Stata file", rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01"),
    "sav": ("an SPSS file", rb"\$FL[23](@\(#\)|(?s:.{60})(\x00{3}[\x02\x03]|[\x02\x03]\x00{3}))"),
    "por": ("an SPSS portable file", rb"(?s:.{456,470})SPSSPORT"),
    "sas7bdat": ("a SAS file", rb"\x00{12}\xc2\xea\x81\x60"),
    "xport": ("a SAS transport file", rb"HEADER RECORD\*{7}LIB"),
}
# ReadStat decodes with iconv, which knows these of Python's encodings by other names.
_ICONV = {"utf-8-sig": "utf-8", "mac-roman": "macintosh", "mac-latin2": "mac-centraleurope"}
_BYTE_FOR_BYTE = "iso-8859-1"


@dataclass(frozen=True)
class _Stored:
    """A file's numbers and text as they are stored, and pyreadstat's description of them."""

    frame: pd.DataFrame
    meta: Any
    notes: list[str] = field(default_factory=list)


def format_of(head: bytes) -> str | None:
    """The key in `FORMATS` of a file that starts with ``head``, or None."""
    return next((key for key, (_, start) in FORMATS.items() if re.match(start, head)), None)


def read_labelled(
    path: Path,
    key: str,
    reading: Reading,
    *,
    encoding: str | None,
    sheet: str | int | None,
    value_labels: bool,
) -> pd.DataFrame:
    """The table in a file of one of `FORMATS`. Values that it declares missing are NaN."""
    need("pyreadstat", path)
    with tempfile.TemporaryDirectory() as folder:
        file = _unpacked(path, Path(folder))
        if key == "xport":
            file = sas.one_member(file, path, sheet, Path(folder))
        stored = _read(file, path, key, encoding)
    frame, meta, notes = stored.frame, stored.meta, stored.notes
    if frame.empty:
        raise LocalkoError(f"{path} has no rows of data. Check the file.")
    formats, text = meta.original_variable_types, reading.text_columns(list(frame.columns))
    clocks = {
        name: clock_of(key, formats[name], _as_stored(column, "double"))
        for name, column in frame.items()
        if meta.readstat_variable_types[name] != "string"
    }
    labels = meta.variable_value_labels if value_labels else {}
    if key in ("sas7bdat", "xport") and value_labels:
        others = {name: formats[name] for name in frame if not clocks.get(name)}
        labels, said = sas.catalog_labels(path, others, partial(_read_catalog, encoding=encoding))
        notes += said
    columns, undated = {}, []
    for name, column in frame.items():
        column = _as_stored(column, meta.readstat_variable_types[name])
        own = labels.get(name, {})
        column = reading.mask_typed(column, notes, own)
        if clock := clocks.get(name):
            column = without_no_answer(column, own, notes)
            if (times := as_times(column, clock)) is None:
                undated.append(name)
            else:
                column = reading.mask_typed(times, notes)
        elif own and name not in text:
            column, said = apply_labels(column, own, meta.variable_measure.get(name) == "ordinal")
            notes += said
        columns[name] = reading.as_text(column) if name in text else column
    if undated:
        notes.append(
            f"Read {listing(undated)} as the stored numbers: the format is that of a time, but a "
            "value lies outside the years 1 to 9999. If it is a code, give it in na_values= "
            "(--na-values)."
        )
    table = pd.DataFrame(columns)
    table.attrs["notes"] = notes + durations_note(table.select_dtypes("timedelta").columns)
    return table


def _read(file: Path, path: Path, key: str, encoding: str | None) -> _Stored:
    """The content of ``file``, which is ``path`` unpacked."""
    try:
        try:
            return _parse(file, path, key, encoding and _iconv_name(encoding))
        except Exception as error:
            undecodable = isinstance(error, UnicodeDecodeError) or "byte sequence" in str(error)
            if encoding or not undecodable:
                raise
        return _decoded(_parse(file, path, key, _BYTE_FOR_BYTE), path)
    except (LocalkoError, MemoryError):
        raise
    except Exception as error:  # Damage raises many types, which differ between its versions.
        kind = "a SAS catalog" if key == "sas7bcat" else FORMATS[key][0]
        raise LocalkoError(
            f"Cannot read {path} as {kind}: {error}. If it is truncated, copy or save it again; "
            "if its text is the cause, name the encoding with encoding= (--encoding)."
        ) from error


def _parse(file: Path, path: Path, key: str, encoding: str | None) -> _Stored:
    import pyreadstat

    options = {"encoding": encoding} if encoding and key != "por" else {}
    read = partial(getattr(pyreadstat, f"read_{key}"), str(file), **options)
    if key == "sas7bcat":
        return _Stored(*read())
    meta = read(metadataonly=True)[1]
    check_table_size(path, (meta.number_rows or 0) * meta.number_columns or file.stat().st_size / 8)
    # Its own conversion knows few formats, wraps durations at a day, and fails on one odd value.
    return _Stored(*read(disable_datetime_conversion=True))


def _read_catalog(path: Path, encoding: str | None) -> dict[str, sas.Labels]:
    return dict(_read(path, path, "sas7bcat", encoding).meta.value_labels)


def _iconv_name(encoding: str) -> str:
    try:
        name = codecs.lookup(encoding).name
    except LookupError:
        return encoding
    return _ICONV.get(name, name.replace("_", "-").replace("iso8859", "iso-8859"))


def _decoded(stored: _Stored, path: Path) -> _Stored:
    """A file that was read byte for byte, in the encoding that its text shows."""
    frame, meta = stored.frame, stored.meta
    texts = [name for name in frame if meta.readstat_variable_types[name] == "string"]
    cells = {*frame.columns, *(cell for name in texts for cell in frame[name].dropna().unique())}
    for labels in meta.value_labels.values():
        cells.update(x for pair in labels.items() for x in pair if isinstance(x, str))
    # Stata's long strings come decoded already, and so may not fit in a byte.
    raw = sorted(cell for cell in cells if not cell.isascii() and max(cell) <= "\xff")
    decoded, notes = decode_cells([cell.encode(_BYTE_FOR_BYTE) for cell in raw], path)
    spelling = dict(zip(raw, decoded, strict=True))

    def respelled(item: Any) -> Any:
        if isinstance(item, dict):
            return {respelled(key): respelled(value) for key, value in item.items()}
        return spelling.get(item, item)

    for name in texts:
        frame[name] = frame[name].map(respelled)
    for part in (
        "value_labels",
        "variable_value_labels",
        "variable_measure",
        "original_variable_types",
        "readstat_variable_types",
    ):
        setattr(meta, part, respelled(getattr(meta, part)))
    return replace(stored, frame=frame.rename(columns=respelled), notes=notes)


def _unpacked(path: Path, folder: Path) -> Path:
    """``path`` itself, or a copy in ``folder`` if it is compressed."""
    with opened(path) as stream, path.open("rb") as stored:
        if stream.read(8) == stored.read(8):
            return path
    with opened(path) as stream, (folder / "table").open("wb") as file:
        shutil.copyfileobj(stream, file)
    return folder / "table"


def _as_stored(column: pd.Series, storage: str) -> pd.Series:
    """pyreadstat widens every number to a double, or to an object beside missing values."""
    if storage == "string":
        return column.str.strip() if column.notna().any() else column.astype(float)
    numbers = column.astype(float)
    if ((numbers.abs() <= 2**53) & (numbers == numbers.round())).all():
        return numbers.astype(np.int64)
    return numbers.astype(np.float32) if storage == "float" else numbers
