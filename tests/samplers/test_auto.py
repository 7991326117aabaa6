import numpy as np
import pandas as pd
import pytest

from localko.data.columns import Block, Column
from localko.data.encoding import as_frame, encode
from localko.samplers.auto import MOST_SEQUENTIAL, pick
from localko.simulate.designs import ar1_features


def picked(X):
    return pick(encode(as_frame(X)))


@pytest.mark.parametrize("shape", [(12, 5), (30, 900), (100, 900), (400, 900), (5000, 50)])
def test_normal_tables_get_the_gaussian_sampler_at_any_size(shape):
    for seed in range(10):
        X = 1e8 + np.random.default_rng(seed).normal(size=shape)
        assert picked(X) == ("gaussian", "every feature is numeric and roughly bell-shaped")


def test_rounded_and_uniform_measurements_are_near_enough():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"age": rng.normal(50, 10, 800).round(), "dose": rng.random(800)})
    assert picked(X)[0] == "gaussian"


@pytest.mark.parametrize(
    "column",
    [
        lambda rng: rng.random(800) < 0.3,
        lambda rng: rng.choice(list("abc"), 800),
        lambda rng: rng.integers(0, 3, 800),
        lambda rng: rng.poisson(1.5, 800),
        lambda rng: rng.lognormal(size=800),
        lambda rng: rng.standard_t(2, 800),
        lambda rng: rng.normal(size=800) * (rng.random(800) < 0.6),
    ],
)
def test_one_column_unlike_a_normal_is_named_and_gets_the_sequential_sampler(column):
    rng = np.random.default_rng(1)
    name, reason = picked(pd.DataFrame({"plain": rng.normal(size=800), "odd": column(rng)}))
    assert name == "sequential"
    assert reason.endswith("(odd)")


def test_a_very_wide_table_falls_to_the_gaussian_sampler_and_says_so():
    name, reason = picked(np.random.default_rng(2).random((40, MOST_SEQUENTIAL + 1)) < 0.5)
    assert name == "gaussian"
    assert "1,001 columns" in reason
    assert "binary" in reason


def test_genotypes_get_the_hidden_markov_model():
    columns = (Column("rs1", "genotype"), Column("rs2", "genotype"))
    assert pick(Block(np.zeros((5, 2), dtype=np.int8), columns))[0] == "hmm"


def bell_shaped(seed, rho=0.5):
    return ar1_features(1500, 20, rho, np.random.default_rng(seed))


def test_curves_and_shared_tails_get_the_sequential_sampler():
    X = bell_shaped(3)
    assert picked(X)[0] == "gaussian"
    scale = np.exp(0.2 * np.random.default_rng(4).normal(size=(1500, 1)))
    assert picked(X * scale) == ("sequential", "the features have heavy tails together")
    X[:, 3] += np.abs(X[:, 11])
    assert picked(X) == ("sequential", "some features curve with others (x11)")


@pytest.mark.parametrize("rho", [0.7, 0.2])
def test_a_covariate_that_changes_correlations_gets_the_sequential_sampler(rho):
    site = np.arange(1500) % 3
    X = np.where(site[:, None] == 1, bell_shaped(5, rho), bell_shaped(6, 0.7)) + site[:, None] / 4
    covariates = encode(pd.DataFrame({"age": np.arange(1500.0), "site": site.astype(str)}))
    name, reason = pick(encode(as_frame(X)), covariates)
    assert name == ("gaussian" if rho == 0.7 else "sequential")
    assert rho == 0.7 or reason.endswith("levels of site")
