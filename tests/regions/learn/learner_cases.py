"""Small data sets for the tests of the learners."""

import numpy as np
import pandas as pd

from localko.data.clusters import Clusters
from localko.data.columns import Block
from localko.data.dataset import Dataset
from localko.data.encoding import encode
from localko.data.rules import parse
from localko.models.outcome import Outcome
from localko.regions.learn.learner import learn_masked, learn_openly

FAMILIES = ["gaussian", "binomial", "poisson", "multinomial", "cox"]


def outcome(signal, family, rng):
    signal = np.asarray(signal, dtype=float)
    n = len(signal)
    if family == "gaussian":
        return Outcome(signal + rng.standard_normal(n))
    if family == "binomial":
        return Outcome((signal + rng.logistic(size=n) > 0).astype(float), family)
    if family == "poisson":
        return Outcome(rng.poisson(np.exp(0.5 + signal / 2)).astype(float), family)
    if family == "multinomial":
        utility = np.outer(signal, [0, 1, -0.5]) + rng.gumbel(size=(n, 3))
        return Outcome(utility.argmax(axis=1).astype(float), family)
    time, censoring = rng.exponential(np.exp(-signal)), rng.exponential(3, n)
    return Outcome(np.minimum(time, censoring), family, event=(time < censoring).astype(float))


def dataset(frame, y, covariates=(), groups=None, usable=None):
    features = encode(frame.drop(columns=list(covariates)))
    given = encode(frame[list(covariates)]) if covariates else Block(np.empty((len(frame), 0)), ())
    p = len(features.columns)
    groups = np.arange(p) if groups is None else np.asarray(groups)
    usable = np.ones(p, dtype=bool) if usable is None else np.asarray(usable)
    return Dataset(
        features,
        given,
        y,
        groups,
        tuple(map(str, np.unique(groups))),
        usable,
        clusters=Clusters(len(y.values)),
    )


def normal_frame(n, p, rng):
    return pd.DataFrame(rng.standard_normal((n, p)), columns=[f"x{j}" for j in range(p)])


def mixed_frame(n, rng):
    """Independent columns of every kind, so that a second call gives exact knockoffs."""
    grades = ["low", "mid", "high", "top"]
    return normal_frame(n, 8, rng).assign(
        snp=rng.binomial(2, 0.6, n),
        age=rng.integers(20, 80, n),
        sex=rng.choice(["F", "M"], n),
        site=rng.choice(["a", "b", "c", "it's"], n),
        clinic=rng.choice([f"c{k:02}" for k in range(12)], n),
        grade=pd.Categorical(rng.choice(grades, n), grades, ordered=True),
    )


def two_sided(frame, side):
    """x0 and x1 act on one side, and x2 and x3 on the other."""
    return np.where(side, frame.x0 - frame.x1, frame.x2 + frame.x3)


def mixed_case(n, seed, side, family="gaussian", **options):
    rng = np.random.default_rng(seed)
    frame = mixed_frame(n, rng)
    data = dataset(frame, outcome(two_sided(frame, side(frame)), family, rng), **options)
    copy = encode(mixed_frame(n, rng)[data.features.names])
    return frame, data, Block(copy.values, data.features.columns)


def masked_tree(spec, data, knockoffs, seed):
    return learn_masked(spec, data, knockoffs, seed).tree


def open_tree(spec, data, seed, shortlist=None):
    return learn_openly(spec, data, seed, shortlist).tree


def rows_of(node, data):
    return np.ones(data.n, bool) if node.rule is None else parse(node.rule).evaluate(data.column)


def agreement(tree, data, side):
    """The share of rows that the root's split puts on the right side, whichever it calls first."""
    same = np.mean(rows_of(tree.root.children[0], data) == np.asarray(side))
    return max(same, 1 - same)
