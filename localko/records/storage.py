"""Saving a result as versioned JSON, and its tables as CSV."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import pandas as pd

from localko._runtime.files import PathLike, write_text
from localko.errors import LocalkoError
from localko.records.findings import Findings
from localko.records.schema import FORMAT as FORMAT
from localko.records.schema import FORMAT_VERSION as FORMAT_VERSION
from localko.records.schema import to_dict as to_dict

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
        text = "; ".join(map(str, value)) if isinstance(value, list | tuple) else value
        risky = isinstance(text, str) and text.lstrip().startswith(_FORMULA_STARTS)
        return f"'{text}" if risky else text

    words = table.select_dtypes(exclude=["number", "bool"]).columns
    text = table.assign(**{name: table[name].map(cell) for name in words}).to_csv(
        index=False, lineterminator="\r\n"
    )
    # Excel reads UTF-8 only if it is marked.
    return text if text.isascii() else "\N{ZERO WIDTH NO-BREAK SPACE}" + text
