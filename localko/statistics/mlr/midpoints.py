"""The regression on the cells' midpoints: all that can be learned with every cell masked.

It screens wide data, finds curves and products, and sets the weights. Unless it is told of settled
versions, it reads only `Pairs`, so no swap of any cells can change it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from localko._runtime.arrays import Array, Index, Mask
from localko._runtime.seeds import generator
from localko.data.clusters import Clusters
from localko.models.linalg import standardised
from localko.models.outcome import Outcome
from localko.statistics.folds import scarcity
from localko.statistics.mlr.gibbs import Posterior, Prior, sample_posterior
from localko.statistics.mlr.settings import SETTINGS
from localko.statistics.mlr.terms import Terms, find_curves, find_products
from localko.statistics.mlr.working import Working
from localko.statistics.sample import Guide, Sample
from localko.statistics.versions import Pairs


@dataclass(frozen=True, eq=False)
class MaskedSample:
    """A `Sample` that no swap of any cells changes. The default statistic's fits get only this."""

    pairs: Pairs
    outcome: Outcome
    groups: Index
    covariates: Array
    clusters: Clusters

    @classmethod
    def of(cls, sample: Sample, pairs: Pairs | None = None) -> MaskedSample:
        """``pairs`` are those of the sample, if they are made already."""
        pairs = pairs or Pairs(sample.X, sample.Xk)
        return cls(pairs, sample.outcome, sample.groups, sample.covariates, sample.clusters)

    @cached_property
    def working(self) -> Working:
        return Working.of(self.outcome, self.covariates, self.clusters)

    @property
    def obstacle(self) -> str:
        """Why the midpoints cannot be fitted, or ""."""
        if reason := scarcity(self.outcome):
            return reason
        if not self.pairs.scale.any():
            return "every feature is constant here"
        if self.working.df < 2 or np.square(self.working.response).mean() < 1e-14:
            return "the covariates determine the outcome"
        return ""


@dataclass(frozen=True, eq=False)
class MidpointFit:
    """The pilot fit, on which the scores of the versions build.

    Attributes
    ----------
    columns, owner
        The columns in the model, and their hypotheses numbered from 0. ``terms`` counts among them.
    hypotheses
        For each of those numbers, the hypothesis of the sample.
    design, residual
        The terms' adjusted midpoints (terms, n), and what their posterior mean leaves (k, n).
    spread
        For each column, the weighted sum of its squared half gaps between value and knockoff.
    """

    columns: Index
    owner: Index
    hypotheses: Index
    terms: Terms
    working: Working
    prior: Prior
    posterior: Posterior
    design: Array
    residual: Array
    spread: Array
    scale: Array

    @property
    def owners(self) -> Index:
        """Shape (terms, 2): the hypotheses that each term reads. The second is -1 if none."""
        reads = self.terms.reads
        return np.where(reads >= 0, self.owner[np.maximum(reads, 0)], -1)

    def _leads(self) -> Array:
        """Shape (2, hypotheses): the probability that each acts, and if it does, by how many
        standard errors its original is expected to lead a random version."""
        fit, reads, n = self.posterior, self.terms.reads, len(self.hypotheses)
        term, side = np.nonzero(reads >= 0)
        column = reads[term, side]
        absent = np.log1p(-np.minimum(fit.inclusion, 1 - 1e-9)).sum(axis=0)
        acts = -np.expm1(np.bincount(self.owner[column], absent[term], n))
        # A hypothesis that is its own knockoff is in the model, but in no contest.
        acts[np.bincount(self.owner, self.spread, n) == 0] = 0
        signal = np.bincount(
            self.owner[column], fit.square.sum(axis=0)[term] * self.spread[column], n
        )
        # A group's members share an effect, and their gaps are about as correlated as they are.
        for h in np.flatnonzero((acts > 0.5) & (np.bincount(self.owner) > 1)):
            members = np.flatnonzero(self.owner == h)
            lengths = np.square(self.design[members]).sum(axis=1)
            slopes = fit.mean[:, members] * np.sqrt(
                self.spread[members] / np.maximum(lengths, 1e-12)
            )
            signal[h] = max(signal[h], np.square(slopes @ self.design[members]).sum())
        return np.array([acts, np.sqrt(signal / fit.noise / np.maximum(acts, 1e-12))])

    def indistinct(self) -> Index:
        """The sample's hypotheses that plainly predict the outcome, and yet could seldom win."""
        fit, (acts, lead) = self.posterior, self._leads()
        predicts = np.bincount(self.owners[:, 0], fit.square.sum(axis=0)) * fit.unit / fit.noise
        return self.hypotheses[
            (acts > 0.5) & (predicts > SETTINGS.plain**2) & (lead < SETTINGS.plain / 3)
        ]

    def guide(self) -> Guide:
        """The slopes as a guide for other rows. With several responses it says nothing."""
        inclusion, slope, variance = np.zeros((3, len(self.scale)))
        if len(self.residual) == 1:
            fit, m = self.posterior, len(self.columns)
            seen = np.maximum(fit.inclusion[0, :m], 1e-12)
            unit = self.working.scale / self.scale[self.columns]
            mean = fit.mean[0, :m] / seen
            inclusion[self.columns], slope[self.columns] = seen, mean * unit
            variance[self.columns] = np.maximum(fit.square[0, :m] / seen - mean**2, 0) * unit**2
        return Guide(inclusion, slope, variance)


