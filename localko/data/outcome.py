"""From the user's ``y`` to an `Outcome`."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from localko._runtime.arrays import Array
from localko.data.checks import sentinels
from localko.data.columns import BOOLEAN_LEVELS, NUMBER, Column
from localko.data.dates import looks_like_dates
from localko.data.encoding import as_frame, encode, from_polars, tidy
from localko.data.levels import plain
from localko.data.remarks import Remarks
from localko.errors import LocalkoError, check_choice, listing, unknown
from localko.models.outcome import Outcome

FAMILIES = ("auto", "gaussian", "binomial", "poisson", "multinomial", "cox")
# An outcome with more labels is an id or a number with a typing error.
_MAX_CLASSES = 50
_NEGATIVE_WORDS = {"control", "healthy", "negative", "no", "none", "normal", "unaffected"}
_CENSORED = re.compile(r".*\b(censor\w*|alive|living|survived)\b.*|(no|not|none)\b.*|false|0")
_EVENT = re.compile(r"dead|died|death|deceased|event|failed|failure|relapsed?|yes|true|1")


def outcome_names(y: Any) -> list[str]:
    """The columns of X that ``y`` names, if it is a name or a (time, event) pair of names."""
    if isinstance(y, str):
        return [y]
    if isinstance(y, tuple | list) and len(y) == 2:
        return [part for part in y if isinstance(part, str)]
    return []


def outcome_frame(y: Any, table: pd.DataFrame, by_id: bool, labelled: bool) -> pd.DataFrame:
    """``y`` as one column, or two for (time, event), row for row with ``table``.

    A pandas ``y`` is joined on its index if ``by_id``, and must share the index if ``labelled``.
    """
    if y is None:
        raise LocalkoError("y is None. Give the outcome's values, or its column name in X.")
    if isinstance(y, np.ndarray) and y.dtype.names and y.ndim == 1:
        y = pd.DataFrame(y, table.index if len(y) == len(table) else None)
    elif type(y).__module__.startswith("polars") and hasattr(y, "get_columns"):
        y = tuple(y.get_columns()) if y.width == 2 else as_frame(y, "y").to_numpy()
    if isinstance(y, tuple | list) and len(y) == 2 and all(_is_column(part) for part in y):
        parts = list(y)
    elif isinstance(y, pd.DataFrame):
        parts = [y.iloc[:, j] for j in range(y.shape[1])]
    elif not isinstance(y, str | pd.Series) and np.ndim(y) == 2:
        parts = list(np.asarray(y).T)
    else:
        parts = [y]
    if len(parts) not in (1, 2):
        raise LocalkoError(f"y has {len(parts)} columns. Give one outcome, or (time, event).")
    defaults = ["y"] if len(parts) == 1 else ["time", "event"]
    series = [_series(part, table, by_id, labelled) for part in parts]
    if [types.is_bool_dtype(part) for part in series] == [True, False]:
        series.reverse()  # scikit-survival puts the event first.
    names = [
        s.name if isinstance(s.name, str) else d for s, d in zip(series, defaults, strict=True)
    ]
    return pd.concat([s.reset_index(drop=True) for s in series], axis=1, keys=names)


def _is_column(part: Any) -> bool:
    return isinstance(part, str) or np.ndim(part) == 1


def _series(y: Any, table: pd.DataFrame, by_id: bool, labelled: bool) -> pd.Series:
    if not isinstance(y, str):
        return aligned(y, table, by_id, labelled)
    if y not in table.columns:
        if by_id and set(table.columns) <= {"FID"}:
            raise LocalkoError(f"No phenotypes to find {y!r} in. Give pheno= (--pheno FILE).")
        raise unknown("outcome column", y, table.columns)
    return table[y]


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
        return values.set_axis(ids).reindex(table.index)
    if np.ndim(values) != 1:
        raise LocalkoError(f"{what} must hold one value per row of X, or be a column name of X.")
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
    polars = type(values).__module__.startswith("polars")
    return from_polars(values) if polars else pd.Series(values)


def family_with_offset(frame: pd.DataFrame, family: str, offset: bool, exposure: bool) -> str:
    """The family that an offset or an exposure implies, where ``family`` leaves it open."""
    if exposure:
        if family not in ("auto", "poisson") or frame.shape[1] == 2:
            raise LocalkoError(
                "exposure is the time or population at risk of a count, so it needs "
                "family='poisson'. For another family, give a term of the linear predictor as "
                "offset=."
            )
        return "poisson"
    if offset and family == "auto":
        outcome = encode_outcome(frame, family)
        if outcome.family == "gaussian" and _counts(outcome.values):
            raise LocalkoError(
                f"{outcome.name!r} could be a count, so the offset could be on the log scale or on "
                "the outcome's own. Choose family='poisson' or family='gaussian' (--family)."
            )
    return family


def encode_outcome(frame: pd.DataFrame, family: str) -> Outcome:
    """The outcome of complete rows from `outcome_frame`, checked against ``family``."""
    check_choice("family", family, FAMILIES)
    name = str(frame.columns[0])
    if frame.shape[1] == 2 or family == "cox":
        return _survival(frame, family)
    if looks_like_dates(tidy(frame.iloc[:, 0])):
        raise LocalkoError(f"The outcome {name!r} holds dates. Convert it to a number of days.")
    block = encode(frame)
    values, levels = block.values[:, 0], block.columns[0].levels
    distinct, codes = np.unique(values, return_inverse=True)
    if family == "auto":
        many = "gaussian" if levels is None else "multinomial"
        family = "binomial" if len(distinct) == 2 else many
    if family in ("gaussian", "poisson"):
        if levels not in (None, BOOLEAN_LEVELS):
            raise LocalkoError(
                f"family={family!r} needs numbers, but {name!r} has the levels {listing(levels)}. "
                "Convert them to numbers, or leave family='auto'."
            )
        if family == "poisson" and not _counts(distinct):
            raise LocalkoError(
                f"family='poisson' needs counts, but {name!r} has negative or fractional values. "
                "Use family='gaussian'."
            )
        return Outcome(values, "poisson" if family == "poisson" else "gaussian", name)
    most = 2 if family == "binomial" else _MAX_CLASSES
    if len(distinct) > most:
        raise LocalkoError(
            f"The outcome {name!r} has {len(distinct):,} distinct values, and family={family!r} "
            f"takes at most {most}. Merge classes, or choose another family."
        )
    labels = tuple(levels[int(value)] if levels else f"{value:.12g}" for value in distinct)
    if family == "multinomial":
        return Outcome(codes.astype(float), "multinomial", name, levels=labels)
    chosen_order = isinstance(frame.dtypes.iloc[0], pd.CategoricalDtype)
    if not chosen_order and _reads_backwards(labels):
        codes, labels = 1 - codes, labels[::-1]
    return Outcome(codes.astype(float), "binomial", name, levels=labels)


def check_values(outcome: Outcome, guessed: bool, said: Remarks) -> None:
    """Warn of numbers that may not mean what they say, above all if the family was ``guessed``."""
    if outcome.levels is None:
        sentinels.check_outcome(outcome.values, outcome.name, said)
    elif all(map(NUMBER.fullmatch, outcome.levels)) and len(outcome.levels) > 2:
        numbers = np.array(outcome.levels, dtype=float)[outcome.values.astype(int)]
        sentinels.check_outcome(numbers, outcome.name, said)
    as_number = guessed and outcome.family == "gaussian"
    if as_number and np.array_equal(np.unique(outcome.values), (0, 1, 2)):
        said.warnings.append(
            f"The outcome {outcome.name!r} holds 0, 1 and 2, and is analysed as a number. If it is "
            "a case status as PLINK writes it, 0 means missing: set it to NaN. Otherwise confirm "
            "with family='gaussian', or choose 'poisson' or 'multinomial' (--family)."
        )


def _counts(values: Any) -> bool:
    return bool(((values >= 0) & (values == np.floor(values))).all())


def _reads_backwards(labels: Sequence[str]) -> bool:
    """Alphabetical order would make "control" the positive class of case and control."""
    return [label.lower() in _NEGATIVE_WORDS for label in labels] == [False, True]


def _survival(frame: pd.DataFrame, family: str) -> Outcome:
    if frame.shape[1] != 2 or family not in ("auto", "cox"):
        raise LocalkoError(
            "A survival outcome is y=(time, event) with family='cox' or 'auto' (--outcome TIME "
            f"--event EVENT); got {frame.shape[1]} outcome columns with family={family!r}."
        )
    block = encode(frame)
    (time, event), (time_column, event_column) = block.values.T, block.columns
    if time_column.levels is not None or (time < 0).any():
        raise LocalkoError(f"The times in {time_column.name!r} must be numbers, none negative.")
    event = _events(event, event_column)
    if np.isin(time, (0, 1)).all() and (time + event == 1).all():
        raise LocalkoError(
            f"{time_column.name!r} and {event_column.name!r} are two sides of one yes/no outcome, "
            "but two columns mean (time, event). Give the one whose 1 is the positive class."
        )
    return Outcome(time.copy(), "cox", time_column.name, event=event)


def _events(values: Array, column: Column) -> Array:
    """1 where the event was seen, from 0 and 1 or from labels that leave no doubt."""
    if column.levels is None and np.isin(values, (0, 1)).all():
        return values.copy()
    labels = [plain(level) for level in column.levels or ()]
    censored = np.array([bool(_CENSORED.fullmatch(label)) for label in labels], dtype=bool)
    seen = np.array([bool(_EVENT.fullmatch(label)) for label in labels], dtype=bool)
    if len(labels) == 2 and censored.sum() == 1:
        return (~censored)[values.astype(int)].astype(float)
    if len(labels) in (1, 2) and seen.sum() == 1:
        return seen[values.astype(int)].astype(float)
    raise LocalkoError(
        f"The event column {column.name!r} must be 1 where the event was seen and 0 where the time "
        "is censored. Recode it, and give the time first. If the two columns count successes and "
        "failures, give a row for each trial, with one outcome of 0 or 1."
    )
