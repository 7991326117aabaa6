"""Marginal covariances, unlike a regression, do nothing to hide a poor knockoff."""

import numpy as np
import pytest

from localko.data.columns import Block
from localko.data.encoding import as_frame, encode
from localko.inference.thresholds import threshold
from localko.samplers import Gaussian, Sequential
from localko.samplers.protocol import Scope

N, P, ACTING = 400, 24, 8


def visits(rng):
    who = np.arange(N) // 8
    X = rng.normal(size=(N // 8, P))[who] + 0.5 * rng.normal(size=(N, P))
    return X, 2 * rng.normal(size=N // 8)[who], who


def curves(rng):
    X = rng.normal(size=(N, P))
    u = X[:, 0] ** 2 - 1
    X[:, ACTING:] += 0.5 * u[:, None] * (np.arange(P - ACTING) % 2)
    return X, 4 * u, None


def false_shares(make, sampler, told=True):
    shares = []
    for seed in range(30):
        X, rest, who = make(np.random.default_rng(seed))
        y = X[:, :ACTING].sum(axis=1) + rest
        columns, rows = np.arange(P), np.ones(N, dtype=bool)
        parts = encode(as_frame(X)), Block(X[:, :0], ()), columns, rows, columns, columns[:0]
        scope = Scope(*parts, clusters=who if told else None)
        Xk = sampler().fit_region(scope, seed).draw(scope, seed)
        W = np.abs((y - y.mean()) @ X) - np.abs((y - y.mean()) @ Xk)
        selected = threshold(W, 0.2) <= W
        shares.append(selected[ACTING:].sum() / max(selected.sum(), 1))
    return shares


@pytest.mark.parametrize("sampler", [Gaussian, Sequential])
def test_the_fdr_holds_with_clusters_and_fails_without(sampler, within):
    assert within(false_shares(visits, sampler), 0.2)
    assert not within(false_shares(visits, Gaussian, told=False), 0.2)


def test_the_fdr_holds_where_nulls_follow_a_curve_and_fails_with_a_straight_line(within):
    assert within(false_shares(curves, Sequential), 0.2)
    assert not within(false_shares(curves, Gaussian), 0.2)
