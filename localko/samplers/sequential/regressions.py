"""The chain of regressions behind the sequential sampler.

Each group in turn is drawn given the other originals and the knockoffs so far (Candes et al. 2018,
Algorithm 1). Once a column has a knockoff, the true law of later columns cannot depend on which of
the two is the original, so the two enter later regressions only through their average.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from localko._runtime.arrays import Array, Index, Mask
from localko.samplers.sequential.conditionals import Basis, Conditional, linear_predictor
from localko.samplers.sequential.stepwise import regress

_COMPONENTS = 3


@dataclass(frozen=True, eq=False)
class Layout:
    """The columns of a table: first the tested ones, then the given ones.

    Attributes
    ----------
    factors, groups
        For each tested column: whether its values have no order, and its group.
    """

    bases: Sequence[Basis]
    factors: Mask
    groups: Index

    def spans(self) -> list[slice]:
        """Where each column's predictors lie."""
        ends = np.cumsum([basis.width for basis in self.bases])
        return [slice(end - b.width, end) for end, b in zip(ends, self.bases, strict=True)]

    def members(self) -> list[Index]:
        """The tested columns of each group, in the order in which they are drawn."""
        return [np.flatnonzero(self.groups == label) for label in dict.fromkeys(self.groups)]

    def expand(self, table: Array) -> Array:
        """All predictors, shape (d, n), from a table of shape (columns, n)."""
        return np.vstack([basis.expand(x) for basis, x in zip(self.bases, table, strict=True)])


@dataclass(frozen=True, eq=False)
class Chain:
    """A conditional law for each tested column."""

    layout: Layout
    laws: dict[int, Conditional]

    @classmethod
    def fit(
        cls, layout: Layout, table: Array, rng: np.random.Generator, lender: Chain | None = None
    ) -> Chain:
        """Fit on a table of shape (columns, n), along one trial draw.

        ``lender`` was fitted to other rows. Its prediction is one more candidate in each
        regression, and these rows are held out from it: so it gets the weight, maybe none, that
        held-out likelihood supports.
        """
        spans = layout.spans()
        d = spans[-1].stop
        # The last rows hold candidates that are combinations of the others.
        padded = np.vstack([layout.expand(table), np.zeros((_COMPONENTS + 1, table.shape[1]))])
        Z = padded[:d]
        components = _leading_components(Z, rng)
        laws: dict[int, Conditional] = {}

        def fit_column(j: int, waiting: Index) -> Conditional:
            allowed = np.ones(len(padded), dtype=bool)
            for k in waiting:
                allowed[spans[k]] = False
            combinations = np.vstack([components * allowed[:d], np.zeros(d)])
            padded[d:-1] = combinations[:-1] @ Z

            def regression(part: object, y: Array, rows: Mask, *, logistic: bool) -> Array:
                lent = lender.laws[j].coefficients(part) if lender else None
                combinations[-1] = 0 if lent is None else lent
                padded[-1] = linear_predictor(combinations[-1], Z)
                predictors = padded if rows.all() else padded.compress(rows, axis=1)
                beta = regress(
                    predictors, y, allowed, logistic=logistic, favoured=len(combinations)
                )
                return beta[:d] + beta[d:] @ combinations

            x, basis = table[j], layout.bases[j]
            atoms = basis.atoms
            if layout.factors[j]:
                atoms = _order_levels(x, Z[allowed[:d]], lender.laws[j] if lender else None)
            laws[j] = Conditional.fit(x, basis, atoms, Z, regression)
            return laws[j]

        _walk(layout, table, Z, fit_column, rng)
        return cls(layout, laws)

    def draw(self, table: Array, rng: np.random.Generator) -> Array:
        """Knockoffs of the tested columns, shape (tested, n)."""
        return _walk(self.layout, table, self.layout.expand(table), lambda j, _: self.laws[j], rng)


def _walk(
    layout: Layout,
    table: Array,
    Z: Array,
    law_of: Callable[[int, Index], Conditional],
    rng: np.random.Generator,
) -> Array:
    """Draw every group, updating ``Z``. ``law_of`` gets a column and those it must not read."""
    spans = layout.spans()
    knockoffs = np.empty((len(layout.groups), table.shape[1]))
    changes: list[tuple[slice, Array]] = []

    def indices(coefficients: Array) -> tuple[Array, Array]:
        # A member follows the earlier members' knockoffs as its original follows their originals.
        original = linear_predictor(coefficients, Z)
        return original, original + sum(coefficients[span] @ change for span, change in changes)

    for members in layout.members():
        for position, j in enumerate(members):
            basis = layout.bases[j]
            knockoffs[j] = law_of(j, members[position:]).draw(table[j], basis, indices, rng)
            changes.append((spans[j], basis.expand(knockoffs[j]) - Z[spans[j]]))
        for span, change in changes:
            Z[span] += change / 2
        changes.clear()
    return knockoffs


def _leading_components(Z: Array, rng: np.random.Generator) -> Array:
    """Loadings of shape (3, d). They catch dependence too thinly spread for forward selection."""
    d, n = Z.shape
    centred = Z - Z.mean(axis=1, keepdims=True)
    spread = np.sqrt(np.einsum("ij,ij->i", centred, centred) / n)
    spread[spread < 1e-8] = np.inf
    centred /= spread[:, None]
    directions = rng.normal(size=(d, _COMPONENTS + 7))
    for _ in range(5):
        directions = np.linalg.qr(centred @ (centred.T @ directions))[0]
    scores = directions.T @ centred
    variances, rotation = np.linalg.eigh(scores @ scores.T / n)
    top = np.flatnonzero(variances > 1e-8)[::-1][:_COMPONENTS]
    loadings = np.zeros((_COMPONENTS, d))
    loadings[: len(top)] = (directions @ rotation[:, top] / np.sqrt(4 * variances[top])).T / spread
    return loadings


def _order_levels(x: Array, Z: Array, lent: Conditional | None) -> Array:
    """A factor's levels along the predictor that best tells them apart.

    If the factor is a binned number, a middle bin cannot be split from the rest by a line, but
    the lowest remaining bin always can.
    """
    levels, counts = np.unique(x, return_counts=True)
    if lent is not None:
        return np.array([*lent.stages, *(level for level in levels if level not in lent.stages)])
    if not len(Z):
        return levels
    means = np.array([Z[:, x == level].mean(axis=1) for level in levels]) - Z.mean(axis=1)
    explained = counts @ means**2 / np.maximum(Z.var(axis=1), 1e-10)
    return levels[np.argsort(means[:, explained.argmax()], kind="stable")]
