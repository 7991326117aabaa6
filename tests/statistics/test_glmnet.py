import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import localko as lk
from localko._runtime import parallel
from localko.models.outcome import Outcome
from localko.statistics import glmnet, glmnet_fit
from localko.statistics.glmnet import glm_lasso, lasso_path
from localko.statistics.glmnet_fit import fit_path
from tests.statistics.scorer_cases import (
    FAMILIES,
    assert_finds_planted,
    awkward,
    confounded,
    design_of,
    outcome_of,
    planted,
)

pytestmark = pytest.mark.filterwarnings("error")
each_scorer = pytest.mark.parametrize("scorer", [lasso_path, glm_lasso])
each_family = pytest.mark.parametrize("family", FAMILIES)


@each_scorer
@each_family
def test_finds_effects_and_their_direction_in_silence(scorer, family, capfd):
    scores = scorer(planted(family), 1)
    assert_finds_planted(scores.W)
    assert scores.note == ""
    if family == "multinomial":
        assert scores.coefficients is None
    else:
        assert list(np.sign(scores.coefficients[:2])) == [1, -1]
    assert capfd.readouterr() == ("", "")


@each_scorer
@each_family
def test_adjusts_for_covariates(scorer, family):
    naive, adjusted = (scorer(confounded(family, adjust), 1).W for adjust in (False, True))
    assert naive[0] > naive[1]
    assert abs(adjusted[0]) < 0.35 * adjusted[1]


@each_scorer
def test_a_group_has_one_score_and_an_empty_group_has_zero(scorer):
    alone = scorer(planted("poisson"), 1).W
    grouped = scorer(planted("poisson", groups=[0, 0, 2, 3, 3, 3, 3, 4, 4, 4]), 1).W
    assert grouped[0] == pytest.approx((max if scorer is lasso_path else sum)(alone[:2]))
    assert list(grouped[1:3]) == [0, alone[2]]


@each_scorer
@each_family
def test_awkward_regions_give_finite_scores(scorer, family):
    for seed in range(24):
        design = awkward(family, seed)
        W = scorer(design, seed).W
        assert W.shape == (design.n_groups,) and np.isfinite(W).all(), seed


@each_scorer
def test_rare_classes_are_merged_and_the_rest_still_found(scorer):
    design = planted("multinomial")
    design.outcome.values[:3] = [7, 8, 8]
    scores = scorer(design, 1)
    assert_finds_planted(scores.W)
    assert "merged" in scores.note


@each_scorer
def test_a_single_event_is_said_to_be_too_few(scorer):
    design = planted("cox")
    scores = scorer(replace(design, outcome=replace(design.outcome, event=np.eye(400)[0])), 1)
    assert not scores.W.any()
    assert "fewer than 2 events" in scores.note


@each_scorer
def test_a_failure_of_glmnet_falls_back_and_says_so(scorer, monkeypatch):
    def least_squares_only(X, outcome, *args, **options):
        if outcome.family != "gaussian":
            raise glmnet_fit.NoFit
        return glmnet_fit.fit_path(X, outcome, *args, **options)

    monkeypatch.setattr(glmnet, "fit_path", least_squares_only)
    scores = scorer(planted("cox"), 1)
    assert_finds_planted(scores.W)
    assert "least squares" in scores.note


@each_scorer
def test_threads_change_nothing(scorer):
    designs = [planted(family, seed=seed) for seed in range(2) for family in FAMILIES]
    with parallel.resources(1):
        serial = [scorer(design, 3).W for design in designs]
    with parallel.resources(4):
        threaded = parallel.map_threads(lambda design: scorer(design, 3).W, designs)
    np.testing.assert_array_equal(threaded, serial)


def test_glm_lasso_is_the_coefficient_times_root_n_even_for_strong_effects():
    rng = np.random.default_rng(0)
    pairs = rng.normal(size=(3000, 10))
    counts = rng.poisson(np.exp(3 + 0.9 * pairs[:, 0] + 0.05 * pairs[:, 1]))
    W = glm_lasso(design_of(pairs, Outcome(counts.astype(float), "poisson")), 1).W
    np.testing.assert_allclose(W[:2] / np.sqrt(3000), [0.9, 0.05], atol=0.025)


def test_cox_loss_is_breslows_partial_likelihood():
    rng = np.random.default_rng(0)
    eta = rng.normal(size=40)
    outcome = outcome_of("cox", eta, rng)
    expected = sum(
        np.log(np.exp(eta[outcome.values >= outcome.values[i]]).sum()) - eta[i]
        for i in np.flatnonzero(outcome.event)
    )
    assert outcome.model.loss(eta[:, None, None]) == pytest.approx([expected])


def correlated(family, n=500, m=50):
    """AR(1) features with equicorrelated knockoffs, from a stream that NumPy keeps fixed."""
    rng = np.random.RandomState(7)
    Sigma = 0.4 ** np.abs(np.subtract.outer(np.arange(m), np.arange(m)))
    between = Sigma - 0.6 * np.eye(m)
    factor = np.linalg.cholesky(np.block([[Sigma, between], [between, Sigma]]))
    pairs = rng.normal(size=(n, 2 * m)) @ factor.T
    eta = pairs[:, :m:4] @ np.resize([0.3, -0.3], len(range(0, m, 4)))
    return design_of(pairs, outcome_of(family, eta, rng))


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_lasso_path_agrees_with_r(family):
    recorded = json.loads(Path(__file__).with_name("lambdasmax_from_r.json").read_text())[family]
    design = correlated(family)
    assert np.corrcoef(lasso_path(design, 1).W, recorded)[0, 1] >= 0.99
    assert np.corrcoef(glm_lasso(design, 1).W, recorded)[0, 1] < 0.99


def test_an_offset_is_honoured():
    rng = np.random.default_rng(0)
    X, offset = rng.normal(size=(400, 2)), 2 * rng.normal(size=400)
    for family in ("poisson", "binomial"):
        y = Outcome(
            1.0 * lk.simulate.respond(offset + X[:, 0] / 2, family, rng), family, offset=offset
        )
        path = fit_path(X, y, 2, penalties=np.array([0.1, 1e-7]), tolerance=1e-12)
        score = X.T @ y.model.derivatives(path.predict(X)[:, -1])[0]
        np.testing.assert_allclose(score, 0, atol=0.02)


def test_counts_with_widely_varying_exposure_need_no_fallback():
    rng = np.random.default_rng(0)
    X, years = rng.normal(size=(400, 5)), np.exp(2 * rng.normal(size=400))
    y = rng.poisson(years * np.exp(0.4 * X[:, 0]))
    result = lk.local_knockoffs(X, y, exposure=years, statistic="lasso", fdr=0.5, seed=1)
    assert result.regions["note"].iloc[0] == "" and result.table["W"].idxmax() == 0
