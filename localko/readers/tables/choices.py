"""Telling a survey's ticked choices, such as 1,3, from numbers with a decimal comma."""

from __future__ import annotations

import re

import numpy as np

from localko.readers.tables.kinds import Cells

_CHOICES = re.compile(r"[1-9]\d?(,[1-9]\d?)*|0")


def ticked_choices(columns: list[Cells], decimal: str | None) -> list[Cells]:
    """The columns in which 1,3 lists the choices that were ticked, and is not 1.3."""
    lists = [(column, _choices(column)) for column in columns]
    if decimal == "," or not any(ticked for _, ticked in lists):
        return []
    others = [column for column, ticked in lists if not ticked and not column.has_words]
    points = columns[0].body.sep in (",", None) or any(_has_mark(c, ".", ",") for c in others)
    unlikely = decimal == "." or (points and not any(_has_mark(c, ",", ".") for c in others))
    return [column for column, ticked in lists if ticked and _are_lists(column, ticked, unlikely)]


def _choices(column: Cells) -> list[list[int]]:
    """Each level as different small numbers between commas, if all are such and some have two."""
    if not all(map(_CHOICES.fullmatch, column.levels)):
        return []
    ticked = [list(map(int, level.split(","))) for level in column.levels]
    distinct = all(len(set(choices)) == len(choices) for choices in ticked)
    return ticked if distinct and any(len(choices) > 1 for choices in ticked) else []


def _has_mark(column: Cells, mark: str, other: str) -> bool:
    return bool((column.numeric[mark] & ~column.numeric[other]).any())


def _are_lists(column: Cells, ticked: list[list[int]], decimals_unlikely: bool) -> bool:
    """Less evidence is enough where the rest of the file makes a decimal comma unlikely."""
    several = np.array([len(choices) > 1 for choices in ticked])
    rising = all(choices == sorted(choices) for choices in ticked)
    later = {choice for choices in ticked for choice in choices[1:]}
    # What follows a comma is a choice if it is also ticked alone.
    alone = len(later.intersection(choices[0] for choices in ticked if len(choices) == 1))
    if max(map(len, ticked)) > 2:
        return True
    if decimals_unlikely and not several.all() and column.counts[several].sum() > 1:
        return rising or alone == len(later)
    return len(later) > 1 and (alone == len(later) or (rising and 2 * alone > len(later)))
