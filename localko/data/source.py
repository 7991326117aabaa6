"""The user's X, with the part that each column plays."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import pandas as pd

from localko.data.encoding import as_frame, as_labels, check_labels
from localko.data.native import as_series
from localko.data.remarks import Remarks
from localko.data.response import aligned, outcome_frame, outcome_names
from localko.data.roles import Roles, column_names
from localko.data.survival import columns_behind
from localko.errors import LocalkoError, listing, unknown
from localko.readers.genotypes.cross_layout import holds_cross
from localko.readers.genotypes.genotypes import Genotypes, from_panel
from localko.readers.genotypes.sex_chromosomes import HAS_Y, with_absent_y

_TAKE_VALUES = ("clusters", "strata", "offset", "exposure")


@dataclass(frozen=True, eq=False)
class Source:
    """X and y as they came, checked against each other and against the options' column names.

    Attributes
    ----------
    table
        X itself, or the phenotypes of ``genotypes``.
    response
        The outcome's one or two columns, row for row with ``table``.
    outcome
        The columns of ``table`` that ``y`` names, apart from ``entry``.
    entry
        The column of ``table`` with the times of delayed entry, if there are any.
    roles
        Each role's columns of ``table``, by name.
    added
        The columns of ``table`` that are not X's: roles that were given as values.
    declared
        The columns that came as categoricals, with an order of levels that the user chose.
    """

    table: pd.DataFrame
    genotypes: Genotypes | None
    response: pd.DataFrame
    outcome: tuple[str, ...]
    entry: tuple[str, ...]
    roles: Roles
    added: tuple[str, ...]
    declared: frozenset[str]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def covariates(self) -> tuple[str, ...]:
        return self.roles.covariates

    @property
    def drop(self) -> tuple[str, ...]:
        return self.roles.drop

    @property
    def keep(self) -> tuple[str, ...]:
        return self.roles.keep

    @property
    def in_outcome(self) -> tuple[str, ...]:
        """The columns that the outcome's model holds with no coefficient to estimate.

        Knockoffs are drawn given them. A feature that only goes with late entry would otherwise
        tell of the outcome, and not be null.
        """
        roles = self.roles
        return tuple(dict.fromkeys((*roles.strata, *roles.offset, *roles.exposure, *self.entry)))

    @property
    def y(self) -> pd.DataFrame:
        """``response`` with the rows' labels, after the entry times if there are any."""
        response = self.response.set_axis(self.table.index)
        for name in self.entry:
            response.insert(0, name, self.table[name].array, allow_duplicates=True)
        return response

    @cached_property
    def behind_outcome(self) -> dict[str, str]:
        """The columns that a survival outcome was made from, though ``y`` does not name them."""
        others = self.table.columns.difference([*self.outcome, *self.entry], sort=False)
        return columns_behind(self.y, self.table[others]) if self.is_survival else {}

    @property
    def is_survival(self) -> bool:
        return bool(self.response.shape[1] > 1)

    @property
    def reserved(self) -> tuple[str, ...]:
        """The columns of clusters, strata, offsets and entry, which are never tested."""
        return (*self.roles.clusters, *self.in_outcome)

    @cached_property
    def own(self) -> list[str]:
        """The columns of X: the table's, or the variants."""
        if self.genotypes is not None:
            return list(self.genotypes.variants["id"])
        return [name for name in self.table.columns if name not in self.added]

    @cached_property
    def columns(self) -> list[str]:
        """Every name that an option may use."""
        return self.own if self.genotypes is None else [*self.own, *self.table.columns]

    def without(self, *names: Iterable[str]) -> list[str]:
        left_out = set().union(*names)
        return [name for name in self.own if name not in left_out]

    @cached_property
    def features(self) -> list[str]:
        return self.without(self.outcome, self.drop, self.covariates, self.reserved)

    def layout(self, what: str, size: int, used: Sequence[str]) -> list[str] | None:
        """The columns that ``size`` unnamed values stand for; None if no reading fits.

        The user may have left out the outcome, and with it the dropped columns, the covariates or
        the columns that localko set aside. ``used`` are the features that remain.
        """
        aside = set(self.features).difference(used)
        optional = [names for names in (self.drop, self.covariates, self.reserved, aside) if names]
        choices = (left for k in range(5) for left in combinations(optional, k))
        layouts = [self.own, *(self.without(self.outcome, *left) for left in choices)]
        fits = [names for names in layouts if len(names) == size]
        wanted = set(used)
        if len({tuple(j for j, name in enumerate(fit) if name in wanted) for fit in fits}) > 1:
            raise LocalkoError(
                f"{what} has {size:,} entries, which fit the columns of X in more than one way. "
                f"Name the columns, or give just the {len(used):,} features."
            )
        return fits[0] if fits else None

    def is_outcome(self, name: str) -> bool:
        """Whether ``y`` names this column, or was passed as its values."""
        if name in self.outcome or name not in self.table:
            return name in self.outcome
        if name in self.behind_outcome:
            return True
        if self.table[name].dtype.kind == "M":  # A date is no outcome, and may be past year 9999.
            return False
        values = pd.Series(self.table[name].to_numpy())
        return any(values.equals(pd.Series(y.to_numpy())) for _, y in self.response.items())

    def check_deciding(self, names: Iterable[str]) -> None:
        """Check the columns that decide regions."""
        self.check_known("column", names)
        for name in names:
            if self.is_outcome(name):
                raise LocalkoError(
                    f"A region cannot depend on the outcome {name!r}: choosing rows by it voids "
                    "the guarantee. Define regions by features or covariates."
                )
            if name in self.drop:
                raise LocalkoError(f"{name!r} decides a region but is dropped. Do not drop it.")
            if name in self.roles.clusters and name not in self.covariates:
                raise LocalkoError(
                    f"{name!r} marks the clusters, and a region needs many of them. Define regions "
                    "by another column."
                )

    def check_known(self, what: str, names: Iterable[str]) -> None:
        known = set(self.columns)
        for name in names:
            if name not in known and name in self.table.index.names:
                raise LocalkoError(
                    f"{name!r} is in the index of X. Make it a column with X.reset_index(), or "
                    "name it in covariates= (--covariate)."
                )
            if name not in known:
                raise unknown(what, name, self.columns)


