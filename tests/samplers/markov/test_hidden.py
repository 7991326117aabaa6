import numpy as np
import pandas as pd
import pytest

from localko.errors import LocalkoError
from localko.samplers.markov.hidden import HiddenMarkov

INITIAL = [0.5, 0.5]
TRANSITIONS = np.array([[0.95, 0.05], [0.05, 0.95]])
EMISSIONS = np.array([[0.9, 0.1, 0.0], [0.0, 0.1, 0.9]])
MODEL = HiddenMarkov.from_parameters(INITIAL, TRANSITIONS, EMISSIONS)


def test_one_matrix_stands_for_the_same_one_at_every_step():
    X = pd.DataFrame(np.random.default_rng(0).integers(0, 3, (40, 6)), columns=list("abcdef"))
    repeated = np.tile(TRANSITIONS, (5, 1, 1)), np.tile(EMISSIONS, (6, 1, 1))
    Xk = HiddenMarkov.from_parameters(INITIAL, *repeated).fit(X).sample(X, seed=1)
    assert MODEL.source == "known" and not Xk.equals(X)
    pd.testing.assert_frame_equal(Xk, MODEL.sample(X, seed=1))


def test_a_long_chain_does_not_underflow():
    X = np.repeat(np.tile([0, 2], 200), 50)[None, :]
    assert 0.8 < (MODEL.sample(X, seed=1) == X)[:, -2_000:].mean() < 0.95


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: MODEL.fit([[0, 3]]), "0 to 2"),
        (lambda: HiddenMarkov(INITIAL, np.eye(2), EMISSIONS).sample([[0, 2]]), "probability 0"),
        (lambda: HiddenMarkov(INITIAL, TRANSITIONS, np.eye(3)), "emissions must have shape"),
        (lambda: HiddenMarkov(INITIAL, [TRANSITIONS], [EMISSIONS] * 3), "emissions must have"),
        (lambda: HiddenMarkov(INITIAL, TRANSITIONS, [EMISSIONS] * 3).fit([[0]]), "describes 3"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(LocalkoError, match=message):
        call()
