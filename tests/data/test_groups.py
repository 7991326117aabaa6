import numpy as np
import pandas as pd
import pytest

from localko.data.columns import Block, Column
from localko.data.groups import by_correlation, from_labels
from localko.data.source import open_source
from localko.errors import LocalkoError


def features(sources, noise=0.3, chromosomes=None, n=500):
    """Columns that are noisy copies of a few independent sources, with either sign."""
    rng = np.random.default_rng(0)
    p = len(sources)
    X = rng.normal(size=(n, max(sources) + 1))[:, sources] + noise * rng.normal(size=(n, p))
    chromosomes = chromosomes or [None] * p
    columns = tuple(Column(f"x{j}", chromosome=c) for j, c in enumerate(chromosomes))
    return Block(X * rng.choice([-1, 1], p), columns)


def test_clusters_join_correlated_columns_wherever_they_lie():
    codes, names = by_correlation(features([0, 1, 0, 2, 1]), 0.7, contiguous=False)
    assert codes.tolist() == [0, 1, 0, 2, 1] and names == ("x0 + x2", "x1 + x4", "x3")


def test_a_run_takes_in_whatever_lies_between_correlated_columns():
    codes, names = by_correlation(features([0, 1, 0, 2, 3, 3]), 0.7, contiguous=True)
    assert codes.tolist() == [0, 0, 0, 1, 2, 2] and names == ("x0..x2", "x3", "x4..x5")


@pytest.mark.parametrize("contiguous", [False, True])
def test_a_higher_resolution_gives_smaller_groups(contiguous):
    block = features([0, 0, 0, 1, 1], noise=0.6)
    assert len(by_correlation(block, 0.6, contiguous)[1]) == 2
    assert len(by_correlation(block, 0.9, contiguous)[1]) == 5


def test_runs_stop_at_chromosomes():
    block = features([0, 0, 0, 0], chromosomes=["1", "1", "2", "2"])
    assert by_correlation(block, 0.7, contiguous=True)[0].tolist() == [0, 0, 1, 1]


def test_a_run_that_is_too_long_is_cut_where_it_is_weakest():
    sources = [*np.resize(range(6), 69), 6, 0, *np.resize(range(6, 12), 69)]
    assert np.bincount(by_correlation(features(sources), 0.7, True)[0]).tolist() in (
        [69, 71],
        [71, 69],
    )


def test_the_chromosome_of_a_cross_is_not_cut():
    crossovers = np.random.default_rng(0).random((2, 400, 300)) < 1 / 300
    crossovers[:, :, 0] = np.random.default_rng(1).random((2, 400)) < 0.5
    calls = (crossovers.cumsum(axis=2) % 2).sum(axis=0)
    block = Block(calls, tuple(Column(f"m{j}", "genotype", chromosome="1") for j in range(300)))
    assert by_correlation(block, 0.7, contiguous=True)[1] == ("m0..m299",)


@pytest.mark.parametrize("seed", range(3))
def test_runs_are_contiguous_and_at_most_100_long(seed):
    sources = np.arange(900) // 20 + np.random.default_rng(seed).integers(0, 2, 900)
    codes, _ = by_correlation(features(sources, n=100), 0.7, contiguous=True)
    assert set(np.diff(codes)) == {0, 1} and np.bincount(codes).max() <= 100


def source_of(names):
    return open_source(pd.DataFrame(np.eye(3), columns=names), [1, 2, 3], None, None, None)


def test_labels_by_position_and_by_name_agree():
    names = ["a", "b", "c"]
    for groups in (["g", "b", "g"], {"a": "g", "c": "g"}, pd.Series({"c": "g", "a": "g"})):
        codes, labels = from_labels(groups, names, source_of(names))
        assert codes.tolist() == [0, 1, 0] and labels == ("g", "b")


@pytest.mark.parametrize(
    ("groups", "message"),
    [([1, 2], "one label"), ({"z": 1}, "'z'"), ({"a": "b"}, "both"), ([1, None, 1], "no label")],
)
def test_bad_labels_are_named(groups, message):
    with pytest.raises(LocalkoError, match=message):
        from_labels(groups, ["a", "b", "c"], source_of(["a", "b", "c"]))
