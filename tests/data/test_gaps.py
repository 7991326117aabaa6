import numpy as np

from localko.data.columns import Block, Column
from localko.data.gaps import Gaps


def test_holes_are_kept_by_name_through_joining_and_taking_rows():
    rng = np.random.default_rng(0)
    holes, names = rng.random((30, 21)) < 0.2, [f"c{j}" for j in range(21)]
    holes[:, 4] = False
    calls = Block(np.where(holes[:, 11:], -1, 1).astype(np.int8), tuple(map(Column, names[11:])))
    gaps = Gaps.joined([Gaps.marking(names[:11], holes[:, :11]), None, Gaps.of_calls(calls)])
    rows = rng.random(30) < 0.5
    assert np.array_equal(gaps.take(rows).holes(names[::-1]), holes[rows, ::-1])
    assert gaps.count == holes.sum()
    assert gaps.has(["c3", "c4", "other"]).tolist() == [True, False, False]
    assert Gaps.marking(names, holes & False) is None
