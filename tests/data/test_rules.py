import contextlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from localko import LocalkoError
from localko.data.columns import Column
from localko.data.encoding import encode
from localko.data.rules import parse, quote_level, quote_name
from localko.errors import unknown

TABLE = pd.DataFrame(
    {
        "age": [20, 50, 51, 80],
        "sex": ["F", "M", "F", "it's"],
        "P90.M": [0, 1, 1, 0],
        "blood pressure": [-1.5, 0.0, 2e3, 3.0],
        "smoker": [True, False, True, False],
        "stage": pd.Categorical(
            ["low", "high", "mid", "low"], ["low", "mid", "high"], ordered=True
        ),
        "site": pd.Categorical([1, 2, 3, 1]),
        "größe": [1, 2, 3, 4],
    }
)
BLOCK = encode(TABLE)


def lookup(name):
    if name not in BLOCK.position:
        raise unknown("column", name, BLOCK.names)
    return BLOCK.columns[BLOCK.position[name]], BLOCK.values[:, BLOCK.position[name]]


@pytest.mark.parametrize(
    ("rule", "rows"),
    [
        ("age > 50", [2, 3]),
        ("age>=50&sex=='F'", [2]),
        ("age < 30 | age > 60 & sex == 'M'", [0]),
        ("(age < 30 | age > 60) & sex != 'F'", [3]),
        ("!age > 50", [0, 1]),
        ("not (age > 50) and P90.M == 1", [1]),
        ("sex in ('M', \"it's\")", [1, 3]),
        ("sex not in ['M',]", [0, 2, 3]),
        ("age %in% c(20, 80)", [0, 3]),
        ("`blood pressure` <= -1.5 || `blood pressure` >= 1e3", [0, 2]),
        ("20 < age <= 51", [1, 2]),
        ("smoker", [0, 2]),
        ("!P90.M", [0, 3]),
        ("smoker == FALSE", [1, 3]),
        ("smoker == 1", [0, 2]),
        ("stage >= 'mid'", [1, 2]),
        ("site == 1", [0, 3]),
        ("größe == 4", [3]),
    ],
)
def test_rule_selects(rule, rows):
    assert np.flatnonzero(parse(rule).evaluate(lookup)).tolist() == rows


@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        ("", "column name"),
        ("age >", "a number"),
        ("age = 5", "=="),
        ("sex == F", "quotes"),
        ("sex == 'F", "not closed"),
        ("(age > 5", "parenthesis"),
        ("age > 5 sex", "end of the rule"),
        ("age + 1 > 5", "backticks"),
        ("__import__('os').getcwd()", "Cannot read"),
        ("sex == 'f'", "Did you mean 'F'"),
        ("sex > 'F'", "no order"),
        ("age == 'old'", "holds numbers"),
        ("age", "yes/no"),
        ("(" * 500 + "age > 1" + ")" * 500, "nesting"),
        ("!" * 5000 + "smoker", "nesting"),
        ("smoker | " * 20_000 + "smoker", "limit"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_rule_names_its_cause(rule, cause):
    with pytest.raises(LocalkoError, match=cause):
        parse(rule).evaluate(lookup)


@pytest.mark.parametrize(
    "text",
    ["a > 0 | b > 0", "!(a > 0 & b > 0)", "(a < -1 | a > 0) & b > 0", "a > 1 | !(b > 0 | a > 0)"],
)
def test_no_swap_moves_a_paired_row_in_or_out(text):
    rule, (X, Xk) = parse(text), np.random.default_rng(0).normal(size=(2, 500, 2))

    def reader(values):
        return lambda name: (Column(name), values[:, "ab".index(name)])

    rows = rule.evaluate_paired(reader(X), reader(Xk))
    assert rows.sum() > 20
    for swap in ([0, 0], [0, 1], [1, 0], [1, 1]):
        first, second = reader(np.where(swap, Xk, X)), reader(np.where(swap, X, Xk))
        assert np.array_equal(rule.evaluate_paired(first, second), rows)
        assert rule.evaluate(first)[rows].all()


def test_a_long_flat_rule_needs_no_deep_recursion():
    rule = parse(" | ".join(f"age == {k}" for k in range(51, 3000)))
    assert rule.columns == ("age",)
    assert rule.evaluate(lookup).sum() == 2


@settings(derandomize=True, deadline=None, database=None)
@given(st.text(), st.text())
def test_any_name_and_level_survive_quoting(name, level):
    block = encode(pd.DataFrame({"c": pd.Series([level, level + "x"], dtype=object)}))
    rule = parse(f"{quote_name(name)} == {quote_level(level)}")
    assert rule.columns == (name,)
    assert rule.evaluate(lambda _: (block.columns[0], block.values[:, 0])).tolist() == [True, False]


WORDS = [*TABLE.columns, *"()[]!&|<>,`'\\.", "==", "!=", "in", "c", "'F'", "1", "1e999", "True"]


@settings(derandomize=True, deadline=None, database=None, max_examples=500)
@given(st.one_of(st.text(), st.lists(st.sampled_from(WORDS), max_size=7).map(" ".join)))
def test_only_our_own_errors_escape(text):
    with contextlib.suppress(LocalkoError):
        assert parse(text).evaluate(lookup).dtype == bool
