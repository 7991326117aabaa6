import numpy as np

from localko.data.columns import Block
from localko.regions.learn.looks import Stakes
from localko.regions.learn.mask import masked_view
from tests.regions.learn.learner_cases import mixed_case


def root_view(**options):
    _, data, knockoffs = mixed_case(400, 0, lambda f: f.x5 > 0, **options)
    return masked_view(data, knockoffs)


def test_a_moderate_effect_spares_no_row_and_nor_does_the_rest_of_its_group():
    view = root_view(groups=np.arange(14) // 2)
    stakes = Stakes(view, np.array([0, 2, 4, 6]), np.array([1, -4, 50**0.5, 100]))
    np.testing.assert_allclose(stakes.spare[:8], np.repeat([0.75, 0, 0.5, 0.75], 2), atol=0.07)


def test_a_strong_effect_spares_no_row_if_its_knockoff_is_close():
    _, data, far = mixed_case(400, 0, lambda f: f.x5 > 0)
    close = Block(0.9 * data.features.values + 0.1 * far.values, far.columns)
    assert Stakes(masked_view(data, close), np.array([0]), np.array([20])).spare[0] == 0


def test_a_wide_look_needs_many_faint_effects_and_takes_only_candidates():
    view, owner, switches = root_view(), np.arange(8), np.array([1, 2, 3])
    for z in (np.r_[20, np.ones(7)], np.full(8, 5)):
        assert not Stakes(view, owner, z).diffuse
    stakes = Stakes(view, owner, np.r_[2, 2, 2, 2.8, 2, 2, 2, 2])
    assert stakes.diffuse and stakes.look_widely(switches)
    assert {j: rows.mean() for j, rows in view.unmasked().items()} == {1: 0.25, 2: 0.25}
