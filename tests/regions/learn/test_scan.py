import numpy as np
import pytest

from localko.data.columns import Block
from localko.regions.learn.learner import Learn
from localko.simulate.designs import ar1_features
from tests.regions.learn.learner_cases import (
    FAMILIES,
    agreement,
    dataset,
    masked_tree,
    mixed_case,
    normal_frame,
    open_tree,
    outcome,
    two_sided,
)


def masked(frame, y, rng, spec=None):
    data = dataset(frame, y)
    knockoffs = Block(rng.standard_normal(frame.shape), data.features.columns)
    return masked_tree(spec or Learn(), data, knockoffs, 1)


@pytest.mark.parametrize("family", FAMILIES)
def test_finds_the_switch_and_its_cut_in_every_family(family):
    frame, data, knockoffs = mixed_case(2500, 1, lambda f: f.x5 > 0.4, family)
    tree = masked_tree(Learn(), data, knockoffs, 1)
    assert tree.root.split.column == "x5"
    assert agreement(tree, data, frame.x5 > 0.4) > 0.96
    assert set(tree.root.split.differing) <= {"x0", "x1", "x2", "x3"}
    assert tree.root.held == ("x5",)


@pytest.mark.parametrize(
    ("side", "rule"),
    [
        (lambda f: f.snp > 1.5, "snp <= 1.5"),
        (lambda f: f.age > 50, "age <= 50.5"),
        (lambda f: f.sex == "M", "sex == 'F'"),
        (lambda f: f.site.isin(["a", "c"]), "site in ('a', 'c')"),
        (lambda f: f.site == "it's", r"site == 'it\'s'"),
        (lambda f: f.grade > "mid", "grade <= 'mid'"),
        (lambda f: f.clinic.isin(["c01", "c04", "c09"]), "clinic in ('c01', 'c04', 'c09')"),
    ],
)
def test_every_kind_of_switch_gets_its_exact_rule(side, rule):
    _, data, knockoffs = mixed_case(2500, 2, side)
    assert masked_tree(Learn(depth=1), data, knockoffs, 1).rules[0] == rule


def test_a_covariate_is_a_switch_with_nothing_unmasked():
    _, data, knockoffs = mixed_case(1500, 3, lambda f: f.sex == "M", covariates=["sex"])
    tree = masked_tree(Learn(max_unmasked=0), data, knockoffs, 1)
    assert tree.rules == ["sex == 'F'", "sex != 'F'"]
    assert [leaf.held for leaf in tree.leaves] == [(), ()]


def test_finds_an_effect_that_only_changes_sign():
    rng = np.random.default_rng(4)
    frame = normal_frame(1500, 40, rng)
    y = outcome(0.5 * frame.x0 * np.sign(frame.x9) + frame.x1, "gaussian", rng)
    assert masked(frame, y, rng, Learn(depth=1)).root.split.column in ("x9", "x0")


def test_finds_a_switch_that_changes_only_the_shape_of_a_curve():
    rng = np.random.default_rng(5)
    frame = normal_frame(3000, 10, rng)
    y = outcome(np.where(frame.x7 > 0, 3 * np.cos(2 * frame.x0) + frame.x0**2, 0), "gaussian", rng)
    split = masked(frame, y, rng, Learn(depth=1, candidates=["x5", "x6", "x7"])).root.split
    assert (split.column, split.differing[0]) == ("x7", "x0")


def same_effects(case, rng):
    """Data in which no feature changes the effect of another."""
    frame = normal_frame(600, 20, rng)
    if case in ("correlated", "curved", "step"):
        frame[:] = ar1_features(600, 20, 0.95 if case == "correlated" else 0.6, rng)
    signal = frame.x0 - frame.x3 + frame.x6
    if case == "curved":
        signal += frame.x10**2
    if case == "step":
        signal += 3 * (frame.x10 > 0.5)
    if case == "unequal variances":
        signal += rng.standard_t(3, 600) * np.exp(frame.x10)
    return dataset(frame, outcome(signal, case if case in FAMILIES else "gaussian", rng))


@pytest.mark.parametrize("case", [*FAMILIES, "correlated", "curved", "step", "unequal variances"])
def test_seldom_splits_when_effects_are_the_same_everywhere(case):
    # At a true rate of 5%, more than 5 of 30 has a chance of 0.3%.
    rng = np.random.default_rng(6)
    trees = [open_tree(Learn(depth=1), same_effects(case, rng), 1) for _ in range(30)]
    assert sum(tree.rules is not None for tree in trees) <= 5


def test_it_is_the_bar_on_evidence_that_stops_those_splits():
    rng = np.random.default_rng(6)
    tree = open_tree(Learn(min_evidence=0), same_effects("gaussian", rng), 1)
    assert len(tree.leaves) >= 3


def test_unmasks_no_more_than_it_may():
    rng = np.random.default_rng(7)
    frame = normal_frame(500, 60, rng)
    y = outcome(np.zeros(500), "gaussian", rng)
    for most in (0, 1, 3):
        tree = masked(frame, y, rng, Learn(depth=1, min_evidence=0, max_unmasked=most))
        assert len(tree.root.held) == min(most, 1)
        assert len(tree.root.held + tree.root.examined) <= most


@pytest.mark.parametrize(("scale", "shift"), [(1e-20, 0), (1e20, 0), (1, 1e9)])
def test_units_do_not_matter(scale, shift):
    rng = np.random.default_rng(8)
    frame = normal_frame(1200, 8, rng)
    y = outcome(two_sided(frame, frame.x5 > 0.5), "gaussian", rng)
    data = dataset(frame * scale + shift, y)
    tree = open_tree(Learn(depth=1), data, 1)
    assert agreement(tree, data, frame.x5 > 0.5) > 0.97
