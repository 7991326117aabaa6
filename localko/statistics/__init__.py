"""Knockoff statistics: W, large and positive where a feature beats its knockoff."""

from localko.statistics.dispatch import STATISTICS, compute

__all__ = ["STATISTICS", "compute"]
