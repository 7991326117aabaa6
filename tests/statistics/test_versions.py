"""The barrier: what a statistic is shown must not depend on which version is the original."""

import numpy as np
import pytest

from localko.data.clusters import Clusters
from localko.statistics.versions import Pairs, Referee, pool_size

OWNER = np.array([0, 1, 1, 2])


def cells(n=300, seed=0):
    """A continuous column, a group of two, and an indicator whose pairs differ in five rows."""
    rng = np.random.default_rng(seed)
    X, Xk = rng.normal(size=(2, n, 4))
    X[:, 3] = Xk[:, 3] = np.arange(n) < 20
    X[:2, 3], X[-3:, 3] = 0, 1
    return X, Xk


def pool_of(X, Xk, copies=6, clusters=None, seed=1):
    referee = Referee(X, Xk)
    clusters = Clusters(len(X), clusters)
    return referee, referee.pool(np.arange(4), OWNER, pool_size(copies), clusters, seed)


def relabelled(X, Xk, pool, version):
    """The data in which these versions, one for each hypothesis, are the originals."""
    lower = (pool.values(version, np.arange(4)) == np.minimum(pool.first, pool.second)).T
    swap = lower != (Xk > X)
    return np.where(swap, Xk, X), np.where(swap, X, Xk)


def first_wins(referee, scores, copies):
    """The blocks, and the W of a statistic that favours the first version of each."""
    block = referee.narrow(scores, copies)
    return block, referee.signed(block[:, 0], np.ones(3))


def test_swapping_any_cells_leaves_the_pairs_as_they_were():
    X, Xk = cells()
    swap = np.random.default_rng(1).random(X.shape) < 0.5
    before, after = Pairs(X, Xk), Pairs(np.where(swap, Xk, X), np.where(swap, X, Xk))
    residual = np.random.default_rng(2).normal(size=(1, len(X)))
    assert np.array_equal(before.extremes(np.arange(4)), after.extremes(np.arange(4)))
    assert np.array_equal(before.correlations(residual), after.correlations(residual))


@pytest.mark.parametrize("copies", [1, 6])
def test_every_version_of_a_pool_leads_to_the_same_pool(copies):
    X, Xk = cells()
    pool, rng = pool_of(X, Xk, copies)[1], np.random.default_rng(3)
    for _ in range(10):
        version = rng.integers(2 * pool.size, size=3)
        referee, other = pool_of(*relabelled(X, Xk, pool, version), copies)
        assert np.array_equal(other.first, pool.first)
        assert np.array_equal(other.second, pool.second)
        assert (referee._original == version)[:2].all()


@pytest.mark.parametrize("steps", [(1,), (2,), (6,), (11,), (6, 2), (12, 3, 1)], ids=str)
def test_the_favourite_is_the_original_once_in_each_block(steps):
    X, Xk = cells(256)
    pool, copies = pool_of(X, Xk, steps[0])[1], steps[-1]
    scores = np.random.default_rng(4).integers(40, size=(3, 2 * pool.size)).astype(float)
    wins, blocks = {}, {}
    for original in range(2 * pool.size):
        referee, _ = pool_of(*relabelled(X, Xk, pool, np.full(3, original)), steps[0])
        left = scores
        for step in steps[:-1]:
            left = np.take_along_axis(scores, referee.narrow(left, step), axis=1) % 7
        versions, W = first_wins(referee, left, copies)
        if W[0]:
            block = tuple(versions[0])
            blocks.setdefault(block, set()).add(original)
            wins[block] = wins.get(block, 0) + (W[0] > 0)
    assert len(blocks) == pool.size // steps[0] * steps[0] // copies
    assert all(set(block) == found and len(found) == 2 * copies for block, found in blocks.items())
    assert set(wins.values()) == {1}


def test_among_identical_versions_any_is_the_original(within):
    X, Xk = cells(40)
    Xk[:, 3], Xk[0, 3] = X[:, 3], 1
    wins = []
    for seed in range(600):
        # The one cell that differs is a fair coin, as it is for a null feature.
        X[0, 3], Xk[0, 3] = Xk[0, 3], X[0, 3]
        referee, _ = pool_of(X, Xk, 3, seed=seed)
        wins.append(first_wins(referee, np.zeros((3, 512)), 3)[1][2] > 0)
    assert within(wins, 1 / 6)
    assert np.mean(wins) > 0.1


def test_groups_and_clusters_are_swapped_whole():
    X, Xk = cells()
    clusters = np.random.default_rng(5).integers(60, size=len(X))
    pool = pool_of(X, Xk, clusters=clusters)[1]
    swapped = pool.values(np.array([7, 300, 0]), np.arange(4)) != pool.first
    assert np.array_equal(swapped[1], swapped[2])
    assert 0.2 < swapped[0].mean() < 0.8
    assert all(np.ptp(swapped[0][clusters == c] * 1) == 0 for c in np.unique(clusters))


def test_a_contest_with_a_constant_version_does_not_count():
    X, Xk = cells()
    X[:, 3], Xk[:, 3] = np.arange(300) == 0, 0
    assert first_wins(pool_of(X, Xk)[0], np.zeros((3, 512)), 6)[1][2] == 0
    X[1, 3] = Xk[1, 3] = 1
    assert first_wins(pool_of(X, Xk, 1)[0], np.zeros((3, 2)), 1)[1][2] != 0


def test_no_attribute_of_the_pairs_or_the_pool_tells_the_original():
    def shown(X, Xk):
        referee, pool = pool_of(X, Xk)
        referee.pairs.extremes(np.arange(4))
        return [*vars(referee.pairs).values(), *vars(pool).values()]

    X, Xk = cells()
    moved = relabelled(X, Xk, pool_of(X, Xk)[1], np.array([7, 300, 41]))
    assert not np.array_equal(moved[0], X)
    assert all(map(np.array_equal, shown(X, Xk), shown(*moved)))


def test_the_referee_answers_in_turn_and_repeats_only_the_narrowing():
    steps = [
        lambda referee: referee.pool(np.arange(4), OWNER, 256, Clusters(300), 1),
        lambda referee: referee.narrow(np.zeros((3, 512)), 6),
        lambda referee: referee.signed(np.zeros(3, int), np.ones(3)),
    ]
    for done in range(4):
        for wrong in {0, 1, 2} - {done} - ({1} if done == 2 else set()):
            referee = Referee(*cells())
            for step in steps[:done]:
                step(referee)
            with pytest.raises(RuntimeError, match="twice or out of turn"):
                steps[wrong](referee)
