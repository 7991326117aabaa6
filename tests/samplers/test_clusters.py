from dataclasses import replace

import numpy as np
import pytest

from localko.data.clusters import Clusters
from localko.data.columns import Block
from localko.data.encoding import as_frame, encode
from localko.diagnostics.exchangeability import diagnose
from localko.samplers import Gaussian, Sequential
from localko.samplers.clusters import correlate, rotate
from localko.samplers.protocol import Scope
from localko.simulate.designs import ar1_features


def uneven(rng, count):
    return rng.permutation(np.repeat(3 * np.arange(count), rng.integers(1, 8, count)))


def scope_of(X, who):
    n, p = X.shape
    none, columns = Block(np.zeros((n, 0)), ()), np.arange(p)
    rows = np.ones(n, dtype=bool)
    return Scope(encode(as_frame(X)), none, columns, rows, columns, columns[:0], clusters=who)


def test_the_rotation_is_orthogonal_and_puts_each_sum_first():
    clusters = Clusters.of(uneven(np.random.default_rng(0), 6))
    identity = np.eye(len(clusters.labels))
    R = rotate(clusters, identity)
    np.testing.assert_allclose(
        [rotate(clusters, R, back=True), R @ R.T], [identity, identity], atol=1e-12
    )
    np.testing.assert_allclose(
        R.T[clusters.first], clusters.sums(identity).T / clusters.sizes[:, None] ** 0.5
    )


@pytest.mark.parametrize(("weight", "expected"), [(0, -1 / 3), (0.5, 0), (0.75, 2 / 3), (1, 1)])
def test_shared_noise_stays_standard_normal(weight, expected):
    clusters = Clusters.of(np.arange(20_000) // 4)
    noise = correlate(clusters, np.random.default_rng(1).normal(size=20_000), weight)
    assert noise.var() == pytest.approx(1, abs=0.05)
    assert clusters.correlation(noise) == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("sampler", [Gaussian, Sequential])
def test_knockoffs_vary_within_and_between_clusters_as_their_features_do(sampler):
    rng = np.random.default_rng(2)
    who = uneven(rng, 600)
    clusters, n = Clusters.of(who), len(who)
    between = np.array([0.7, 0.7, 1, 0.7, 0, 0.4, 0.4, 0.9])
    X = ar1_features(600, 8, 0.6, rng)[clusters.labels] * between**0.5
    X += ar1_features(n, 8, -0.3, rng) * (1 - between) ** 0.5
    if sampler is Sequential:
        X[:, [1, 2]], X[:, 5] = X[:, [1, 2]] > 0.3, np.exp(X[:, 5] / 2)

    def knockoffs(scope):
        Xk = sampler().fit_region(scope, 1).draw(scope, 1)
        return Xk, diagnose(X, Xk, np.arange(8), X[:, :0], list("abcdefgh"), 1, clusters=clusters)

    Xk, found = knockoffs(scope_of(X, who))
    assert not found.rejected
    assert found.similarity < 0.6
    np.testing.assert_allclose(Xk[:, 2], Xk[clusters.first, 2][clusters.labels], atol=1e-9)
    likeness = [clusters.correlation((A - A.mean(axis=0)).T) for A in (X, Xk)]
    np.testing.assert_allclose(*likeness, atol=0.08)
    assert knockoffs(replace(scope_of(X, who), clusters=None))[1].cause == "clusters"


@pytest.mark.parametrize("sampler", [Gaussian, Sequential])
@pytest.mark.parametrize("length", [4, 20])
def test_knockoffs_drift_within_clusters_as_their_features_do(sampler, length):
    series = ar1_features(6 * 2000 // length, length, 0.8, np.random.default_rng(4))
    X, who = series.reshape(6, 2000).T, np.arange(2000) // length
    Xk = sampler().fit_region(scope_of(X, who), 1).draw(scope_of(X, who), 1)
    for lag in (1, 3):
        steps = [(A[lag:] - A[:-lag])[who[lag:] == who[:-lag]].var() for A in (X, Xk)]
        assert steps[1] == pytest.approx(steps[0], rel=0.25)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("who", [[0] * 12, [0, *range(11)], [0] * 9 + [1, 2, 2], [0, 1] * 6])
def test_the_gaussian_sampler_takes_awkward_clusters(who):
    X = np.random.default_rng(3).normal(size=(12, 5))
    X[:, 1], X[:, 2] = who, 1
    scope = scope_of(X, np.array(who))
    Xk = Gaussian().fit_region(scope, 1).draw(scope, 1)
    assert np.isfinite(Xk).all()
    assert (Xk[:, 2] == 1).all()
