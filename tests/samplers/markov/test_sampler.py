import numpy as np
import pandas as pd
import pytest

from localko.data.columns import Block
from localko.data.encoding import encode
from localko.errors import LocalkoError
from localko.samplers.markov.sampler import MarkovChain
from localko.samplers.protocol import Scope


def sticky(n, p, stay, seed, K=3):
    rng = np.random.default_rng(seed)
    X = rng.integers(0, K, (n, p))
    for j in range(1, p):
        X[:, j] = np.where(rng.random(n) < stay, X[:, j - 1], X[:, j])
    return X


def agreement_shift(X, Xk, neighbours):
    """A z-score: do the originals agree with their neighbours more often than the knockoffs?"""
    per_row = (np.equal(X, neighbours) * 1.0 - np.equal(Xk, neighbours)).sum(axis=1)
    return abs(per_row.sum()) / np.sqrt((per_row**2).sum())


def scope_of(block, rows, held=(), covariates=None):
    n, p = block.values.shape
    covariates = covariates or Block(np.empty((n, 0)), ())
    tested = np.setdiff1d(np.arange(p), held)
    return Scope(block, covariates, np.arange(p), rows, tested, np.array(held, dtype=int))


def draw(scope):
    return MarkovChain().fit_region(scope, 1).draw(scope, 2)


def test_an_estimated_chain_keeps_the_values_and_their_dependence():
    X = np.array([-2.5, 0.0, 7.0])[sticky(2_000, 12, 0.7, seed=0)]
    chain = MarkovChain().fit(X)
    Xk = chain.sample(X, seed=1)
    assert chain.source == "fitted" and set(Xk.ravel()) == {-2.5, 0.0, 7.0}
    assert (Xk != X).mean() > 0.1 and np.array_equal(Xk, chain.sample(X, seed=1))
    assert agreement_shift(X[:, 1:], Xk[:, 1:], X[:, :-1]) < 3
    assert agreement_shift(X[:, 1:], Xk[::-1, 1:], X[:, :-1]) > 10


def test_a_region_with_other_dependence_gets_its_own_chain():
    X = np.vstack([sticky(600, 12, 0.8, seed=0), sticky(2_400, 12, 0.0, seed=1)])
    block, rows = encode(pd.DataFrame(X)), np.arange(3_000) < 600
    inside, pooled = X[rows], MarkovChain().fit(X).sample(X, seed=1)[rows]
    assert agreement_shift(inside[:, 1:], draw(scope_of(block, rows))[:, 1:], inside[:, :-1]) < 3
    assert agreement_shift(inside[:, 1:], pooled[:, 1:], inside[:, :-1]) > 10


@pytest.mark.parametrize("as_covariate", [False, True])
def test_knockoffs_are_exchangeable_given_a_held_column(as_covariate):
    X = sticky(6_000, 5, 0.7, seed=0)
    block, rows, others = encode(pd.DataFrame(X)), X[:, 2] > 0, [0, 1, 3, 4]
    scope = scope_of(block, rows, held=[2])
    if as_covariate:
        X, others = X[:, :3], [0, 1]
        scope = scope_of(block.take(columns=others), rows, covariates=block.take(columns=[2]))
    tested, held = X[rows][:, others], X[rows][:, [2]]
    assert agreement_shift(tested, draw(scope), held) < 3
    assert agreement_shift(tested, draw(scope_of(block.take(columns=others), rows)), held) > 6


def labelled():
    codes = sticky(300, 5, 0.5, seed=0)
    columns = {
        "base": np.array(list("ACG"))[codes[:, 0]],
        "size": pd.Categorical.from_codes(codes[:, 1], ["s", "m", "l"], ordered=True),
        "flag": codes[:, 2] > 0,
        "count": codes[:, 3] * 10,
        "site": pd.Categorical.from_codes(codes[:, 4], [7, 8, 9]),
    }
    return pd.DataFrame(columns, index=np.arange(300) + 1_000)


def test_a_frame_of_labels_comes_back_with_its_types():
    X = labelled()
    chain = MarkovChain().fit(X)
    for part in (X, X[X["base"] != "A"]):
        Xk = chain.sample(part, seed=1)
        assert Xk.index.equals(part.index) and Xk.dtypes.equals(X.dtypes)
        assert all(set(Xk[name]) == set(X[name]) for name in X)
        assert 0.4 < (Xk["base"] == part["base"]).mean() < 0.9


def test_a_region_draw_encodes_factors():
    scope = scope_of(encode(labelled()), np.arange(300) < 200)
    assert draw(scope).shape == scope.originals().encoded().shape == (200, 7)


KNOWN = MarkovChain.from_parameters([0.5, 0.5], [[[1.0, 0.0], [0.5, 0.5]]])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: MarkovChain().sample([[0, 1]]), "not fitted"),
        (lambda: MarkovChain().fit(np.arange(200.0).reshape(100, 2)), "at most 32"),
        (lambda: MarkovChain().fit([[0, 1], [np.nan, 1]]), "none missing, unlike x0"),
        (lambda: MarkovChain().fit([[0, 1], [2, 0]]).sample([[1, 1]]), "did not have"),
        (lambda: MarkovChain().fit(labelled()).sample(labelled().assign(base="T")), "did not have"),
        (lambda: KNOWN.sample([[0, 1]]), "probability 0"),
        (lambda: KNOWN.fit([[0, 2]]), "others in x1"),
        (lambda: KNOWN.sample([[0, 0, 0]]), "describes 2 columns"),
        (lambda: MarkovChain.from_parameters([0.5, 0.6], np.eye(2)), "sum to 1"),
        (lambda: MarkovChain.from_parameters([0.5, 0.5], np.eye(3)), "K = 2"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(LocalkoError, match=message):
        call()
