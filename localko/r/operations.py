"""What the R functions ask of Python. Each only reshapes arguments and answers."""

from __future__ import annotations

import io
import json
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from localko import filter as local_filter
from localko import result as results
from localko import samplers, statistics
from localko._runtime import files
from localko._runtime.arrays import Array
from localko.data.encoding import as_frame, encode
from localko.errors import LocalkoError, check_choice
from localko.inference import thresholds
from localko.r.callbacks import RFunction, RSampler, RStatistic
from localko.r.wire import strings
from localko.readers.genotypes import genotypes as genotype_files
from localko.readers.genotypes.genotypes import Genotypes
from localko.readers.tables import read as tables
from localko.records import storage
from localko.regions.given import specify
from localko.regions.learn import Learn
from localko.result import COMPARISON_CAVEAT, Result, from_dict
from localko.samplers import auto, registry
from localko.simulate import calibration
from localko.version import __version__

OPERATIONS: dict[str, Callable[..., Any]] = {}


def _operation(function: Callable[..., Any]) -> Callable[..., Any]:
    OPERATIONS[function.__name__] = function
    return function


@_operation
def version() -> str:
    return __version__


# Fitting


def _numbered_from_1(value: Any) -> Any:
    """Messages name a row by its label, so this makes them count as R does."""
    if isinstance(value, pd.DataFrame):
        return value.set_axis(pd.RangeIndex(1, len(value) + 1))
    return value


def _data(X: Any, y: Any) -> tuple[Any, Any]:
    if isinstance(X, Genotypes) and isinstance(y, pd.DataFrame):
        if len(y) != len(X):
            raise LocalkoError(f"X has {len(X):,} samples but y has length {len(y):,}.")
        return X, y.set_axis(X.samples)
    return _numbered_from_1(X), _numbered_from_1(y)


def _as_statistic(value: Any) -> Any:
    if isinstance(value, dict):
        return {region: _as_statistic(one) for region, one in value.items()}
    return RStatistic(value) if isinstance(value, RFunction) else value


def _with_r_functions(options: dict[str, Any]) -> dict[str, Any]:
    options = dict(options)
    if isinstance(options.get("knockoffs"), RFunction):
        options["knockoffs"] = RSampler(options["knockoffs"])
    if "statistic" in options:
        options["statistic"] = _as_statistic(options["statistic"])
    return options


@_operation
def local_knockoffs(X: Any, y: Any, options: dict[str, Any]) -> dict[str, Any]:
    return _for_r(local_filter.local_knockoffs(*_data(X, y), **_with_r_functions(options)))


@_operation
def learn_regions(X: Any, y: Any, options: dict[str, Any]) -> dict[str, Any]:
    learner = options.pop("regions")
    return _tree_for_r(local_filter.learn_regions(*_data(X, y), learner, **options))


@_operation
def calibrate(X: Any, y: None, options: dict[str, Any]) -> dict[str, Any]:
    found = calibration.calibrate(_numbered_from_1(X), **_with_r_functions(options))
    return {
        "table": found.table,
        "runs": found.runs,
        "verdict": found.verdict,
        "settings": found.settings,
        "notes": strings(found.notes),
        "text": repr(found),
    }


@_operation
def region_columns(regions: Any, columns: Array, features: Array) -> Array:
    if isinstance(regions, Learn):
        return strings(regions.candidates or ())
    return strings(specify(regions, list(columns), list(features)).columns)


# Results. R keeps the saved form, so a result outlives the Python that made it.


def _tree_for_r(tree: Any) -> dict[str, Any]:
    return {"rules": tree.rules, "method": tree.method, "text": str(tree)}


