"""The outcome, as numbers with a family."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

from localko._runtime.arrays import Array, Index, Mask
from localko.models.families import FAMILIES, Model

Family = Literal["gaussian", "binomial", "poisson", "multinomial", "cox"]


@dataclass(frozen=True, eq=False)
class Outcome:
    """The response.

    Attributes
    ----------
    values
        Floats: 0/1 if binomial, positions in ``levels`` if multinomial, times if Cox.
    event
        For Cox: 1 where the event was seen, 0 where the time is censored.
    levels
        Class labels. The second of two is the positive class.
    offset
        A known part of each row's linear predictor.
    strata
        For Cox: an integer label for each row. Each label has a baseline hazard of its own.
    """

    values: Array
    family: Family = "gaussian"
    name: str = "y"
    event: Array | None = None
    levels: tuple[str, ...] | None = None
    offset: Array | None = None
    strata: Index | None = None

    @cached_property
    def model(self) -> Model:
        """The family's likelihood for these values, with the offset and the strata."""
        return FAMILIES[self.family](self.values, self.event, self.offset, self.strata)

    @property
    def varies(self) -> bool:
        """Whether there is anything to explain."""
        differs = bool((self.values != self.values[:1]).any())
        return differs if self.event is None else bool(self.working_response().any())

    def take(self, rows: Mask | Index) -> Outcome:
        event, offset, strata = (
            None if part is None else part[rows] for part in (self.event, self.offset, self.strata)
        )
        return replace(self, values=self.values[rows], event=event, offset=offset, strata=strata)

    def working_response(self) -> Array:
        """A centred stand-in of shape (n, k) for least squares: see `Model.working_response`."""
        return self.model.working_response()
