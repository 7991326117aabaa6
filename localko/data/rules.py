"""The rule language: ``age > 50 & (sex == 'F' | !(race in ('a', 'b')))``.

A rule is parsed into a tree of comparisons. Nothing in it is ever executed.

    any        := all ("|" all)*
    all        := negation ("&" negation)*
    negation   := "!" negation | "(" any ")" | comparison
    comparison := name [operator value | ["not"] "in" list] | value operator name [operator value]
"""

from __future__ import annotations

import operator
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from localko._runtime.arrays import Array, Mask
from localko._runtime.limits import MAX_RULE_LENGTH, MAX_RULE_NESTING
from localko.data.columns import BOOLEAN_LEVELS, NUMBER, Column
from localko.data.dates import Offsets, day_of, moment_of
from localko.data.levels import may_need_case, plain
from localko.errors import LocalkoError, listing, unknown
from localko.readers.tables.values import LARGEST_EXACT

Lookup = Callable[[str], tuple[Column, Array]]
Value = float | bool | str

_NAME = r"(?:[^\W\d]|\.(?!\d))[\w.]*"
_TOKEN = re.compile(
    rf"""(?P<number>[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?![\w.]))
    | (?P<name>{_NAME})
    | (?P<backticked>`(?:[^`\\]|\\.)*`)
    | (?P<text>'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")
    | (?P<symbol><=|>=|==|!=|%in%|&&|\|\||[<>&|!()\[\],])""",
    re.VERBOSE | re.DOTALL,
)
_CONDITION = re.compile(r"==|!=|[<>&|]|%in%|^\s*(!|not\s)|\sin\s*c?[(\[]")
_SYNONYMS = {"and": "&", "&&": "&", "or": "|", "||": "|", "not": "!", "%in%": "in", "in": "in"}
_BOOLEANS = {"True": True, "TRUE": True, "False": False, "FALSE": False}
_ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "==": "==", "!=": "!="}


def quote_name(name: str) -> str:
    """A column name as a rule writes it: bare if it can be, else in backticks."""
    bare = re.fullmatch(_NAME, name) and name not in _SYNONYMS and name not in _BOOLEANS
    return name if bare else _quote(name, "`")


def quote_level(level: str) -> str:
    """A level as a rule writes it."""
    return _quote(level, "'")


def _quote(text: str, mark: str) -> str:
    return mark + text.replace("\\", "\\\\").replace(mark, "\\" + mark) + mark


