"""The user's own knockoff matrix or sampler. It is used as it is, over all rows."""

from __future__ import annotations

import copy
import inspect
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from localko._runtime.arrays import Array
from localko._runtime.seeds import foreign
from localko.data.columns import Block, Column, subset
from localko.data.encoding import as_frame, is_plain_number, numeric_matrix
from localko.data.prepare import Prepared
from localko.data.typed import as_printed
from localko.errors import LocalkoError, listing
from localko.samplers.protocol import Scope


@dataclass(frozen=True, eq=False)
class Fixed:
    """Knockoffs that are already drawn, for every encoded feature."""

    values: Array
    note: str

    def draw(self, scope: Scope, seed: int) -> Array:
        return subset(self.values, scope.rows, scope.features.encoded_positions(scope.tested))


def from_matrix(matrix: Any, prepared: Prepared, deciding: Sequence[str] = ()) -> Fixed:
    """Match a matrix shaped like X to the features and rows in use. Rules read ``deciding``."""
    source, features = prepared.source, prepared.data.features
    if callable(matrix) or np.ndim(matrix) == 0:
        raise LocalkoError(
            f"knockoffs cannot be of type {type(matrix).__name__}. Give a sampler's name, an "
            "object with fit(X) and sample(X, seed), or a matrix shaped like X."
        )
    frame = as_frame(matrix, "The knockoff matrix")
    named = hasattr(matrix, "columns") and set(features.names) <= set(frame.columns)
    layout: list[str] | None = list(frame.columns)
    if not named:
        layout = source.layout("Each row of the knockoff matrix", frame.shape[1], features.names)
    if len(frame) != len(prepared.rows) or layout is None:
        raise LocalkoError(
            f"The knockoff matrix has shape {frame.shape}, but must be shaped like X: "
            f"{len(prepared.rows):,} rows and {len(source.without(source.outcome)):,} columns."
        )
    index = source.table.index
    # A default index says nothing, unless X's is the same numbers in another order.
    labelled = not isinstance(frame.index, pd.RangeIndex) or index.isin(frame.index).all()
    if isinstance(matrix, pd.DataFrame) and labelled and not frame.index.equals(index):
        raise LocalkoError(
            "The knockoff matrix and X have different indexes, so their rows may not match. "
            "Reorder it with .loc[X.index], or pass .to_numpy() to match by position."
        )
    frame = frame.set_axis(layout, axis=1).loc[prepared.rows, features.names]
    coded = {c.name: _codes(frame[c.name], c) for c in features.columns if c.levels is not None}
    for name, codes in coded.items():
        frame[name] = codes
    for name in {*deciding} & {*frame.columns} & {*source.table.columns}:
        # A rule must read a value alike, whether it is the original or the knockoff.
        if is_plain_number(frame[name].dtype):
            own = as_printed(frame[name], frame[name].dtype)
            frame[name] = as_printed(own, source.table[name].dtype)
    values = numeric_matrix(frame, "The knockoff matrix")
    return Fixed(Block(values, features.columns).encoded(), "the supplied matrix")


def _codes(series: pd.Series, column: Column) -> Array:
    codes = pd.Index(column.levels).get_indexer(series.astype(str))
    numbers = pd.Index(pd.to_numeric(list(column.levels or ()), errors="coerce"), dtype=float)
    if is_plain_number(series.dtype) and numbers.is_unique and not numbers.hasnans:
        # Levels that were numbers: 1.0 is the level "1". The two of a binary span a line.
        codes = numbers.get_indexer(series.astype(float))
        if (codes < 0).any() and len(numbers) == 2:
            return (series.to_numpy(dtype=float) - numbers[0]) / (numbers[1] - numbers[0])
    if (codes >= 0).all():
        return codes
    if column.kind != "factor" and is_plain_number(series.dtype):
        return series.to_numpy()
    raise LocalkoError(
        f"The knockoffs of {column.name!r} must take its levels ({listing(column.levels or ())}); "
        f"got {series.to_numpy()[codes < 0][0]!r}."
    )


