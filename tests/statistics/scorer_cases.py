"""Small designs for testing a scorer on its own."""

import numpy as np

from localko.models.outcome import Outcome
from localko.statistics.design import Design

FAMILIES = ["gaussian", "binomial", "poisson", "multinomial", "cox"]


def outcome_of(family, eta, rng):
    """An outcome that rises with ``eta``. Survival times are heavily tied, and some are zero."""
    n = len(eta)
    if family == "gaussian":
        return Outcome(eta + rng.normal(size=n))
    if family == "binomial":
        return Outcome((1.5 * eta > rng.logistic(size=n)).astype(float), family)
    if family == "poisson":
        return Outcome(rng.poisson(np.exp(0.6 * eta)).astype(float), family)
    if family == "multinomial":
        utility = np.outer(eta, [1, 0, -1]) + rng.gumbel(size=(n, 3))
        return Outcome(utility.argmax(axis=1).astype(float), family)
    times = np.round(rng.exponential(np.exp(-eta)), 1)
    return Outcome(times, family, event=(rng.random(n) < 0.8).astype(float))


def design_of(pairs, outcome, covariates=None, groups=None):
    n, m = len(pairs), pairs.shape[1] // 2
    groups = np.arange(m) if groups is None else np.asarray(groups)
    basis = np.empty((n, 0))
    if covariates is not None:
        basis = np.linalg.qr(covariates - covariates.mean(axis=0))[0] * np.sqrt(n)
    return Design(
        pairs, pairs.mean(axis=0), pairs.std(axis=0), groups, int(groups.max()) + 1, basis, outcome
    )


def planted(family, n=400, m=10, seed=0, groups=None):
    """Columns 0 and 1 act, upwards and downwards, and so does the second column of pair 2."""
    rng = np.random.default_rng(seed)
    pairs = rng.normal(size=(n, 2 * m))
    eta = 0.8 * (pairs[:, 0] - pairs[:, 1] + pairs[:, m + 2])
    return design_of(pairs, outcome_of(family, eta, rng), groups=groups)


def confounded(family, adjust, n=600, m=8, seed=0):
    """Column 0 only echoes a covariate that acts. Column 1 acts."""
    rng = np.random.default_rng(seed)
    pairs, covariate = rng.normal(size=(n, 2 * m)), rng.normal(size=(n, 1))
    pairs[:, 0] += 1.5 * covariate[:, 0]
    outcome = outcome_of(family, 1.2 * covariate[:, 0] + 0.6 * pairs[:, 1], rng)
    return design_of(pairs, outcome, covariate if adjust else None)


def assert_finds_planted(W):
    assert min(W[0], W[1], -W[2]) > 1.5 * np.abs(W[3:]).max()


def awkward(family, seed):
    """Few rows, rare binary columns, rare outcomes, and covariates that may separate them."""
    rng = np.random.default_rng(seed)
    n, m = int(rng.choice([8, 15, 40])), int(rng.choice([1, 3, 25]))
    pairs = (rng.random((n, 2 * m)) < 0.15).astype(float)
    pairs[rng.integers(1, n, 2 * m), np.arange(2 * m)] = 1
    pairs[0] = 0
    rare = np.zeros(n)
    rare[rng.choice(n, rng.integers(1, 5), replace=False)] = 1
    if family == "cox":
        outcome = Outcome(rng.integers(0, rng.integers(1, 6), n).astype(float), family, event=rare)
    elif family == "binomial":
        outcome = Outcome(rare, family)
    else:
        outcome = Outcome(rare * rng.choice([1, 2, 3, 500], n), family)
    covariates = [None, rng.normal(size=(n, 2)), rare[:, None], pairs[:, :1]][seed % 4]
    return design_of(pairs, outcome, covariates)
