import numpy as np
import pytest

from localko.data import splits
from localko.data.clusters import Clusters


@pytest.fixture(params=range(5))
def clustered(request):
    rng = np.random.default_rng(request.param)
    return rng, rng.permutation(np.repeat(np.arange(80) * 7, rng.integers(1, 9, 80)))


def whole(chosen, clusters):
    inside = np.zeros(len(clusters), dtype=bool)
    inside[chosen] = True
    return not set(clusters[inside]) & set(clusters[~inside])


def test_no_cluster_is_divided(clustered):
    rng, clusters = clustered
    n, rows, by = len(clusters), np.arange(len(clusters)), Clusters.of(clusters)
    folds = splits.folds(by, 5, rng)
    assert all(whole(folds == k, clusters) for k in range(5))
    assert np.ptp(np.bincount(folds)) <= 8
    half = splits.split(by, 0.5, rng)
    assert whole(half, clusters)
    assert len(set(clusters[half])) == 40
    for some in (splits.subsample(rows, 100, rng, by), splits.thin(rows, 100, by)):
        assert whole(some, clusters)
        assert 70 <= len(some) <= 100
    assert sorted(clusters[splits.one_per_cluster(by, rng)]) == sorted(set(clusters))
    assert not whole(splits.split(Clusters(n), 0.5, rng), clusters)


def test_a_rare_label_is_spread(clustered):
    rng, clusters = clustered
    rare = np.zeros(len(clusters), dtype=bool)
    rare[np.unique(clusters, return_index=True)[1][:10]] = True
    for by in (Clusters(len(rare)), Clusters.of(clusters)):
        assert np.bincount(splits.folds(by, 5, rng, rare)[rare]).tolist() == [2] * 5
        assert splits.split(by, 0.5, rng, rare)[rare].sum() == 5


def test_subsamples_keep_to_the_rows_offered():
    rng, rows = np.random.default_rng(0), np.arange(10, 50, 2)
    assert np.array_equal(splits.subsample(rows, 99, rng), rows)
    assert splits.thin(rows, 2).tolist() == [10, 48]
    assert len(set(splits.subsample(rows, 7, rng)) & set(rows)) == 7
    assert len(splits.subsample(rows, 7, rng, Clusters.of(np.zeros(50, dtype=int)))) == 7
