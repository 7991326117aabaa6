"""Knockoffs for unphased genotypes."""

from localko.samplers.fastphase.sampler import GenotypeHMM

__all__ = ["GenotypeHMM"]
