"""The tuning of the search for terms."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    """With a known feature model these affect only power. With an estimated one, also the FDR.

    Attributes
    ----------
    level
        FDR and power. The chance that noise admits a term of some kind.
    bins, grid
        FDR and time. The quantiles at which a column may step, and the grid on which waves are
        sought. A wave must span some points of the grid.
    side, joint
        FDR and time. The cells along each side of a surface, and the most columns that are tried
        in surfaces and in products of three.
    rounds, proposals
        FDR and time. The most rounds, and the most single terms that each examines exactly.
    rows_per_term, most_terms
        FDR and power. They bound the terms that are added.
    cells
        FDR and time. It bounds the products that one round tries, times the rows and responses.
    """

    level: float = 0.01
    bins: int = 256
    grid: int = 4_096
    side: int = 16
    joint: int = 10
    rounds: int = 8
    proposals: int = 40
    rows_per_term: int = 8
    most_terms: int = 300
    cells: int = 20_000_000


SETTINGS = Settings()
