"""The user's X, with the part that each column plays."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from typing import Any

import pandas as pd

from localko.data.encoding import as_frame
from localko.data.outcome import outcome_frame, outcome_names
from localko.errors import LocalkoError, listing, unknown
from localko.readers.genotypes.genotypes import Genotypes


@dataclass
class Remarks:
    """What the user must be told about the preparation of their data."""

    notes: list[str]
    warnings: list[str] = field(default_factory=list)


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
        The columns of ``table`` that ``y`` names.
    """

    table: pd.DataFrame
    genotypes: Genotypes | None
    response: pd.DataFrame
    outcome: tuple[str, ...]
    covariates: tuple[str, ...]
    drop: tuple[str, ...]
    keep: tuple[str, ...]
    notes: tuple[str, ...]

    @cached_property
    def own(self) -> list[str]:
        """The columns of X: the table's, or the variants."""
        return list(self.table.columns if self.genotypes is None else self.genotypes.variants["id"])

    @cached_property
    def columns(self) -> list[str]:
        """Every name that an option may use."""
        return self.own if self.genotypes is None else [*self.own, *self.table.columns]

    def without(self, *names: Iterable[str]) -> list[str]:
        left_out = set().union(*names)
        return [name for name in self.own if name not in left_out]

    @cached_property
    def features(self) -> list[str]:
        return self.without(self.outcome, self.drop, self.covariates)

    def layout(self, what: str, size: int, used: Sequence[str]) -> list[str] | None:
        """The columns that ``size`` unnamed values stand for; None if no reading fits.

        The user may have left out the outcome, and with it the dropped columns, the covariates or
        the columns that localko set aside. ``used`` are the features that remain.
        """
        aside = set(self.features).difference(used)
        optional = [names for names in (self.drop, self.covariates, aside) if names]
        choices = (left for k in range(4) for left in combinations(optional, k))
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

    def check_known(self, what: str, names: Iterable[str]) -> None:
        known = set(self.columns)
        for name in names:
            if name not in known:
                raise unknown(what, name, self.columns)


def open_source(X: Any, y: Any, covariates: Any, drop: Any, keep: Any) -> Source:
    """Check X, y and the options that name columns. Nothing is copied."""
    genotypes = X if isinstance(X, Genotypes) else None
    if genotypes is None:
        table = as_frame(X)
        notes = tuple(table.attrs.get("notes", ()))
    else:
        table, notes = _phenotypes(genotypes), genotypes.notes
    source = Source(
        table,
        genotypes,
        outcome_frame(y, table, by_id=genotypes is not None, labelled=isinstance(X, pd.DataFrame)),
        tuple(outcome_names(y)),
        _names("covariates", covariates),
        _names("drop", drop),
        _names("keep", keep),
        notes,
    )
    source.check_known("covariate", source.covariates)
    source.check_known("column", source.drop + source.keep)
    for name in source.covariates + source.keep:
        if name in source.outcome or name in source.drop:
            role = "the outcome" if name in source.outcome else "dropped"
            raise LocalkoError(f"{name!r} is {role}, so it cannot also be a covariate or be kept.")
    if not source.features:
        raise LocalkoError(
            "X has no column left to test: each is the outcome, a covariate or dropped."
        )
    return source


def _phenotypes(genotypes: Genotypes) -> pd.DataFrame:
    if genotypes.phenotypes is None or genotypes.phenotypes.shape[1] == 0:
        return pd.DataFrame(index=genotypes.samples)
    table = as_frame(genotypes.phenotypes, "The phenotype table").set_axis(genotypes.samples)
    if shared := set(table.columns).intersection(genotypes.variants["id"]):
        raise LocalkoError(
            f"{listing(sorted(shared))} names both a variant and a phenotype. Rename the phenotype."
        )
    return table


def _names(option: str, value: Any) -> tuple[str, ...]:
    if value is None:
        return ()
    many = isinstance(value, Iterable) and not isinstance(value, str | pd.DataFrame)
    names = list(value) if many else [value]
    if not all(isinstance(name, str) for name in names):
        raise LocalkoError(
            f"{option} takes names of columns of X, as text (an array's are 'x0', 'x1', ...). "
            "Put the values in X and name them here."
        )
    return tuple(dict.fromkeys(map(str, names)))
