"""Gaussian model-X knockoffs (Candes, Fan, Janson and Lv, 2018)."""

from __future__ import annotations

import copy
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from localko._runtime.arrays import Array, Index, Mask
from localko._runtime.parallel import resources
from localko._runtime.seeds import resolve
from localko.data.columns import Block
from localko.data.encoding import numeric_matrix
from localko.data.splits import thin
from localko.errors import LocalkoError, check_choice, listing
from localko.models.basis import orthogonal_basis
from localko.samplers.gaussian.clustered import ClusterModel
from localko.samplers.gaussian.rows import (
    MOST_DENSE,
    MOST_ROWS_WIDE,
    DenseLaw,
    Regression,
    RowModel,
    draw_rows,
)
from localko.samplers.gaussian.smatrix import METHODS, check_covariance, to_correlation
from localko.samplers.gaussian.wide import SparseLaw, fit_sparse_law
from localko.samplers.protocol import Scope

# Fewer other rows than the first teach nothing. The second, or 10 to a column, teach enough.
_FEWEST_OTHERS, _ENOUGH_OTHERS = 20, 2_000


class Gaussian:
    """Knockoffs for jointly normal features.

    Parameters
    ----------
    mean, covariance
        The known model, which makes the guarantee exact. What is None is estimated. If both are,
        and the sampler is passed to the filter unfitted, each region gets its own model,
        which respects ``clusters``.
    method
        How to choose the S-matrix; see `solve_s`.

    Examples
    --------
    >>> import numpy as np
    >>> import localko as lk
    >>> X = np.random.default_rng(0).normal(size=(100, 3))
    >>> lk.samplers.Gaussian().fit(X).sample(X, seed=1).shape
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
        self._law: tuple[bytes, DenseLaw | SparseLaw] | None = None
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
        """Estimate whichever of the mean and covariance was not given.

        Parameters
        ----------
        X
            A matrix of numbers, with no missing values.

        Returns
        -------
        Gaussian
            This sampler.
        """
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
            regression = Regression.fit(X, np.empty((len(X), 0)))
            self._sd, self._law, self._rows, self.covariance_ = regression.sd, None, None, None
            if X.shape[1] > MOST_DENSE:
                self._rows = regression.standardise(X, thin(np.arange(len(X)), MOST_ROWS_WIDE))
            else:
                with resources():
                    C, _ = regression.correlation(X, wide=self.method == "wide")
                self.covariance_ = C * self._sd * self._sd[:, None]
        return self

    def sample(self, X: Any, seed: int | None = None, groups: Any = None) -> Array:
        """Draw one knockoff for each row of X.

        Parameters
        ----------
        X
            The model's columns, in its order.
        seed
            The draw depends on this alone.
        groups
            One label for each column. Only whole groups are then exchangeable.

        Returns
        -------
        ndarray
            With the shape of ``X``.
        """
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
        regression = Regression(self.mean_, none, np.empty((0, X.shape[1])), self._sd)
        with resources():
            return draw_rows(X, regression, self._law_for(labels), resolve(seed))

    def fit_region(self, scope: Scope, seed: int) -> RowModel | ClusterModel:
        """The model of one region's tested features, given its covariates and held columns."""
        X, groups = scope.originals().encoded(), scope.encoded_groups()
        if not (clusters := scope.region_clusters).independent:
            return ClusterModel.fit(X, scope.given(), groups, self.method, clusters)
        others = partial(_other_rows, scope, X.shape[1])
        return RowModel.fit(X, scope.given(), groups, self.method, others)

    def fit_sets(
        self, model: RowModel | ClusterModel, scope: Scope, seed: int
    ) -> RowModel | ClusterModel:
        """A region's ``model`` for the sets of ``scope``. Other features get no gap."""
        groups = scope.encoded_groups()
        if model.width != len(groups):
            model = self.fit_region(scope, seed)
        widths = [scope.features.columns[j].width for j in scope.tested]
        return model.for_sets(groups, self.method, np.repeat(scope.in_sets(), widths))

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

    def _law_for(self, groups: Index) -> DenseLaw | SparseLaw:
        cached = self._law
        if cached is None or cached[0] != groups.tobytes():
            law: DenseLaw | SparseLaw
            if self.covariance_ is not None:
                law = DenseLaw.of(to_correlation(self.covariance_), groups, self.method)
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


def _other_rows(scope: Scope, width: int) -> Array | None:
    outside = np.flatnonzero(~scope.rows)
    if len(outside) < _FEWEST_OTHERS:
        return None
    rows: Mask = np.zeros_like(scope.rows)
    rows[thin(outside, max(_ENOUGH_OTHERS, 10 * width))] = True
    X = scope.originals(rows).encoded()
    regression = Regression.fit(X, orthogonal_basis(scope.given(rows)))
    return regression.standardise(X, slice(None), float)
