import numpy as np
import pytest

import localko as lk
from localko import simulate


@pytest.mark.parametrize("features", ["gaussian", "hmm"])
def test_the_regions_are_the_true_leaves(features):
    truth = simulate.switch_design(2000, 50, features=features, effect=1.0, seed=1)
    result = lk.local_knockoffs(
        truth.X, truth.y, regions=truth.regions(), knockoffs=truth.sampler, fdr=0.2, seed=1
    )
    for leaf, rows in enumerate(result.rows.values()):
        assert np.array_equal(rows, truth.leaf == leaf)
        assert rows.sum() > 350
        assert len(truth.acting(rows)) == 10
    assert result.guarantee == "exact"
    assert truth.power(result) == pytest.approx(truth.score(result)["power"].mean())
    assert truth.power(result) > 0.8


def test_a_mixed_region_earns_no_power_and_a_part_earns_its_share():
    truth = simulate.switch_design(4000, 50, effect=2.0, seed=1)
    null = truth.effects.columns[(truth.effects == 0).all()].difference(truth.switches)[0]
    regions = [f"{next(iter(truth.regions()))} & {null} > 0", list(truth.regions(2))[1]]
    result = lk.local_knockoffs(truth.X, truth.y, regions=regions, fdr=0.2, seed=1)
    assert truth.power(result) == pytest.approx(1 / 8, abs=0.02)


def test_fdp_and_power():
    assert simulate.fdp(["a", "b", "c", "d"], ["a", "z"]) == 0.75
    assert simulate.fdp([], ["a"]) == 0
    assert simulate.power(["a", "b"], ["a", "z"]) == 0.5