@dataclass(frozen=True)
class _Comparison:
    name: str
    relation: str  # an ordering, "in", or "" for a yes/no column on its own
    values: tuple[Value, ...] = ()

    @property
    def columns(self) -> set[str]:
        return {self.name}

    def evaluate(self, lookup: Lookup) -> Mask:
        column, values = lookup(self.name)
        if not self.relation:
            if column.codes == (0, 1):
                return values == 1
            yes_no = column.levels in (None, BOOLEAN_LEVELS) and column.kind == "binary"
            # Gaussian knockoffs of a 0/1 column take any values, so only two values are checked.
            if not yes_no or (len(set(values)) <= 2 and not np.isin(values, (0, 1)).all()):
                raise LocalkoError(
                    f"{self.name!r} is not a yes/no column of 0 and 1, so compare it with a "
                    f"value. For one region per level, use By({self.name!r})."
                )
            return values == 1
        ordering = self.relation in _ORDERINGS and isinstance(self.values[0], float)
        stored = column.stored(values) if column.codes else None
        if isinstance(column.zone, Offsets) and column.is_date:
            return self._among_offsets(column, column.zone, values)
        if stored is not None and not any(_is_label(value, column) for value in self.values):
            # In a labelled column, a number means the stored code and text means the label.
            numerals = self._numerals_meant(column)
            if numerals is not None:
                stored = np.interp(values, np.arange(len(numerals)), numerals)
            column, values = Column(column.name), stored
        elif (column.coded or ordering) and not column.is_date:
            # Codes such as site numbers are a factor, yet a rule may still compare them as numbers.
            numbers = column.numbers(values)
            if numbers is not None:
                column, values = Column(column.name), numbers
        return self._compare(column, values)

    def _numerals_meant(self, column: Column) -> Array | None:
        """A labelled column's labels as numbers, if the rule makes sense only as one on those."""
        if not all(map(NUMBER.fullmatch, column.levels or ())):
            return None
        numerals, codes = np.array(column.levels, dtype=float), np.array(column.codes, dtype=float)
        by_label, by_code = (self._compare(Column(self.name), x) for x in (numerals, codes))
        if by_label.all() or not by_label.any() or (by_label == by_code).all():
            return None
        if by_code.all() or not by_code.any():
            return numerals
        raise LocalkoError(
            f"The labels of {self.name!r} are numbers that differ from its codes, so a number in a "
            f"rule could mean either. Name the labels in quotes, as in {quote_name(self.name)} in "
            f"({quote_level((column.levels or ())[0])}, ...), or read the file with "
            "value_labels=False (--no-value-labels)."
        )

    def _among_offsets(self, column: Column, offsets: Offsets, instants: Array) -> Mask:
        """A date with an offset is an instant. One without is a time on each row's own clock."""
        masks = []
        for value in self.values:
            one = replace(self, values=(value,))
            stated = isinstance(value, str) and moment_of(value, self._whose).tzinfo is not None
            readings = [instants] if stated else offsets.clocks(instants)
            masks.append(one._compare(column, readings[0]))
            if (masks[-1] != one._compare(column, readings[-1])).any():
                raise LocalkoError(
                    f"Rows of {self.name!r} in different time zones share instants near {value!r}. "
                    "Give that date an offset, as in '2024-12-31T00:00+01:00', or make a column of "
                    "the local dates."
                )
        return reduce(operator.or_, masks)

    @property
    def _whose(self) -> str:
        return f"The date that a rule compares with {self.name!r}"

    def _compare(self, column: Column, values: Array) -> Mask:
        codes = [self._code(column, value) for value in self.values]
        if self.relation == "in":
            return np.isin(values, codes)
        if column.levels is not None and column.kind != "ordered":
            raise LocalkoError(
                f"The levels of {self.name!r} have no order, so {self.relation} does not apply. "
                f"Use == or in, with: {listing(map(quote_level, column.levels))}."
            )
        return _ORDERINGS[self.relation](values, codes[0])

    def _code(self, column: Column, value: Value) -> float:
        if column.is_date:
            if not isinstance(value, str):
                raise LocalkoError(
                    f"{self.name!r} holds dates. Write one as '2024-12-31'; got {value!r}."
                )
            return day_of(value, column.zone, self._whose)
        if column.levels is None:
            # A tree that took a column's numbers for labels quotes them, also for other data.
            if isinstance(value, str) and not (self.relation == "in" and NUMBER.fullmatch(value)):
                raise LocalkoError(
                    f"{self.name!r} holds numbers, but a rule compares it with the text "
                    f"{value!r}. Write a number without quotes. If the numbers are a spreadsheet's "
                    "dates, format the column as dates and save it again."
                )
            return float(value)
        if isinstance(value, str):
            spellings = [value]
        elif abs(value) >= LARGEST_EXACT:
            raise LocalkoError(f"Write the long id that {self.name!r} is compared with in quotes.")
        elif isinstance(value, bool) or (column.levels == BOOLEAN_LEVELS and value in (0, 1)):
            spellings = [word for word, truth in _BOOLEANS.items() if truth == value]
        else:
            spellings = [repr(value).removesuffix(".0"), repr(value)]
        for spelling in spellings:
            if spelling in column.levels:
                return column.levels.index(spelling)
        if column.codes and spellings[0] in column.codes:
            return column.codes.index(spellings[0])
        # Spellings of one level were merged, and the rule may use any of them.
        alike = [k for k, level in enumerate(column.levels) if plain(level) == plain(spellings[0])]
        if len(alike) == 1 and len(spellings[0]) > 1 and not may_need_case(spellings[0]):
            return alike[0]
        raise unknown(f"level of {self.name!r}:", spellings[0], column.levels)


def _is_label(value: Value, column: Column) -> bool:
    if isinstance(value, bool):
        return any(_BOOLEANS.get(level) is value for level in column.levels or ())
    return isinstance(value, str)


