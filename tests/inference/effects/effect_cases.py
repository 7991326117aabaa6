"""Running the estimation alone, on a table and some rules."""

from dataclasses import replace

import numpy as np
import pandas as pd

from localko.data.clusters import Clusters
from localko.data.columns import Block, Column
from localko.data.dataset import Dataset
from localko.inference.effects import Subgroup, estimate
from localko.models.families import FAMILIES
from localko.models.outcome import Outcome
from localko.samplers.protocol import Scope


def outcome(family, signal, rng, **parts):
    y = FAMILIES[family].simulate(signal, rng)
    if family == "cox":
        return Outcome(y[:, 0], family, event=y[:, 1], **parts)
    levels = ("a", "b", "c") if family == "multinomial" else None
    return Outcome(y, family, levels=levels, **parts)


def correlated(n, p, rho, rng):
    """Standard normal columns with correlation rho ** distance."""
    X = rng.standard_normal((n, p))
    for j in range(1, p):
        X[:, j] = rho * X[:, j - 1] + np.sqrt(1 - rho**2) * X[:, j]
    return X


def estimated(
    X,
    y,
    regions=None,
    *,
    factors=(),
    groups=None,
    clusters=None,
    wanted=(),
    masked=False,
    kind="continuous",
):
    """Columns are named x0, x1, ...; those at ``factors`` hold codes, with 0 as the reference."""
    n, p = X.shape
    columns = [Column(f"x{j}", kind) for j in range(p)]
    for j in factors:
        levels = tuple(f"L{k}" for k in range(int(X[:, j].max()) + 1))
        columns[j] = replace(columns[j], kind="factor", levels=levels)
    features, none = Block(X, tuple(columns)), Block(np.empty((n, 0)), ())
    names = features.names if groups is None else [f"g{g}" for g in pd.unique(groups)]
    groups = np.arange(p) if groups is None else groups
    data = Dataset(
        features,
        none,
        y,
        groups,
        tuple(names),
        np.ones(p, bool),
        clusters=Clusters(len(X), clusters),
    )
    subgroups = [
        Subgroup(
            name,
            Scope(features, none, groups, rows, np.arange(p), np.arange(0)),
            np.array(wanted, dtype=int),
        )
        for name, rows in (regions or {"all": np.ones(n, bool)}).items()
    ]
    return estimate(data, subgroups, masked)
