"""Which regions a plot shows, and what it calls them. What is left out is always said."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from localko.errors import LocalkoError, unknown
from localko.report.canvas import shorten, shorten_all

if TYPE_CHECKING:
    from localko.records.findings import Findings

Names = str | Iterable[str] | None

_SHORT, _LONGEST_LABEL = 30, 64


def choose_regions(result: Findings, wanted: Names, most: int) -> tuple[dict[str, str], str]:
    """Each region to show with its label, and a note for the subtitle.

    They are those ``wanted``, or else up to ``most`` with the most signals.
    """
    known, note = list(result.regions.index), ""
    if wanted is None:
        richest = set(result.regions["n_signals"].nlargest(most).index)
        names = [name for name in known if name in richest]
        if len(known) > most:
            note = f" Showing the {most} of {len(known):,} regions with the most signals."
    else:
        names = checked("region", wanted, known)
    # Regions by one column all begin alike, and a long beginning need be said only once.
    column = names[0].partition(" == ")[0]
    levels = [name.removeprefix(f"{column} == ") for name in names]
    by_column = all(name.startswith(f"{column} == ") and " & " not in name for name in names)
    if by_column and max(map(len, names)) > _SHORT:
        note += f" Regions are by {shorten(column.strip('`'), _LONGEST_LABEL)}."
    else:
        levels = names
    return dict(zip(names, shorten_all(levels, _LONGEST_LABEL), strict=True)), note


def checked(what: str, wanted: object, known: list[str]) -> list[str]:
    """The one or more names in ``wanted``, each of which must be ``known``."""
    listed = wanted if isinstance(wanted, Iterable) and not isinstance(wanted, str) else [wanted]
    names = list(dict.fromkeys(map(str, listed)))
    if not names:
        raise LocalkoError(
            f"{what}s is empty. Name at least one, or leave it out to show them all."
        )
    for name in names:
        if name not in known:
            raise unknown(what, name, known)
    return names
