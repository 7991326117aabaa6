"""Which value of a column is the event, and which is the positive class.

A condition that the user states comes first, and a stored code next. Words decide only where there
is neither. Otherwise they can raise a warning or an error, and never change a number.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from localko._runtime.arrays import Array, Index
from localko.data.columns import BOOLEAN_LEVELS, Column
from localko.data.levels import plain
from localko.data.remarks import Remarks
from localko.data.rules import equality, is_condition, quote_level, quote_name
from localko.errors import LocalkoError, listing
from localko.models.outcome import Outcome

# Text that is a code, or that starts with one, as cBioPortal's 1:DECEASED does.
_CODE = re.compile(r"(-?\d+(?:\.\d+)?)(?:\s*[:=].*)?")
_CENSORED = re.compile(r"(?!no[nt]\b).*\bcensor.*")
_NO_EVENT = re.compile(
    r"((still )?(alive|living)|survived|no|not(?! censor)|none)\b.*|.*\bfree|n|false|"
    + _CENSORED.pattern
)
_EVENT = re.compile(r"(dead|died|death|deceased)\b.*|event|failed|failure|relapsed?|yes|y|true")
_ANSWERS = {"yes", "y", "true"}
# Not `cens`, which is 1 for an event in ACTG 175, GBSG2 and Byar's trial.
_NAMES_NO_EVENT = re.compile(
    r"(?<!un)(?<!not.)(?<!non.)(?<!not)(?<!non)(cnsr|censor|alive|living|survived)", re.IGNORECASE
)
_NEGATIVE = {"control", "healthy", "negative", "no", "none", "normal", "unaffected"}
_MOST_CAUSES = 10


@dataclass(frozen=True)
class _Value:
    """A value as its column stores it, as a number or as text, and its label if it has one."""

    stored: float | str
    label: str = ""

    @property
    def code(self) -> float | None:
        if not isinstance(self.stored, str):
            return self.stored
        return float(found[1]) if (found := _CODE.fullmatch(self.stored.strip())) else None

    @property
    def text(self) -> str:
        return self.label or (self.stored if isinstance(self.stored, str) else self.literal)

    @property
    def words(self) -> str:
        """What the label or the text says, without a code in front."""
        return re.sub(r"^-?\d+\s*[:=]\s*", "", plain(self.text))

    @property
    def literal(self) -> str:
        return quote_level(self.stored) if isinstance(self.stored, str) else f"{self.stored:.12g}"

    def __str__(self) -> str:
        return self.literal + f", labelled {quote_level(self.label)}" * bool(self.label)


def read_event(column: Column, values: Array, said: Remarks) -> tuple[Array, str]:
    """1 where the event was seen, and the condition that says so."""
    name = column.name
    if _is_stated(column):
        return _stated(name, values), name
    if column.is_boolean:
        _check_name(name, "TRUE", "FALSE", said)
        return values.copy(), f"{quote_name(name)} is true"
    found, place = _distinct(column, values)
    event = _event_by_code(name, found, said) or _event_by_word(name, found, said)
    if event is None:
        raise _unclear(name, found)
    others = [value.literal for value in found if value != event]
    if others and (event.code is not None or plain(str(event.stored)) in _ANSWERS):
        _check_name(name, event.literal, others[0], said)
    seen = np.array([value == event for value in found], dtype=float)
    return seen[place], f"{quote_name(name)} == {event}"


def read_classes(column: Column, values: Array, chosen_order: bool, said: Remarks) -> Outcome:
    """A binary outcome. The last value is positive, but plain text has no order to go by."""
    name = column.name
    if _is_stated(column):
        subject, level = equality(name) or (name, "")
        levels: tuple[str, ...] = (f"not {level}", level) if level else BOOLEAN_LEVELS
        return Outcome(_stated(name, values), "binomial", subject, levels=levels, condition=name)
    found, place = _distinct(column, values)
    if [value.words in _NEGATIVE for value in found] == [False, True]:
        if chosen_order or found[0].code is not None:
            said.warnings.append(
                f"The positive class of {name!r} is its last value, {found[1]}, so a positive "
                f"effect makes that more likely. Confirm it or turn it round, as in "
                f"{_as_outcome(name, found[0].literal)}."
            )
        else:
            found, place = found[::-1], 1 - place
    truth = "is true" if column.is_boolean else f"== {found[-1]}"
    levels = tuple(value.text for value in found)
    condition = f"{quote_name(name)} {truth}"
    return Outcome(place.astype(float), "binomial", name, levels=levels, condition=condition)


def note_other_values(column: Column, values: Array, is_event: bool, said: Remarks) -> None:
    """Say which codes are lumped together as the ``values`` for which a condition fails."""
    others = _distinct(column, values)[0]
    if 2 <= len(others) <= _MOST_CAUSES:
        meaning = "form the negative class."
        if is_event:
            meaning = "count as censored. If one is a competing event, hazards are cause-specific."
        said.notes.append(f"In {column.name!r}, the values {_cite(others)} {meaning}")


def _is_stated(column: Column) -> bool:
    return column.is_boolean and is_condition(column.name)


def _stated(condition: str, values: Array) -> Array:
    if not values.any():
        raise LocalkoError(
            f"{condition!r} holds in none of the rows used. Compare the column with a value that "
            "it has."
        )
    return values.copy()


def _distinct(column: Column, values: Array) -> tuple[list[_Value], Index]:
    """The values that occur, in their order, and the place of each row among them."""
    distinct, place = np.unique(values, return_inverse=True)
    if column.levels is None:
        return [_Value(float(value)) for value in distinct], place
    stored = column.codes or column.levels
    found = [_Value(stored[k], column.levels[k]) for k in distinct.astype(int)]
    return [_Value(v.stored) if v.label == _Value(v.stored).text else v for v in found], place


def _event_by_code(name: str, found: Sequence[_Value], said: Remarks) -> _Value | None:
    by_code = {value.code: value for value in found}
    if len(by_code) < len(found):
        return None
    by_label = _reads_as_event(found)
    if by_code.keys() <= {0, 1}:
        if 1 not in by_code:
            raise LocalkoError(
                f"No row used has an event: {name!r} is {found[0]} in all. If that value is the "
                f"event, say so, as in {_as_event(name, found[0].literal)}."
            )
        if by_label and by_label.code == 0:
            said.warnings.append(
                f"The event was taken to be {quote_name(name)} == {by_code[1]}, because a stored "
                f"code outranks its label. Confirm it or turn it round, as in "
                f"{_as_event(name, by_label.literal)}."
            )
        return by_code[1]
    # R's Surv takes 2 for the event, but surveys write 1 for yes, so the labels must bear it out.
    if by_code.keys() == {1, 2} and by_label == by_code[2]:
        return by_code[2]
    return None


def _event_by_word(name: str, found: Sequence[_Value], said: Remarks) -> _Value | None:
    texts = [_Value(value.stored) for value in found]
    if any(text.code is not None for text in texts) or not (guess := _reads_as_event(texts)):
        return None
    event, words = found[texts.index(guess)], [text.words for text in texts]
    known = all(_NO_EVENT.fullmatch(word) or _EVENT.fullmatch(word) for word in words)
    if not (known or any(map(_CENSORED.fullmatch, words))):
        said.warnings.append(
            f"Of {_cite(found)}, the event was guessed to be {quote_name(name)} == {event}. "
            f"Confirm it or turn it round, as in {_as_event(name, event.literal)}."
        )
    return event


def _reads_as_event(found: Sequence[_Value]) -> _Value | None:
    """The one of at most two values whose words make it the event, if they do."""
    signs = [-1 if _NO_EVENT.fullmatch(v.words) else bool(_EVENT.fullmatch(v.words)) for v in found]
    if len(found) == 2 and signs[0] != signs[1]:
        return found[signs.index(max(signs))]
    return found[0] if signs == [1] else None


def _check_name(name: str, event: str, other: str, said: Remarks) -> None:
    if _NAMES_NO_EVENT.search(name):
        said.warnings.append(
            f"The event was taken to be {quote_name(name)} == {event}, but by its name {name!r} "
            "marks the rows with no event. If so, every result here is wrong. Say which value is "
            f"the event, as in {_as_event(name, other)}. If you have recoded it, rename it."
        )


def _unclear(name: str, found: Sequence[_Value]) -> LocalkoError:
    codes = [value.code for value in found]
    kind = "is a factor with the levels" if None in codes else "has the values"
    likely = _reads_as_event(found) or found[0 if _NAMES_NO_EVENT.search(name) else -1]
    text = (
        f"The event column {name!r} must be 1 where the event was seen and 0 where the time is "
        f"censored, but it {kind} {_cite(found)}. "
    )
    if len(found) <= _MOST_CAUSES:
        text += f"Say which is the event, as in {_as_event(name, likely.literal)}. "
        text += "Naming one cause of several gives its cause-specific hazard. " * (len(found) > 2)
    return LocalkoError(
        f"{text}The time comes before the event. If the columns count successes and failures, give "
        "a row for each trial, with one outcome of 0 or 1."
    )


def _cite(found: Sequence[_Value]) -> str:
    return listing((v.literal + f" ({v.label})" * bool(v.label) for v in found), _MOST_CAUSES)


def _as_event(name: str, literal: str) -> str:
    return f'y=(time, "{quote_name(name)} == {literal}") (--event)'


def _as_outcome(name: str, literal: str) -> str:
    return f'y="{quote_name(name)} == {literal}" (--outcome)'
