import numpy as np
import pandas as pd
import pytest

import localko as lk
from localko._pipeline import guards
from localko.regions.learn.learner import learn_openly

pytestmark = pytest.mark.filterwarnings("ignore::localko.LocalkoWarning")


def normal(seed, n, p):
    rng = np.random.default_rng(seed)
    X, Xk = (pd.DataFrame(rng.standard_normal((n, p))).add_prefix("x") for _ in range(2))
    return X, Xk, rng.standard_normal(n)


def any_discovery_in_noise(per_feature, runs):
    """Every discovery is false, so the pooled FDR is the chance of making any."""
    options = {"per_feature": per_feature, "min_leaf": 25, "min_evidence": 0, "max_unmasked": 1}
    spec = lk.Learn(depth=1, **options)
    for seed in range(runs):
        X, Xk, y = normal(seed, 200, 8)
        result = lk.local_knockoffs(
            X, y, regions=spec, knockoffs=Xk, control="pooled", fdr=0.2, effects=False, seed=seed,
            n_jobs=1,
        )  # fmt: skip
        assert len(result.regions) > 1
        yield result.table["selected"].any()


@pytest.mark.parametrize("per_feature", [False, True])
def test_a_learner_that_is_made_to_split_keeps_the_fdr_only_under_its_guard(
    per_feature, within, monkeypatch
):
    assert within(list(any_discovery_in_noise(per_feature, 60)), 0.2)
    monkeypatch.setattr(
        guards, "learn_masked", lambda s, data, _, seed: learn_openly(s, data, seed)
    )
    assert not within(list(any_discovery_in_noise(per_feature, 30)), 0.2)


def test_the_statistic_sees_no_knockoff_of_any_cell_that_was_unmasked(monkeypatch):
    X, Xk, noise = normal(0, 400, 60)
    records, shown, learn = [], [], guards.learn_masked
    monkeypatch.setattr(guards, "learn_masked", lambda *a: records.append(learn(*a)) or records[0])

    def statistic(X, Xk, y):
        shown.append(Xk == X)
        return np.abs(y @ X) - np.abs(y @ Xk)

    result = lk.local_knockoffs(X, noise, regions=lk.Learn(), knockoffs=Xk, statistic=statistic)
    expected = np.zeros(X.shape, dtype=bool)
    for j, rows in records[0].unmasked.items():
        expected[:, j] = rows
    assert expected.any()
    np.testing.assert_array_equal(shown[0], expected)
    assert list(result.table["feature"]) == list(X.columns)
    assert all(name in result.notes[-1] for name in result.tree.root.examined)


def test_strong_effects_that_are_the_same_everywhere_are_not_lost_to_learning():
    found = []
    for seed in range(8):
        X, Xk, noise = normal(seed, 400, 60)
        y = 0.5 * (X.x0 - X.x1 + X.x2) + noise
        result = lk.local_knockoffs(X, y, regions=lk.Learn(), knockoffs=Xk, seed=seed, n_jobs=1)
        found += [any(x in own for own in result.selected.values()) for x in ("x0", "x1", "x2")]
    assert np.mean(found) >= 0.9


def test_a_scan_that_unmasks_nothing_and_makes_no_split_changes_nothing():
    X, _, noise = normal(0, 300, 10)
    # The scan reads the midpoints, so it never gets wide gaps.
    narrow = lk.samplers.Gaussian()
    whole, learned = (
        lk.local_knockoffs(X, X.x0 + noise, regions=regions, knockoffs=narrow, seed=1).table
        for regions in (None, lk.Learn(max_unmasked=0))
    )
    pd.testing.assert_frame_equal(learned, whole)


def test_clusters_take_the_split_guard_and_stay_whole():
    X, _, noise = normal(1, 600, 4)
    litter = np.arange(600) // 3
    y = 2 * X.x0 * (X.x3 > 0) + noise
    result = lk.local_knockoffs(X, y, regions=lk.Learn(depth=1), clusters=litter, seed=1)
    tested = sum(result.rows.values()).reshape(-1, 3)
    assert result.settings["guard"] == "split"
    assert (tested == tested[:, :1]).all() and tested.mean() == 0.5
