from dataclasses import replace

import numpy as np
import pytest
from sklearn.linear_model import LinearRegression, LogisticRegression

from localko.errors import LocalkoError
from localko.models.outcome import Outcome
from localko.statistics.regression import logistic, ols
from tests.statistics.scorer_cases import (
    assert_finds_planted,
    awkward,
    confounded,
    design_of,
    planted,
)

pytestmark = pytest.mark.filterwarnings("error")
each = pytest.mark.parametrize(("scorer", "family"), [(ols, "gaussian"), (logistic, "binomial")])


@each
def test_coefficients_are_the_unpenalised_ones(scorer, family, capfd):
    design = confounded(family, adjust=True)
    X, y = np.hstack([design.standardised(), design.covariates]), design.outcome.values
    if family == "gaussian":
        expected = LinearRegression().fit(X, y / y.std()).coef_[:16]
    else:
        expected = LogisticRegression(C=1e10, tol=1e-10, max_iter=500).fit(X, y).coef_[0, :16]
    scores = scorer(design, 1)
    np.testing.assert_allclose(scores.coefficients, expected, atol=1e-5)
    np.testing.assert_allclose(
        scores.W, (abs(expected[:8]) - abs(expected[8:])) * 600**0.5, 0, 1e-3
    )
    assert scores.note == ""
    assert capfd.readouterr() == ("", "")


@each
def test_more_columns_than_rows_fall_back_to_ridge(scorer, family):
    scores = scorer(planted(family, n=300, m=160), 1)
    assert "too few for 321 coefficients" in scores.note and "ridge" in scores.note
    assert set(np.argsort(-abs(scores.W))[:3]) == {0, 1, 2}


@each
def test_collinear_columns_fall_back_to_ridge(scorer, family):
    design = planted(family)
    design.pairs[:, 15] = design.pairs[:, 5] + design.pairs[:, 6]
    scores = scorer(design_of(design.pairs, design.outcome), 1)
    assert "collinear" in scores.note
    assert_finds_planted(scores.W)


@each
def test_the_fallback_adjusts_for_covariates(scorer, family):
    naive, adjusted = (scorer(confounded(family, adjust, m=250), 1) for adjust in (False, True))
    assert "ridge" in adjusted.note
    assert naive.W[0] > naive.W[1]
    assert abs(adjusted.W[0]) < 0.3 * adjusted.W[1]


def test_complete_separation_falls_back():
    design = planted("binomial")
    y = design.pairs[:, 0] - design.pairs[:, 1] + design.pairs[:, 12] > 0
    scores = logistic(replace(design, outcome=Outcome(y.astype(float), "binomial")), 1)
    assert "separated" in scores.note
    assert_finds_planted(scores.W)


def test_a_rare_column_seen_only_in_cases_falls_back():
    design = planted("binomial")
    design.pairs[:, 5] = 0
    design.pairs[np.flatnonzero(design.outcome.values)[:3], 5] = 1
    scores = logistic(design_of(design.pairs, design.outcome), 1)
    assert "separated" in scores.note
    assert_finds_planted(scores.W)


@each
def test_awkward_regions_give_finite_scores(scorer, family):
    for seed in range(24):
        assert np.isfinite(scorer(awkward(family, seed), seed).W).all(), seed


@pytest.mark.parametrize(
    ("scorer", "family"),
    [(logistic, "gaussian"), (logistic, "multinomial"), (ols, "cox"), (ols, "multinomial")],
)
def test_a_family_that_does_not_fit_is_refused(scorer, family):
    with pytest.raises(LocalkoError, match=f"{scorer.__name__}.*is {family}.*'auto'"):
        scorer(planted(family), 1)
