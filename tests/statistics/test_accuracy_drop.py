import numpy as np
import pytest
from sklearn.ensemble import ExtraTreesClassifier, RandomForestRegressor
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LassoCV, LinearRegression, LogisticRegression, RidgeClassifier
from sklearn.model_selection import KFold
from sklearn.naive_bayes import MultinomialNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor
from sklearn.utils.validation import check_is_fitted

from localko.errors import LocalkoError
from localko.models.outcome import Outcome
from localko.statistics.accuracy_drop import AccuracyDrop
from tests.statistics.scorer_cases import (
    FAMILIES,
    assert_finds_planted,
    awkward,
    confounded,
    design_of,
    planted,
)

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("family", FAMILIES)
def test_the_default_finds_effects_in_every_family(family):
    assert_finds_planted(AccuracyDrop()(planted(family, m=5), 1).W)


def test_the_default_finds_an_effect_that_is_not_monotone():
    rng = np.random.default_rng(0)
    pairs = rng.normal(size=(400, 10))
    W = AccuracyDrop()(design_of(pairs, Outcome(abs(pairs[:, 0]) + rng.normal(0, 0.3, 400))), 1).W
    assert W[0] > 10 * abs(W[1:]).max()


@pytest.mark.parametrize(
    ("estimator", "family"),
    [
        (LinearRegression(), "binomial"),
        (LinearRegression(), "cox"),
        (RidgeClassifier(), "binomial"),
        (make_pipeline(StandardScaler(), LogisticRegression()), "multinomial"),
    ],
)
def test_takes_other_estimators(estimator, family):
    assert_finds_planted(AccuracyDrop(estimator)(planted(family), 1).W)


def test_importance_is_the_rise_in_squared_error_on_held_out_rows():
    design = planted("gaussian", n=4000)
    W = AccuracyDrop(LinearRegression())(design, 1).W
    np.testing.assert_allclose(W[:3], np.array([1, 1, -1]) * 2 * 0.64 / (3 * 0.64 + 1), rtol=0.1)


def test_a_tree_that_memorises_noise_earns_nothing():
    rng = np.random.default_rng(0)
    design = design_of(rng.normal(size=(900, 4)), Outcome(rng.normal(size=900)), groups=[0, 1])
    design.pairs[:, 2:] = design.pairs[:, 2:] > 0
    W = AccuracyDrop(DecisionTreeRegressor())(design_of(design.pairs, design.outcome), 1).W
    assert abs(W).max() < 0.3


def test_a_group_is_shuffled_together():
    rng = np.random.default_rng(0)
    pairs = rng.normal(size=(2000, 4))
    pairs[:, 1] = pairs[:, 0] + 0.2 * pairs[:, 1]
    outcome = Outcome(pairs[:, 0] - pairs[:, 1])
    W = AccuracyDrop(LinearRegression())(design_of(pairs, outcome, groups=[1, 1]), 1).W
    np.testing.assert_allclose(W, [0, 2], atol=0.2)


def test_skipping_the_columns_that_trees_ignore_changes_nothing():
    forest = RandomForestRegressor(3, max_depth=2)
    bare, wrapped = (
        AccuracyDrop(model)(planted("gaussian"), 1).W for model in (forest, make_pipeline(forest))
    )
    assert (bare == 0).any()
    np.testing.assert_allclose(bare, wrapped)


def test_adjusts_for_covariates():
    scorer = AccuracyDrop(LinearRegression())
    naive, adjusted = (scorer(confounded("gaussian", adjust), 1).W for adjust in (False, True))
    assert naive[0] > naive[1]
    assert abs(adjusted[0]) < 0.1 * adjusted[1]


@pytest.mark.parametrize(
    "estimator",
    [make_pipeline(ExtraTreesClassifier(3)), LassoCV(cv=KFold(2, shuffle=True), tol=1e-2)],
)
def test_the_estimator_is_seeded_and_left_as_it_was(estimator):
    before, scorer, design = repr(estimator), AccuracyDrop(estimator), planted("binomial", m=4)
    first, again, other = (scorer(design, seed).W for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first, other)
    assert repr(estimator) == before
    with pytest.raises(NotFittedError):
        check_is_fitted(estimator)


@pytest.mark.parametrize("family", FAMILIES)
def test_awkward_regions_give_finite_scores(family):
    for seed in range(4):
        assert np.isfinite(AccuracyDrop()(awkward(family, seed), seed).W).all(), seed


@pytest.mark.parametrize(
    ("estimator", "family", "message"),
    [
        (LogisticRegression(), "gaussian", "is a classifier.*Pass a regressor"),
        (LogisticRegression(), "cox", "is a classifier.*Pass a regressor"),
        (LinearRegression(), "multinomial", "no classifier.*Pass a classifier"),
        (StandardScaler(), "gaussian", "needs fit, predict"),
        (LinearRegression, "gaussian", r"Pass an instance: LinearRegression\(\)"),
        (MultinomialNB(), "binomial", "MultinomialNB failed.*Negative.*standardised"),
    ],
)
def test_an_estimator_that_does_not_fit_is_refused(estimator, family, message):
    with pytest.raises(LocalkoError, match=message):
        AccuracyDrop(estimator)(planted(family), 1)
