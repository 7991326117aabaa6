"""The scan: find the switch that changes other features' effects, unmasking as little as it can.

At each node it fits the main effects, scores a few cuts of every switch through the mask, and then
examines the most promising switches one at a time with their true values. All it learns comes
through its `View`, so the guarantee does not rest on anything in this module.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp, softmax

from localko.arrays import Array, Index
from localko.parallel import map_threads
from localko.regions.effects import (
    Effects,
    column_chunks,
    curve_terms,
    level_shares,
    linear_terms,
    main_effects,
    spread_rows,
)
from localko.regions.evidence import MOST_TERMS, contrast
from localko.regions.mask import View
from localko.regions.switches import Search, level_subsets, options
from localko.regions.tree import Split

_COARSE_GRID = (0.12, 0.3, 0.5, 0.7, 0.88)
_ROWS_FOR_QUANTILES = 1_000
_MOST_VISIBLE = 4
# How much each further candidate raises the evidence needed. At 1, Markov's inequality would bound
# the chance of a needless split, and loosely; this was set by simulation to keep it under 5%.
_PER_CANDIDATE = 0.1
# In natural logs of a Bayes factor: what a closer look may add, and what leaves no need for one.
_DOUBT = 4.0
_DECISIVE = 20.0
_MOST_LEVELS = 200


def scan_split(view: View, search: Search) -> Split | None:
    """The best split of a node, or None if the evidence for every one falls short."""
    effects = main_effects(view, MOST_TERMS)
    promise = _survey(view, search, effects)
    count = int(np.isfinite(promise).sum())
    if count == 0:
        return None
    bar = search.min_evidence * (1 + (count - 1) * _PER_CANDIDATE)
    needed = math.log(bar) if bar else -math.inf
    # A switch is examined if its promise is within some allowance of the evidence to beat. To
    # unmask a feature is to give up its hypothesis, which costs more the fewer there are.
    visible = np.array([view.is_visible(j) for j in search.switches])
    allowance = np.where(visible, _DOUBT, math.log(max(len(view.testable) / 7, 1)))
    looks_left = {True: _MOST_VISIBLE, False: search.max_unmasked}

    best, to_beat = None, needed
    unexamined = np.isfinite(promise)
    while True:
        waiting = unexamined & (promise + allowance >= to_beat)
        waiting &= np.where(visible, looks_left[True], looks_left[False]) > 0
        if not waiting.any():
            return best
        free = bool((waiting & visible).any())
        place = int(np.where(waiting & (visible == free), promise, -np.inf).argmax())
        unexamined[place] = False
        looks_left[free] -= 1
        split = _examine(view, search, effects, int(search.switches[place]))
        if split is None or split.score < to_beat - _DOUBT:
            continue
        own = split.score
        if view.depth + 1 < search.depth and 1 < own < max(needed, 0) + _DECISIVE:
            gain, on_both_sides = _look_ahead(view, search, split)
            split, promise = replace(split, score=own + gain), np.maximum(promise, on_both_sides)
        if split.score >= (needed if best is None else best.score):
            best, to_beat = split, max(to_beat, min(own, split.score))


def _look_ahead(view: View, search: Search, split: Split) -> tuple[float, Array]:
    """What further splits below this one add to its evidence, found with nothing unmasked.

    Also returns the evidence of each switch that matters on both sides, which may belong above.
    """
    below = [
        _survey(side, search, main_effects(side, MOST_TERMS))
        if search.can_split(side)
        else np.full(len(search.switches), -np.inf)
        for side in view.divide(split)
    ]
    gain = 0.0
    for evidence in below:
        offered = evidence[np.isfinite(evidence)]
        if len(offered):
            gain += np.logaddexp(0, logsumexp(offered) - math.log(len(offered))) - math.log(2)
    return float(gain), 2 * np.minimum(*below)


def _balance(share: Array) -> Array:
    """The prior density of a split's share, Beta(2, 2): a small side has little power to offer."""
    return 6 * share * (1 - share)


