"""Knockoff samplers. Each has ``fit(X)`` and ``sample(X, seed)``."""

from localko.samplers.gaussian import Gaussian
from localko.samplers.genotype_hmm import GenotypeHMM
from localko.samplers.hmm import HiddenMarkov
from localko.samplers.markov import MarkovChain
from localko.samplers.protocol import Sampler
from localko.samplers.sequential import Sequential
from localko.samplers.smatrix import solve_s

__all__ = [
    "Gaussian",
    "GenotypeHMM",
    "HiddenMarkov",
    "MarkovChain",
    "Sampler",
    "Sequential",
    "solve_s",
]
