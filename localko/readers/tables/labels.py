"""What the value labels of a Stata, SPSS or SAS column say about its numbers."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

import pandas as pd

from localko.errors import listing

_NO_ANSWER = re.compile(
    r"\b(missing|refus\w+|declined|unknown|inapplicable|skip(ped)?|no (answer|response)"
    r"|(don.?t|do not) know|prefer not|not (applicable|asked|answered|stated|known|ascertained))\b"
    r"|^(n/?a|dk|iap|nap)$",
    re.IGNORECASE,
)


def apply_labels(
    values: pd.Series, labels: Mapping[Any, str], ordered: bool = False
) -> tuple[pd.Series, list[str]]:
    """A labelled column as a factor or as numbers, and notes on what was assumed.

    Labels serve two ends. Where most values have one, they name the levels of a factor, which keep
    the order of their codes. Where few have, the column is a measurement, and they mark the ends of
    a scale or the codes for no answer, which are missing.
    """
    codes = sorted(values.dropna().unique())
    no_answer = [code for code in codes if _NO_ANSWER.search(str(labels.get(code, "")))]
    answers = [code for code in codes if code not in no_answer]
    labelled = [code for code in answers if code in labels]
    if 2 * len(labelled) > len(answers) or not pd.api.types.is_numeric_dtype(values):
        names = [str(labels.get(code, "")).strip() or _written(code) for code in codes]
        shared = {name for name, count in Counter(names).items() if count > 1}
        levels = [
            f"{name} ({_written(code)})" if name in shared else name
            for code, name in zip(codes, names, strict=True)
        ]
        factor = pd.Categorical.from_codes(pd.Index(codes).get_indexer(values), levels, ordered)
        return pd.Series(factor, values.index, name=values.name), []

    def cited(some: list[Any]) -> str:
        return listing(f"{_written(code)} ({labels[code]})" for code in some)

    notes = []
    if no_answer:
        notes.append(f"Read {cited(no_answer)} as missing in {values.name}.")
    if labelled:
        notes.append(f"Read {values.name} as numbers, since only {cited(labelled)} have labels.")
    return values.mask(values.isin(no_answer)), notes


def _written(code: Any) -> str:
    return code if isinstance(code, str) else repr(float(code)).removesuffix(".0")
