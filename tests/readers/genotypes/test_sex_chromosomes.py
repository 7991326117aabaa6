import numpy as np
import pandas as pd
import pytest

import localko as lk
from localko._pipeline import streaming
from localko.data.prepare import prepare
from localko.data.source import open_source
from localko.readers.genotypes import genotypes as genotypes_module
from localko.readers.genotypes.sex_chromosomes import find_y
from localko.samplers.markov import chromosomes
from localko.samplers.protocol import Scope

MALE = np.arange(600) % 2 == 0


def cohort(name="Y", frequency=0.3):
    """Ten autosomal variants and twenty on Y, where females have a few stray calls."""
    rng = np.random.default_rng(0)
    on_y = 2.0 * rng.binomial(1, frequency, (600, 20))
    on_y[~MALE[:, None] & (rng.random(on_y.shape) > 0.03)] = np.nan
    calls = pd.DataFrame(np.hstack([rng.binomial(2, 0.3, (600, 10)), on_y])).add_prefix("v")
    where = pd.DataFrame({"id": calls.columns, "chr": ["1"] * 10 + [name] * 20})
    y = MALE * (2 + 0.8 * calls["v13"].fillna(0).to_numpy()) + rng.normal(size=600)
    return lk.Genotypes.from_frame(calls, where), y


@pytest.mark.parametrize("name", ["Y", "chrY", "W", "24", "NC_000024.10"])
def test_carriers_are_found_from_the_calls(name):
    genotypes = cohort(name)[0]
    found = find_y(genotypes.panel())
    assert np.array_equal(found.carriers, MALE) and found.variants.sum() == 20
    assert genotypes.filter(max_missing=0.05).shape == (600, 30)


def test_an_autosome_that_many_lack_is_no_y():
    calls = cohort()[0].to_frame().iloc[:, :10]
    calls[~MALE] = np.nan
    assert find_y(lk.Genotypes.from_frame(calls).panel()) is None


@pytest.mark.parametrize("streamed", [False, True])
def test_the_effect_of_a_y_variant_is_that_among_males(monkeypatch, streamed):
    if streamed:
        monkeypatch.setattr(genotypes_module, "MOST_HELD", 0)
        monkeypatch.setattr(streaming, "SHORTLISTED", 20)
    genotypes, y = cohort()
    result = lk.local_knockoffs(genotypes, y, seed=1)
    among_males = np.polyfit(genotypes.calls[MALE, 13], y[MALE], 1)[0]
    estimate = result.effects.set_index("feature").loc["v13", "estimate"]
    assert estimate == pytest.approx(among_males, abs=0.03)
    assert not any("Drew" in note for note in result.notes)


@pytest.mark.parametrize("valid", [True, False])
def test_knockoffs_on_y_follow_the_law_of_its_carriers(monkeypatch, valid):
    """The invalid variant fits one chain to both sexes, as it does where Y is a small part."""
    monkeypatch.setattr("localko.samplers.markov.shrinkage.find_strata", lambda scope: None)
    if not valid:
        monkeypatch.setattr(chromosomes, "_has_y", lambda scope, features: None)
    source = open_source(*cohort(frequency=0.1))
    data = prepare(source, (), family="auto", missing="error", seed=1, impute_calls=None).data
    every = np.arange(30)
    scope = Scope(data.features, data.covariates, every, np.ones(600, bool), every, every[:0])
    Xk = lk.samplers.GenotypeHMM(4).fit_region(scope, 1).draw(scope, 1)[:, 10:]
    gaps = (Xk - data.features.values[:, 10:])[MALE].mean(axis=1)
    z = gaps.mean() / (gaps.std() / np.sqrt(len(gaps)))
    assert (abs(z) < 3) == valid and Xk[~MALE].any() != valid