def _survey(view: View, search: Search, effects: Effects) -> Array:
    """Each switch's evidence over a few cuts, as far as its pairs show; -inf if it has no cut."""
    evidence = np.full(len(search.switches), -np.inf)
    shared = contrast(effects)
    if shared is None:
        return evidence

    def score(twice: Array, places: Index, prior: Array) -> None:
        """Add splits, given how many of each row's two values lie on the first side."""
        share = twice.sum(axis=0, dtype=np.uint32) / (2 * view.n)
        # The pairs only estimate a side's size, so the exact limit waits for the true values.
        large = np.minimum(share, 1 - share) * view.n >= 0.7 * search.min_leaf
        if not large.any():
            return
        if not large.all():
            twice = twice.compress(large, axis=1)
        share, places, prior = share[large], places[large], prior[large]
        z, variance = shared.z(twice, 2 * share)
        clear = np.minimum(variance / (4 * share * (1 - share)), 1)
        gain = shared.log_bayes_factor(z, clear) + np.log(prior * _balance(share))
        np.logaddexp.at(evidence, places, gain)

    def survey(part: slice) -> None:
        places = np.arange(part.start, part.stop)
        low, high = view.pairs(search.switches[part])
        factor = view.factor[search.switches[part]]
        for i in np.flatnonzero(factor):
            shares = level_shares(low[:, i], high[:, i], _MOST_LEVELS)
            subsets, prior = level_subsets(shares, shared.scores)
            twice = (2 * shares @ subsets.T.astype(np.float32)).astype(np.uint8)
            score(twice, np.full(len(prior), places[i]), prior)
        cuts = _coarse_cuts(view, search, search.switches[part], low, high)
        cuts[:, factor] = np.nan
        counts = np.isfinite(cuts).sum(axis=0)
        for cut in cuts:
            # No value is below NaN, so a column that has run out of cuts has an empty side.
            twice = (low <= cut).view(np.uint8) + (high <= cut).view(np.uint8)
            score(twice, places, 1 / np.maximum(counts, 1))

    map_threads(survey, column_chunks(len(search.switches), view.n))
    return evidence


def _coarse_cuts(view: View, search: Search, columns: Index, low: Array, high: Array) -> Array:
    """Shape (cuts, columns): distinct cuts near `_COARSE_GRID`, and then NaN."""
    rows = spread_rows(view.n, _ROWS_FOR_QUANTILES)
    sample = np.sort(np.hstack([low[rows].T, high[rows].T]), axis=1)
    size, each = sample.shape[1], np.arange(len(columns))
    cuts = np.empty((len(_COARSE_GRID), len(columns)), dtype=np.float32)
    for cut, quantile in zip(cuts, _COARSE_GRID, strict=True):
        # The rows tied with the quantile go to whichever side leaves the cut nearer to it.
        value = sample[:, [int(quantile * size)]]
        below, through = (sample < value).sum(axis=1), (sample <= value).sum(axis=1)
        nearer = (quantile * size - below < through - quantile * size) | (through == size)
        cut[:] = sample[each, np.where(nearer & (below > 0), below, through) - 1]
    for i, j in enumerate(columns.tolist()):
        if j in search.cuts:
            given = np.array(search.cuts[j]) - view.origin(j)
            cuts[:, i] = given[np.abs(given[:, None] - cuts[:, i]).argmin(axis=0)]
    cuts.sort(axis=0)
    cuts[1:][cuts[1:] == cuts[:-1]] = np.nan
    return np.sort(cuts, axis=0)


def _examine(view: View, search: Search, effects: Effects, j: int) -> Split | None:
    """Unmask one switch, and return its best split with the evidence of all its splits."""
    values = view.unmask(j)
    seen = (values - view.origin(j)).astype(np.float32)[:, None]
    if view.factor[j]:
        own = linear_terms(view, np.array([j]), seen, seen)[0]
    else:
        own = curve_terms(seen[:, 0], seen[:, 0], int(np.clip(view.n // 150, 3, 8)))
    adjusted = contrast(effects, own, view.groups[effects.owner] == view.groups[j])
    if adjusted is None:
        return None
    offered = options(view.columns[j], values, search.min_leaf, adjusted.scores, search.cuts.get(j))
    if not offered.splits:
        return None
    share = offered.first.mean(axis=0)
    z = adjusted.z(offered.first, share)[0]
    evidence = adjusted.log_bayes_factor(z, np.ones_like(share)) + np.log(
        offered.prior * _balance(share)
    )
    if view.factor[j]:
        chosen = int(evidence.argmax())
    else:
        # The posterior median misplaces the fewest rows on average.
        chosen = int(np.searchsorted(softmax(evidence).cumsum(), 0.5))
    excess = np.bincount(adjusted.owner, np.maximum(z[chosen] ** 2 - 1, 0))
    score = float(logsumexp(evidence))
    return replace(offered.splits[chosen], score=score, differing=view.leading(excess))
