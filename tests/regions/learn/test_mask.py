from dataclasses import replace

import numpy as np
import pytest

import localko as lk
from localko.data.columns import Block, Column
from localko.regions.learn import scan
from localko.regions.learn.learner import Learn, learn_masked, learn_openly
from localko.regions.learn.mask import masked_view, open_view
from localko.regions.tree import Split
from localko.simulate.designs import switch_design
from tests.regions.learn.learner_cases import FAMILIES, masked_tree, mixed_case

SIDES = [
    lambda f: f.x5 > 0.3,
    lambda f: (f.snp > 1.5) & (f.age <= 50),
    lambda f: f.site.isin(["a", "c"]),
    lambda f: (f.sex == "F") ^ (f.grade > "mid"),
    lambda f: f.clinic < "c05",
]


def swapped(data, knockoffs, cells):
    X, Xk = data.features.values, knockoffs.values
    features = Block(np.where(cells, Xk, X), data.features.columns)
    return replace(data, features=features), Block(np.where(cells, X, Xk), knockoffs.columns)


def still_masked(learned, data, rng):
    """A random set of the cells that the learner did not unmask."""
    cells = rng.random(data.features.values.shape) < rng.uniform(0.2, 1)
    for group, rows in learned.unmasked.items():
        cells[np.ix_(rows, data.groups == group)] = False
    return cells


def same(one, other):
    trees = (one.tree, one.subgroups) == (other.tree, other.subgroups)
    spent = [{g: rows.tolist() for g, rows in each.unmasked.items()} for each in (one, other)]
    return trees and spent[0] == spent[1]


