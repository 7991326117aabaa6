import pytest
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import localko as lk

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@parametrize_with_checks([lk.LocalKnockoffSelector()])
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


def test_it_takes_every_option_of_the_filter():
    options = lk.LocalKnockoffSelector().get_params()
    assert options == lk.local_knockoffs.__kwdefaults__ | {"random_state": None}


def test_in_a_pipeline_with_a_text_column_and_groups(cohort):
    y = cohort.pop("bp")
    selector = lk.LocalKnockoffSelector("sex", groups={"x0": "g", "x1": "g"}, fdr=0.2, seed=1)
    pipeline = make_pipeline(selector, LinearRegression()).fit(cohort, y)
    kept = set(selector.get_feature_names_out())
    assert {f"x{j}" for j in range(12)} <= kept < set(cohort.columns) - {"sex"}
    assert pipeline.score(cohort, y) > 0.3
