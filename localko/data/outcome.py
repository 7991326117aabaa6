"""From the columns of ``y`` to an `Outcome`."""

from __future__ import annotations

import numpy as np
import pandas as pd

from localko._runtime.arrays import Array
from localko.data.checks import sentinels
from localko.data.columns import NUMBER
from localko.data.dates import looks_like_dates
from localko.data.encoding import encode, tidy
from localko.data.events import read_classes
from localko.data.remarks import Remarks
from localko.data.rules import quote_level, quote_name
from localko.data.survival import read_survival
from localko.errors import LocalkoError, check_choice, listing
from localko.models.outcome import Outcome

FAMILIES = ("auto", "gaussian", "binomial", "poisson", "quasipoisson", "multinomial", "cox")
# An outcome with more labels is an id or a number with a typing error.
_MAX_CLASSES = 50


def family_with_offset(frame: pd.DataFrame, family: str, offset: bool, exposure: bool) -> str:
    """The family that an offset or an exposure implies, where ``family`` leaves it open."""
    if exposure:
        if family not in ("auto", "poisson", "quasipoisson") or frame.shape[1] > 1:
            raise LocalkoError(
                "exposure is the time or population at risk of a count, so it needs "
                "family='poisson'. For another family, give a term of the linear predictor as "
                "offset=."
            )
        return "poisson" if family == "auto" else family
    if offset and family == "auto":
        outcome = encode_outcome(frame, family, Remarks())
        if outcome.family == "gaussian" and _counts(outcome.values):
            raise LocalkoError(
                f"{outcome.name!r} could be a count, so the offset could be on the log scale or on "
                "the outcome's own. Choose family='poisson' or family='gaussian' (--family)."
            )
    return family


def encode_outcome(frame: pd.DataFrame, family: str, said: Remarks) -> Outcome:
    """The outcome of complete rows from `outcome_frame`, checked against ``family``."""
    check_choice("family", family, FAMILIES)
    name = str(frame.columns[0])
    if frame.shape[1] > 1 or family == "cox":
        if frame.shape[1] == 1 or family not in ("auto", "cox"):
            raise LocalkoError(
                "A survival outcome is y=(time, event) with family='cox' or 'auto' (--outcome TIME "
                f"--event EVENT); got {frame.shape[1]} outcome columns with family={family!r}."
            )
        return read_survival(frame, said)
    if looks_like_dates(tidy(frame.iloc[:, 0])):
        raise LocalkoError(f"The outcome {name!r} holds dates. Convert it to a number of days.")
    block = encode(frame)
    values, column = block.values[:, 0], block.columns[0]
    levels = column.levels
    distinct, codes = np.unique(values, return_inverse=True)
    if family == "auto":
        many = "gaussian" if levels is None else "multinomial"
        family = "binomial" if len(distinct) == 2 or column.is_boolean else many
    if family not in ("binomial", "multinomial"):
        amounts = values if column.is_boolean else column.stored(values)
        if amounts is None:
            raise LocalkoError(
                f"family={family!r} needs numbers, but {name!r} has the levels "
                f"{listing(levels or ())}. Convert them to numbers, or leave family='auto'."
            )
        if family != "gaussian":
            _check_rates(amounts, name, family)
        return Outcome(amounts, "gaussian" if family == "gaussian" else "poisson", name)
    most = 2 if family == "binomial" else _MAX_CLASSES
    labels = tuple(levels[int(value)] if levels else f"{value:.12g}" for value in distinct)
    if len(distinct) > most:
        example = f"{quote_name(name)} == {quote_level(labels[-1]) if levels else labels[-1]}"
        raise LocalkoError(
            f"The outcome {name!r} has {len(distinct):,} distinct values, and family={family!r} "
            f"takes at most {most}. Merge classes, choose another family, or state the positive "
            f'class, as in y="{example}" (--outcome).'
        )
    if family == "multinomial":
        return Outcome(codes.astype(float), "multinomial", name, levels=labels)
    return read_classes(column, values, isinstance(frame.dtypes.iloc[0], pd.CategoricalDtype), said)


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


def _check_rates(values: Array, name: str, family: str) -> None:
    if (values < 0).any():
        raise LocalkoError(
            f"family={family!r} needs counts, but {name!r} has negative values. Use "
            "family='gaussian'."
        )
    if family == "poisson" and not _counts(values):
        raise LocalkoError(
            f"family='poisson' needs counts, but {name!r} has fractional values. Use "
            "family='quasipoisson' for a model of their log mean, or family='gaussian'."
        )


def _counts(values: Array) -> bool:
    return bool(((values >= 0) & (values == np.floor(values))).all())
