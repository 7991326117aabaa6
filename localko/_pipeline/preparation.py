"""From the arguments that name data to the rows, columns and given regions of a run."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from localko._pipeline.options import Options
from localko.data.prepare import Prepared, prepare
from localko.data.roles import Roles
from localko.data.screening import constant
from localko.data.source import open_source
from localko.regions.given import Given, specify
from localko.regions.learn.learner import Learn
from localko.samplers.fastphase.sampler import impute_calls

__all__ = ["Roles", "prepare_run", "with_whole_groups"]


def prepare_run(
    X: Any,
    y: Any,
    regions: Any,
    roles: Roles,
    family: str,
    options: Options,
    knockoffs: Any = "auto",
) -> tuple[Prepared, Given]:
    """The rows and columns that a run uses, and its given regions."""
    source = open_source(X, y, **vars(roles))
    learned = isinstance(regions, Learn)
    given = Given() if learned else specify(regions, source.columns, source.features)
    prepared = prepare(
        source,
        given.columns,
        wanted=(regions.candidates or ()) if learned else (),
        family=family,
        knockoffs=knockoffs,
        missing=options.missing,
        seed=options.seed,
        impute_calls=impute_calls,
    )
    return prepared, given


def with_whole_groups(prepared: Prepared) -> Prepared:
    """Give each tested group back its constant members, whose supplied knockoffs may vary."""
    data = prepared.data
    dropped = np.flatnonzero(~data.usable & np.isin(data.groups, data.groups[data.usable]))
    usable = data.usable.copy()
    usable[dropped] = constant(data.features.values[:, dropped])
    return replace(prepared, data=replace(data, usable=usable))
