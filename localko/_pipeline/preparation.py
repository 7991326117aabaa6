"""From the arguments that name data to the rows, columns and given regions of a run."""

from __future__ import annotations

from typing import Any

from localko._pipeline.options import Options
from localko.data.prepare import Prepared, prepare
from localko.data.roles import Roles
from localko.data.source import open_source
from localko.regions.given import Given, specify
from localko.regions.learn.learner import Learn
from localko.samplers.fastphase.sampler import impute_calls

__all__ = ["Roles", "prepare_run"]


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
