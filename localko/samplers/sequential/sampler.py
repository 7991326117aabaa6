"""Knockoffs for tables of mixed columns, drawn one column at a time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from localko._runtime import seeds
from localko._runtime.arrays import Array, Index, Mask
from localko._runtime.limits import check_memory
from localko._runtime.parallel import resources
from localko.data.columns import Block, Column
from localko.data.encoding import as_frame, encode
from localko.errors import LocalkoError, listing
from localko.samplers.protocol import Scope
from localko.samplers.sequential.conditionals import Basis
from localko.samplers.sequential.regressions import Chain, Layout

MAX_COLUMNS = 2_000
"""The most encoded columns. Time grows with their square."""

_FEWEST_LENDERS, _MOST_LENDERS = 50, 3_000
_ROWS_TO_STAND_ALONE = 25


class Sequential:
    """Knockoffs for continuous, skewed, count, binary, ordered and unordered columns.

    Each column is regressed on the other columns and on the knockoffs so far, and its knockoff is
    drawn from that regression (after Kormaksson et al. 2021). Discrete values and heaps get
    logistic regressions. Other values get a linear one, on the raw or the log scale, with the
    residuals of similar rows. A knockoff column is a rearrangement of its original, so sample
    whole tables: a single row is its own knockoff.

    The model is estimated, so the FDR guarantee is approximate. Passed to `local_knockoffs`
    unfitted, it is fitted inside each region, given the held columns and the covariates.

    Examples
    --------
    >>> X = pd.DataFrame({"visits": [0, 0, 3, 1, 7, 0], "site": list("abcabc")})
    >>> Xk = Sequential().fit(X).sample(X, seed=1)
    >>> sorted(Xk["site"])
    ['a', 'a', 'b', 'b', 'c', 'c']
    """

    chain_: Chain
    columns_: tuple[Column, ...]

    def __repr__(self) -> str:
        return "Sequential()"

    @property
    def source(self) -> str:
        return "fitted" if hasattr(self, "chain_") else "unfitted"

    @property
    def n_features(self) -> int | None:
        """The number of encoded columns in the model, once it is fitted."""
        return sum(column.width for column in self.columns_) if self.source == "fitted" else None

    def fit(self, X: Any) -> Self:
        """Estimate the model from an array or a DataFrame with no missing values."""
        block = _encode(as_frame(X))
        _check_size(len(block.values), len(block.owner))
        table = np.array(block.values.T, dtype=float, order="C")
        layout = _layout(table, block.columns, np.arange(len(table)))
        with resources():
            self.chain_ = Chain.fit(layout, table, seeds.generator(0, "sequential", "fit"))
        self.columns_ = block.columns
        return self

    def sample(self, X: Any, seed: int | None = None) -> Any:
        """Knockoffs of ``X``, with its shape and types: a DataFrame for a frame, else an array."""
        if self.source == "unfitted":
            raise LocalkoError("This Sequential sampler is not fitted. Call fit(X) first.")
        rng = seeds.generator(seed, "sequential", "draw")
        if isinstance(X, Block):
            with resources():
                return self.chain_.draw(_recode(X, self.columns_), rng).T
        frame = as_frame(X)
        table = _recode(_encode(frame), self.columns_)
        with resources():
            knockoffs = self.chain_.draw(table, rng)
        # Moving the caller's own cells keeps every label and type as it came.
        donors = np.empty(table.shape, dtype=int)
        np.put_along_axis(donors, knockoffs.argsort(axis=1), table.argsort(axis=1), axis=1)
        if not hasattr(X, "columns"):
            return np.take_along_axis(frame.to_numpy(), donors.T, axis=0)
        columns = [frame.iloc[rows, j].set_axis(frame.index) for j, rows in enumerate(donors)]
        return pd.concat(columns, axis=1).set_axis(X.columns, axis=1)

    def fit_region(self, scope: Scope, seed: int) -> SequentialModel:
        """Estimate the model on a region's rows, with the other rows as a guide."""
        n = int(scope.rows.sum())
        columns = [scope.features.columns[j] for j in scope.tested]
        read = [*columns, *(scope.features.columns[j] for j in scope.held)]
        width = sum(column.width for column in (*read, *scope.covariates.columns))
        _check_size(n, width)
        rng = seeds.generator(seed, "sequential", "fit")
        table = _table(scope, scope.rows)
        layout = _layout(table, columns, scope.groups[scope.tested])
        note = f"sequential, fitted to {n:,} rows"
        lender = None
        others = np.flatnonzero(~scope.rows)
        if len(others) >= _FEWEST_LENDERS and n < _ROWS_TO_STAND_ALONE * width:
            rows = np.zeros_like(scope.rows)
            rows[rng.permutation(others)[:_MOST_LENDERS]] = True
            lender = Chain.fit(layout, _table(scope, rows), rng)
            note += f", guided by {int(rows.sum()):,} others"
        return SequentialModel(Chain.fit(layout, table, rng, lender), note)


