"""From the arguments that name data to the rows, columns and given regions of a run."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from localko._pipeline.options import Options
from localko.data.checks.collinear import warnings_about
from localko.data.prepare import Prepared, prepare, regroup
from localko.data.roles import Roles
from localko.data.screening import constant
from localko.data.source import open_source
from localko.errors import LocalkoError, listing
from localko.regions.given import Given, specify
from localko.regions.learn.learner import Learn
from localko.samplers.fastphase.sampler import impute_calls
from localko.samplers.registry import Choice
from localko.statistics.dispatch import Statistic

__all__ = ["Call", "Roles", "prepare_run"]

_SMALL_TABLE = 25_000


@dataclass(frozen=True, eq=False)
class Call:
    """The arguments of `local_knockoffs` that are not `Options`."""

    X: Any
    y: Any
    regions: Any
    roles: Roles
    groups: Any
    family: str
    choice: Choice
    statistic: Statistic | dict[str, Statistic]

    @property
    def statistics(self) -> list[Statistic]:
        return [*self.statistic.values()] if isinstance(self.statistic, dict) else [self.statistic]

    def set_up(self, options: Options) -> tuple[Prepared, Given, Choice]:
        """The data, their given regions, and where the knockoffs come from."""
        arguments = self.X, self.y, self.regions, self.roles, self.family
        prepared, given = prepare_run(*arguments, options, self.choice.takes_factors)
        runs = self.choice.needs_runs(prepared.data.features)
        prepared = regroup(prepared, self.groups, options.resolution, runs)
        choice = self.choice.suited_to(prepared, given.columns, given.always_held(options.paired))
        if choice.name == "matrix" and options.draws > 1:
            raise LocalkoError("A knockoff matrix is one draw. For draws > 1, give a sampler.")
        prepared = prepared if choice.supplied is None else _with_whole_groups(prepared)
        return _with_alike(prepared, choice, options.sets and choice.makes_sets), given, choice

    def is_small(self, prepared: Prepared) -> bool:
        """Whether the run is nearly all Python, so that threads would only wait for each other."""
        usual = self.choice.is_built_in and all(each.takes_copies for each in self.statistics)
        return usual and prepared.data.features.values.size < _SMALL_TABLE


def prepare_run(
    X: Any,
    y: Any,
    regions: Any,
    roles: Roles,
    family: str,
    options: Options,
    takes_factors: bool = True,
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
        takes_factors=takes_factors,
        missing=options.missing,
        seed=options.seed,
        impute_calls=impute_calls,
    )
    return prepared, given


def _with_alike(prepared: Prepared, choice: Choice, sets: bool) -> Prepared:
    """Settle what becomes of duplicates and of features that others determine, and say so."""
    data, notes, warnings = prepared.data, [*prepared.notes], [*prepared.warnings]
    usable, names = data.usable.copy(), data.features.names
    if choice.supplied is not None:
        # To drop a feature for what its original equals, and not its knockoff, would be lopsided.
        usable[list(data.duplicates)] = True
        fate = "Each is tested against the knockoff that it is given."
    elif sets:
        fate = "They cannot be told apart, so they are tested as a set."
    else:
        fate = "Only the earlier of each is tested, and a discovery of it stands for both."
    if data.duplicates:
        pairs = (f"{names[copy]} = {names[first]}" for copy, first in data.duplicates.items())
        # Variants in perfect linkage are to be expected.
        remarks, most = (warnings, 20) if prepared.source.genotypes is None else (notes, 1)
        remarks.append(f"Duplicate columns: {listing(pairs, most)}. {fate}")
    lost = [tie for tie in prepared.dependences if not sets or len(tie.features) == 1]
    warnings += warnings_about(lost, data.features)
    duplicates = data.duplicates if sets and choice.supplied is None else {}
    data = replace(data, usable=usable, duplicates=duplicates)
    return replace(prepared, data=data, notes=tuple(notes), warnings=tuple(warnings))


def _with_whole_groups(prepared: Prepared) -> Prepared:
    """Give each tested group back its constant members, whose supplied knockoffs may vary."""
    data = prepared.data
    dropped = np.flatnonzero(~data.usable & np.isin(data.groups, data.groups[data.usable]))
    usable = data.usable.copy()
    usable[dropped] = constant(data.features.values[:, dropped])
    return replace(prepared, data=replace(data, usable=usable))
