"""One column of a mixed table: how it predicts others, and how it is drawn given them.

A draw deals the column's own values out to the rows again, by the fitted odds. So a knockoff has
exactly the values of its original, each as often, and no margin can be modelled wrongly.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from localko._runtime.arrays import Array, Index, Mask

_FEW_VALUES = 4
_ATOM_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class Basis:
    """The predictors that stand for one column: itself, its logarithm and square, and indicators.

    Attributes
    ----------
    atoms
        Values with a probability of their own: all the values of a discrete column, or else any
        heap, such as the zeros of a count.
    indicated
        The atoms that have an indicator.
    center, scale
        Of the column, then of its logarithm if that is used. Empty for a factor or a binary.
    lowest, shift
        The logarithm is of ``max(x, lowest) + shift``.
    """

    atoms: Array
    indicated: Array
    discrete: bool
    center: Array
    scale: Array
    lowest: float = 0.0
    shift: float = 0.0

    @classmethod
    def of(cls, x: Array, *, factor: bool = False) -> Basis:
        values, counts = np.unique(x, return_counts=True)
        none = np.zeros(0)
        if factor or len(values) <= 2:
            return cls(values, values[1:] if len(values) <= 2 else values, True, none, none)
        if len(values) <= _FEW_VALUES:
            return cls(values, values[2:], True, np.array([x.mean()]), np.array([2 * x.std()]))
        atoms = values[counts >= max(_ATOM_SHARE * len(x), 2)]
        shift = float(values[1]) if values[0] == 0 else 0.0
        scales = np.array([x, np.log(x + shift)] if values[0] >= 0 else [x])
        center, scale = scales.mean(axis=1), 2 * scales.std(axis=1)
        if not scale[-1] > 1e-8:
            center, scale = center[:1], scale[:1]
        return cls(atoms, atoms, False, center, scale, float(values[0]), shift)

    @property
    def width(self) -> int:
        return len(self.center) + (not self.discrete) + len(self.indicated)

    def on_scale(self, x: Array, scale: int) -> Array:
        """The standardised values (scale 0), or their standardised logarithms (scale 1)."""
        x = np.log(np.maximum(x, self.lowest) + self.shift) if scale else x
        return (x - self.center[scale]) / self.scale[scale]

    def expand(self, x: Array) -> Array:
        """Shape (width, n)."""
        predictors = np.empty((self.width, len(x)))
        for scale in range(len(self.center)):
            predictors[scale] = self.on_scale(x, scale)
        if not self.discrete:
            predictors[len(self.center)] = predictors[0] ** 2
        predictors[self.width - len(self.indicated) :] = x == self.indicated[:, None]
        return predictors


class Regression(Protocol):
    def __call__(self, part: object, y: Array, rows: Mask, *, logistic: bool) -> Array:
        """Coefficients for ``y``, which is given on ``rows``. ``part`` names what is fitted."""


@dataclass(frozen=True, eq=False)
class Conditional:
    """The law of a column given the predictors.

    Attributes
    ----------
    stages
        In order, each atom with the coefficients of its log odds among the rows still open.
    scale, slope, spread
        For the other values: their scale in `Basis.on_scale`, the coefficients of their mean, and
        their standard deviation about it.
    """

    stages: dict[float, Array]
    scale: int = 0
    slope: Array | None = None
    spread: float = 0.0

    @classmethod
    def fit(
        cls, x: Array, basis: Basis, atoms: Array, Z: Array, regress: Regression
    ) -> Conditional:
        open_rows = np.ones(len(x), dtype=bool)
        stages = {}
        for atom in atoms:
            here = x[open_rows] == atom
            if here.any() and not here.all():
                stages[float(atom)] = regress(float(atom), here * 1.0, open_rows, logistic=True)
                open_rows = open_rows & (x != atom)
        rest = x[open_rows]
        if basis.discrete or np.ptp(rest) == 0:
            return cls(stages)

        def on_scale(scale: int) -> tuple[float, Conditional]:
            y = basis.on_scale(rest, scale)
            slope = regress(("mean", scale), y, open_rows, logistic=False)
            spread = max((y - linear_predictor(slope, Z)[open_rows]).std(), 1e-12)
            jacobian = y.mean() * basis.scale[scale] + basis.center[scale] if scale else 0.0
            return np.log(spread * basis.scale[scale]) + jacobian, cls(stages, scale, slope, spread)

        scales = len(basis.center) if rest.max() > basis.lowest else 1
        return min(map(on_scale, range(scales)), key=lambda fit: fit[0])[1]

    def coefficients(self, part: object) -> Array | None:
        """What was fitted for ``part``, as `fit` names it to its regression."""
        if isinstance(part, float):
            return self.stages.get(part)
        return self.slope if part == ("mean", self.scale) else None

    def draw(
        self,
        x: Array,
        basis: Basis,
        indices: Callable[[Array], tuple[Array, Array]],
        rng: np.random.Generator,
    ) -> Array:
        """A rearrangement of ``x``.

        ``indices`` turns coefficients into the linear predictors of the original and of the
        knockoff, which differ inside a group.
        """
        knockoff = np.empty_like(x)
        takers = givers = np.arange(len(x))
        for atom, coefficients in self.stages.items():
            # Pareto sampling: close to independent draws, conditioned on their total.
            noisy_odds = indices(coefficients)[1][takers] + rng.logistic(size=len(takers))
            ranked = takers[np.argsort(-noisy_odds)]
            here = x[givers] == atom
            count = int(here.sum())
            knockoff[ranked[:count]] = atom
            takers, givers = ranked[count:], givers[~here]
        if self.slope is None:
            knockoff[takers] = rng.permutation(x[givers])
            return knockoff
        original_mean, knockoff_mean = indices(self.slope)
        givers, takers = _pair_by_rank(givers, original_mean, takers, knockoff_mean, rng)
        residual = self.spread * _unit_noise(
            basis.on_scale(x[givers], self.scale), original_mean[givers]
        )
        knockoff[takers[np.argsort(knockoff_mean[takers] + residual)]] = np.sort(x[givers])
        return knockoff


def linear_predictor(coefficients: Array, Z: Array) -> Array:
    used = np.flatnonzero(coefficients)
    return coefficients @ Z if 3 * len(used) > len(Z) else coefficients[used] @ Z[used]


def _unit_noise(y: Array, mean: Array) -> Array:
    """The residuals of ``y`` on ``mean``, with variance 1.

    Plain differences would not do. The coefficients fit the trial draw better than any later one,
    so the differences would lean against the mean, and weaken every correlation.
    """
    if not len(y):
        return y
    y, mean = y - y.mean(), mean - mean.mean()
    residual = y - mean * (y @ mean / max(mean @ mean, 1e-300))
    return residual / max(residual.std(), 1e-12)


def _pair_by_rank(
    givers: Index, giver_mean: Array, takers: Index, taker_mean: Array, rng: np.random.Generator
) -> tuple[Index, Index]:
    """Give each row the residual of one with a similar mean, and so a similar spread and skew."""
    n = len(givers)
    givers, takers = rng.permutation(givers), rng.permutation(takers)
    givers = givers[np.argsort(giver_mean[givers], kind="stable")]
    takers = takers[np.argsort(taker_mean[takers], kind="stable")]
    return givers[np.argsort(np.arange(n) + rng.normal(0, 2 * np.sqrt(n), n))], takers
