import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import BaggingRegressor
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import parametrize_with_checks

import localko as lk

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@parametrize_with_checks([lk.LocalKnockoffSelector()])
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


def test_it_takes_every_option_of_the_filter():
    options = lk.LocalKnockoffSelector().get_params()
    assert options == lk.local_knockoffs.__kwdefaults__ | {"random_state": None, "sets": False}


def test_with_sets_it_keeps_one_of_two_twins_and_by_default_neither():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(300, 5)), columns=list("abcde"))
    X["twin"] = X["a"] + 1e-3 * rng.normal(size=300)
    y = X["a"] + X["b"] + rng.normal(size=300)
    single, both = (
        set(lk.LocalKnockoffSelector(seed=1, **options).fit(X, y).get_feature_names_out())
        for options in ({}, {"sets": True})
    )
    assert "b" in single and not single & {"a", "twin"}
    assert both - single in ({"a"}, {"twin"}) and single < both


def test_in_a_pipeline_with_a_text_column_and_groups(cohort):
    y = cohort.pop("bp")
    selector = lk.LocalKnockoffSelector("sex", groups={"x0": "g", "x1": "g"}, fdr=0.2, seed=1)
    pipeline = make_pipeline(selector, LinearRegression()).fit(cohort, y)
    kept = set(selector.get_feature_names_out())
    assert {f"x{j}" for j in range(12)} <= kept < set(cohort.columns) - {"sex"}
    assert pipeline.score(cohort, y) > 0.3


def test_it_transforms_any_frame_that_it_can_fit(cohort):
    y = cohort.pop("bp")
    X = cohort.assign(empty=np.nan, day=pd.date_range("2020", periods=600), flag=y.index % 2 == 0)
    X["sex"] = X["sex"].astype("category")
    selector = lk.LocalKnockoffSelector("sex", drop=["empty", "day"], fdr=0.2, seed=1).fit(X, y)
    kept = X[selector.get_feature_names_out()]
    assert np.array_equal(selector.transform(X), kept.to_numpy())
    assert selector.set_output(transform="pandas").transform(X).equals(kept)


def test_a_pipeline_may_renumber_the_rows(cohort):
    shuffled = cohort.sample(frac=1, random_state=0)
    X, y = shuffled.iloc[:, :24].to_numpy(), shuffled["bp"]
    selector = lk.LocalKnockoffSelector(fdr=0.2, seed=1)
    expected = selector.fit(X, y.to_numpy()).support_
    make_pipeline(FunctionTransformer(pd.DataFrame), selector).fit(X, y)
    assert expected.any()
    assert np.array_equal(selector.support_, expected)
    with pytest.raises(lk.LocalkoError, match="different indexes"):
        selector.fit(shuffled.iloc[:, :24], cohort["bp"])


def test_each_member_of_an_ensemble_has_a_repeatable_seed_of_its_own(cohort):
    X, y = cohort.iloc[:, :6], cohort["bp"]
    member = make_pipeline(lk.LocalKnockoffSelector(fdr=0.3, seed=1), DummyRegressor())
    bags = [BaggingRegressor(member, 2, random_state=0).fit(X, y) for _ in range(2)]
    first, again = ([one[0].result_.seed for one in bag.estimators_] for bag in bags)
    assert first == again and len({1, *first}) == 3


@pytest.mark.parametrize("form", [pd.DataFrame, np.asarray, pl.DataFrame])
def test_keeping_nothing_is_said_and_keeps_the_rows(form):
    rng = np.random.default_rng(0)
    X, y = form(rng.normal(size=(200, 5))), rng.normal(size=200)
    with pytest.warns(UserWarning, match="No features were selected"):
        assert lk.LocalKnockoffSelector(seed=1).fit_transform(X, y).shape == (200, 0)
