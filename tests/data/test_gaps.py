import numpy as np
import pandas as pd
import pytest

import localko as lk
from localko.data.gaps import Gaps
from tests.data.preparing import prepared

N, P = 600, 12
SIGMA = 0.7 ** np.abs(np.subtract.outer(range(P), range(P)))
EVERY, NONE, ROWS = np.arange(P), np.arange(0), np.ones(N, dtype=bool)


def incomplete(seed, **options):
    """x1 and x5 act, and a fifth of x1, x5 and x9 is missing."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.multivariate_normal(np.zeros(P), SIGMA, N)).add_prefix("x")
    y = 2 * (X["x1"] + X["x5"]) + rng.normal(size=N)
    X.iloc[:, 1::4] = X.iloc[:, 1::4].mask(rng.random((N, 3)) < 0.2)
    data = prepared(X, y, missing="impute", **options).data
    values = data.features.values
    return data, lk.samplers.Gaussian(np.zeros(P), SIGMA).fit(values).sample(values, seed)


def test_only_holes_that_matter_take_their_neighbours_knockoffs():
    data, Xk = incomplete(0)
    equal = np.equal(*data.pairs(ROWS, EVERY, NONE, Xk))
    in_x1, in_x5, in_x9 = data.gaps.holes.T
    assert equal[in_x1, :3].all()
    assert equal[in_x5, 4:7].all()
    assert np.array_equal(equal[:, 9], in_x9)
    assert not equal[:, [8, 10]].any()


@pytest.mark.parametrize("seed", range(3))
def test_no_swap_changes_what_is_guarded(seed):
    data, Xk = incomplete(seed)
    X, nothing = data.features, data.covariates
    # A weak outcome leaves the choice in doubt, so that any asymmetry would show.
    rng = np.random.default_rng(seed)
    for _ in range(10):
        response = 0.1 * X.values[:, [9]] + rng.normal(size=(N, 1))
        swap = rng.random((N, P)) < 0.5
        swapped = type(X)(np.where(swap, Xk, X.values), X.columns), np.where(swap, X.values, Xk)
        guarded = data.gaps.mattering(X, Xk, nothing, response)
        assert np.array_equal(guarded, data.gaps.mattering(*swapped, nothing, response))
    filled, again = (data.gaps.smoothed(*pair, nothing)[0] for pair in ((X, Xk), swapped))
    assert np.allclose(filled[data.gaps.holes[:, 0], 1], again[data.gaps.holes[:, 0], 1])


def test_a_leak_passes_through_a_neighbour_that_is_missing_too():
    links = np.array([[0, 0.5, 0, 0], [0.5, 0, 0.5, 0]])
    holes = np.array([[True, False], [True, True], [False, True]])
    gaps = Gaps(tuple("abcd"), np.array([0, 1]), holes, links)
    assert gaps.stand_ins(np.array([True, False])).tolist() == [
        [False, True, False, False],
        [False, False, True, False],
        [False, False, False, False],
    ]


def test_a_cluster_is_guarded_as_a_whole():
    data, Xk = incomplete(0, clusters=np.arange(N) // 3)
    equal = np.equal(*data.pairs(ROWS, EVERY, NONE, Xk))[:, 0].reshape(-1, 3)
    assert np.array_equal(equal.all(axis=1), equal.any(axis=1))
    assert 0.3 < equal.mean() < 0.7


def test_null_neighbours_of_an_incomplete_effect_are_fair_coins(monkeypatch):
    def share_of_wins():
        wins = []
        for seed in range(25):
            data, Xk = incomplete(seed)
            X, Xk = data.pairs(ROWS, EVERY, NONE, Xk)
            slopes = np.linalg.lstsq(np.hstack([X, Xk]), data.outcome.values, rcond=1e-9)[0]
            wins += list(slopes[[0, 2, 4, 6]] > slopes[P:][[0, 2, 4, 6]])
        return np.mean(wins)

    error = 0.5 / np.sqrt(100)
    assert abs(share_of_wins() - 0.5) < 2.5 * error
    monkeypatch.setattr(Gaps, "guarded", lambda _, z: np.zeros(len(z), dtype=bool))
    assert share_of_wins() - 0.5 > 2.5 * error
