"""Knockoffs for Markov chains and hidden Markov models."""

from localko.samplers.markov.sampler import MarkovChain

__all__ = ["MarkovChain"]
