"""Local knockoffs: which features matter in which subgroup, with FDR control in each.

Names load on first use, so that importing the package is instant.
"""

from contextlib import suppress
from importlib import import_module
from typing import TYPE_CHECKING, Any

from localko import _moved
from localko.errors import LocalkoError, LocalkoWarning
from localko.version import __version__

if TYPE_CHECKING:
    from localko import r, samplers, simulate, statistics
    from localko.estimator import LocalKnockoffSelector
    from localko.filter import learn_regions, local_knockoffs
    from localko.inference.thresholds import threshold
    from localko.readers.genotypes.genotypes import Genotypes, read_genotypes
    from localko.readers.tables.read import read_table
    from localko.regions.given import Ball, By
    from localko.regions.learn.learner import Learn
    from localko.result import Result, load
    from localko.simulate.calibration import calibrate

_MODULES = ("r", "samplers", "simulate", "statistics")
_HOMES = {
    "Ball": "regions.given",
    "By": "regions.given",
    "Genotypes": "readers.genotypes.genotypes",
    "Learn": "regions.learn",
    "LocalKnockoffSelector": "estimator",
    "Result": "result",
    "calibrate": "simulate.calibration",
    "learn_regions": "filter",
    "load": "result",
    "local_knockoffs": "filter",
    "read_genotypes": "readers.genotypes.genotypes",
    "read_table": "readers.tables.read",
    "threshold": "inference.thresholds",
}

__all__ = [
    "Ball", "By", "Genotypes", "Learn", "LocalKnockoffSelector", "LocalkoError", "LocalkoWarning",
    "Result", "__version__", "calibrate", "learn_regions", "load", "local_knockoffs", "r",
    "read_genotypes", "read_table", "samplers", "simulate", "statistics", "threshold",
]  # fmt: skip

_moved.install()

# pandas and joblib import these, which Python forbids once the main thread has ended. Without them,
# a thread that outlives it could not load the rest of localko.
with suppress(RuntimeError):
    import concurrent.futures.process
    import concurrent.futures.thread  # noqa: F401


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"localko.{name}")
    if name in _HOMES:
        return getattr(import_module(f"localko.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'localko' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