@dataclass(frozen=True)
class _Logic:
    connective: str
    parts: tuple[_Node, ...]

    @property
    def columns(self) -> set[str]:
        return set().union(*(part.columns for part in self.parts))

    def evaluate(self, lookup: Lookup) -> Mask:
        masks = (part.evaluate(lookup) for part in self.parts)
        if self.connective == "!":
            return ~next(masks)
        return reduce(operator.and_ if self.connective == "&" else operator.or_, masks)


_Node = _Comparison | _Logic


@dataclass(frozen=True)
class Rule:
    """A parsed rule: its ``text``, and the ``columns`` that it reads."""

    text: str
    columns: tuple[str, ...]
    _root: _Node

    def evaluate(self, lookup: Lookup) -> Mask:
        """The rows that satisfy the rule. ``lookup`` gives a column and its values by name."""
        return self._root.evaluate(lookup)

    def evaluate_paired(self, originals: Lookup, knockoffs: Lookup) -> Mask:
        """Rows that satisfy the rule whichever of its columns are swapped with their knockoffs.

        That the row and its knockoff both do is not enough: (1, -1) and (-1, 1) satisfy
        ``a > 0 | b > 0``, but swapping ``a`` moves the row out.
        """

        def swapped(node: _Node) -> tuple[Mask, Mask]:
            own, other = node.evaluate(originals), node.evaluate(knockoffs)
            return own & other, own | other

        return _always_and_ever(self._root, swapped)[0]

    def evaluate_with_gaps(self, lookup: Lookup) -> tuple[Mask, Mask]:
        """The rows that satisfy the rule, and those in which missing values leave that open.

        As in R, ``a == 1 | b == 1`` holds where ``a`` is 1, even if ``b`` is missing.
        """

        def filled(node: _Node) -> tuple[Mask, Mask]:
            column, values = lookup(*node.columns)
            gaps = np.isnan(values)
            holds = np.zeros(len(values), dtype=bool)
            holds[~gaps] = node.evaluate(lambda _: (column, values[~gaps]))
            return holds, holds | gaps

        always, ever = _always_and_ever(self._root, filled)
        return always, ever & ~always


def _always_and_ever(
    node: _Node, of_column: Callable[[_Node], tuple[Mask, Mask]]
) -> tuple[Mask, Mask]:
    """Where the node surely holds and where it may, from the same for its parts of one column."""
    if isinstance(node, _Comparison) or len(node.columns) == 1:
        return of_column(node)
    always, ever = zip(*(_always_and_ever(part, of_column) for part in node.parts), strict=True)
    if node.connective == "!":
        return ~ever[0], ~always[0]
    join = operator.and_ if node.connective == "&" else operator.or_
    return reduce(join, always), reduce(join, ever)


def parse(text: str) -> Rule:
    """Parse a rule, or raise a `LocalkoError` that says where it goes wrong."""
    if len(text) > MAX_RULE_LENGTH:
        raise LocalkoError(
            f"A rule has {len(text):,} characters; the limit is {MAX_RULE_LENGTH:,}. "
            "Compute the subgroup as a column, and pass that column's name."
        )
    parser = _Parser(text)
    root = parser.any(depth=0)
    parser.expect("end", "&, | or the end of the rule")
    return Rule(text.strip(), tuple(dict.fromkeys(parser.names)), root)


def is_condition(text: str) -> bool:
    """Whether ``text`` is written as a condition, here or in R, and not as a plain name."""
    return _CONDITION.search(text) is not None


def equality(text: str) -> tuple[str, str] | None:
    """The name and the value, if ``text`` is a rule such as ``status == 'case'``."""
    try:
        root = parse(text)._root
    except LocalkoError:
        return None
    while isinstance(root, _Logic) and root.connective != "!" and len(root.parts) == 1:
        root = root.parts[0]
    if not isinstance(root, _Comparison) or root.relation != "in" or len(root.values) != 1:
        return None
    value = root.values[0]
    return root.name, f"{value:.12g}" if isinstance(value, float) else str(value)


@dataclass(frozen=True)
class _Token:
    kind: str  # "name", "value", "end", or the symbol itself
    start: int
    value: Value = ""


