"""What a region is told of other rows must survive every swap that its guarantee rests on."""

import numpy as np
import pandas as pd
import pytest

import localko as lk
from localko import simulate
from localko.statistics import dispatch
from localko.statistics.mlr import statistic as contests

pytestmark = pytest.mark.filterwarnings("ignore::localko.LocalkoWarning")
REGION = np.arange(600) // 200


def data(seed, slopes):
    rng = np.random.default_rng(seed)
    X, Xk = rng.normal(size=(2, 600, 30))
    return X, Xk, (X * slopes).sum(axis=1) + rng.normal(size=600)


def run(X, Xk, y, seed=1, **options):
    X, Xk = (pd.DataFrame(each).add_prefix("x").assign(g=REGION) for each in (X, Xk))
    options = {"regions": "g", "effects": False, "n_jobs": 1} | options
    return lk.local_knockoffs(X, y, knockoffs=Xk, seed=seed, **options)


@pytest.fixture
def request_of_first_region(monkeypatch):
    asked, fit = [], contests.fit_midpoints

    def spy(sample, seed, guide):
        asked.append(guide)
        return fit(sample, seed, guide)

    def after_swapping(rows, **options):
        X, Xk, y = data(0, 0.3 * (np.arange(30) < 8))
        cells = rows[:, None] & (np.random.default_rng(1).random(X.shape) < 0.5)
        asked.clear()
        run(np.where(cells, Xk, X), np.where(cells, X, Xk), y, **options)
        assert asked[0].inclusion[:8].mean() > 0.5
        return asked[0].slope.tolist()

    monkeypatch.setattr(contests, "fit_midpoints", spy)
    return after_swapping


def test_each_region_reads_only_the_rows_outside_it(request_of_first_region):
    asked = request_of_first_region
    assert asked(REGION == 0) == asked(REGION < 0) != asked(REGION == 1)


def test_pooled_regions_share_only_their_masked_views(request_of_first_region):
    asked = request_of_first_region
    assert asked(REGION >= 0, control="pooled") == asked(REGION < 0, control="pooled")


def test_a_cluster_that_reaches_into_the_region_lends_nothing(request_of_first_region):
    asked, clusters = request_of_first_region, np.arange(600) % 400
    assert asked(REGION != 1, clusters=clusters) == asked(REGION < 0, clusters=clusters)


@pytest.mark.parametrize("control", ["region", "pooled"])
def test_shared_effects_are_found_more_often(control):
    acting, gains = [f"x{j}" for j in range(8)], []
    for seed in range(30):
        problem = data(seed, 0.2 * (np.arange(30) < 8))
        lists = (run(*problem, seed, control=control, borrow=b).selected for b in (True, False))
        power = [np.mean([simulate.power(own, acting) for own in one.values()]) for one in lists]
        gains.append(power[0] - power[1])
    assert np.mean(gains) > 2 * np.std(gains, ddof=1) / np.sqrt(len(gains))


def test_a_misleading_guide_keeps_the_fdr_and_one_from_inside_does_not(within, monkeypatch):
    def errs(slopes, runs):
        options = {"regions": {"r": "g == 0"}, "fdr": 0.2}
        return [bool(run(*data(s, slopes), s, **options).selected["r"]) for s in range(runs)]

    assert within(errs(np.outer(REGION > 0, np.arange(30) < 8) * 0.3, 100), 0.2)
    statistic = dispatch.masked_likelihood_ratio

    def peeking(sample, seed, request):
        slope = (sample.X - sample.Xk).T @ sample.outcome.values / len(sample.X)
        guide = type(request.guide)(1.0 * (abs(slope) == abs(slope).max()), slope, 0 * slope)
        return statistic(sample, seed, type(request)(request.copies, request.level, guide))

    monkeypatch.setattr(dispatch, "masked_likelihood_ratio", peeking)
    assert not within(errs(0, 40), 0.2)
