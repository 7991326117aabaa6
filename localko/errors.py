"""The errors and warnings that localko raises on purpose."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Sequence
from numbers import Integral


class LocalkoError(ValueError):
    """Input that localko cannot use. The message names the cause and the remedy."""


class LocalkoWarning(UserWarning):
    """Something that bears on how far a result can be trusted."""


class NoDiscoveryWarning(LocalkoWarning):
    """The settings allow no discovery. It is raised before the work starts."""


def listing(names: Iterable[object], most: int = 8) -> str:
    """Join names for a message, cut short after ``most``."""
    items = [str(name) for name in names]
    shown = ", ".join(items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def unknown(what: str, name: object, known: Iterable[object]) -> LocalkoError:
    """The error for a name that is not among ``known``, with the nearest match."""
    names = [str(item) for item in known]
    by_lower_case = {item.lower(): item for item in names}
    near = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1)
    hint = f"Did you mean {by_lower_case[near[0]]!r}?" if near else f"Use one of: {listing(names)}."
    return LocalkoError(f"Unknown {what} {name!r}. {hint}")


def check_choice(what: str, value: object, choices: Sequence[str]) -> str:
    """Return ``value`` if it is one of ``choices``."""
    if not isinstance(value, str) or value not in choices:
        raise unknown(what, value, choices)
    return value


def check_count(what: str, value: object, least: int = 1) -> int:
    """Return ``value`` as an int if it is a whole number of at least ``least``."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise LocalkoError(f"{what} must be a whole number, {least} or more; got {value!r}.")
    return int(value)
