import numpy as np
import pandas as pd
import pytest

from localko._runtime.parallel import resources
from localko.data.columns import Block, Column
from localko.errors import LocalkoError
from localko.inference.thresholds import threshold
from localko.readers.genotypes.genotypes import Genotypes
from localko.samplers.fastphase import em
from localko.samplers.fastphase.sampler import GenotypeHMM, impute_calls
from localko.samplers.protocol import RegionSampler, Scope


def population(seed, p=40, K=3, rate=0.05):
    rng = np.random.default_rng(seed)
    theta = rng.permuted(np.tile(np.linspace(0.05, 0.95, K), (p, 1)), axis=1)
    return GenotypeHMM.from_parameters(np.full(p, rate), np.full((p, K), 1 / K), theta)


def drifted(model, seed, spread=0.25):
    theta = model.theta_ + np.random.default_rng(seed).normal(0, spread, model.theta_.shape)
    return GenotypeHMM.from_parameters(model.r_, model.alpha_, theta.clip(0.02, 0.98))


def snps(X, chromosomes=None):
    chromosomes = chromosomes or ["1"] * X.shape[1]
    columns = (Column(f"rs{j}", "genotype", chromosome=c) for j, c in enumerate(chromosomes))
    return Block(X, tuple(columns))


def scope_of(block, rows=None, held=(), covariates=None, groups=None):
    n, p = block.values.shape
    return Scope(
        block,
        covariates or Block(np.empty((n, 0)), ()),
        np.arange(p) if groups is None else groups,
        np.ones(n, dtype=bool) if rows is None else rows,
        np.setdiff1d(np.arange(p), held),
        np.array(held, dtype=int),
    )


def draw(scope, n_states=3, seed=1):
    model = GenotypeHMM(n_states).fit_region(scope, seed)
    return model.draw(scope, seed + 1), model.note


def shift(X, Xk, weight=1.0):
    """The z-score of E[weight (X - Xk)] for each column: standard normal if exchangeable."""
    terms = (X - Xk.astype(float)) * np.reshape(weight, (-1, 1))
    return terms.sum(axis=0) / np.sqrt((terms**2).sum(axis=0) + 1e-12)


def linkage_shift(X, Xk):
    """The z-scores of E[(X_j - Xk_j) X_{j+1}]."""
    terms = (X - Xk.astype(float))[:, :-1] * (X - X.mean(axis=0))[:, 1:]
    return terms.sum(axis=0) / np.sqrt((terms**2).sum(axis=0))


def rms(z):
    return np.sqrt(np.mean(z**2))


def test_em_recovers_the_linkage_of_the_true_model():
    truth = population(0)
    X, fresh = truth.simulate(3_000, seed=1), truth.simulate(1_000, seed=2)
    fitted = GenotypeHMM(4).fit(X)
    assert fitted.source == "fitted" and fitted.theta_.shape == (40, 4)
    assert rms(linkage_shift(fresh, fitted.sample(fresh, seed=3))) < 1.5
    assert rms(linkage_shift(fresh, GenotypeHMM(1).fit(X).sample(fresh, seed=3))) > 5
    again = np.corrcoef(fitted.simulate(5_000, seed=4).T)
    assert np.abs(again - np.corrcoef(X.T)).mean() < 0.03


def test_a_region_of_another_ancestry_gets_its_own_model():
    common = population(0)
    X = np.vstack([drifted(common, 1).simulate(500, seed=1), common.simulate(2_500, seed=2)])
    rows = np.arange(len(X)) < 500
    Xk, note = draw(scope_of(snps(X), rows))
    assert "fitted in the region" in note
    assert Xk.dtype == np.int8 and rms(shift(X[rows], Xk)) < 1.4
    assert rms(shift(X[rows], GenotypeHMM(3).fit(X).sample(X, seed=1)[rows])) > 3


def test_a_small_region_like_the_rest_borrows_nearly_everything():
    X = population(0).simulate(3_000, seed=1)
    note = draw(scope_of(snps(X), np.arange(3_000) < 100))[1]
    assert note.endswith("fitted to all rows") or float(note.split("weight ")[1][:4]) > 0.9


