import numpy as np
import pytest

from localko.data.clusters import Clusters

VISITS = Clusters.of(np.array([7, 3, 7, 5, 7, 3]))


def test_clusters_are_numbered_in_the_order_of_their_ids():
    assert VISITS.labels.tolist() == [2, 0, 2, 1, 2, 0]
    assert (VISITS.sizes.tolist(), VISITS.first.tolist()) == ([2, 1, 3], [1, 3, 0])
    assert [rows.tolist() for rows in VISITS.by_size] == [[[3]], [[1, 5]], [[0, 2, 4]]]
    assert VISITS.previous().tolist() == [4, 5, 0, 3, 2, 1]
    assert VISITS.sums(np.arange(6.0)).tolist() == [6, 3, 6]
    assert np.flatnonzero(VISITS.whole(np.arange(6) == 5)).tolist() == [1, 5]


def test_rows_that_are_all_alone_are_independent():
    alone = VISITS.take(np.array([0, 1, 3]))
    assert alone.independent and alone.declared and not VISITS.independent


@pytest.mark.parametrize("rows", [np.arange(9) % 3 > 0, np.array([1, 2, 4, 5, 7, 8]), slice(3, 9)])
def test_the_trivial_form_answers_as_clusters_of_one_row_do(rows):
    values = np.random.default_rng(0).normal(size=(2, 6))

    def answers(clusters):
        counts = clusters.labels, clusters.sizes, clusters.first, clusters.usual_size
        return *counts, clusters.means(values), clusters.whole(values > 0), clusters.previous()

    trivial, ones = Clusters(9).take(rows), Clusters.of(np.arange(9)).take(rows)
    assert not trivial.declared
    assert all(map(np.array_equal, answers(trivial), answers(ones)))
