import numpy as np
import pytest

from localko.data.columns import Block
from localko.data.encoding import encode
from localko.regions.learn.learner import Learn, learn_masked, learn_openly
from localko.simulate.designs import ar1_features
from tests.regions.learn.learner_cases import (
    FAMILIES,
    dataset,
    mixed_frame,
    normal_frame,
    outcome,
    rows_of,
)

MODIFIERS = ["snp", "age", "sex", "site", "clinic", "grade"]


def learn(signal, family="gaussian", covariates=MODIFIERS, n=2500, **options):
    rng = np.random.default_rng(0)
    frame = mixed_frame(n, rng)
    data = dataset(frame, outcome(signal(frame), family, rng), covariates)
    knockoffs = Block(
        encode(mixed_frame(n, rng)[data.features.names]).values, data.features.columns
    )
    spec = Learn(per_feature=True, **{"candidates": MODIFIERS} | options)
    return frame, data, learn_masked(spec, data, knockoffs, 1)


def overlap(tree, data, rows):
    """How well the nearest leaf matches these rows: their intersection over their union."""
    leaves = (rows_of(leaf, data) for leaf in tree.leaves)
    return max((leaf & rows).sum() / (leaf | rows).sum() for leaf in leaves)


@pytest.mark.parametrize("family", FAMILIES)
def test_each_feature_gets_its_own_kind_of_subgroup_in_every_family(family):
    def places(f):
        return [(f.sex == "M") & (f.age > 50), f.snp > 1.5, f.site.isin(["a", "c"])]

    def signal(f):
        return sum(1.5 * f[f"x{j}"] * rows for j, rows in enumerate(places(f))) + 0.5 * f.x3

    frame, data, learned = learn(signal, family, n=4000)
    for j, rows in enumerate(places(frame)):
        assert overlap(learned.subgroups[j], data, rows) > 0.85
    assert not {4, 5, 6, 7} & learned.subgroups.keys()
    assert learned.unmasked == {}


def test_an_effect_that_only_changes_sign_is_divided():
    _, _, learned = learn(lambda f: 0.4 * f.x0 * np.where(f.grade > "mid", 1, -1))
    assert learned.subgroups[0].rules == ["grade <= 'mid'", "grade > 'mid'"]


def test_a_factor_gets_subgroups_too():
    given = ["age", "sex"]
    frame, data, learned = learn(
        lambda f: 2.0 * (f.site == "b") * (f.sex == "F"), covariates=given, candidates=given
    )
    tree = learned.subgroups[data.features.position["site"]]
    assert overlap(tree, data, frame.sex == "F") == 1


def test_a_feature_is_unmasked_only_where_a_rule_reads_it():
    frame, data, learned = learn(lambda f: 2 * f.x0 * (f.snp > 1.5) * (f.age > 40), covariates=())
    assert overlap(learned.subgroups[0], data, (frame.snp > 1.5) & (frame.age > 40)) > 0.95
    first = learned.subgroups[0].root.split.column
    assert learned.tree.root.held == (first,)
    assert {"snp", "age"} - {first} <= set(learned.tree.root.examined)
    _, _, barred = learn(lambda f: 2 * f.x0 * (f.snp > 1.5), covariates=(), max_unmasked=0)
    assert (barred.subgroups, barred.unmasked) == ({}, {})


def test_a_feature_does_not_inherit_the_subgroups_of_a_correlated_one():
    rng = np.random.default_rng(1)
    frame = normal_frame(1500, 8, rng)
    frame.iloc[:, :6] = ar1_features(1500, 6, 0.8, rng)
    data = dataset(frame, outcome(frame.x2 * (frame.x7 > 0), "gaussian", rng), ["x6", "x7"])
    learned = learn_openly(Learn(per_feature=True, candidates=["x6", "x7"]), data, 1)
    assert list(learned.subgroups) == [2]


@pytest.mark.parametrize("min_evidence", [2, 0])
def test_it_is_the_bar_on_evidence_that_keeps_constant_effects_whole(min_evidence):
    rng, divided = np.random.default_rng(2), []
    for family in FAMILIES * 2:
        frame = normal_frame(600, 12, rng)
        y = outcome(0.5 * frame.iloc[:, :4].sum(axis=1) + frame.x8**2 / 2, family, rng)
        given = list(frame.columns[8:])
        spec = Learn("scan", 1, given, per_feature=True, min_evidence=min_evidence)
        divided.append(len(learn_openly(spec, dataset(frame, y, given), 1).subgroups) / 8)
    assert np.mean(divided) <= 0.05 if min_evidence else np.mean(divided) == 1
