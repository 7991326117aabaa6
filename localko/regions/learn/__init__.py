"""Regions that are found from the data."""

from localko.regions.learn.learner import Learn

__all__ = ["Learn"]