def _malformed(text: str, start: int, problem: str) -> LocalkoError:
    shown = text if len(text) <= 120 else text[:117] + "..."
    return LocalkoError(f"Cannot read the rule {shown!r} at character {start + 1}: {problem}.")


def _tokens(text: str) -> Iterator[_Token]:
    start = 0
    while start < len(text):
        if text[start].isspace():
            start += 1
            continue
        match = _TOKEN.match(text, start)
        if match is None:
            problems = {"=": "write == to compare"} | dict.fromkeys("'\"`", "a quote is not closed")
            other = f"{text[start]!r} cannot stand here; put an unusual column name in `backticks`"
            raise _malformed(text, start, problems.get(text[start], other))
        word, kind = match.group(), match.lastgroup
        if kind in ("text", "backticked"):
            inner = re.sub(r"\\(.)", r"\1", word[1:-1], flags=re.DOTALL)
            yield _Token("value" if kind == "text" else "name", start, inner)
        elif kind == "number":
            yield _Token("value", start, float(word))
        elif word in _BOOLEANS:
            yield _Token("value", start, _BOOLEANS[word])
        elif kind == "symbol" or word in _SYNONYMS:
            yield _Token(_SYNONYMS.get(word, word), start)
        else:
            yield _Token("name", start, word)
        start = match.end()
    yield _Token("end", len(text))


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.ahead = list(_tokens(text))[::-1]
        self.names: list[str] = []

    def accept(self, *kinds: str) -> _Token | None:
        return self.ahead.pop() if self.ahead[-1].kind in kinds else None

    def expect(self, kind: str, wanted: str) -> _Token:
        return self.accept(kind) or self.fail(f"expected {wanted}")

    def fail(self, problem: str) -> _Token:
        raise _malformed(self.text, self.ahead[-1].start, problem)

    def any(self, depth: int) -> _Node:
        return self.joined("|", lambda: self.joined("&", lambda: self.negation(depth)))

    def joined(self, connective: str, part: Callable[[], _Node]) -> _Node:
        parts = [part()]
        while self.accept(connective):
            parts.append(part())
        return parts[0] if len(parts) == 1 else _Logic(connective, tuple(parts))

    def negation(self, depth: int) -> _Node:
        if depth > MAX_RULE_NESTING:
            self.fail(f"its nesting is deeper than the limit of {MAX_RULE_NESTING}; flatten it")
        if self.accept("!"):
            return _Logic("!", (self.negation(depth + 1),))
        if self.accept("("):
            inner = self.any(depth + 1)
            self.expect(")", "a closing parenthesis")
            return inner
        return self.comparison()

    def comparison(self) -> _Node:
        parts = []
        if first := self.accept("value"):
            relation = self.accept(*_MIRRORED) or self.fail("expected a comparison such as <")
            name = self.name()
            parts.append(_compare(name, _MIRRORED[relation.kind], first.value))
        else:
            name = self.name()
            if self.accept("!"):
                self.expect("in", "in")
                return _Logic("!", (_Comparison(name, "in", self.values()),))
            if self.accept("in"):
                return _Comparison(name, "in", self.values())
        if second := self.accept(*_MIRRORED):
            parts.append(_compare(name, second.kind, self.value()))
        return _Logic("&", tuple(parts)) if parts else _Comparison(name, "")

    def name(self) -> str:
        self.names.append(str(self.expect("name", "a column name").value))
        return self.names[-1]

    def value(self) -> Value:
        return self.expect("value", "a number, or a level in quotes such as 'F'").value

    def values(self) -> tuple[Value, ...]:
        if self.ahead[-1].kind == "name" and self.ahead[-1].value == "c":  # R's c('a', 'b')
            self.ahead.pop()
        opening = self.accept("(", "[") or self.fail("expected a list such as ('a', 'b')")
        closing = ")" if opening.kind == "(" else "]"
        values = [self.value()]
        while self.accept(",") and self.ahead[-1].kind != closing:
            values.append(self.value())
        self.expect(closing, f"a comma or {closing}")
        return tuple(values)


def _compare(name: str, relation: str, value: Value) -> _Node:
    if relation in _ORDERINGS:
        return _Comparison(name, relation, (value,))
    equal = _Comparison(name, "in", (value,))
    return equal if relation == "==" else _Logic("!", (equal,))