@pytest.mark.parametrize("as_covariate", [False, True])
def test_knockoffs_are_exchangeable_given_a_held_snp(as_covariate):
    X = population(0, p=9, K=2, rate=0.3).simulate(20_000, seed=1)
    block, others, rows = snps(X), np.delete(np.arange(9), 4), X[:, 4] >= 1
    scope = scope_of(block, rows, held=[4])
    if as_covariate:
        scope = scope_of(block.take(columns=others), rows, covariates=block.take(columns=[4]))
    tested, homozygous = X[rows][:, others], X[rows, 4] == 2

    def worst(Xk):
        return max(np.abs(shift(tested, Xk, part)).max() for part in (homozygous, ~homozygous))

    assert worst(draw(scope)[0]) < 3.5
    assert worst(draw(scope_of(block.take(columns=others), rows))[0]) > 8


def test_a_covariate_that_predicts_genotypes_gives_strata():
    common, rng = population(0), np.random.default_rng(0)
    X = np.vstack([drifted(common, seed).simulate(1_000, seed=seed) for seed in (1, 2)])
    component = np.repeat([-1.0, 1.0], 1_000) + rng.normal(0, 0.1, 2_000)
    age, constant = rng.normal(50, 10, 2_000), np.ones(2_000)
    columns = (Column("age"), Column("pc1"), Column("constant"))
    covariates = Block(np.column_stack([age, component, constant]), columns)
    Xk, note = draw(scope_of(snps(X), covariates=covariates))
    assert "2 strata" in note and rms(shift(X, Xk, component)) < 1.4
    Xk, note = draw(scope_of(snps(X), covariates=covariates.take(columns=[0, 2])))
    assert "strata" not in note and rms(shift(X, Xk, component)) > 3


def test_a_held_feature_that_shifts_linkage_but_no_frequency_gives_strata():
    X = np.vstack([population(seed).simulate(300, seed=seed) for seed in (1, 2)])
    values = np.column_stack([np.repeat([20.5, 70.5], 300), X])
    block = Block(values, (Column("age"), *(Column(f"x{j}", "count") for j in range(40))))
    Xk, note = draw(scope_of(block, held=[0]))
    assert Xk.shape == X.shape and Xk.dtype == float and "2 strata" in note


@pytest.mark.parametrize(("chromosome", "men"), [("X", 300), ("chr23", 600), ("4", 600)])
def test_one_haplotype_gives_no_heterozygous_knockoffs(chromosome, men):
    truth = population(0, p=80, rate=0.5)
    X = truth.simulate(600, seed=1)
    rng = np.random.default_rng(0)
    X[:men] = np.where(X[:men] == 1, 2 * rng.integers(0, 2, (men, 80)), X[:men])
    Xk = draw(scope_of(snps(X, [chromosome] * 80)))[0]
    assert not (Xk[:men] == 1).any() and (Xk[:men] != X[:men]).mean() > 0.1
    assert (Xk[men:] == 1).any(axis=1).all()


def test_chromosomes_are_separate_chains_even_if_interleaved():
    first, second = population(0).simulate(800, seed=1), population(1).simulate(800, seed=2)
    X = np.stack([first, second], axis=2).reshape(800, 80)
    sampler = GenotypeHMM(3).fit(snps(X, ["1", "2"] * 40))
    assert np.isinf(sampler.r_).tolist() == [True, True] + [False] * 78
    Xk, made = sampler.sample(X, seed=1), sampler.simulate(2_000, seed=1)
    for start in (0, 1):
        assert rms(linkage_shift(X[:, start::2], Xk[:, start::2])) < 1.5
    assert np.abs(np.corrcoef(made.T) - np.corrcoef(X.T)).mean() < 0.04


def test_results_depend_on_the_seed_alone():
    X = population(0, p=6_000, K=2).simulate(70, seed=1)
    before = X.copy()
    scope = scope_of(snps(X, ["1"] * 5_900 + ["2"] * 100), np.arange(70) < 50, held=[7])
    draws = []
    for n_jobs, seed in [(1, 1), (2, 1), (2, 5)]:
        with resources(n_jobs):
            draws.append(draw(scope, n_states=2, seed=seed)[0])
    assert np.array_equal(draws[0], draws[1]) and not np.array_equal(draws[0], draws[2])
    assert np.array_equal(X, before)


