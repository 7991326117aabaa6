"""R's samplers and statistics, used from Python."""

import numpy as np
import pandas as pd
import pytest

import localko as lk

NOISE = "function(X) matrix(rnorm(length(X)), nrow(X))"
GAP = "function(X, Xk, y, times = 1) times * (abs(cov(X, y)) - abs(cov(Xk, y)))"


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(400, 20))
    return X, X[:, :8].sum(axis=1) + rng.normal(size=400)


def test_the_result_does_not_depend_on_n_jobs(r, data):
    options = {"knockoffs": r(NOISE), "statistic": r(GAP), "regions": ["x19 > 0", "x19 <= 0"]}
    one, four = (
        lk.local_knockoffs(*data, **options, draws=3, fdr=0.3, seed=1, n_jobs=n) for n in (1, 4)
    )
    pd.testing.assert_frame_equal(one.table, four.table)
    assert {"x0", "x7"} <= set(one.selected["x19 > 0"])


def test_a_statistic_gets_its_arguments(r, data):
    X, y = data
    Xk = X[::-1]
    expected = 3 * (np.abs(np.cov(X.T, y)[-1, :-1]) - np.abs(np.cov(Xk.T, y)[-1, :-1]))
    W = lk.statistics.compute(lk.r.statistic(r(GAP), times=3), X, Xk, y)
    np.testing.assert_allclose(W, expected)


def test_covariates_are_taken_out_of_y_unless_the_function_asks_for_them(r, data):
    X, y = data
    body = "rep(cor(y, X[, 1]), ncol(X))"

    def correlation(arguments):
        statistic = lk.r.statistic(r(f"function({arguments}) {body}"))
        return lk.statistics.compute(statistic, X, X[::-1], y, covariates=X[:, :1])[0]

    assert abs(correlation("X, Xk, y")) < 1e-6
    assert correlation("X, Xk, y, covariates") > 0.2


def test_the_seed_decides_the_draw_and_rs_stream_is_left_alone(r, data):
    sampler, X = lk.r.sampler(r(NOISE)), data[0]
    first = sampler.fit(X).sample(X, seed=1)
    r("set.seed(7, kind = 'Wichmann-Hill'); before <- .Random.seed")
    np.testing.assert_array_equal(sampler.sample(X, seed=1), first)
    assert not np.array_equal(sampler.sample(X, seed=2), first)
    assert r("identical(before, .Random.seed)")[0]
    r("RNGkind('default'); rm(.Random.seed)")
    sampler.sample(X, seed=1)
    assert not r("exists('.Random.seed')")[0]


def test_noise_is_not_the_data_that_set_seed_made(r):
    X = np.array(r("set.seed(1); rnorm(50)"))[:, None]
    assert not np.allclose(lk.r.sampler(r(NOISE)).sample(X, seed=1), X)


@pytest.mark.parametrize("name", ["ran <- TRUE", "base::c; ran <- TRUE", "pi", "base::nope", ""])
def test_a_name_is_never_evaluated(r, name):
    with pytest.raises(lk.LocalkoError, match="no function named"):
        lk.r.statistic(name)
    assert not r("exists('ran')")[0]


def test_an_absent_package_is_named(r):
    with pytest.raises(lk.LocalkoError, match=r'install.packages\("notinstalled"\)'):
        lk.r.sampler("notinstalled::create")


def test_text_arguments_stay_text(r, data):
    length = lk.r.statistic(r("function(X, Xk, y, note) rep(nchar(note), ncol(X))"), note="stop()")
    assert length(data[0], data[0], data[1])[0] == 6


def test_rs_errors_and_warnings_reach_python(r, data):
    with pytest.raises(lk.LocalkoError, match="failed in R: no luck"):
        lk.local_knockoffs(*data, statistic=r("function(...) stop('no\\nluck')"))
    with pytest.warns(lk.LocalkoWarning, match="careful"):
        lk.r.sampler(r("function(X) { warning('careful'); -X }")).sample(data[0])


def test_knockoffs_own_functions(knockoff, data):
    result = lk.local_knockoffs(
        *data,
        knockoffs=lk.r.sampler("knockoff::create.second_order", method="equi"),
        statistic=lk.r.statistic("knockoff::stat.glmnet_coefdiff", cores=1),
        fdr=0.2,
        seed=1,
        n_jobs=2,
    )
    assert {f"x{j}" for j in range(8)} <= set(result.selected["all"])
    assert result.settings["knockoffs"] == "custom(knockoff::create.second_order)"
    with pytest.raises(lk.LocalkoError, match="fixed-X"):
        lk.local_knockoffs(*data, knockoffs=lk.r.sampler("knockoff::create.fixed"))