def open_source(X: Any, y: Any, *roles: Any, **named_roles: Any) -> Source:
    """Check X, y and the fields of `Roles`, which follow them. No values are copied."""
    given = Roles(*roles, **named_roles)
    genotypes = _without_absent_calls(X) if isinstance(X, Genotypes) else None
    if genotypes is None:
        table = _with_named_index(as_frame(X), y, given)
        notes = tuple(table.attrs.get("notes", ()))
    else:
        table, notes = _phenotypes(genotypes), genotypes.notes
    matching = {"by_id": genotypes is not None, "labelled": isinstance(X, pd.DataFrame)}
    names: dict[str, tuple[str, ...]] = {}
    added = {}
    for role, value in vars(given).items():
        if role in _TAKE_VALUES and _holds_values(value, len(table)):
            values = aligned(value, table, what=role, **matching)
            names[role] = (_name_for(values, role, table),)
            if names[role][0] not in table:
                added[names[role][0]] = values.set_axis(table.index)
        else:
            names[role] = column_names(role, value)
    table = table.assign(**added) if added else table
    if genotypes is not None and HAS_Y in table and HAS_Y not in names["covariates"]:
        names["covariates"] += (HAS_Y,)
    resolved = Roles(**names)
    for role in ("categorical", *_TAKE_VALUES):
        for name in set(names[role]).difference(table.columns):
            raise unknown(f"column in {role}:", name, table.columns)
    for name in (*resolved.categorical, *resolved.strata, *resolved.clusters):
        check_labels(table[name])
    declared = frozenset(n for n, t in table.dtypes.items() if isinstance(t, pd.CategoricalDtype))
    for name in (*resolved.categorical, *resolved.strata):
        table[name] = as_labels(table[name])
    said = Remarks(list(notes))
    if genotypes is None and holds_cross(table):
        said.warnings.append(
            "X looks like the file of an R/qtl cross, whose first rows are its map. It was "
            "analysed as a plain table, with the map as individuals. Read it with read_genotypes."
        )
    response = outcome_frame(y, table, said, **matching)
    entry: tuple[str, ...] = ()
    if response.shape[1] == 3:
        times, response = response.iloc[:, 0].set_axis(table.index), response.iloc[:, 1:]
        entry = (_name_for(times, str(times.name), table),)
        if entry[0] not in table:
            table[entry[0]] = added[entry[0]] = times
    source = Source(
        table=table,
        genotypes=genotypes,
        response=response,
        outcome=tuple(outcome_names(y, table)),
        entry=entry,
        roles=resolved,
        added=tuple(added),
        declared=declared,
        notes=tuple(said.notes),
        warnings=tuple(said.warnings),
    )
    source.check_known("covariate", source.covariates)
    source.check_known("column", source.drop + source.keep)
    _check_one_role_each(source)
    return source


