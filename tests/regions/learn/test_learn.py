import json

import numpy as np
import pandas as pd
import pytest

import localko as lk
from localko._runtime.parallel import resources
from localko.regions.learn.learner import METHODS, Learn
from localko.simulate.designs import switch_design
from tests.regions.learn.learner_cases import (
    FAMILIES,
    agreement,
    dataset,
    masked_tree,
    mixed_case,
    mixed_frame,
    normal_frame,
    open_tree,
    outcome,
    rows_of,
)

CANDIDATES = ["x5", "snp", "site", "grade"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "scna"}, "Did you mean 'scan'"),
        ({"depth": 0}, "depth must be a whole number"),
        ({"depth": 10}, "more than 1,000 regions"),
        ({"candidates": []}, "one or more column names"),
        ({"candidates": [0, 1]}, "'x0', 'x1'"),
        ({"min_leaf": 1}, "min_leaf must be"),
        ({"fraction": 1}, "between 0 and 1"),
        ({"fraction": "half"}, "finite number"),
        ({"split_values": []}, "is empty"),
        ({"split_values": {"age": [np.nan]}}, "finite number"),
        ({"min_evidence": -1}, "0 or more"),
        ({"max_unmasked": -1}, "max_unmasked must be"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(lk.LocalkoError, match=message):
        Learn(**options)


def test_options_survive_json_and_take_the_forms_that_users_have():
    spec = Learn("greedy", 3.0, pd.Index(["a", "b", "a"]), split_values={"a": np.array([2, 1])})
    assert (spec.depth, spec.candidates, spec.split_values) == (3, ("a", "b"), {"a": (1, 2)})
    assert Learn(**json.loads(json.dumps(spec.to_dict()))) == spec
    assert Learn(candidates="age", split_values=50) == Learn(candidates=["age"], split_values=[50])


def test_options_that_do_not_fit_the_data_are_refused():
    _, data, knockoffs = mixed_case(200, 0, lambda f: f.x5 > 0)
    with pytest.raises(lk.LocalkoError, match="Did you mean 'age'"):
        open_tree(Learn(candidates=["Age"]), data, 1)
    with pytest.raises(lk.LocalkoError, match="numeric columns only"):
        open_tree(Learn(split_values={"site": [1]}), data, 1)
    with pytest.raises(lk.LocalkoError, match="cannot work under the mask"):
        masked_tree(Learn("greedy"), data, knockoffs, 1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", ["greedy", "saliency"])
@pytest.mark.parametrize(
    ("family", "side"),
    [
        ("gaussian", lambda f: f.x5 > 0),
        ("binomial", lambda f: f.snp > 1.5),
        ("poisson", lambda f: f.site == "b"),
        ("multinomial", lambda f: f.grade > "mid"),
        ("cox", lambda f: f.snp > 1.5),
    ],
)
def test_finds_each_kind_of_switch_in_each_family(method, family, side):
    frame, data, _ = mixed_case(2500, 1, side, family)
    tree = open_tree(Learn(method, 1, CANDIDATES), data, 1)
    assert agreement(tree, data, side(frame)) > 0.9


@pytest.mark.parametrize("method", METHODS)
def test_leaves_partition_these_rows_and_any_others(method):
    _, data, _ = mixed_case(1000, 2, lambda f: f.site.isin(["a", "c"]) & (f.x5 > -0.5))
    spec = Learn(method, 3, CANDIDATES, min_leaf=90, min_evidence=0)
    with resources(n_jobs=1):
        tree = open_tree(spec, data, 1)
    with resources(n_jobs=2):
        assert open_tree(spec, data, 1) == tree
    assert 4 <= len(tree.leaves) <= 8
    for node, path in tree.walk():
        assert rows_of(node, data).sum() == node.n_rows >= 90
        assert set(node.held) == {split.column for split, _ in path}
    rng = np.random.default_rng(3)
    other = mixed_frame(500, rng).assign(site=rng.choice(["a", "b", "c", "it's", "new"], 500))
    other = dataset(other, outcome(np.zeros(500), "gaussian", rng))
    assert (sum(rows_of(leaf, other).astype(int) for leaf in tree.leaves) == 1).all()


@pytest.mark.parametrize("method", METHODS)
def test_cuts_only_at_the_values_given(method):
    _, data, _ = mixed_case(1200, 4, lambda f: f.age > 52)
    spec = Learn(method, 1, ["age", "x6"], split_values={"age": [30, 50, 65]})
    assert open_tree(spec, data, 1).rules == ["age <= 50", "age > 50"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("n", "p"), [(12, 3), (30, 80), (150, 1)])
def test_tiny_and_wide_data_give_a_valid_tree(method, n, p):
    rng = np.random.default_rng(5)
    frame = normal_frame(n, p, rng)
    data = dataset(frame, outcome(frame.x0, FAMILIES[n % 5 + p % 2], rng))
    tree = open_tree(Learn(method, min_leaf=3, min_evidence=0), data, 1)
    assert sum(leaf.n_rows for leaf in tree.leaves) == n
    assert min(leaf.n_rows for leaf in tree.leaves) >= 3


@pytest.mark.parametrize("method", ["greedy", "saliency"])
def test_the_split_guard_learns_nothing_from_the_rows_that_it_tests(method):
    sim = switch_design(800, 15, n_effects=3, effect=1, family="gaussian", seed=0)
    spec = Learn(method, 1, sim.switches, fraction=0.4)

    def run(y):
        return lk.local_knockoffs(sim.X, y, regions=spec, knockoffs=sim.sampler, seed=1, n_jobs=1)

    result = run(sim.y)
    tested = sum(result.rows.values()) > 0
    assert (tested.sum(), result.tree.root.n_rows) == (480, 320)
    assert run(np.where(tested, sim.y[::-1], sim.y)).tree == result.tree
    assert run(np.where(tested, sim.y, sim.y[::-1])).tree != result.tree


def test_on_the_bike_data_the_effect_of_the_hour_depends_on_the_working_day(data_dir):
    bike = pd.read_csv(next((data_dir / "bike").glob("*.csv")))
    unwanted = ["casual", "registered", "instant", "dteday"]
    tree = lk.learn_regions(bike, "cnt", Learn(depth=1), drop=unwanted, family="poisson", seed=1)
    assert (tree.root.split.column, tree.root.split.differing[0]) == ("workingday", "hr")
