"""Fitting a normal model to independent rows, and drawing their knockoffs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from localko._runtime.arrays import Array, Index, Mask
from localko._runtime.limits import check_memory
from localko._runtime.parallel import map_threads, spans
from localko._runtime.seeds import generator
from localko.data.splits import thin
from localko.models.basis import orthogonal_basis
from localko.samplers.gaussian.covariance import AMPLE_ROWS_PER_COLUMN, estimate_correlation
from localko.samplers.gaussian.smatrix import partial_law, to_correlation
from localko.samplers.gaussian.wide import SparseLaw, fit_sparse_law
from localko.samplers.protocol import Scope

MOST_DENSE = 3_000
"""The most columns of a dense model, whose time grows with their cube."""

MOST_ROWS_WIDE = 5_000
"""Rows enough for the few coefficients that each column has in a sparse model."""

# Rows that are drawn at a time. They stay in the cache, and each piece has its own random stream.
_CHUNK = 256


@dataclass(frozen=True, eq=False)
class Regression:
    """``X = mean + basis @ slopes + sd * U``. Knockoffs resample U and keep the rest."""

    mean: Array
    basis: Array
    slopes: Array
    sd: Array

    @classmethod
    def fit(cls, X: Array, basis: Array) -> Regression:
        n, k = basis.shape
        mean = X.mean(axis=0, dtype=float)
        slopes, squares = np.zeros((k, X.shape[1])), np.zeros(X.shape[1])
        for rows in spans(n, _CHUNK):
            centred = X[rows] - mean
            squares += np.einsum("ij,ij->j", centred, centred)
            if k:
                slopes += basis[rows].T @ centred / n
        left = squares - n * np.square(slopes).sum(axis=0)
        # What the held columns determine has nothing to resample: its knockoff is itself.
        varies = left > np.maximum(1e-10 * squares, n * (1e-13 * mean) ** 2)
        return cls(mean, basis, slopes, np.sqrt(np.where(varies, left, 0) / max(n - k - 1, 1)))

    def correlation(
        self, X: Array, others: Callable[[], Array | None] = lambda: None, *, wide: bool = False
    ) -> tuple[Array, dict[str, float]]:
        """As `estimate_correlation` gives it for U, with no copy of a long table."""
        if len(X) < AMPLE_ROWS_PER_COLUMN * X.shape[1]:
            return estimate_correlation(
                self.standardise(X, slice(None), float), others(), wide=wide
            )
        chunks = (self.standardise(X, rows, float) for rows in spans(len(X), 4 * _CHUNK))
        return to_correlation(np.asarray(sum(U.T @ U for U in chunks))), {"own rows": 1.0}

    def standardise(self, X: Array, rows: slice | Index, dtype: Any = np.float32) -> Array:
        U = X[rows] - self.mean
        if len(self.slopes):
            U -= self.basis[rows] @ self.slopes
        scale = np.divide(1, self.sd, out=np.zeros_like(self.sd), where=self.sd > 0)
        out = U if U.dtype == dtype else np.empty(U.shape, dtype)
        return np.multiply(U, scale, out=out, casting="same_kind")


@dataclass(frozen=True, eq=False)
class DenseLaw:
    """The knockoffs of rows with correlation ``C``."""

    C: Array
    pull: Array
    spread: Array

    @classmethod
    def of(cls, C: Array, groups: Index, method: str, moving: Mask | None = None) -> DenseLaw:
        """A column that is not ``moving`` is its own knockoff."""
        check_memory(
            f"A dense Gaussian model of {len(C):,} features",
            80.0 * len(C) ** 2,
            "Leave the covariance to be estimated, which needs no dense matrix at this size.",
        )
        law = partial_law(C, groups, method, np.ones(len(C), bool) if moving is None else moving)
        # Entries that have decayed to nothing would be subnormal in float32, which is very slow.
        pull, spread = (A * (np.abs(A) > 1e-12) for A in law)
        return cls(C, pull.astype(np.float32), spread.astype(np.float32))

    def for_sets(self, groups: Index, method: str, moving: Mask) -> DenseLaw:
        return self.of(self.C, groups, method, moving)

    @property
    def n_noise(self) -> int:
        return len(self.spread)

    def change(self, U: Array, noise: Array) -> Array:
        """``Xk - X`` for standardised rows ``U``."""
        return noise @ self.spread - U @ self.pull


@dataclass(frozen=True, eq=False)
class RowModel:
    """Independent normal rows, given some other columns."""

    regression: Regression
    law: DenseLaw | SparseLaw
    note: str

    @classmethod
    def fit(
        cls, X: Array, given: Array, groups: Index, method: str, others: Callable[[], Array | None]
    ) -> RowModel:
        """``others`` gives standardised rows to borrow from, and is called only if X is short."""
        regression = Regression.fit(X, orthogonal_basis(given))
        if X.shape[1] > MOST_DENSE:
            U = regression.standardise(X, thin(np.arange(len(X)), MOST_ROWS_WIDE))
            note = f"Gaussian, with factors and a sparse precision matrix (no {method} step)"
            return cls(regression, fit_sparse_law(U, groups), note)
        C, shares = regression.correlation(X, others, wide=method == "wide")
        mixture = ", ".join(f"{share:.0%} {part}" for part, share in shares.items() if share > 5e-3)
        return cls(
            regression, DenseLaw.of(C, groups, method), f"Gaussian, covariance from {mixture}"
        )

    @property
    def width(self) -> int:
        return len(self.regression.sd)

    def for_sets(self, groups: Index, method: str, moving: Mask) -> RowModel:
        """The same fit for other groups, of which only the ``moving`` columns need a gap."""
        return replace(self, law=self.law.for_sets(groups, method, moving))

    def draw(self, scope: Scope, seed: int) -> Array:
        return draw_rows(scope.originals().encoded(), self.regression, self.law, seed)


def draw_rows(X: Array, regression: Regression, law: DenseLaw | SparseLaw, seed: int) -> Array:
    Xk = np.empty(X.shape, dtype=np.float32 if X.dtype == np.int8 else float)

    def fill(rows: slice) -> None:
        U = regression.standardise(X, rows)
        noise = _white_noise(generator(seed, "gaussian", rows.start), len(U), law.n_noise)
        np.multiply(law.change(U, noise), regression.sd, out=Xk[rows], casting="same_kind")
        Xk[rows] += X[rows]

    map_threads(fill, spans(len(X), _CHUNK))
    return Xk


def _white_noise(rng: np.random.Generator, n: int, p: int) -> Array:
    """Standard normal float32 by Box-Muller, which vectorises: three times as fast as NumPy's."""
    radius, angle = pairs = rng.random((2, (n * p + 1) // 2), dtype=np.float32)
    length = np.sqrt(np.float32(-2) * np.log(1 - radius))
    angle *= np.float32(2 * np.pi)
    np.cos(angle, out=radius)
    np.sin(angle, out=angle)
    pairs *= length
    return pairs.ravel()[: n * p].reshape(n, p)