def _with_named_index(table: pd.DataFrame, y: Any, roles: Roles) -> pd.DataFrame:
    """``table`` with a column for each level of its index that an argument names."""
    arguments = (x if isinstance(x, list | tuple) else [x] for x in (y, *vars(roles).values()))
    named = {name for argument in arguments for name in argument if isinstance(name, str)}
    for k, name in enumerate(table.index.names):
        if name in named and name not in table:
            table[name] = as_series(table.index.get_level_values(k)).array
    return table


def _holds_values(value: Any, n: int) -> bool:
    """Whether an argument is one value per row, as opposed to names of columns."""
    if value is None or isinstance(value, str):
        return False
    names = isinstance(value, list | tuple) and all(isinstance(item, str) for item in value)
    return not names or len(value) == n


def _name_for(values: pd.Series, role: str, table: pd.DataFrame) -> str:
    """The column that ``values`` were taken from, or else a name that no column has."""
    if values.name in table.columns and table[values.name].equals(values.set_axis(table.index)):
        return str(values.name)
    name = role
    while name in table.columns:
        name += "_"
    return name


def _check_one_role_each(source: Source) -> None:
    for name in source.covariates + source.keep:
        if name in source.outcome or name in source.drop:
            role = "the outcome" if name in source.outcome else "dropped"
            raise LocalkoError(f"{name!r} is {role}, so it cannot also be a covariate or be kept.")
    for role in _TAKE_VALUES:
        for name in getattr(source.roles, role):
            if name in source.outcome:
                raise LocalkoError(f"{name!r} is the outcome, so it cannot also give the {role}.")
            if name in source.keep:
                raise LocalkoError(
                    f"{name!r} gives the {role}, so it cannot be tested. Take it out of keep=."
                )
    for name in set(source.entry).intersection(source.keep):
        raise LocalkoError(
            f"{name!r} gives the entry time, so it cannot be tested. Take it out of keep=."
        )
    if not source.features:
        raise LocalkoError(
            "X has no column left to test: each is the outcome, a covariate or dropped."
        )


def _without_absent_calls(genotypes: Genotypes) -> Genotypes:
    """A female's Y calls are not missing, so none may be drawn for her."""
    panel = with_absent_y(genotypes.panel())
    return genotypes if panel is None else from_panel(panel)


def _phenotypes(genotypes: Genotypes) -> pd.DataFrame:
    if genotypes.phenotypes is None or genotypes.phenotypes.shape[1] == 0:
        table = pd.DataFrame(index=genotypes.samples)
    else:
        table = as_frame(genotypes.phenotypes, "The phenotype table").set_axis(genotypes.samples)
    if genotypes.plink_ids is not None and "FID" not in table:
        families = genotypes.plink_ids["FID"].set_axis(table.index)
        table["FID"] = families.mask(families == "0")  # PLINK's mark for no family.
    if shared := set(table.columns).intersection(genotypes.variants["id"]):
        raise LocalkoError(
            f"{listing(sorted(shared))} names both a variant and a phenotype. Rename the phenotype."
        )
    return table
