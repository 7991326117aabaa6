"""Gaussian model-X knockoffs (Candes, Fan, Janson and Lv, 2018)."""

from __future__ import annotations

import copy
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from localko._runtime.arrays import Array, Index, Mask
from localko._runtime.limits import check_memory
from localko._runtime.parallel import map_threads, resources, spans
from localko._runtime.seeds import generator, resolve
from localko.data.columns import Block
from localko.data.encoding import numeric_matrix
from localko.errors import LocalkoError, check_choice, listing
from localko.models.basis import orthogonal_basis
from localko.samplers.gaussian.covariance import AMPLE_ROWS_PER_COLUMN, estimate_correlation
from localko.samplers.gaussian.smatrix import (
    METHODS,
    check_covariance,
    knockoff_law,
    to_correlation,
)
from localko.samplers.gaussian.wide import SparseLaw, fit_sparse_law
from localko.samplers.protocol import Scope

MOST_DENSE = 3_000
_MOST_ROWS_WIDE = 5_000
_CHUNK = 256


class Gaussian:
    """Knockoffs for jointly normal features.

    Parameters
    ----------
    mean, covariance
        The known model, which makes the guarantee exact. What is None is estimated. If both are,
        and the sampler is passed to the filter unfitted, each region gets its own model.
    method
        How to choose the S-matrix; see `solve_s`.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(100, 3))
    >>> Gaussian().fit(X).sample(X, seed=1).shape
    (100, 3)
    """

    def __init__(self, mean: Any = None, covariance: Any = None, method: str = "maxent") -> None:
        self.method = check_choice("S-matrix method", method, METHODS)
        self.covariance = None if covariance is None else check_covariance(covariance)
        self.mean = None if mean is None else _check_mean(mean, self.covariance)
        self.feature_names = _labels(covariance) or _labels(mean)
        self._check_order(mean)
        self.mean_: Array | None = self.mean
        self.covariance_: Array | None = self.covariance
        self._rows: Array | None = None
        self._law: tuple[bytes, _DenseLaw | SparseLaw] | None = None
        self._sd: Array | None = None if self.covariance is None else _sd(self.covariance)

    @property
    def source(self) -> str:
        """Where the model comes from: ``"known"``, ``"fitted"`` or ``"unfitted"``."""
        if self.mean is not None and self.covariance is not None:
            return "known"
        return "unfitted" if self.mean_ is None and self._sd is None else "fitted"

    @property
    def n_features(self) -> int | None:
        """The number of columns in the model, once that is settled."""
        if self._sd is not None:
            return len(self._sd)
        return None if self.mean is None or not self.mean.ndim else len(self.mean)

    def fit(self, X: Any) -> Self:
        """Estimate whichever of the mean and covariance was not given."""
        if self.mean is None and self.covariance is None:
            self.feature_names = _labels(X)
        self._check_order(X)
        X = numeric_matrix(X)
        if self.covariance is not None or (self.mean is not None and self.mean.ndim):
            self._check_width(X)
        self.mean_ = X.mean(axis=0) if self.mean is None else self.mean
        if self.covariance is None:
            if len(X) < 3:
                raise LocalkoError(f"Cannot estimate a covariance from {len(X)} rows. Give more.")
            regression = _Regression.fit(X, np.empty((len(X), 0)))
            self._sd, self._law, self._rows, self.covariance_ = regression.sd, None, None, None
            if X.shape[1] > MOST_DENSE:
                self._rows = regression.standardise(X, _thinned(len(X), _MOST_ROWS_WIDE))
            else:
                with resources():
                    C, _ = estimate_correlation(regression.standardise(X, slice(None), float))
                self.covariance_ = C * self._sd * self._sd[:, None]
        return self

    def sample(self, X: Any, seed: int | None = None, groups: Any = None) -> Array:
        """One knockoff for each row of X. With ``groups``, whole groups are exchangeable."""
        if self.source == "unfitted":
            raise LocalkoError("This sampler has no model yet. Call fit(X) first.")
        if self.mean_ is None or self._sd is None:
            return copy.copy(self).fit(X).sample(X, seed, groups)
        self._check_order(X)
        X = numeric_matrix(X)
        self._check_width(X)
        labels = np.arange(X.shape[1]) if groups is None else np.asarray(groups)
        if labels.shape != (X.shape[1],):
            raise LocalkoError(f"groups must have one label for each of {X.shape[1]} columns.")
        labels = np.unique(labels, return_inverse=True)[1]
        none = np.empty((len(X), 0))
        regression = _Regression(self.mean_, none, np.empty((0, X.shape[1])), self._sd)
        with resources():
            return _draw(X, regression, self._law_for(labels), resolve(seed))

    def fit_region(self, scope: Scope, seed: int) -> _RegionGaussian:
        """The model of one region's tested features, given its covariates and held columns."""
        X, groups = scope.originals().encoded(), scope.encoded_groups()
        regression = _Regression.fit(X, orthogonal_basis(scope.given()))
        n, m = X.shape
        if m > MOST_DENSE:
            U = regression.standardise(X, _thinned(n, _MOST_ROWS_WIDE))
            note = f"Gaussian, with factors and a sparse precision matrix (no {self.method} step)"
            return _RegionGaussian(regression, fit_sparse_law(U, groups), note)
        if n >= AMPLE_ROWS_PER_COLUMN * m:
            C, shares = regression.correlation(X), {"own rows": 1.0}
        else:
            others = _other_rows(scope, max(2_000, 10 * m)) if (~scope.rows).sum() >= 20 else None
            C, shares = estimate_correlation(regression.standardise(X, slice(None), float), others)
        mixture = ", ".join(f"{share:.0%} {part}" for part, share in shares.items() if share > 5e-3)
        law = _DenseLaw.of(C, groups, self.method)
        return _RegionGaussian(regression, law, f"Gaussian, covariance from {mixture}")

    def _check_order(self, X: Any) -> None:
        own, given = self.feature_names, _labels(X)
        if own and given and own != given and set(own) & set(given):
            raise LocalkoError(
                f"The Gaussian model is labelled {listing(own, 4)}, but is used with "
                f"{listing(given, 4)}. Put the mean, the covariance and X in one order."
            )

    def _check_width(self, X: Array) -> None:
        if X.shape[1] != self.n_features:
            raise LocalkoError(
                f"The Gaussian model has {self.n_features} features, but X has {X.shape[1]}. "
                "Give a mean and covariance for the columns of X, in their order."
            )

    def _law_for(self, groups: Index) -> _DenseLaw | SparseLaw:
        cached = self._law
        if cached is None or cached[0] != groups.tobytes():
            law: _DenseLaw | SparseLaw
            if self.covariance_ is not None:
                law = _DenseLaw.of(to_correlation(self.covariance_), groups, self.method)
            else:
                assert self._rows is not None
                law = fit_sparse_law(self._rows, groups)
            self._law = cached = groups.tobytes(), law
        return cached[1]

    def __repr__(self) -> str:
        return f"Gaussian(method={self.method!r})"


