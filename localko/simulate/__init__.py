"""Simulated data with known truth, and known effects planted on real features."""

from localko.simulate.designs import (
    Simulation,
    ar1_covariance,
    ar1_features,
    fdp,
    linear_design,
    power,
    respond,
    switch_design,
)

__all__ = [
    "Simulation",
    "ar1_covariance",
    "ar1_features",
    "fdp",
    "linear_design",
    "power",
    "respond",
    "switch_design",
]
