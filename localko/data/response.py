"""From the user's ``y`` to its columns, row for row with X."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from localko.data.checks import sentinels
from localko.data.encoding import as_frame, encode, tidy
from localko.data.events import note_other_values
from localko.data.levels import merge_spellings
from localko.data.native import as_series
from localko.data.remarks import Remarks
from localko.data.rules import Rule, is_condition, parse
from localko.errors import LocalkoError, unknown

_PARTS = {1: ("y",), 2: ("time", "event"), 3: ("entry", "exit", "event")}
_TRANSPOSE = (
    "X looks transposed, and needs one row for each sample. Pass X.T, or t(X) in R, with the "
    "features' names as row names."
)


def outcome_names(y: Any, table: pd.DataFrame) -> list[str]:
    """The columns of X that ``y`` names or that its conditions read, apart from an entry time."""
    parts = list(y)[-2:] if _is_survival(y) else [y]
    texts = (part for part in parts if isinstance(part, str))
    return [name for text in texts for name in ([text] if text in table else _rule(text).columns)]


def outcome_frame(
    y: Any, table: pd.DataFrame, said: Remarks, *, by_id: bool = False, labelled: bool = False
) -> pd.DataFrame:
    """``y`` as one column, or as (time, event) or (entry, exit, event).

    A condition becomes a boolean column, with its text for a name. A pandas ``y`` is joined on its
    index if ``by_id``, and must share the index if ``labelled``.
    """
    parts = _parts(y, table)
    if len(parts) not in _PARTS:
        raise LocalkoError(
            f"y has {len(parts)} columns. Give one outcome, (time, event) or (entry, exit, event)."
        )
    series = []
    for part in parts:
        if not isinstance(part, str):
            series.append(aligned(part, table, by_id, labelled))
        elif part in table.columns:
            series.append(table[part])
        elif by_id and not (is_condition(part) or "=" in part):
            known = table.columns.drop("FID", errors="ignore")
            absent = f"No phenotypes to find {part!r} in."
            raise LocalkoError(
                f"{unknown('outcome column', part, known) if len(known) else absent} A .fam file "
                "gives no phenotype if its values are all missing (-9 or 0). Give a table that has "
                "it with pheno= (--pheno FILE)."
            )
        elif is_condition(part) or "=" in part:
            series.append(_evaluate(_rule(part), table, len(parts) > 1, said))
        else:
            if part in table.index or table.iloc[:, 0].isin([part]).any():
                raise LocalkoError(
                    f"The outcome {part!r} is a row of X, not a column. {_TRANSPOSE}"
                )
            raise unknown("outcome column", part, table.columns)
    if [types.is_bool_dtype(part) for part in series] == [True, False]:
        series.reverse()  # scikit-survival puts the event first.
    elif isinstance(y, tuple | list) and isinstance(y[-1], pd.Series):
        series[-1] = _without_stale_name(series[-1], table)
    names = [
        s.name if isinstance(s.name, str) else default
        for s, default in zip(series, _PARTS[len(parts)], strict=True)
    ]
    # pandas keeps the name in (age, age + 5, event).
    names = [_PARTS[len(parts)][k] if name in names[:k] else name for k, name in enumerate(names)]
    return pd.concat([s.reset_index(drop=True) for s in series], axis=1, keys=names)


def aligned(
    values: Any, table: pd.DataFrame, by_id: bool, labelled: bool, what: str = "y"
) -> pd.Series:
    """The argument ``what`` as one value for each row of ``table``, matched as ``y`` is."""
    if isinstance(values, pd.Series) and by_id:
        ids = values.index.astype(str)
        default = values.index.equals(pd.RangeIndex(len(values))) and not ids.equals(table.index)
        if default or ids.has_duplicates or not ids.isin(table.index).any():
            raise LocalkoError(
                f"{what} must be indexed by the genotypes' sample ids, each once. Set its index to "
                f"the ids, or pass {what}.to_numpy() if it is in the order of the samples."
            )
        return as_series(values).set_axis(ids).reindex(table.index)
    if _dimensions(values, what) != 1:
        raise LocalkoError(f"{what} must hold one value per row of X, or be a column name of X.")
    _refuse_transposed(values, table, what)
    if len(values) != len(table):
        raise LocalkoError(
            f"X has {len(table):,} rows but {what} has length {len(values):,}. Give one value per "
            "row."
        )
    if isinstance(values, pd.Series) and labelled and not values.index.equals(table.index):
        raise LocalkoError(
            f"X and {what} have different indexes, so their rows may not match. Use "
            f"{what}.loc[X.index] to match them by label, or {what}.to_numpy() to match them by "
            "position."
        )
    return as_series(values)


def _refuse_transposed(values: Any, table: pd.DataFrame, what: str) -> None:
    """Tables of expression come with genes in rows, and often a few first columns of names."""
    n, p = table.shape
    if isinstance(values, pd.Series) and not isinstance(values.index, pd.RangeIndex):
        labels = values.index.to_flat_index()
        in_columns = labels.map(str).isin(table.columns).mean() if len(labels) else 0
        transposed = in_columns > 0.5 and in_columns > labels.isin(table.index).mean()
    else:
        transposed = n != len(values) and max(p - 3, p / 2) <= len(values) <= p
    if transposed:
        raise LocalkoError(
            f"X has {n:,} rows but {what} has length {len(values):,}, and matches the columns of "
            f"X. {_TRANSPOSE}"
        )


def _parts(y: Any, table: pd.DataFrame) -> list[Any]:
    if y is None:
        raise LocalkoError("y is None. Give the outcome's values, or its column name in X.")
    if isinstance(y, np.ndarray) and y.dtype.names and y.ndim == 1:
        y = pd.DataFrame(y, table.index if len(y) == len(table) else None)
    elif type(y).__module__.startswith("polars") and hasattr(y, "get_columns"):
        return list(y.get_columns())
    elif hasattr(y, "column_names"):
        y = as_frame(y, "y")
        y = y.set_axis(table.index) if len(y) == len(table) else y
    if _is_survival(y):
        return list(y)
    if isinstance(y, pd.DataFrame):
        return [y.iloc[:, j] for j in range(y.shape[1])]
    if not isinstance(y, str | pd.Series) and _dimensions(y, "y") == 2:
        return list(np.asarray(y).T)
    return [y]


def _is_survival(y: Any) -> bool:
    return (
        isinstance(y, tuple | list)
        and len(y) in (2, 3)
        and all(isinstance(part, str) or _dimensions(part, "y") == 1 for part in y)
    )


def _dimensions(values: Any, what: str) -> int:
    try:
        return int(np.ndim(values))
    except ValueError as error:
        raise LocalkoError(
            f"The parts of {what} differ in length. Give each one value per row of X."
        ) from error


def _without_stale_name(event: pd.Series, table: pd.DataFrame) -> pd.Series:
    """pandas keeps the name CNSR on ``1 - CNSR`` and on ``CNSR == 0``, which mean its opposite."""
    if event.name in table.columns:
        own, given = (x.dropna().astype(object).to_numpy() for x in (table[event.name], event))
        stale = not np.array_equal(own, given)
    else:
        stale = types.is_bool_dtype(event) and event.name == "CNSR"  # ADaM stores integers.
    return event.rename(None) if stale else event


def _rule(text: str) -> Rule:
    try:
        return parse(text)
    except LocalkoError as error:
        raise LocalkoError(
            f"The outcome is no column of X. {error} A name with spaces goes in `backticks`."
        ) from None


def _evaluate(rule: Rule, table: pd.DataFrame, is_event: bool, said: Remarks) -> pd.Series:
    """Where ``rule`` holds. It is missing where missing values leave that open."""
    columns = {}
    for name in rule.columns:
        if name not in table.columns:
            raise unknown("outcome column", name, table.columns)
        column = tidy(table[name].reset_index(drop=True))
        has_levels = isinstance(column.dtype, pd.CategoricalDtype)
        columns[name] = merge_spellings(column, said) if has_levels else column
    block = encode(pd.DataFrame(columns))
    sentinels.check_columns(block, said)
    by_name = dict(zip(block.names, zip(block.columns, block.values.T, strict=True), strict=True))
    holds, undecided = rule.evaluate_with_gaps(by_name.__getitem__)
    if len(columns) == 1:
        others = block.values[~holds & ~undecided, 0]
        note_other_values(block.columns[0], others, is_event, said)
    return pd.Series(pd.arrays.BooleanArray(holds, undecided), name=rule.text)
