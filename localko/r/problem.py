"""From the problem that ``r_bridge/R/pose.R`` sends to the arguments of a Python function."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from localko._runtime.arrays import Index
from localko.data.rules import quote_level, quote_name
from localko.errors import LocalkoError
from localko.r.callbacks import RFunction, RSampler, RStatistic
from localko.readers.genotypes.genotypes import Genotypes, from_panel
from localko.readers.tables.labels import stored_codes


def arguments(
    X: Any,
    y: Any,
    options: dict[str, Any],
    by_row: dict[str, Any] | None,
    subset: Index | None,
) -> dict[str, Any]:
    """All the arguments by name, for the rows that ``subset`` keeps.

    Parameters
    ----------
    by_row
        The options that were given as one value for each row.
    subset
        Positions that count from 1.
    """
    given = {"X": X, "y": y, **options, **(by_row or {})}
    notes = list(y.attrs.get("notes", ())) if isinstance(y, pd.DataFrame) else []
    tables = [name for name in ("X", "y", "knockoffs") if hasattr(given.get(name), "shape")]
    if isinstance(y, pd.DataFrame) and len(y) != len(X):
        raise LocalkoError(
            f"X has {len(X):,} rows but y has length {len(y):,}. Give one outcome per row."
            + " X looks transposed: pass t(X)." * (X.shape[1:] == (len(y),))
        )
    # Messages name a row by its label, so the labels count as R does.
    labels = X.samples if isinstance(X, Genotypes) else pd.RangeIndex(1, len(X) + 1)
    for name in [*tables, *(by_row or {})]:
        if len(given[name]) == len(X):
            given[name] = _rows(given[name], labels, subset)
    if subset is not None:
        notes.append(f"subset kept {len(subset):,} of the {len(X):,} rows.")
    if isinstance(y, pd.DataFrame) and given.get("family") == "binomial":
        given["y"] = _against_first_level(given["y"])
    given["X"] = _with_notes(given["X"], notes)
    if isinstance(given.get("knockoffs"), RFunction):
        given["knockoffs"] = RSampler(given["knockoffs"])
    if "statistic" in given:
        given["statistic"] = _as_statistic(given["statistic"])
    return given


def _rows(value: Any, labels: pd.Index, subset: Index | None) -> Any:
    if isinstance(value, pd.DataFrame):
        value = value.set_axis(labels)
    if subset is None:
        return value
    rows = np.asarray(subset) - 1
    if isinstance(value, Genotypes):
        return from_panel(value.panel().take_samples(rows))
    return value.iloc[rows] if isinstance(value, pd.DataFrame) else value[rows]


def _against_first_level(y: pd.DataFrame) -> pd.DataFrame:
    """To glm, the first level of a factor that occurs is failure, and all others are success."""
    column = y.iloc[:, 0]
    is_factor = isinstance(column.dtype, pd.CategoricalDtype) and not stored_codes(column)
    if y.shape[1] > 1 or not is_factor or column.nunique() < 3:
        return y
    first = column.cat.remove_unused_categories().cat.categories[0]
    success = (column != first).astype("boolean").mask(column.isna())
    return success.to_frame(f"{quote_name(str(column.name))} != {quote_level(first)}")


def _with_notes(X: Any, notes: list[str]) -> Any:
    if not notes:
        return X
    if isinstance(X, Genotypes):
        return from_panel(X.panel().noting(*notes), None if X.on_disk else X.calls)
    X.attrs["notes"] = [*X.attrs.get("notes", ()), *notes]
    return X


def _as_statistic(value: Any) -> Any:
    if isinstance(value, dict):
        return {region: _as_statistic(one) for region, one in value.items()}
    return RStatistic(value) if isinstance(value, RFunction) else value
