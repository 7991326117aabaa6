"""The tuning of sets and proxies."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    """Correlations are partial ones, given the covariates and the held columns.

    Attributes
    ----------
    together
        Power only. The mean correlation at which clusters of a table's columns join.
    entangled
        Power only. A cluster is a set if other columns explain this share of its members'
        variance. Along a chromosome, no cut parts two variants with this squared correlation.
    determined
        Power only. A cluster of which other columns explain this share joins their clusters.
    longest_run
        Power and time. The most variants in a set, and the furthest that a proxy is looked for.
    proxy
        FDR. The squared correlation from which a column, or a sum of columns, is a proxy.
    most_proxies
        FDR and time. Of a column's single proxies, so many of the closest are checked.
    slack
        FDR. A knockoff's squared distance from a proxy may exceed its feature's by this share.
    """

    together: float = 0.5
    entangled: float = 0.5
    determined: float = 0.9
    longest_run: int = 500
    proxy: float = 0.8
    most_proxies: int = 4
    slack: float = 0.5


SETTINGS = Settings()
