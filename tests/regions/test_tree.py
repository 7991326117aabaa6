import json

import numpy as np
import pytest

import localko as lk
from localko.regions.tree import Node, Split, Tree, rule_of
from localko.simulate.designs import switch_design


def build(shape, path=()):
    if shape is None:
        return Node(rule_of(path), 10, tuple(split.column for split, _ in path))
    split, yes, no = shape
    children = build(yes, (*path, (split, True))), build(no, (*path, (split, False)))
    return Node(rule_of(path), 20, (), split, children)


AGES = (Split("age", 50.0), None, (Split("age", 53.0), None, None))
TREE = Tree(build((Split("rs123", 1.5, score=7.25, differing=("bmi",)), None, AGES)), "scan", True)


def test_rules_drop_a_bound_that_a_later_one_tightens():
    assert TREE.rules == [
        "rs123 <= 1.5",
        "rs123 > 1.5 & age <= 50",
        "rs123 > 1.5 & age > 50 & age <= 53",
        "rs123 > 1.5 & age > 53",
    ]


def test_rules_keep_every_excluded_level():
    inner = (Split("my site", levels=("c",)), None, None)
    tree = Tree(build((Split("my site", levels=("a", "b")), None, inner)), "scan")
    assert tree.rules[-1] == "!(`my site` in ('a', 'b')) & `my site` != 'c'"
    with pytest.raises(lk.LocalkoError, match="levels of 'my site'"):
        tree.balls(1)


def test_a_tree_with_no_split_is_one_region():
    tree = Tree(build(None), "scan")
    assert (tree.rules, [leaf.rule for leaf in tree.leaves]) == (None, [None])
    with pytest.raises(lk.LocalkoError, match="no split"):
        tree.balls(1)


def test_balls_touch_their_cuts_and_shrink_between_two():
    balls = TREE.balls({"rs123": 0.5, "age": 10})
    assert [ball.center for ball in balls] == [
        {"rs123": 1},
        {"rs123": 2, "age": 40},
        {"rs123": 2, "age": 51.5},
        {"rs123": 2, "age": 63},
    ]
    assert (balls[0].radius, balls[2].radius) == (0.5, {"rs123": 0.5, "age": 1.5})


@pytest.mark.parametrize("radius", [0, -1, np.inf, np.nan, "1", {"age": 1}])
def test_a_bad_radius_is_refused(radius):
    with pytest.raises(lk.LocalkoError, match="radius for 'rs123'"):
        TREE.balls(radius)


def test_balls_run_algorithm_1_inside_the_leaves():
    sim = switch_design(1500, 12, n_effects=2, seed=0)
    tree = Tree(build((Split(sim.switches[0], 0.0), None, None)), "greedy")
    result = lk.local_knockoffs(sim.X, sim.y, regions=tree.balls(1), knockoffs=sim.sampler, seed=1)
    low, high = (sim.X[sim.switches[0]][rows] for rows in result.rows.values())
    assert -2 <= low.min() < low.max() < 0 < high.min() < high.max() <= 2


def test_survives_json():
    assert Tree.from_dict(json.loads(json.dumps(TREE.to_dict()))) == TREE


@pytest.mark.parametrize("damage", [{"children": []}, {"split": {"column": "x"}}, {"n_rows": "x"}])
def test_a_damaged_tree_is_refused(damage):
    saved = TREE.to_dict()
    saved["root"] |= damage
    with pytest.raises(lk.LocalkoError, match="not a saved tree"):
        Tree.from_dict(saved)


def test_reads_as_an_outline():
    assert str(TREE).splitlines()[:2] == [
        "all: 20 rows; split on rs123 (scan score 7.25, from bmi)",
        "  rs123 <= 1.5: 10 rows; not tested: rs123",
    ]
