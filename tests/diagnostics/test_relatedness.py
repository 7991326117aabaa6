import numpy as np
import pandas as pd
import pytest

import localko as lk
from localko._pipeline.options import Options
from localko._pipeline.plan import whole_data
from localko._pipeline.preparation import Roles, prepare_run
from localko.diagnostics.relatedness import examine
from tests.readers.genotypes.genotype_cases import sibships


def warnings_of(X, y, **roles):
    prepared, _ = prepare_run(X, y, None, Roles(**roles), "auto", Options.checked(seed=1))
    found = examine(prepared, {"all": whole_data(prepared.data)})
    assert len(found.caveats) == len(found.warnings)
    return " ".join(found.warnings)


def outcome(X, seed):
    rng = np.random.default_rng(seed)
    return X[:, rng.choice(X.shape[1], 10)] @ np.full(10, 0.5) + rng.normal(size=len(X))


@pytest.mark.parametrize("seed", range(3))
def test_siblings_are_noticed_unless_they_are_given_as_clusters(seed):
    X, family = sibships(100, 4, 200, seed)
    order = np.random.default_rng(seed).permutation(400)
    X, family, y = X[order], family[order], outcome(X, seed)[order]
    assert "close relatives" in warnings_of(X, y)
    assert "in other clusters" in warnings_of(X, y, clusters=np.arange(400) // 2)
    assert warnings_of(X, y, clusters=family) == ""
    assert warnings_of(sibships(400, 1, 200, seed)[0], y) == ""


@pytest.mark.parametrize("seed", range(3))
def test_ancestry_is_named_only_if_the_outcome_follows_it_and_no_covariate_does(seed):
    rng, population = np.random.default_rng(seed), np.repeat([0, 1], 400)
    X = rng.binomial(2, (rng.uniform(0.3, 0.7, 200) + rng.normal(0, 0.08, (2, 200)))[population])
    table = pd.DataFrame(X).add_prefix("rs").assign(population=population)
    genotypes = lk.Genotypes.from_frame(table.iloc[:, :-1]).with_principal_components(2)
    y = outcome(X, seed)
    assert warnings_of(genotypes, y) == ""
    assert "population structure" in warnings_of(genotypes, y + population)
    assert warnings_of(genotypes, y + population, covariates=["PC1", "PC2"]) == ""
    assert warnings_of(table, y + population, covariates="population") == ""


def test_linkage_in_one_short_stretch_is_neither_kinship_nor_ancestry(data_dir):
    genotypes = lk.read_genotypes(data_dir / "lct" / "LCT")
    assert warnings_of(genotypes, outcome(genotypes.calls, 0)) == ""


def test_a_questionnaire_of_0_1_and_2_is_not_taken_for_genotypes():
    rng = np.random.default_rng(0)
    trait = rng.normal(size=(500, 1))
    answers = np.digitize(trait + rng.normal(size=(500, 60)), [-0.5, 0.5])
    assert warnings_of(answers, trait[:, 0] + rng.normal(size=500)) == ""


def test_one_window_shows_no_relatives_and_says_that_ancestry_is_unchecked():
    X = sibships(100, 4, 200, 0)[0]
    calls = pd.DataFrame(X).add_prefix("rs")
    places = pd.DataFrame(
        {"id": calls.columns, "chromosome": "1", "position": range(1, 40_000, 200)}
    )
    genotypes = lk.Genotypes.from_frame(calls, places).with_principal_components(1)
    for covariates, notes in ((None, 1), ("PC1", 0)):
        roles, options = Roles(covariates), Options.checked(seed=1)
        prepared, _ = prepare_run(genotypes, outcome(X, 0), None, roles, "auto", options)
        found = examine(prepared, {})
        assert not found.warnings and len(found.notes) == notes
