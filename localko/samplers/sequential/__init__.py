"""Knockoffs for tables of mixed columns."""

from localko.samplers.sequential.sampler import Sequential

__all__ = ["Sequential"]
