import numpy as np

from localko.models.outcome import Outcome
from localko.statistics.folds import assign_folds, pool_rare_classes


def test_two_rare_rows_never_share_a_fold():
    for seed in range(30):
        rare = np.random.default_rng(seed).permutation(23) < 2
        for outcome in (
            Outcome(rare * 1.0, "binomial"),
            Outcome(rare * 4.0, "poisson"),
            Outcome(np.arange(23.0), "cox", event=rare * 1.0),
        ):
            folds = assign_folds(outcome, 5, seed)
            assert len(set(folds[rare])) == 2
            assert np.ptp(np.bincount(folds)) <= 1


def test_only_rare_classes_are_merged():
    values = np.repeat([0.0, 2, 5, 6], [10, 1, 8, 2])
    pooled, note = pool_rare_classes(Outcome(values, "multinomial"))
    np.testing.assert_array_equal(pooled.values, np.repeat([0, 2, 1, 2], [10, 1, 8, 2]))
    assert "merged" in note