@dataclass(frozen=True, eq=False)
class SequentialModel:
    """The sequential sampler as fitted for one region."""

    chain: Chain
    note: str

    def draw(self, scope: Scope, seed: int) -> Array:
        rng = seeds.generator(seed, "sequential", "draw")
        knockoffs = self.chain.draw(_table(scope, scope.rows), rng)
        columns = tuple(scope.features.columns[j] for j in scope.tested)
        values = np.array(knockoffs.T, dtype=scope.features.values.dtype, order="C")
        return Block(values, columns).encoded()


def _table(scope: Scope, rows: Mask) -> Array:
    """The tested columns and then the given ones, one to a row."""
    return np.ascontiguousarray(np.vstack([scope.originals(rows).values.T, scope.given(rows).T]))


def _layout(table: Array, tested: Sequence[Column], groups: Index) -> Layout:
    factors = np.array([column.kind == "factor" for column in tested], dtype=bool)
    bases = [Basis.of(x, factor=j < len(tested) and factors[j]) for j, x in enumerate(table)]
    return Layout(bases, factors, groups)


def _check_size(n: int, width: int) -> None:
    remedy = "Use knockoffs='gaussian', or 'hmm' for genotypes."
    if width > MAX_COLUMNS:
        raise LocalkoError(
            f"The sequential sampler takes up to {MAX_COLUMNS:,} columns, counting one for each "
            f"level of a factor, and there are {width:,}. {remedy}"
        )
    check_memory(f"The sequential sampler on {n:,} x {width:,} values", 80 * n * width, remedy)


def _encode(frame: pd.DataFrame) -> Block:
    block = encode(frame)
    incomplete = np.flatnonzero(np.isnan(block.values).any(axis=0))
    if len(incomplete):
        raise LocalkoError(
            f"Missing values in {listing(block.names[j] for j in incomplete)}. "
            "Drop or fill them first."
        )
    return block


def _recode(block: Block, fitted: tuple[Column, ...]) -> Array:
    """The values, one column to a row, with levels numbered as they were in the fit."""
    names = [column.name for column in fitted]
    unnamed = [f"x{j}" for j in range(len(names))]
    if len(block.names) != len(names) or (
        block.names != names and unnamed not in (names, block.names)
    ):
        raise LocalkoError(
            f"The sampler was fitted to {len(names)} columns ({listing(names)}) and got "
            f"{len(block.names)} ({listing(block.names)}). Pass the same ones, in the same order."
        )
    table = np.array(block.values.T, dtype=float, order="C")
    for x, now, then in zip(table, block.columns, fitted, strict=True):
        if now.levels == then.levels:
            continue
        code = {level: position for position, level in enumerate(then.levels or ())}
        if now.levels is None or not code.keys() >= set(now.levels):
            raise LocalkoError(
                f"Column {now.name!r} has values that it did not have in the fit. "
                "Fit the sampler to these rows too."
            )
        x[:] = np.array([code[level] for level in now.levels])[x.astype(int)]
    return table
