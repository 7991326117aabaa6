"""The outcome, as numbers with a family."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from localko._runtime.arrays import Array, Index, Mask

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
        """A centred stand-in of shape (n, k) for least squares, larger where the outcome is.

        It is the score of the model with no features: class indicators if multinomial,
        martingale residuals if Cox, and else the outcome itself.
        """
        if self.family == "multinomial":
            response = (self.values[:, None] == np.unique(self.values)).astype(float)
        elif self.event is not None:
            _, tie, size = np.unique(self.values, return_inverse=True, return_counts=True)
            at_risk = size[::-1].cumsum()[::-1]
            hazard = (np.bincount(tie, self.event) / at_risk).cumsum()
            response = (self.event - hazard[tie])[:, None]
        else:
            response = self.values[:, None]
        return response - response.mean(axis=0)
