import numpy as np

from localko.regions.learn.looks import look_widely, spare_shares
from localko.regions.learn.mask import masked_view
from localko.regions.learn.switches import Search
from tests.regions.learn.learner_cases import mixed_case


def root_view(**options):
    _, data, knockoffs = mixed_case(400, 0, lambda f: f.x5 > 0, **options)
    return masked_view(data, knockoffs)


def test_a_moderate_effect_spares_no_row_and_nor_does_the_rest_of_its_group():
    view = root_view(groups=np.arange(14) // 2)
    shares = spare_shares(view, np.array([0, 2, 4, 6]), np.array([1, -4, 50**0.5, 100]))
    np.testing.assert_allclose(shares[:8], np.repeat([0.75, 0, 0.5, 0.75], 2))


def test_a_wide_look_needs_many_effects_and_takes_only_candidates():
    view, owner = root_view(), np.arange(8)
    search, spare = Search(np.array([1, 2, 3]), {}, 2, 50, 2, 8, seed=1), np.r_[1, 1, 1, 0]
    assert not look_widely(view, search, owner, np.r_[20, np.ones(7)], spare)
    assert view.unmasked() == {}
    assert look_widely(view, search, owner, np.full(8, 2), spare)
    assert {j: rows.mean() for j, rows in view.unmasked().items()} == {1: 0.25, 2: 0.25}