def test_the_seed_of_a_simulation_can_be_reused_for_its_knockoffs():
    model = population(0, K=1)
    model.theta_[:] = 0.5
    X = model.simulate(500, seed=0)
    assert abs(np.corrcoef(X.ravel(), model.sample(X, seed=0).ravel())[0, 1]) < 0.03


def test_groups_make_knockoffs_less_like_the_originals():
    model = population(0)
    X = model.simulate(500, seed=1)
    labels = [f"block {j // 10}" for j in range(40)]
    same = [(model.sample(X, 1, groups) == X).mean() for groups in (None, labels)]
    assert same[1] < same[0] - 0.05


def test_every_container_gives_the_same_knockoffs():
    model = population(0)
    X = model.simulate(50, seed=1)
    frame = pd.DataFrame(X).add_prefix("rs")
    expected = model.fit(X).sample(X, seed=1)
    assert model.source == "known" and isinstance(model, RegionSampler)
    for other in (X.astype(float), np.asfortranarray(X), frame, Genotypes.from_frame(frame)):
        Xk = model.sample(other, seed=1)
        assert Xk.dtype == np.int8 and np.array_equal(Xk, expected)


def test_missing_calls_are_drawn_from_their_neighbours():
    X = np.hstack([population(seed).simulate(600, seed=seed) for seed in (0, 1, 2)])
    gone = np.random.default_rng(0).random(X.shape) < 0.1
    gone[:, 40:80] = False
    block = snps(np.where(gone, np.int8(-1), X), ["1"] * 40 + ["2"] * 40 + ["3"] * 40)
    filled = impute_calls(block, seed=1)
    assert filled.dtype == np.int8 and np.array_equal(filled[~gone], X[~gone])
    assert (block.values[gone] == -1).all()
    assert (filled[gone] == X[gone]).mean() > 0.5  # allele frequencies alone give 0.375
    shares = [np.bincount(calls[gone]) / gone.sum() for calls in (filled, X)]
    np.testing.assert_allclose(*shares, atol=0.03)
    Xk = GenotypeHMM(3).fit(block).sample(block, seed=1)
    assert np.array_equal(Xk < 0, gone)


def test_regions_share_one_fit_and_get_what_they_would_alone(monkeypatch):
    common = population(0)
    X = np.vstack([drifted(common, 1).simulate(300, seed=1), common.simulate(600, seed=2)])
    block, first = snps(X), np.arange(900) < 300
    scopes = [scope_of(block, first), scope_of(block, ~first, held=[3])]
    alone = [GenotypeHMM(3).fit_region(scope, 1).draw(scope, 2) for scope in scopes]
    starts, start = [], em.GenotypeEM.start
    monkeypatch.setattr(em.GenotypeEM, "start", lambda *given: starts.append(1) or start(*given))
    models = GenotypeHMM(3).fit_regions(scopes, [1, 1])
    assert len(starts) == 1
    for model, scope, expected in zip(models, scopes, alone, strict=True):
        assert np.array_equal(model.draw(scope, 2), expected)


def test_em_stops_when_it_has_converged_and_says_when_it_has_not(monkeypatch):
    scope = scope_of(snps(population(0).simulate(300, seed=1), ["7"] * 40))
    monkeypatch.setattr(em, "_FREE_CALLS", 0)
    steps, count = [], em.GenotypeEM.count
    monkeypatch.setattr(em.GenotypeEM, "count", lambda *given: steps.append(1) or count(*given))
    assert "converged" not in draw(scope)[1] and len(steps) < 60
    monkeypatch.setattr(em, "_ROUNDS", (2, 32))
    assert "not converged at its last step on chromosome 7" in draw(scope)[1]