def _for_r(result: Result) -> dict[str, Any]:
    return {
        "selected": {region: strings(names) for region, names in result.selected.items()},
        "table": result.table,
        "regions": result.regions,
        "rows": result.rows,
        "diagnostics": result.diagnostics,
        "features": result.features,
        "W": {
            region: {"values": W.to_numpy(dtype=float), "features": strings(W.columns)}
            for region, W in result.W.items()
        },
        "tree": None if result.tree is None else _tree_for_r(result.tree),
        "fdr": result.fdr,
        "seed": result.seed,
        "guarantee": result.guarantee,
        "guarantee_reason": result.guarantee_reason,
        "settings": result.settings,
        "outcome": result.outcome,
        "notes": strings(result.notes),
        "warnings": strings(result.warnings),
        "versions": result.versions,
        "caveat": COMPARISON_CAVEAT if len(result.regions) > 1 else None,
        "text": repr(result),
        "json": json.dumps(storage.to_dict(result), allow_nan=False),
    }


def _restore(saved: str) -> Result:
    return from_dict(json.loads(saved))


@_operation
def at(saved: str, fdr: float) -> dict[str, Any]:
    return _for_r(_restore(saved).at(fdr))


@_operation
def save(saved: str, path: str) -> None:
    _restore(saved).save(path)


@_operation
def load(path: str) -> dict[str, Any]:
    return _for_r(results.load(path))


@_operation
def report(saved: str, path: str) -> None:
    _restore(saved).report(path)


@_operation
def plot(saved: str, kind: str, options: Any, device: Any, path: str | None) -> Any:
    """Write the plot to ``path``, or return its pixels at the size that fits R's ``device``."""
    from localko.report.plots import draw

    figure = draw(_restore(saved), kind, **(options or {}))
    if path is not None:
        target = files.check_writable(path)
        check_choice("picture format", target.suffix.lower(), (".pdf", ".svg", ".png"))
        figure.savefig(target, dpi=200)
        return None
    size = figure.get_size_inches()
    scale = min(1.25, *(device["inches"] / size))
    figure.set_dpi(max(device["dpi"] * scale, 20))
    pixels = io.BytesIO()
    figure.savefig(pixels, format="rgba", dpi=figure.dpi, facecolor="white")
    width, height = (int(side) for side in figure.bbox.size)
    return {"rgba": pixels.getvalue(), "dim": [height, width], "inches": size * scale}


# Reading


@_operation
def read_table(options: dict[str, Any]) -> dict[str, Any]:
    table = tables.read_table(**options)
    return {"table": table, "notes": strings(table.attrs.get("notes", ()))}


@_operation
def read_genotypes(options: dict[str, Any], pheno_ids: Array | None) -> dict[str, Any]:
    if pheno_ids is not None:
        options["pheno"] = options["pheno"].set_axis(pheno_ids)
    genotypes = genotype_files.read_genotypes(**options)
    return {
        "calls": genotypes.calls.tobytes(order="F"),
        "samples": strings(genotypes.samples),
        "variants": genotypes.variants.reset_index(drop=True),
        "phenotypes": genotypes.phenotypes,
        "notes": strings(genotypes.notes),
    }


# The pieces, for use with R's knockoff package


@_operation
def create(X: Any, knockoffs: Any, seed: int) -> Any:
    if isinstance(knockoffs, str):
        name = check_choice("sampler", knockoffs, registry.SAMPLERS)
        if name == "auto":
            name = "hmm" if isinstance(X, Genotypes) else auto.pick(encode(as_frame(X)))[0]
        knockoffs = registry.build(name)
    if not registry.is_sampler(knockoffs):
        raise LocalkoError("knockoffs must be a sampler's name, or made by gaussian_sampler().")
    X = _numbered_from_1(X)
    Xk = knockoffs.fit(X).sample(X, seed=seed)
    return Xk.reset_index(drop=True) if isinstance(Xk, pd.DataFrame) else np.asarray(Xk)


@_operation
def compute(statistic: Any, X: Any, Xk: Any, y: Any, options: dict[str, Any]) -> Array:
    return statistics.compute(statistic, X, Xk, y, **options)


@_operation
def threshold(W: Array, fdr: float, offset: int) -> float:
    return thresholds.threshold(W, fdr, offset)


@_operation
def solve_s(Sigma: Any, method: str) -> Array:
    return samplers.solve_s(Sigma, method)
