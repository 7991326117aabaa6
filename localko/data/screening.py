"""Columns that must not be tested: identifiers, dates, free text, constants and copies."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from localko._runtime.arrays import Array, Index, Mask
from localko._runtime.parallel import spans
from localko._runtime.seeds import generator
from localko.data.dates import looks_like_dates
from localko.data.encoding import is_plain_number, tidy

# Text with more levels is an id or free text, and numbers with fewer than 20 are no id.
MOST_LEVELS = 60
_FEW_ROWS = 20
_ID_NAME = re.compile(
    r"(?i:(^|[\W_])([pif]?id(num)?|eid|seqn|mrn|subject|patient|participant|sample|index)$"
    r"|^id[\W_]|(subj|subject|patient|sample|record)id$|^unnamed"
    r"|^(subj|person|individual|family|household|sibship|litter|animal|mouse)([\W_]?(id|no))?$"
    r"|^(fam|hh|pat|pt|usubj)id$)|[a-z](Id|ID)$"
)


def suggests_ids(name: str) -> bool:
    """Whether a column of this name may hold the ids of samples, people or families."""
    return _ID_NAME.search(name) is not None


def suspects(frame: pd.DataFrame) -> dict[str, str]:
    """What each column looks like, for those that do not look like a measurement."""
    plain = np.array([is_plain_number(dtype) for dtype in frame.dtypes], dtype=bool)
    head = frame.iloc[:_FEW_ROWS, plain].to_numpy(dtype=float)
    whole = ~(head > np.floor(head)).any(axis=0)
    varied = (np.diff(np.sort(head, axis=0), axis=0) != 0).sum(axis=0) > 2
    named = np.array([suggests_ids(name) for name in frame.columns[plain]], dtype=bool)
    examine = ~plain
    examine[plain] = whole & (varied | named)
    looks = {name: _looks(tidy(frame[name])) for name in frame.columns[examine]}
    return {name: look for name, look in looks.items() if look}


def _looks(series: pd.Series) -> str:
    if looks_like_dates(series):
        return "a date"
    labelled = isinstance(series.dtype, pd.CategoricalDtype)
    values = np.asarray(series.array.codes if labelled else series)
    values = values[values >= 0] if labelled else values[~np.isnan(values)]
    distinct = len(pd.unique(values))
    if distinct < _FEW_ROWS:
        return ""
    named = suggests_ids(str(series.name))
    if labelled:
        if series.cat.ordered or not (named or distinct > min(MOST_LEVELS, len(values) / 2)):
            return ""
        return f"an id or free text ({distinct:,} different values)"
    if (values != np.floor(values)).any():
        return ""
    if distinct < len(values):
        return "an id" if named and not str(series.name).lower().endswith("index") else ""
    in_sequence = (np.diff(values) > 0).mean() > 0.95 or np.ptp(values) == distinct - 1
    return "an id" if named or in_sequence else ""


def constant(values: Array, rows: Mask | None = None) -> Mask:
    """The columns that hold a single value, in ``rows`` or everywhere."""
    positions = np.arange(len(values)) if rows is None else np.flatnonzero(rows)
    flat = np.ones(values.shape[1], dtype=bool)
    for span in spans(len(positions), 256):
        flat[flat] = (values[np.ix_(positions[span], flat)] == values[positions[0], flat]).all(0)
        if not flat.any():
            break
    return flat


def first_copies(values: Array) -> Index:
    """For each column, the position of the first that equals it."""
    weights = generator(0, "copies").integers(1 << 62, size=len(values), dtype=np.uint64) | 1
    first = np.arange(values.shape[1])
    # Hash a few rows, then more for the columns that still share a hash, and so on.
    open_ = first.copy()
    hashes = np.zeros(len(first), dtype=np.uint64)
    for rows in spans(len(values), 256):
        bits = (values[rows].take(open_, axis=1) + 0.0).view(np.uint64)
        hashes += ((bits ^ (bits >> 32)) * weights[rows, None]).sum(axis=0)
        _, label, size = np.unique(hashes, return_inverse=True, return_counts=True)
        open_, hashes = open_[size[label] > 1], hashes[size[label] > 1]
        if not len(open_):
            return first
    _, leader, label = np.unique(hashes, return_index=True, return_inverse=True)
    for j, k in zip(open_, open_[leader[label]], strict=True):
        if j != k and np.array_equal(values[:, j], values[:, k]):
            first[j] = k
    return first
