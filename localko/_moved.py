"""Import paths of earlier releases, which lead to where their names now live."""

from __future__ import annotations

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "localko.calibration": ("simulate.calibration",),
    "localko.data.genotypes": ("readers.genotypes.genotypes",),
    "localko.data.tables": ("readers.tables.read",),
    "localko.parallel": ("_runtime.parallel",),
    "localko.regions.rules": ("data.rules",),
    "localko.samplers.choice": ("samplers.registry",),
    "localko.samplers.genotype_hmm": ("samplers.fastphase.sampler",),
    "localko.samplers.hmm": ("samplers.markov.hidden",),
    "localko.samplers.smatrix": ("samplers.gaussian.smatrix",),
    "localko.seeds": ("_runtime.seeds",),
    "localko.storage": ("result", "records.storage"),
    "localko.thresholds": ("inference.thresholds",),
}


class _Forwarder:
    """An import hook that fills an old module with the public names of its new homes."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for home in reversed(MOVED[module.__name__]):
            names = vars(import_module(f"localko.{home}"))
            vars(module).update({k: v for k, v in names.items() if not k.startswith("_")})


def install() -> None:
    sys.meta_path.append(_Forwarder())
