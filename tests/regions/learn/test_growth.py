import numpy as np

from localko.regions.learn.growth import Branch, leaf_chances, place_cuts
from localko.regions.learn.mask import masked_view
from localko.regions.learn.shared_effects import main_effects
from localko.regions.learn.slopes import Residuals
from localko.regions.learn.switches import Search
from localko.regions.tree import Split
from tests.regions.learn.learner_cases import mixed_case

MISPLACED = Branch(Split("x5", -0.6), None, Branch(Split("x6", 0.9), None, None))


def root_view():
    _, data, knockoffs = mixed_case(1500, 0, lambda f: (f.x5 > 0.3) & (f.x6 > -0.2))
    return masked_view(data, knockoffs)


def test_the_chances_of_the_leaves_add_up_to_one_and_unmask_nothing():
    root = root_view()
    chances = leaf_chances(root, MISPLACED)
    np.testing.assert_array_equal(chances.sum(axis=1), 1)
    assert set(np.unique(chances)) == {0, 0.25, 0.5, 1}
    assert root.unmasked() == {}


def test_misplaced_cuts_move_to_the_true_ones():
    root = root_view()
    search = Search(np.array([5, 6]), {}, 2, 50, 2, 8, seed=1)
    slopes = Residuals(main_effects(root, 20)).slopes(np.arange(4))
    placed = place_cuts(root, search, MISPLACED, slopes, 0.5)
    np.testing.assert_allclose([placed.split.cut, placed.no.split.cut], [0.3, -0.2], atol=0.06)