def _labels(values: Any) -> list[str] | None:
    if isinstance(values, Block):
        return values.names if len(values.owner) == len(values.names) else None
    if not isinstance(values, pd.DataFrame | pd.Series):
        return None
    labels = values.axes[-1]
    return None if isinstance(labels, pd.RangeIndex) else [str(label) for label in labels]


def _sd(covariance: Array) -> Array:
    return np.sqrt(np.diag(covariance))


def _check_mean(mean: Any, covariance: Array | None) -> Array:
    try:
        mean = np.array(mean, dtype=float)
    except (TypeError, ValueError) as error:
        raise LocalkoError(f"The mean must hold numbers: {error}.") from error
    fits = covariance is None or mean.shape in ((), (len(covariance),))
    if mean.ndim > 1 or not fits or not np.isfinite(mean).all():
        raise LocalkoError(
            "The mean must be finite, with one value per row of the covariance; got shape "
            f"{mean.shape}."
        )
    return mean


def _thinned(n: int, most: int) -> slice:
    return slice(None, None, -(-n // most))


def _other_rows(scope: Scope, most: int) -> Array:
    outside = np.flatnonzero(~scope.rows)
    rows: Mask = np.zeros_like(scope.rows)
    rows[outside[_thinned(len(outside), most)]] = True
    X = scope.originals(rows).encoded()
    return _Regression.fit(X, orthogonal_basis(scope.given(rows))).standardise(
        X, slice(None), float
    )


@dataclass(frozen=True, eq=False)
class _Regression:
    """``X = mean + basis @ slopes + sd * U``. Knockoffs resample U and keep the rest."""

    mean: Array
    basis: Array
    slopes: Array
    sd: Array

    @classmethod
    def fit(cls, X: Array, basis: Array) -> _Regression:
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

    def correlation(self, X: Array) -> Array:
        """The sample correlation of U, with no copy of a long table."""
        chunks = (self.standardise(X, rows, float) for rows in spans(len(X), 4 * _CHUNK))
        return to_correlation(np.asarray(sum(U.T @ U for U in chunks)))

    def standardise(self, X: Array, rows: slice, dtype: Any = np.float32) -> Array:
        U = X[rows] - self.mean
        if len(self.slopes):
            U -= self.basis[rows] @ self.slopes
        U *= np.divide(1, self.sd, out=np.zeros_like(self.sd), where=self.sd > 0)
        return U.astype(dtype, copy=False)


@dataclass(frozen=True, eq=False)
class _DenseLaw:
    pull: Array
    spread: Array

    @classmethod
    def of(cls, C: Array, groups: Index, method: str) -> _DenseLaw:
        check_memory(
            f"A dense Gaussian model of {len(C):,} features",
            80.0 * len(C) ** 2,
            "Leave the covariance to be estimated, which needs no dense matrix at this size.",
        )
        # Entries that have decayed to nothing would be subnormal in float32, which is very slow.
        pull, spread = (A * (np.abs(A) > 1e-12) for A in knockoff_law(C, groups, method))
        return cls(pull.astype(np.float32), spread.astype(np.float32))

    @property
    def n_noise(self) -> int:
        return len(self.spread)

    def change(self, U: Array, noise: Array) -> Array:
        """``Xk - X`` for standardised rows ``U``."""
        return noise @ self.spread - U @ self.pull


@dataclass(frozen=True, eq=False)
class _RegionGaussian:
    regression: _Regression
    law: _DenseLaw | SparseLaw
    note: str

    def draw(self, scope: Scope, seed: int) -> Array:
        return _draw(scope.originals().encoded(), self.regression, self.law, seed)


def _draw(X: Array, regression: _Regression, law: _DenseLaw | SparseLaw, seed: int) -> Array:
    Xk = np.empty(X.shape, dtype=np.float32 if X.dtype == np.int8 else float)

    def fill(rows: slice) -> None:
        U = regression.standardise(X, rows)
        rng = generator(seed, "gaussian", rows.start)
        noise = rng.standard_normal((len(U), law.n_noise), dtype=np.float32)
        np.add(X[rows], law.change(U, noise) * regression.sd, out=Xk[rows])

    map_threads(fill, spans(len(X), _CHUNK))
    return Xk
