import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from localko.data.columns import Column
from localko.data.rules import parse
from localko.regions.learn.switches import level_subsets, shortest_between, splits_of


@pytest.mark.parametrize(
    ("low", "high", "cut"),
    [(1, 2, 1.5), (50, 51, 50.5), (-0.013, 0.004, 0), (0.4871, 0.5032, 0.5), (1180, 1320, 1200)],
)
def test_cuts_are_short(low, high, cut):
    assert shortest_between(low, high, np.array([low, high], dtype=float)) == cut


@settings(derandomize=True, max_examples=150, deadline=None)
@given(st.lists(st.floats(-1e300, 1e300), min_size=2, max_size=150))
def test_the_text_of_every_option_selects_exactly_its_rows(values):
    column, values = Column("odd name"), np.array(values)
    offered = splits_of(column, values, 1, np.zeros((len(values), 1)))
    assert bool(offered.splits) == (values.min() < values.max())
    for split, first in zip(offered.splits, offered.first.T, strict=True):
        for side in (True, False):
            rows = parse(split.condition(side)).evaluate(lambda name: (column, values))
            np.testing.assert_array_equal(rows, first == side)


def test_options_leave_enough_rows_on_both_sides():
    values = np.arange(100.0)
    offered = splits_of(Column("x"), values, 30, values[:, None], cuts=[10, 29, 50, 69, 70])
    assert [split.cut for split in offered.splits] == [29, 50, 69]
    assert offered.prior.sum() == pytest.approx(1)


@pytest.mark.parametrize("count", [2, 3, 7, 8, 40])
def test_level_subsets_are_proper_and_their_weights_add_up_to_at_most_one(count):
    rng = np.random.default_rng(count)
    membership = (np.arange(400) % count)[:, None] == np.arange(count)
    subsets, prior = level_subsets(membership, rng.standard_normal((400, 5)))
    assert set(subsets.sum(axis=1)) <= set(range(1, count // 2 + 1))
    assert prior.sum() <= 1 + 1e-12
    if count <= 7:
        assert len({tuple(subset ^ subset[0]) for subset in subsets}) == 2 ** (count - 1) - 1
