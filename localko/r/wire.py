"""The form in which values cross between R and Python. ``r_bridge/R/wire.R`` is the other half.

A value travels as a node: a list whose first item is its tag, and whose other items are bytes or
further nodes. Only lists and bytes cross, because those are what reticulate and rpy2 convert
alike, whatever their versions and NumPy's.
"""

from __future__ import annotations

import struct
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from localko._runtime.arrays import Array
from localko.errors import LocalkoError
from localko.readers.tables.labels import apply_labels, coded_levels, stored_codes
from localko.readers.tables.values import LARGEST_EXACT

Node = list[Any]

_NA_INTEGER = np.iinfo(np.int32).min
_NA_DOUBLE = 0x7FF00000000007A2
_CHUNK = 2**27  # Numbers in one piece. reticulate cannot convert a raw vector of 2 GiB.

# A piece is a vector in version 2 of R's native serialisation: a mark,
# the versions of the format, the writer and the oldest reader, the type, the length, the values.
_HEADER = struct.Struct("=2s5i")
_R_2_3_0 = 0x020300
_TYPES: dict[str, tuple[int, type]] = {
    "logical": (10, np.int32),
    "integer": (13, np.int32),
    "double": (14, np.float64),
    "raw": (24, np.int8),
}


def decode(node: Node, revive: Callable[[str, dict[str, Any]], Any] | None = None) -> Any:
    """The Python value of a node from R.

    ``revive(name, arguments)`` builds the objects that R can only describe, such as a sampler.
    """
    tag, parts = bytes(node[0]).decode(), node[1:]
    if tag in _TYPES:
        return _decode_numbers(tag, _join(tag, parts).copy())
    if tag == "array":
        return _decode_array(*parts)
    if tag == "frame":
        return _decode_frame(*parts)
    if tag == "character":
        values = np.array(bytes(parts[0]).decode().split("\0")[:-1], dtype=object)
        values[_join("logical", parts[1:]) != 0] = None
        return values
    children = [decode(part, revive) for part in parts]
    match tag, children:
        case "null", []:
            return None
        case "scalar", [values]:
            return _scalar(values[0])
        case (("factor" | "ordered"), [levels, positions, *stored]):
            levels = coded_levels(levels, stored[0]) if stored else list(levels)
            return pd.Categorical.from_codes(positions - 1, levels, ordered=tag == "ordered")
        case "time", [seconds, zone]:
            # Nanoseconds would end in 2262, and 9999-12-31 is a common way to write "never".
            moments = pd.DatetimeIndex(np.round(seconds * 1e6).astype("datetime64[us]"))
            return (moments if zone is None else moments.tz_localize("UTC").tz_convert(zone)).array
        case "table", [names, matrix]:
            return pd.DataFrame(matrix, columns=list(names), copy=False)
        case "list", [names, *items]:
            return items if names is None else dict(zip(names, items, strict=True))
        case "object", [name, arguments] if revive is not None:
            return revive(name, arguments or {})
    raise LocalkoError(f"R sent a {tag!r} that cannot be read here. Run `localko doctor`.")


def _decode_frame(header: Node, index: Node, *nodes: Node) -> pd.DataFrame:
    names, columns, notes = decode(header), [], []
    for name, node in zip(names, nodes, strict=True):
        if bytes(node[0]) == b"labelled":
            values, codes, labels = map(decode, node[1:])
            meanings = dict(zip(codes.tolist(), labels, strict=True))
            column, said = apply_labels(pd.Series(values, name=name), meanings)
            columns.append(column.array)
            notes += said
        else:
            columns.append(_borrow(node))
    frame = pd.DataFrame(dict(enumerate(columns)), decode(index), copy=True)
    frame.columns = pd.Index(names)
    if notes:
        frame.attrs["notes"] = notes
    return frame


def _borrow(node: Node) -> Any:
    """A vector that may be an unaligned view of the node, for a caller that copies it anyway."""
    tag = bytes(node[0]).decode()
    return _decode_numbers(tag, _join(tag, node[1:])) if tag in _TYPES else decode(node)


def _decode_array(shape: Node, vector: Node) -> Array:
    values = _borrow(vector)
    if not isinstance(values, np.ndarray):
        values = values.to_numpy(dtype=float, na_value=np.nan)
    # One copy, straight into the order that the filter works in.
    return np.array(values.reshape(tuple(decode(shape)), order="F"), order="C")


def _join(tag: str, pieces: list[Any]) -> Array:
    arrays: list[Array] = [
        np.frombuffer(piece, _TYPES[tag][1], _HEADER.unpack_from(piece)[-1], _HEADER.size)
        for piece in pieces
    ]
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def _decode_numbers(tag: str, values: Array) -> Any:
    if tag == "raw":
        return values
    if tag == "double":
        missing = np.isnan(values)
        # R's NA is a signalling NaN, on which NumPy's arithmetic would warn.
        return np.where(missing, np.nan, values) if missing.any() else values
    missing = values == _NA_INTEGER
    if tag == "logical":
        return pd.arrays.BooleanArray(values != 0, missing) if missing.any() else values != 0
    values = values.astype(np.int64)
    return pd.arrays.IntegerArray(values, missing) if missing.any() else values


