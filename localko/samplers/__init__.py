"""Knockoff samplers. Each has ``fit(X)`` and ``sample(X, seed)``."""

from localko.samplers.fastphase.sampler import GenotypeHMM
from localko.samplers.gaussian.sampler import Gaussian
from localko.samplers.gaussian.smatrix import solve_s
from localko.samplers.markov.hidden import HiddenMarkov
from localko.samplers.markov.sampler import MarkovChain
from localko.samplers.protocol import Sampler
from localko.samplers.sequential.sampler import Sequential

__all__ = [
    "Gaussian",
    "GenotypeHMM",
    "HiddenMarkov",
    "MarkovChain",
    "Sampler",
    "Sequential",
    "solve_s",
]