@pytest.mark.parametrize("values", [(0, 1), (1, 2), (0, 2)])
def test_a_backcross_and_inbred_lines_keep_their_two_values(values):
    rng = np.random.default_rng(0)
    crossovers = rng.random((1_000, 6)) < [0.5, 0.1, 0.1, 0.2, 0.1, 0.1]
    X = np.array(values, dtype=np.int8)[crossovers.cumsum(axis=1) % 2]
    Xk = draw(scope_of(snps(X)))[0]
    assert set(Xk.ravel()) == set(values) and (Xk != X).mean() > 0.03
    linkage = np.corrcoef(X.T, Xk.T)
    # A twentieth of the alleles is redrawn, which alone costs 0.04 of a correlation of 0.8.
    assert np.abs(np.diag(linkage, 1)[:5] - np.diag(linkage, 7)).mean() < 0.06
    gaps = snps(np.where(rng.random(X.shape) < 0.1, np.int8(-1), X))
    assert set(impute_calls(gaps, seed=1).ravel()) == set(values)


def test_an_autosome_numbered_23_is_diploid_even_in_a_few_homozygous_animals():
    X = population(0, p=80, rate=0.5).simulate(600, seed=1)
    X[:10] = 2 * (X[:10] > 0)
    assert (draw(scope_of(snps(X, ["23"] * 80)))[0][:10] == 1).any(axis=1).all()


GOOD = population(0, p=4).simulate(400, seed=1)
NAMED = pd.DataFrame(GOOD, columns=list("abcd"))
HALVES = np.full((4, 2), 0.5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: GenotypeHMM(0), "n_states"),
        (lambda: GenotypeHMM(5_000), "at most"),
        (lambda: GenotypeHMM().sample(GOOD), "not fitted"),
        (lambda: GenotypeHMM().simulate(5), "not fitted"),
        (lambda: GenotypeHMM().fit(GOOD[:3]), "10 rows"),
        (lambda: GenotypeHMM().fit(GOOD[0]), "dimensions"),
        (lambda: GenotypeHMM().fit(GOOD - 1), "0, 1 and 2"),
        (lambda: GenotypeHMM().fit(GOOD + 1), "0, 1 and 2"),
        (lambda: GenotypeHMM().fit(NAMED.assign(c=0.5)), "but c has"),
        (lambda: GenotypeHMM().fit(NAMED.assign(b=np.nan)), "but b has"),
        (lambda: GenotypeHMM().fit(NAMED.assign(d="AG")), "but d has"),
        (lambda: GenotypeHMM(2).fit(GOOD.clip(0, 1)).sample(GOOD), "has a third"),
        (lambda: GenotypeHMM(2).fit(NAMED).sample(NAMED[list("bacd")]), "'b' where"),
        (lambda: population(0).fit(GOOD), "describes 40 columns"),
        (lambda: population(0, p=4).sample(GOOD, groups=[0, 1, 0, 2]), "x0, x2"),
        (lambda: population(0, p=4).sample(GOOD, groups=[0, 1]), "one label"),
        (lambda: GenotypeHMM.from_parameters(np.ones(3), HALVES, HALVES), "shapes"),
        (lambda: GenotypeHMM.from_parameters(-np.ones(4), HALVES, HALVES), "0 or more"),
        (lambda: GenotypeHMM.from_parameters(np.ones(4), 2 * HALVES, HALVES), "sum to 1"),
        (lambda: GenotypeHMM.from_parameters(np.ones(4), HALVES, 3 * HALVES), "between"),
        (lambda: GenotypeHMM.from_parameters("r", HALVES, HALVES), "must be numbers"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(LocalkoError, match=message):
        call()


def false_discovery_proportions(n_states, runs):
    """Of the filter with an estimated model and a statistic that leans on it wholly."""
    X, proportions = population(0, p=60, K=3, rate=0.2).simulate(500 * runs, seed=1), []
    acting = np.arange(60) % 4 == 0
    for run, calls in enumerate(np.split(X, runs)):
        y = calls[:, acting].sum(axis=1) + np.random.default_rng(run).normal(size=500)
        Xk = GenotypeHMM(n_states).fit(calls).sample(calls, seed=run)
        W = np.abs((y - y.mean()) @ calls) - np.abs((y - y.mean()) @ Xk)
        selected = threshold(W, 0.2) <= W
        proportions.append((selected & ~acting).sum() / max(selected.sum(), 1))
    return proportions


def test_estimated_knockoffs_control_the_fdr_and_those_that_ignore_linkage_do_not(within):
    proportions = false_discovery_proportions(4, 40)
    assert within(proportions, 0.2) and np.mean(proportions) > 0.02
    assert not within(false_discovery_proportions(1, 8), 0.2)