def _scalar(value: Any) -> Any:
    if pd.isna(value):
        return float("nan")
    value = value.item() if isinstance(value, np.generic) else value
    # R writes 2 for a count as well as for a measure.
    return int(value) if isinstance(value, float) and value.is_integer() else value


def encode(value: Any) -> Node:
    """The node that R reads as ``value``."""
    if value is None:
        return _node("null")
    if isinstance(value, pd.DataFrame):
        index = None if isinstance(value.index, pd.RangeIndex) else strings(value.index)
        columns = [_encode_vector(column) for _, column in value.items()]
        return _node("frame", encode(strings(value.columns)), encode(index), *columns)
    if isinstance(value, Mapping):
        return _node("list", encode(strings(value)), *map(encode, value.values()))
    if isinstance(value, list | tuple):
        if value and all(np.isscalar(item) for item in value):
            column = np.array(value, dtype=object)
            if pd.api.types.infer_dtype(column) not in ("mixed", "mixed-integer"):
                return _encode_vector(column)
        return _node("list", encode(None), *map(encode, value))
    if isinstance(value, bytes):
        return _node("raw", *_pieces("raw", np.frombuffer(value, np.int8)))
    if isinstance(value, np.ndarray) and value.ndim > 1:
        return _node("array", encode(np.array(value.shape)), _encode_vector(value.ravel(order="F")))
    if np.isscalar(value):
        return _encode_vector(np.array([value], dtype=object if isinstance(value, str) else None))
    if isinstance(value, np.ndarray | pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        return _encode_vector(value)
    raise LocalkoError(
        f"A {type(value).__name__} cannot be sent to R. Use numbers, text, arrays, lists or dicts."
    )


def strings(items: Any) -> Array:
    """Text that R reads as a character vector, even when there is none of it."""
    return np.array([str(item) for item in items], dtype=object)


def _node(tag: str, *parts: Any) -> Node:
    return [bytearray(tag.encode()), *parts]


def _pieces(tag: str, values: Array) -> list[bytearray]:
    code, dtype = _TYPES[tag]
    pieces = []
    for start in range(0, max(len(values), 1), _CHUNK):
        part: Array = np.ascontiguousarray(values[start : start + _CHUNK], dtype)
        pieces.append(bytearray(_HEADER.pack(b"B\n", 2, _R_2_3_0, _R_2_3_0, code, len(part))))
        pieces[-1] += part.data
    return pieces


def _encode_times(moments: pd.DatetimeIndex) -> Node:
    ticks = moments.as_unit("us").asi8
    seconds = np.where(moments.isna(), np.nan, ticks / 1e6)
    if moments.tz is None and moments.dropna().is_normalized:
        return _node("date", encode(seconds / 86_400))
    # A fixed offset has no name that R reads, and the instant is the same in UTC.
    zone = str(moments.tz)
    return _node("time", encode(seconds), encode(zone if "/" in zone else "UTC"))


def _in_list_column(item: Any) -> Any:
    if not isinstance(item, list | tuple):
        return item
    return np.array(item) if item and all(isinstance(x, float) for x in item) else strings(item)


def _encode_vector(values: Any) -> Node:
    if isinstance(values.dtype, pd.CategoricalDtype):
        factor = pd.Categorical(values)
        tag = "ordered" if factor.ordered else "factor"
        parts = [strings(factor.categories), factor.codes.astype(int) + 1, stored_codes(factor)]
        return _node(tag, *(encode(part) for part in parts if part is not None))
    if pd.api.types.is_datetime64_any_dtype(values.dtype):
        return _encode_times(pd.DatetimeIndex(values))
    kind = pd.api.types.infer_dtype(values, skipna=True)
    if kind == "date":
        days = [None if pd.isna(day) else day for day in values]
        return _encode_times(pd.DatetimeIndex(np.array(days, dtype="datetime64[s]")))
    if kind == "timedelta64":
        return _encode_vector(pd.TimedeltaIndex(values) / pd.Timedelta(days=1))
    if kind == "integer" and (pd.Series(values).astype(float).abs() >= LARGEST_EXACT).any():
        values, kind = pd.Series(values).astype(object), "string"  # R has no such integers.
    values = np.asarray(values)
    missing = pd.isna(values)
    if kind in ("boolean", "integer", "floating", "mixed-integer-float"):
        numbers = np.where(missing, 0, values).astype(float, copy=False)
        if kind in ("boolean", "integer") and (np.abs(numbers) < 2**31).all():
            numbers[missing] = _NA_INTEGER
            tag = "logical" if kind == "boolean" else "integer"
        else:
            numbers.view(np.uint64)[missing] = _NA_DOUBLE
            tag = "double"
        return _node(tag, *_pieces(tag, numbers))
    if any(isinstance(item, list | tuple) for item in values):
        items = [_in_list_column(item) for item in values]
        return _node("list", encode(None), *map(encode, items))
    texts = ["" if absent else str(item) for item, absent in zip(values, missing, strict=True)]
    if any("\0" in text for text in texts):
        raise LocalkoError("R cannot hold text with a NUL character in it. Remove those first.")
    joined = "".join(f"{text}\0" for text in texts)
    return _node("character", bytearray(joined.encode()), *_pieces("logical", missing))