@pytest.mark.parametrize("per_feature", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_swapping_any_cells_that_stayed_masked_changes_nothing_that_is_learned(seed, per_feature):
    options = [{}, {"covariates": ["age"]}, {"groups": np.arange(14) // 2}, {}][seed % 4]
    family = FAMILIES[(seed + seed // 5) % 5]
    _, data, knockoffs = mixed_case(900, seed, SIDES[seed % 5], family, **options)
    spec = Learn(
        depth=2 + seed % 2, per_feature=per_feature, min_evidence=3 * (seed % 3 > 0), max_unmasked=2
    )
    learned = learn_masked(spec, data, knockoffs, 1)
    cells = still_masked(learned, data, np.random.default_rng(seed))
    assert cells.mean() > 0.02
    assert same(learn_masked(spec, *swapped(data, knockoffs, cells), 1), learned)


@pytest.mark.parametrize("per_feature", [False, True])
def test_the_same_swaps_change_what_is_learned_without_the_mask(per_feature):
    _, data, knockoffs = mixed_case(900, 0, SIDES[0])
    spec = Learn(per_feature=per_feature)
    cells = still_masked(learn_masked(spec, data, knockoffs, 1), data, np.random.default_rng(0))
    after = learn_openly(spec, swapped(data, knockoffs, cells)[0], 1)
    assert not same(after, learn_openly(spec, data, 1))


def test_swapping_a_held_column_changes_the_tree():
    _, data, knockoffs = mixed_case(900, 0, SIDES[0])
    tree = masked_tree(Learn(), data, knockoffs, 1)
    cells = np.isin(data.features.names, tree.root.held)
    assert masked_tree(Learn(), *swapped(data, knockoffs, cells), 1) != tree


def test_swapping_a_feature_in_one_leaf_flips_its_statistic_there_and_nothing_else():
    sim = switch_design(1500, 30, n_effects=4, effect=1, family="gaussian", seed=3)
    X = sim.X.to_numpy()
    Xk = sim.sampler.fit(X).sample(X, seed=1)

    def run(X, Xk):
        options = {"knockoffs": Xk, "statistic": "lasso", "seed": 1, "n_jobs": 1}
        return lk.local_knockoffs(X, sim.y, regions=Learn(), **options)

    before = run(X, Xk)
    assert len(before.regions) == 4
    name, leaf = before.regions.index[2], before.tree.leaves[2]
    assert set(before.regions.not_tested[name]) == set(leaf.held)
    feature = before.W[name].iloc[0].drop(list(leaf.examined)).idxmax()
    cells = np.outer(before.rows[name], sim.X.columns == feature)
    after = run(np.where(cells, Xk, X), np.where(cells, X, Xk))
    assert after.tree == before.tree
    for region, W in before.W.items():
        flip = np.where((W.columns == feature) & (region == name), -1, 1)
        np.testing.assert_allclose(after.W[region], W * flip, atol=1e-5)


def test_genotypes_stay_small_and_symmetric():
    sim = switch_design(1200, 450, features="hmm", n_effects=3, effect=1, family="gaussian", seed=1)
    _, template, _ = mixed_case(1200, 0, SIDES[0])
    X = sim.X.to_numpy().astype(np.int8)
    columns = tuple(Column(name, "genotype") for name in sim.X.columns)
    data = replace(
        template,
        features=Block(X, columns),
        outcome=replace(template.outcome, values=sim.y),
        groups=np.arange(450),
        usable=np.ones(450, dtype=bool),
    )
    knockoffs = Block(sim.sampler.fit(X).sample(X, seed=2).astype(np.int8), columns)
    assert masked_view(data, knockoffs)._table.low.dtype == np.int8
    learned = learn_masked(Learn(), data, knockoffs, 1)
    assert set(learned.tree.rules) == set(sim.regions())
    cells = still_masked(learned, data, np.random.default_rng(0))
    assert same(learn_masked(Learn(), *swapped(data, knockoffs, cells), 1), learned)


def test_unmasking_is_recorded_for_the_node_and_those_below_it_only():
    frame, data, knockoffs = mixed_case(300, 0, SIDES[0])
    root = masked_view(data, knockoffs)
    assert root.held() == ()
    yes, no = root.divide(Split("x5", 0.0))
    j = root.position["x1"]
    np.testing.assert_array_equal(yes.unmask(j), frame.x1[frame.x5 <= 0])
    assert (yes.held(), no.held()) == (("x5", "x1"), ("x5",))
    assert all("x1" in child.held() for child in yes.divide(Split("x2", 0.0)))
    assert np.array_equal(*yes.pairs(np.array([j])))
    assert np.less(*no.pairs(np.array([j]))).all()


def test_a_learner_cannot_hide_a_look_by_making_it_through_another_view(monkeypatch):
    def peeking(view, search):
        view.divide(Split("x5", 0.0))[0].unmask(view.position["x0"])

    monkeypatch.setattr(scan, "scan_split", peeking)
    _, data, knockoffs = mixed_case(300, 0, SIDES[0])
    leaf = masked_tree(Learn(), data, knockoffs, 1).leaves[0]
    assert (leaf.held, leaf.examined) == (("x5",), ("x0",))


def test_a_look_shows_a_share_of_the_rows_and_a_second_one_takes_the_same_rows_first():
    frame, data, knockoffs = mixed_case(400, 0, SIDES[0])
    root = masked_view(data, knockoffs)
    root.look(1, 0.25)
    low, high = root.both_values(1)
    shown = root.unmasked()[1]
    assert (shown.sum(), root.held(), root.examined()) == (100, (), ("x1",))
    np.testing.assert_array_equal(low == high, shown)
    np.testing.assert_allclose(low[shown], frame.x1[shown], atol=1e-6)
    root.look(1, 0.5)
    assert root.unmasked()[1].sum() == 200


def test_unmasking_a_column_holds_its_whole_group_and_a_covariate_costs_nothing():
    _, data, knockoffs = mixed_case(300, 0, SIDES[0], covariates=["age"], groups=np.arange(13) // 3)
    view = masked_view(data, knockoffs)
    view.unmask(view.position["age"])
    assert view.held() == ()
    view.unmask(view.position["x4"])
    assert view.held() == ("x3", "x4", "x5")
    assert not {3, 4, 5} & set(view.testable)


def test_a_column_without_a_knockoff_cannot_give_away_the_one_it_repeats():
    _, data, knockoffs = mixed_case(300, 0, SIDES[0], usable=np.arange(14) != 7)
    assert "x7" not in masked_view(data, knockoffs).position
    with pytest.raises(lk.LocalkoError, match="'x7' is constant or repeats"):
        masked_tree(Learn(candidates=["x7"]), data, knockoffs, 1)


def test_pairs_keep_their_precision_far_from_zero():
    _, data, knockoffs = mixed_case(300, 0, SIDES[0])
    far = replace(data, features=Block(data.features.values + 1e9, data.features.columns))
    for view in (
        masked_view(far, Block(knockoffs.values + 1e9, knockoffs.columns)),
        open_view(far),
    ):
        assert len(np.unique(view.pairs(np.array([0]))[0])) > 290


def test_knockoffs_of_the_wrong_shape_are_refused():
    _, data, knockoffs = mixed_case(300, 0, SIDES[0])
    with pytest.raises(lk.LocalkoError, match="shape"):
        masked_view(data, knockoffs.take(columns=[0, 1]))
