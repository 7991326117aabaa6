import numpy as np
import pytest

import localko as lk
from localko.inference.thresholds import qvalues, select


def slow_threshold(W, q, offset=1):
    for t in sorted(abs(w) for w in W if w != 0):
        if (offset + sum(-t >= W)) / max(1, sum(t <= W)) <= q:
            return t
    return np.inf


def slow_derandomised(W, q):
    m, e = W.shape[1], np.zeros(W.shape[1])
    for row in W:
        for t in sorted(abs(w) for w in row if w != 0):
            above, false = sum(row >= t), 1 + sum(row <= -t)
            if false / max(above, 1) <= q / 2 or above < 2 / q - 1e-9:
                e += m * (row >= t) / false / len(W)
                break
    ordered = sorted(e, reverse=True)
    k = max((k for k in range(1, m + 1) if ordered[k - 1] >= m / (q * k) - 1e-9), default=0)
    return e, (e >= ordered[k - 1]) if k else np.zeros(m, dtype=bool)


def tied_W(seed, shape):
    return np.random.default_rng(seed).integers(-3, 12, shape).astype(float)


@pytest.mark.parametrize("offset", [0, 1])
@pytest.mark.parametrize("q", [0.05, 0.1, 0.2, 0.5])
def test_threshold_equals_its_definition(q, offset):
    for seed in range(50):
        W = tied_W(seed, seed)
        assert lk.threshold(W, q, offset) == slow_threshold(W, q, offset)


def test_zero_is_never_selected_and_discoveries_come_in_numbers():
    assert lk.threshold([0.0] * 50 + [1.0] * 5, 0.2) == 1.0
    assert lk.threshold([0.0] * 50 + [1.0] * 4, 0.2) == np.inf
    assert lk.threshold(np.zeros(9), 0.5, offset=0) == np.inf


def test_qvalue_is_the_lowest_level_that_selects():
    for seed in range(30):
        W = tied_W(seed, 40)
        lowest = qvalues(W)
        for q in [*np.unique(lowest[lowest < 1]), 0.01, 0.17, 0.9]:
            assert np.array_equal(lowest <= q, lk.threshold(W, q) <= W)


@pytest.mark.parametrize("q", [0.1, 0.2, 0.35])
def test_derandomising_equals_its_definition(q):
    n_selected = 0
    for seed in range(20):
        W = np.random.default_rng(seed).normal(size=(6, 60)) + 4 * (np.arange(60) < seed + 8)
        selection, (e, selected) = select(W, q), slow_derandomised(W, q)
        assert np.allclose(selection.evalue, e)
        assert np.array_equal(selection.selected, selected)
        assert (selection.qvalue[selected] <= q).all()
        n_selected += selected.sum()
    assert n_selected > 50


def test_knockoff_plus_controls_the_fdr_and_offset_zero_does_not(within):
    W = np.random.default_rng(0).normal(size=(1000, 30))
    assert within([np.isfinite(lk.threshold(w, 0.2)) for w in W], 0.2)
    assert not within([np.isfinite(lk.threshold(w, 0.2, offset=0)) for w in W], 0.2)


def test_evalues_control_the_fdr_and_voting_does_not(within):
    rng, by_evalue, by_vote = np.random.default_rng(1), [], []
    for _ in range(40):
        W = rng.normal(size=(10, 80)) + 3.5 * (np.arange(80) < 12)
        selection = select(W, 0.2)
        for fdps, chosen in ((by_evalue, selection.selected), (by_vote, selection.frequency > 0)):
            fdps.append(chosen[12:].sum() / max(chosen.sum(), 1))
    assert within(by_evalue, 0.2)
    assert not within(by_vote, 0.2)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([1.0], 0), "fdr"),
        (([1.0], 1), "fdr"),
        (([1.0], float("nan")), "fdr"),
        (([1.0], "0.1"), "fdr"),
        (([1.0], 0.1, 2), "offset"),
        (([np.nan],), "NaN"),
        (([[1.0]],), "vector"),
        ((["a"],), "numbers"),
    ],
)
def test_bad_input(arguments, cause):
    with pytest.raises(lk.LocalkoError, match=cause):
        lk.threshold(*arguments)
