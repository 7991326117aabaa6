"""The form in which values cross between R and Python. ``r_bridge/R/wire.R`` is the other half.

A value travels as a node: a list whose first item is its tag, and whose other items are bytes or
further nodes. Only lists and bytes cross, because those are what reticulate and rpy2 convert
alike, whatever their versions and NumPy's.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from localko.arrays import Array
from localko.errors import LocalkoError

Node = list[Any]

_NA_INTEGER = np.iinfo(np.int32).min
_NA_DOUBLE = 0x7FF00000000007A2
_CHUNK = 2**27  # Numbers in one piece. reticulate cannot convert a raw vector of 2 GiB.


def decode(node: Node, revive: Callable[[str, dict[str, Any]], Any] | None = None) -> Any:
    """The Python value of a node from R.

    ``revive(name, arguments)`` builds the objects that R can only describe, such as a sampler.
    """
    tag, parts = bytes(node[0]).decode(), node[1:]
    if tag in ("double", "integer", "logical"):
        return _decode_numbers(tag, parts)
    if tag == "raw":
        return _join(parts, np.int8)
    if tag == "character":
        values = np.array(bytes(parts[1]).decode().split("\0")[:-1], dtype=object)
        values[np.frombuffer(parts[0], np.int32) != 0] = None
        return values
    children = [decode(part, revive) for part in parts]
    match tag, children:
        case "null", []:
            return None
        case "scalar", [values]:
            return _scalar(values[0])
        case (("factor" | "ordered"), [levels, codes]):
            return pd.Categorical.from_codes(codes - 1, list(levels), ordered=tag == "ordered")
        case "time", [seconds]:
            return pd.to_datetime(seconds, unit="s").array
        case "array", [shape, values]:
            if not isinstance(values, np.ndarray):
                values = values.to_numpy(dtype=float, na_value=np.nan)
            return values.reshape(tuple(shape), order="F")
        case "table", [names, matrix]:
            return pd.DataFrame(matrix, columns=list(names), copy=False)
        case "frame", [names, index, *columns]:
            frame = pd.DataFrame(dict(enumerate(columns)), index=index)
            return frame.set_axis(list(names), axis=1)
        case "list", [names, *items]:
            return items if names is None else dict(zip(names, items, strict=True))
        case "object", [name, arguments] if revive is not None:
            return revive(name, arguments or {})
    raise LocalkoError(f"R sent a {tag!r} that cannot be read here. Run `localko doctor`.")


def _join(pieces: list[Any], dtype: type) -> Array:
    arrays: list[Array] = [np.frombuffer(piece, dtype) for piece in pieces]
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def _decode_numbers(tag: str, pieces: list[Any]) -> Any:
    if tag == "double":
        values = _join(pieces, np.float64)
        missing = np.isnan(values)
        # R's NA is a signalling NaN, on which NumPy's arithmetic would warn.
        return np.where(missing, np.nan, values) if missing.any() else values
    values = _join(pieces, np.int32)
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
            column = pd.Series(value)
            if pd.api.types.infer_dtype(column) not in ("mixed", "mixed-integer"):
                return _encode_vector(column)
        return _node("list", encode(None), *map(encode, value))
    if isinstance(value, bytes):
        return _node("raw", *_pieces(np.frombuffer(value, np.int8)))
    if isinstance(value, np.ndarray) and value.ndim > 1:
        return _node("array", encode(value.shape), _encode_vector(value.ravel(order="F")))
    if np.isscalar(value):
        return _encode_vector([value])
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


def _pieces(values: Array) -> list[bytearray]:
    values = np.ascontiguousarray(values)
    starts = range(0, max(len(values), 1), _CHUNK)
    return [bytearray(values[start : start + _CHUNK].data) for start in starts]


def _encode_vector(values: Any) -> Node:
    column = pd.Series(values, copy=False)
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes = column.cat.codes.to_numpy(np.int32) + 1
        tag = "ordered" if column.cat.ordered else "factor"
        return _node(tag, encode(strings(column.cat.categories)), encode(codes))
    missing = column.isna().to_numpy()
    kind = pd.api.types.infer_dtype(column, skipna=True)
    if kind in ("boolean", "integer", "floating", "mixed-integer-float"):
        numbers = column.to_numpy(dtype=float, na_value=np.nan, copy=True)
        if kind in ("boolean", "integer") and not (np.abs(numbers) >= 2**31).any():
            numbers[missing] = _NA_INTEGER
            tag = "logical" if kind == "boolean" else "integer"
            return _node(tag, *_pieces(numbers.astype(np.int32)))
        numbers.view(np.uint64)[missing] = _NA_DOUBLE
        return _node("double", *_pieces(numbers))
    if any(isinstance(item, list | tuple) for item in column):
        items = [strings(item) if isinstance(item, list | tuple) else item for item in column]
        return _node("list", encode(None), *map(encode, items))
    texts = ["" if absent else str(item) for item, absent in zip(column, missing, strict=True)]
    if any("\0" in text for text in texts):
        raise LocalkoError("R cannot hold text with a NUL character in it. Remove those first.")
    joined = "".join(f"{text}\0" for text in texts)
    return _node("character", bytearray(missing.astype(np.int32).data), bytearray(joined.encode()))
