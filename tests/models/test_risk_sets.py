import numpy as np
import pytest

from localko.models.risk_sets import RiskSets


def efron_weights(sets, times, event, strata, entry):
    """Each row's weight in the risk set of each event, straight from the definition."""
    weights, earlier = np.zeros((len(sets.rows), len(times))), []
    for e, i in enumerate(sets.rows):
        own = strata == strata[i]
        tied = own & (times == times[i]) & (event == 1)
        at_risk = own & (entry < times[i]) & (times >= times[i])
        weights[e] = at_risk - tied * tied[earlier].sum() / tied.sum()
        earlier.append(i)
    return weights


@pytest.mark.parametrize("delayed", [False, True])
@pytest.mark.parametrize("n_strata", [1, 4, 150])
def test_sums_are_those_of_the_definition(delayed, n_strata):
    rng = np.random.default_rng(n_strata)
    for n, moments, rate in [(1, 2, 1), (9, 3, 0), (9, 3, 0.5), (300, 8, 0.6), (300, 10**6, 0.3)]:
        entry = rng.integers(moments, size=n) * delayed - 1.0
        times, event = entry + rng.integers(1, moments, n), (rng.random(n) < rate) * 1.0
        strata = rng.integers(n_strata, size=n)
        sets = RiskSets(times, event, strata, entry if delayed else None)
        weights = efron_weights(sets, times, event, strata, entry)
        by_row, by_event = rng.normal(size=(n, 2)), rng.normal(size=(len(weights), 2))
        assert sorted(sets.rows) == list(np.flatnonzero(event))
        np.testing.assert_allclose(sets.facing(by_row), weights @ by_row, atol=1e-10)
        np.testing.assert_allclose(sets.faced(by_event), weights.T @ by_event, atol=1e-10)


def test_a_late_entrant_of_huge_risk_does_not_round_an_early_risk_set_away():
    sets = RiskSets(np.array([1.0, 2, 4]), np.ones(3), entry=np.array([0.0, 0, 3]))
    risk = np.array([1e-20, 1e-20, 1e20])
    np.testing.assert_allclose(sets.at_risk(risk), [2e-20, 1e-20, 1e20])
    np.testing.assert_allclose(risk * sets.accumulated(1 / sets.at_risk(risk)), [0.5, 1.5, 1])