@dataclass(frozen=True, eq=False)
class _Sampled:
    """A fitted sampler of the columns ``names``. A feature outside them is its own knockoff."""

    sampler: Any
    names: Sequence[str]
    built_in: bool
    grouped: bool
    note: str
    in_runs: bool = False

    def regrouped(self, scope: Scope) -> _Sampled:
        """For sets. A chain swaps runs, and swapping each run of a set swaps the set."""
        return replace(self, grouped=True, in_runs=hasattr(self.sampler, "fit_regions"))

    def draw(self, scope: Scope, seed: int) -> Array:
        features, block = scope.features, _gather(scope.features, scope.covariates, self.names)
        where = np.array([features.position.get(name, -1) for name in self.names])[block.owner]
        options = {}
        if self.grouped:
            alone = scope.groups.max() + 1 + np.arange(len(where))
            options["groups"] = np.where(where >= 0, scope.groups[where], alone)
            if self.in_runs:
                options["groups"] = np.cumsum(np.diff(options["groups"], prepend=-1) != 0)
        X = block if self.built_in else block.encoded().astype(float)
        drawn = self.sampler.sample(X, seed=foreign(seed), **options)
        drawn = numeric_matrix(drawn, "What the sampler returned")
        if self.built_in and drawn.shape == block.values.shape:
            drawn = Block(drawn, block.columns).encoded()
        if drawn.shape != (shape := (len(block.values), len(block.owner))):
            raise LocalkoError(
                f"The sampler returned shape {drawn.shape} for X of shape {shape}. It must "
                "return one knockoff for each cell."
            )
        if list(self.names) != features.names:
            drawn = features.encoded_with(where[where >= 0], drawn[:, where >= 0])
        return Fixed(drawn, self.note).draw(scope, seed)


def takes_groups(sampler: Any) -> bool:
    return "groups" in inspect.signature(sampler.sample).parameters


def from_sampler(
    sampler: Any, prepared: Prepared, deciding: Sequence[str], built_in: bool
) -> tuple[_Sampled, list[str]]:
    """Match the sampler to the columns that it models, and fit a copy if it is not localko's.

    Also returns the covariates and other columns in use that the model leaves out.
    """
    data = prepared.data
    present = {*data.features.names, *data.covariates.names}
    everything = [name for name in prepared.source.own if name in present]
    layouts = [everything, data.features.names]
    layouts += [[name for name in names if name not in deciding] for names in layouts]
    size = getattr(sampler, "n_features", None)
    width = {c.name: c.width for c in data.features.columns + data.covariates.columns}
    fits = [names for names in layouts if names and size in (None, sum(width[n] for n in names))]
    labels = getattr(sampler, "feature_names", None)
    if labels in fits:
        fits = [labels]
    if not fits or (size is not None and any(names != fits[0] for names in fits)):
        raise LocalkoError(
            f"The sampler's model has {size} features, but X has {len(data.features.owner)} beside "
            f"{len(data.covariates.owner)} covariates. Give a model of all those columns, in order."
        )
    block = _gather(data.features, data.covariates, fits[0])
    if not built_in:
        sampler = copy.deepcopy(sampler)
        fitted = sampler.fit(block.encoded().astype(float))
        sampler = fitted if hasattr(fitted, "sample") else sampler
    grouped = takes_groups(sampler) and (
        prepared.grouping is not None or len(block.owner) > len(block.names)
    )
    model = _Sampled(sampler, block.names, built_in, grouped, "the supplied sampler, over all rows")
    return model, [name for name in width if name not in block.position]


def _gather(features: Block, covariates: Block, names: Sequence[str]) -> Block:
    whole = features
    if not set(names) <= set(features.names):
        values = np.hstack([features.values, covariates.values])
        whole = Block(values, features.columns + covariates.columns)
    return whole.take(columns=[whole.position[name] for name in names])
