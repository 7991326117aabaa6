"""The O(K^2) recursions against the plain O(K^4) ones on ordered pairs of states."""

import numpy as np
import pytest

from localko.samplers.fastphase.em import GenotypeLaw
from localko.samplers.fastphase.recursions import expected_counts, log_likelihoods, workspace
from localko.samplers.fastphase.sampler import GenotypeHMM


def parameters(p, K, seed):
    rng = np.random.default_rng(seed)
    theta = rng.beta(0.5, 0.5, (p, K)).clip(0.01, 0.99)
    return rng.uniform(0.01, 0.5, p), rng.dirichlet(np.ones(K), p), theta


def plain_recursions(r, alpha, theta, x):
    """log P(x), and the expected jumps, ones and zeros, in float64."""
    p, K = theta.shape
    stay = np.exp(-np.append(np.inf, r[1:]))
    jump = (1 - stay)[:, None, None] * np.repeat(alpha[:, None, :], K, axis=1)
    Q = stay[:, None, None] * np.eye(K) + jump
    first, second = theta[:, :, None], theta[:, None, :]
    call = x[:, None, None]
    if_one = first * ((call == 2) * second + (call == 1) * (1 - second))
    if_zero = (1 - first) * ((call == 1) * second + (call == 0) * (1 - second))
    emit = if_one + if_zero + (call < 0)
    forward, mass = [np.full((K, K), 1 / K**2)], np.empty(p)
    for j in range(p):
        joint = Q[j].T @ forward[j] @ Q[j] * emit[j]
        mass[j] = joint.sum()
        forward.append(joint / mass[j])
    counts, backward = np.empty((p, 3, K)), np.ones((K, K))
    for j in reversed(range(p)):
        weight, prior = backward / mass[j], Q[j].T @ forward[j] @ Q[j]
        parts = jump[j].T @ forward[j] @ Q[j] * emit[j], prior * if_one[j], prior * if_zero[j]
        counts[j] = [2 * (part * weight).sum(axis=1) for part in parts]
        backward = Q[j] @ (weight * emit[j]) @ Q[j].T
    return np.log(mass).sum(), counts


@pytest.mark.parametrize(("n", "p", "K"), [(1, 1, 1), (3, 1, 4), (19, 30, 3), (2, 470, 24)])
def test_likelihood_and_counts_equal_the_plain_recursions(n, p, K):
    model = parameters(p, K, seed=p)
    X = GenotypeHMM.from_parameters(*model).simulate(n, seed=1)
    X[np.random.default_rng(0).random(X.shape) < 0.1] = -1
    logs, counts = zip(*(plain_recursions(*model, x) for x in X), strict=True)
    table = GenotypeLaw.of(*model).table
    np.testing.assert_allclose(log_likelihoods(table, X), logs, rtol=1e-5, atol=1e-5)
    np.testing.assert_allclose(expected_counts(table, X), sum(counts), rtol=1e-3, atol=1e-5)


def test_the_largest_case_above_crosses_checkpoints():
    assert 3 * workspace(470, 24)[2] < 470


def test_a_long_chromosome_does_not_underflow():
    model = parameters(30_000, 4, seed=0)
    sampler = GenotypeHMM.from_parameters(*model)
    X = sampler.simulate(16, seed=1)
    logs = log_likelihoods(GenotypeLaw.of(*model).table, X)
    assert np.isfinite(logs).all() and logs.max() < -10_000
    Xk = sampler.sample(X, seed=2)
    centred, centred_k = X - X.mean(axis=0), Xk - Xk.mean(axis=0)
    likeness = (centred * centred_k).reshape(16, 3, -1).mean(axis=(0, 2)) / centred.var()
    assert likeness.min() > 0.1 and np.ptp(likeness) < 0.02


def test_calls_that_the_parameters_all_but_forbid_stay_finite():
    p = 2_000
    table = GenotypeLaw.of(np.zeros(p), np.tile([1.0, 0.0], (p, 1)), np.eye(2)[np.arange(p) % 2])
    X = np.random.default_rng(0).integers(0, 3, (16, p), dtype=np.int8)
    assert np.isfinite(log_likelihoods(table.table, X)).all()
