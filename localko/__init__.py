"""Local knockoffs: which features matter in which subgroup, with FDR control in each.

Names load on first use, so that importing the package is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from localko.errors import LocalkoError, LocalkoWarning
from localko.version import __version__

if TYPE_CHECKING:
    from localko import r, samplers, simulate, statistics
    from localko.calibration import calibrate
    from localko.data.genotypes import Genotypes, read_genotypes
    from localko.data.tables import read_table
    from localko.estimator import LocalKnockoffSelector
    from localko.filter import learn_regions, local_knockoffs
    from localko.regions.given import Ball, By
    from localko.regions.learn import Learn
    from localko.result import Result
    from localko.storage import load
    from localko.thresholds import threshold

_MODULES = ("r", "samplers", "simulate", "statistics")
_HOMES = {
    "Ball": "regions.given",
    "By": "regions.given",
    "Genotypes": "data.genotypes",
    "Learn": "regions.learn",
    "LocalKnockoffSelector": "estimator",
    "Result": "result",
    "calibrate": "calibration",
    "learn_regions": "filter",
    "load": "storage",
    "local_knockoffs": "filter",
    "read_genotypes": "data.genotypes",
    "read_table": "data.tables",
    "threshold": "thresholds",
}

__all__ = [
    "Ball", "By", "Genotypes", "Learn", "LocalKnockoffSelector", "LocalkoError", "LocalkoWarning",
    "Result", "__version__", "calibrate", "learn_regions", "load", "local_knockoffs", "r",
    "read_genotypes", "read_table", "samplers", "simulate", "statistics", "threshold",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"localko.{name}")
    if name in _HOMES:
        return getattr(import_module(f"localko.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'localko' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