@dataclass(frozen=True, eq=False)
class Settled:
    """An earlier fit's ``columns``, of which those at ``places`` now have known ``values``."""

    columns: Index
    places: Index
    values: Array


def fit_midpoints(
    sample: MaskedSample,
    seed: int,
    guide: Guide | None = None,
    *,
    slopes_only: bool = False,
    settled: Settled | None = None,
) -> MidpointFit:
    """Fit the midpoints, and widen the model for as long as the residual asks for it."""
    pairs, groups, working = sample.pairs, sample.groups, sample.working
    rng, varying = generator(seed, "survey"), pairs.scale > 0
    columns = np.flatnonzero(varying) if settled is None else settled.columns
    if settled is None and len(columns) > SETTINGS.all_columns:
        strength = pairs.correlations(working.score(working.response))
        if guide is not None:
            strength[varying & (guide.inclusion > 0.5)] = np.inf
        columns = _strongest(strength, SETTINGS.all_columns // 2)
    modifiers = standardised(sample.covariates).T
    terms = Terms(len(columns), modifiers[modifiers.any(axis=1)])
    low, high = pairs.extremes(columns)
    if settled is not None:
        low[settled.places] = high[settled.places] = settled.values
    if not slopes_only:
        # Before any slope is fitted, or features that follow a curve would stand in for it.
        score, none = working.score(working.response), np.zeros(len(columns), dtype=bool)
        terms = replace(
            terms, curves=tuple(find_curves(terms, low, high, score, working.weight, none))
        )
    growing, raw = True, terms.midpoints(low, high)
    for remaining in reversed(range(SETTINGS.rounds)):
        raw = raw if len(raw) == len(terms) else terms.midpoints(low, high)
        design = working.adjust(raw, np.empty_like(raw))
        prior = _prior(terms, columns, pairs, guide, working.scale)
        fit = sample_posterior(
            design,
            working.response,
            working.df,
            working.noise,
            prior,
            None,
            SETTINGS.pilot_sweeps,
            rng,
        )
        residual = working.response - fit.mean.astype(np.float32) @ design
        if not remaining or not growing:
            break
        included = fit.inclusion.max(axis=0) > 0.5
        renewed = working.refitted(raw[included], residual)
        score = working.score(residual) if renewed.leftover is None else renewed.leftover
        added = _overlooked(pairs, columns, score, fit) if settled is None else columns[:0]
        curves, products = [], []
        if not slopes_only:
            active = np.isin(np.arange(len(columns)), terms.reads[included])
            weight = (working if renewed.leftover is None else renewed).weight
            curves = find_curves(terms, low, high, score, weight, active)
            products = find_products(terms, raw[: len(columns)], score, groups[columns], active)
        # Taming an outlier can reveal a smaller one, and what both have hidden.
        growing = bool(len(added) or curves or products) or renewed.tamed_more_than(working)
        if renewed is working and not growing:
            break
        if len(added):
            columns = np.concatenate([columns, added])
            low, high = (
                np.vstack(both) for both in zip((low, high), pairs.extremes(added), strict=True)
            )
        working = renewed
        terms = replace(
            terms,
            n_columns=len(columns),
            curves=(*terms.curves, *curves),
            products=(*terms.products, *products),
        )
    hypotheses, owner = np.unique(groups[columns], return_inverse=True)
    high -= low
    spread = np.square(high, out=high) @ working.weight / 4
    return MidpointFit(
        columns,
        owner,
        hypotheses,
        terms,
        working,
        prior,
        fit,
        design,
        residual,
        spread,
        pairs.scale,
    )


def combine(inclusion: Array, slope: Array, variance: Array) -> Guide:
    """One guide from those of other regions, a row each: a slope may be shared with any of them."""
    weight = inclusion / np.maximum(inclusion.sum(axis=0), 1e-300)
    mean = (weight * slope).sum(axis=0)
    spread = (weight**2 * variance + weight * (slope - mean) ** 2).sum(axis=0)
    return Guide(1 - np.prod(1 - inclusion, axis=0), mean, spread)


def _strongest(strength: Array, count: int, among: Mask | None = None) -> Index:
    order = np.argsort(-strength, kind="stable")
    usable = strength > 0 if among is None else among
    return np.sort(order[usable[order]][:count])


def _overlooked(pairs: Pairs, columns: Index, score: Array, fit: Posterior) -> Index:
    """Columns outside the model that explain the residual, if any does so beyond chance."""
    if len(columns) == np.count_nonzero(pairs.scale):
        return columns[:0]
    z = pairs.correlations(score) / np.sqrt(np.square(score).mean())
    z[columns] = 0
    if z.max() ** 2 < 1.5 * np.log(pairs.p):
        return columns[:0]
    return _strongest(z, max(SETTINGS.all_columns // 4, int(fit.inclusion.sum())), z > 2)


def _prior(terms: Terms, columns: Index, pairs: Pairs, guide: Guide | None, unit: float) -> Prior:
    guided = np.zeros((3, len(terms)))
    if guide is not None:
        factor = pairs.scale[columns] / unit
        slope = guide.slope[columns] * factor
        variance = guide.variance[columns] * factor**2 + (SETTINGS.heterogeneity * slope) ** 2
        # Where the guide is probably noise, it says no more than the learned sparsity does.
        inclusion = guide.inclusion[columns] * (guide.inclusion[columns] > 0.2)
        guided[:, : len(columns)] = np.minimum(inclusion, 0.99), slope, variance
    return Prior(terms.log_odds, guided, int(np.count_nonzero(pairs.scale)) - len(columns))
