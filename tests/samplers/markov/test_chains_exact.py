"""Exchangeability of Markov and HMM knockoffs, by enumerating every outcome of tiny models.

The law of a path's knockoff is read off the compiled kernels themselves: each of their draws is a
step function of one uniform number, and bisection finds the steps.
"""

import itertools

import numpy as np
import pytest
from scipy import stats

from localko.samplers.fastphase import draws as genotype_draws
from localko.samplers.fastphase.em import GenotypeLaw
from localko.samplers.fastphase.lanes import WIDTH
from localko.samplers.fastphase.sampler import GenotypeHMM
from localko.samplers.markov import draws as markov_draws
from localko.samplers.markov.hidden import HiddenMarkov
from localko.samplers.markov.sampler import MarkovChain

P, K = 4, 3
GROUPINGS = [(0, 1, 2, 3), (0, 1, 1, 2), (0, 0, 0, 1), (0, 0, 1, 1), (0, 0, 0, 0)]
ROWS = np.array(list(itertools.product(range(K), repeat=P)))
PLACE_VALUE = K ** np.arange(P)[::-1]
COLUMNS = np.arange(P)

rng = np.random.default_rng(5)
INITIAL = rng.dirichlet(np.full(K, 3.0))
TRANSITIONS = 0.5 * rng.dirichlet(np.ones(K), (P - 1, K)) + 0.5 * np.eye(K)
TRANSITIONS[1, 0] = [0.7, 0.3, 0.0]
EMISSIONS = 0.5 * rng.dirichlet(np.ones(K), (P, K)) + 0.5 * np.eye(K)
R = np.array([0.0, 0.3, 0.9, 0.15])
ALPHA = rng.dirichlet(np.full(K, 2.0), P)
THETA = rng.permuted(np.tile([0.08, 0.45, 0.9], (P, 1)), axis=1)
STAY = np.exp(-R[1:, None, None])
HAPLOTYPE_TRANSITIONS = STAY * np.eye(K) + (1 - STAY) * ALPHA[1:, None, :]


def ends_of(groups):
    return np.append(np.flatnonzero(np.diff(groups)) + 1, P)


def path_law(initial, transitions):
    steps = transitions[COLUMNS[:-1], ROWS[:, :-1], ROWS[:, 1:]]
    return initial[ROWS[:, 0]] * steps.prod(axis=1)


def law_of_kernel(kernel, ends, paths):
    """P(knockoff | path) of ``kernel(paths, uniforms)``, which draws each group backward."""
    order = np.concatenate([part[::-1] for part in np.split(COLUMNS, ends[:-1])])
    path, U, chance = paths, np.full((len(paths), P), 0.5), np.ones(len(paths))
    for j in order:
        edges = [np.zeros(len(U))]
        for k in range(K - 1):
            low, high = np.zeros(len(U)), np.ones(len(U))
            for _ in range(44):
                U[:, j] = (low + high) / 2
                above = kernel(ROWS[path], U)[:, j] > k
                low, high = np.where(above, low, U[:, j]), np.where(above, U[:, j], high)
            edges.append(high)
        edges = np.column_stack([*edges, np.ones(len(U))])
        path, U = np.repeat(path, K), np.repeat(U, K, axis=0)
        U[:, j] = ((edges[:, 1:] + edges[:, :-1]) / 2).ravel()
        chance = (chance[:, None] * np.diff(edges)).ravel()
    law = np.zeros((len(ROWS), len(ROWS)))
    np.add.at(law, (path, kernel(ROWS[path], U) @ PLACE_VALUE), chance)
    return law


def markov_joint(groups, transitions=TRANSITIONS):
    """P(path, knockoff), when the kernel believes in ``transitions``."""
    Q, ends = np.concatenate([np.tile(INITIAL, (1, K, 1)), transitions]), ends_of(groups)
    prior = path_law(INITIAL, TRANSITIONS)
    kernel = lambda Z, U: markov_draws.knockoff_paths(Q, ends, Z, U)  # noqa: E731
    return prior[:, None] * law_of_kernel(kernel, ends, np.flatnonzero(prior))


def hidden_joint(groups):
    emit = EMISSIONS[COLUMNS, ROWS[:, None, :], ROWS[None, :, :]].prod(axis=2)
    return emit.T @ markov_joint(groups) @ emit


