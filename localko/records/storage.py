"""Saving a result as versioned JSON, and its table as CSV."""

from __future__ import annotations

import base64
import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from localko._runtime.files import PathLike, write_text
from localko.errors import LocalkoError
from localko.records.findings import Findings, RegionFit
from localko.regions.tree import Tree

Kind = TypeVar("Kind", bound=Findings)

FORMAT = "localko-result"
FORMAT_VERSION = 1

_AS_THEY_ARE = (
    "settings", "outcome", "guarantee", "guarantee_reason", "notes", "warnings", "versions",
)  # fmt: skip
_FORMULA_STARTS = ("=", "+", "-", "@")


def save(result: Findings, path: PathLike) -> None:
    suffix = Path(path).suffix.lower()
    if suffix in (".xlsx", ".xls", ".tsv", ".parquet", ".html", ".gz"):
        raise LocalkoError(f"Cannot save as {suffix}. Use .json, or .csv for the table alone.")
    if suffix == ".csv":
        write_text(path, to_csv(result.table))
    else:
        write_text(path, json.dumps(to_dict(result), allow_nan=False) + "\n")


def read(path: PathLike) -> Any:
    try:
        return json.loads(Path(path).expanduser().read_bytes())
    except OSError as error:
        raise LocalkoError(f"Cannot read {path}: {error.strerror}. Check the name.") from error
    except (ValueError, RecursionError) as error:
        raise LocalkoError(
            f"{path} is not JSON, or is cut short. Open a file that result.save('name.json') wrote."
        ) from error


def to_csv(table: pd.DataFrame) -> str:
    """CSV in which no text can run as a spreadsheet formula: such text gets a leading quote."""

    def cell(value: Any) -> Any:
        text = "; ".join(value) if isinstance(value, list) else value
        risky = isinstance(text, str) and text.lstrip().startswith(_FORMULA_STARTS)
        return f"'{text}" if risky else text

    words = table.select_dtypes(exclude=["number", "bool"]).columns
    text = table.assign(**{name: table[name].map(cell) for name in words}).to_csv(
        index=False, lineterminator="\r\n"
    )
    # Excel reads UTF-8 only if it is marked.
    return text if text.isascii() else "\N{ZERO WIDTH NO-BREAK SPACE}" + text


def to_dict(result: Findings) -> dict[str, Any]:
    """The whole result as JSON-safe data. ``selected`` is there for readers, and is not loaded."""
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "selected": result.selected,
        **{name: getattr(result, name) for name in _AS_THEY_ARE},
        "tree": None if result.tree is None else result.tree.to_dict(),
        "features": result.features.reset_index().to_dict("list"),
        "regions": [_fit_to_dict(fit) for fit in result.fits],
    }


def from_dict(saved: Any, kind: type[Kind], where: str) -> Kind:
    """The inverse of `to_dict`."""
    if not isinstance(saved, Mapping) or saved.get("format") != FORMAT:
        raise LocalkoError(f"{where} is not a localko result. Open one that result.save wrote.")
    if saved.get("format_version") != FORMAT_VERSION:
        raise LocalkoError(
            f"{where} has format version {saved.get('format_version')!r}, and this release reads "
            f"up to version {FORMAT_VERSION}. Upgrade localko."
        )
    try:
        result = kind(
            fits=tuple(_fit_from_dict(fit, saved["settings"]) for fit in saved["regions"]),
            features=pd.DataFrame(saved["features"]).set_index("feature"),
            tree=None if saved["tree"] is None else Tree.from_dict(saved["tree"]),
            **{name: saved[name] for name in _AS_THEY_ARE},
        )
        repr(result)  # Reads every part, so that damage shows now and not later.
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        raise LocalkoError(f"{where} is damaged ({error!r}). Save the result again.") from error
    return result


def _fit_to_dict(fit: RegionFit) -> dict[str, Any]:
    def finite(value: Any) -> Any:
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return vars(fit) | {
        "rows": base64.b64encode(np.packbits(fit.rows).tobytes()).decode(),
        "tested": fit.tested.tolist(),
        "W": fit.W.tolist(),
        "sign": fit.sign.tolist(),
        "held": list(fit.held),
        "diagnosis": {name: finite(value) for name, value in fit.diagnosis.items()},
    }


def _fit_from_dict(saved: Mapping[str, Any], settings: Mapping[str, Any]) -> RegionFit:
    packed = np.frombuffer(base64.b64decode(saved["rows"], validate=True), dtype=np.uint8)
    if len(packed) != -(-settings["rows_given"] // 8):
        raise ValueError("a region's rows do not match the number of rows")
    arrays = {
        "rows": np.unpackbits(packed, count=settings["rows_given"]).astype(bool),
        "tested": np.array(saved["tested"], dtype=int),
        "W": np.array(saved["W"], dtype=float).reshape(len(saved["W"]), len(saved["tested"])),
        "sign": np.array(saved["sign"], dtype=int),
        "held": tuple(saved["held"]),
    }
    return RegionFit(**{**saved, **arrays})
