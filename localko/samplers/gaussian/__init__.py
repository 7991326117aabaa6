"""Knockoffs for jointly normal features."""

from localko.samplers.gaussian.sampler import Gaussian

__all__ = ["Gaussian"]