def haplotype_joint(groups, r=R):
    """P(alleles, knockoff alleles) of one haplotype, over the rows of 0 and 1."""
    table, ends = GenotypeLaw.of(r, ALPHA, THETA).table, ends_of(groups)
    work = np.zeros(((P + 1) * K, WIDTH), np.float32)

    def in_lanes(values):
        padded = np.resize(values, (-(-len(values) // WIDTH), WIDTH, P))
        return np.ascontiguousarray(padded.transpose(0, 2, 1), dtype=np.float32)

    def kernel(Z, U):
        paths, randoms = in_lanes(Z), in_lanes(U)
        copies = np.empty_like(paths)
        for path, random, copy in zip(paths, randoms, copies, strict=True):
            genotype_draws._knock_off_path(table, ends, path, random, work, copy)
        return copies.transpose(0, 2, 1).reshape(-1, P)[: len(Z)].astype(int)

    prior = path_law(ALPHA[0], HAPLOTYPE_TRANSITIONS)
    paths = prior[:, None] * law_of_kernel(kernel, ends, np.arange(len(ROWS)))
    theta, alleles = THETA[COLUMNS, ROWS][:, None, :], ROWS[ROWS.max(axis=1) < 2]
    emit = np.where(alleles == 1, theta, 1 - theta).prod(axis=2)
    return alleles @ PLACE_VALUE, emit.T @ paths @ emit


def genotype_joint(groups, r=R):
    codes, one = haplotype_joint(groups, r)
    summed = (codes[:, None] + codes).ravel()
    joint = np.zeros((len(ROWS), len(ROWS)))
    np.add.at(joint, (summed[:, None], summed), np.kron(one, one))
    return joint


def asymmetry(joint, groups):
    """The largest total variation between the law and the law with one group swapped."""
    table, worst = joint.reshape((K,) * 2 * P), 0.0
    for group in set(groups):
        swapped = np.tile(np.array(groups) == group, 2)
        axes = np.where(swapped, np.roll(np.arange(2 * P), P), np.arange(2 * P))
        worst = max(worst, np.abs(table - table.transpose(axes)).sum() / 2)
    return worst


def fit_to(joint, X, Xk):
    """The p-value of the chi-squared test that pairs of rows follow ``joint``."""
    pairs = (X @ PLACE_VALUE) * len(ROWS) + Xk @ PLACE_VALUE
    seen, expected = np.bincount(pairs, minlength=joint.size), joint.ravel() * len(X)
    common = expected >= 5
    seen = np.append(seen[common], seen[~common].sum())
    expected = np.append(expected[common], expected[~common].sum() + 1e-9)
    return stats.chi2.sf(((seen - expected) ** 2 / expected).sum(), len(seen) - 1)


def rows_from(joint, n=200_000):
    chances = joint.sum(axis=1)
    return ROWS[np.random.default_rng(1).choice(len(ROWS), n, p=chances / chances.sum())]


@pytest.mark.parametrize("groups", GROUPINGS)
@pytest.mark.parametrize(
    ("enumerate_law", "sampler", "tolerance"),
    [
        (markov_joint, MarkovChain.from_parameters(INITIAL, TRANSITIONS), 1e-11),
        (hidden_joint, HiddenMarkov.from_parameters(INITIAL, TRANSITIONS, EMISSIONS), 1e-11),
        (genotype_joint, GenotypeHMM.from_parameters(R, ALPHA, THETA), 1e-6),  # float32
    ],
    ids=["markov", "hidden", "genotype"],
)
def test_the_law_is_exchangeable_and_sample_follows_it(enumerate_law, sampler, tolerance, groups):
    joint = enumerate_law(groups)
    assert joint.sum() == pytest.approx(1)
    assert asymmetry(joint, groups) < tolerance
    assert np.trace(joint) < 0.5, "a copy of X would be exchangeable too"
    X = rows_from(joint).astype(np.int8)
    assert fit_to(joint, X, sampler.sample(X, seed=2, groups=groups)) > 1e-3


def test_enumeration_rejects_invalid_knockoffs():
    alone, grouped = GROUPINGS[:2]
    assert asymmetry(markov_joint(grouped), alone) > 1e-3
    assert asymmetry(genotype_joint(grouped), alone) > 1e-3
    assert asymmetry(markov_joint(alone, 0.9 * TRANSITIONS + 0.1 / K), alone) > 1e-3
    assert asymmetry(genotype_joint(alone, 1.5 * R), alone) > 1e-3


def test_the_chi_squared_test_rejects_a_slightly_wrong_sampler():
    joint = genotype_joint(GROUPINGS[0])
    X = rows_from(joint).astype(np.int8)
    wrong = GenotypeHMM.from_parameters(1.5 * R, ALPHA, THETA)
    assert fit_to(joint, X, wrong.sample(X, seed=2)) < 1e-6


def test_simulate_follows_the_model():
    expected = genotype_joint(GROUPINGS[-1]).sum(axis=1)
    X = GenotypeHMM.from_parameters(R, ALPHA, THETA).simulate(100_000, seed=3)
    seen = np.bincount(X @ PLACE_VALUE, minlength=len(ROWS))
    assert X.dtype == np.int8
    assert stats.chisquare(seen, expected / expected.sum() * len(X)).pvalue > 1e-3


def test_haploid_rows_get_the_knockoffs_of_one_haplotype():
    groups = GROUPINGS[1]
    codes, one = haplotype_joint(groups)
    joint = np.zeros((len(ROWS), len(ROWS)))
    joint[np.ix_(2 * codes, 2 * codes)] = one
    X, rng = rows_from(joint, 50_000), np.random.default_rng(4)
    haploid, diploid = GenotypeLaw.of(R, ALPHA, THETA, 1.0), GenotypeLaw.of(R, ALPHA, THETA)
    assert fit_to(joint, X, haploid.knockoffs(X, ends_of(groups), rng)) > 1e-3
    assert fit_to(joint, X, diploid.knockoffs(X, ends_of(groups), rng)) < 1e-6


def test_missing_calls_are_drawn_jointly_from_their_conditional_law():
    law = genotype_joint(GROUPINGS[-1]).sum(axis=1).reshape((K,) * P)
    expected = law[2, :, :, 0].ravel()
    X = np.tile(np.array([2, -1, -1, 0], np.int8), (40_000, 1))
    filled = GenotypeLaw.of(R, ALPHA, THETA).complete(X, np.random.default_rng(6))
    assert (filled[:, [0, 3]] == [2, 0]).all()
    seen = np.bincount(K * filled[:, 1] + filled[:, 2], minlength=K * K)
    assert stats.chisquare(seen, expected / expected.sum() * len(X)).pvalue > 1e-3
