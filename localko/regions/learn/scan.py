"""The scan: find the switch that changes other features' effects, unmasking as little as it can.

At each node it fits the main effects, scores a few cuts of every switch through the mask, and then
examines the most promising switches one at a time with their true values. All it learns comes
through its `View`, so the guarantee does not rest on anything in this module.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp, softmax

from localko._runtime.arrays import Array, Mask
from localko.regions.learn.evidence import MOST_TERMS, Contrast, balance, contrast
from localko.regions.learn.mask import View
from localko.regions.learn.shared_effects import Effects, curve_terms, linear_terms, main_effects
from localko.regions.learn.survey import coarse_splits, survey
from localko.regions.learn.switches import Options, Search, options
from localko.regions.tree import Split

_MOST_VISIBLE = 4
# How much each further candidate raises the evidence needed. Markov's inequality would ask for 1,
# and is loose; this was set by simulation, to keep the chance of a needless split under 10%.
_PER_CANDIDATE = 1 / 30
_FEATURES_PER_LOOK = 13
# In natural logs of a Bayes factor: what a closer look may add, and what leaves no need for one.
_DOUBT = 4.0
_DECISIVE = 20.0
_SHARP_CUT = 0.035


@dataclass(frozen=True, eq=False)
class _Switch:
    """An unmasked switch. ``z`` and ``evidence`` have a row for each of the splits offered."""

    offered: Options
    adjusted: Contrast
    z: Array
    evidence: Array
    is_factor: bool

    def quantile(self, level: float) -> int:
        return int(np.searchsorted(softmax(self.evidence).cumsum(), level))

    @property
    def chosen(self) -> int:
        """For a cut, the posterior median, which misplaces the fewest rows on average."""
        return int(self.evidence.argmax()) if self.is_factor else self.quantile(0.5)

    @property
    def is_sharp(self) -> bool:
        """Whether few rows are in doubt as to their side."""
        if self.is_factor:
            return bool(softmax(self.evidence).max() > 0.9)
        low, high = (self.offered.first[:, self.quantile(level)] for level in (0.05, 0.95))
        return bool(np.mean(low != high) <= _SHARP_CUT)


def scan_split(view: View, search: Search) -> Split | None:
    """The best split of a node, or None if the evidence for every one falls short."""
    effects = main_effects(view, MOST_TERMS)
    promise = survey(view, search, effects)
    unexamined = np.isfinite(promise)
    if not unexamined.any():
        return None
    bar = search.min_evidence * (1 + (unexamined.sum() - 1) * _PER_CANDIDATE)
    needed = math.log(bar) if bar else -math.inf
    # A switch is examined if its promise is within some allowance of the evidence to beat. To
    # unmask a feature is to give up its hypothesis, which costs more the fewer there are.
    visible = np.array([view.is_visible(j) for j in search.switches])
    affordable = math.log(max(len(view.testable) / _FEATURES_PER_LOOK, 1))
    allowance = np.where(visible, _DOUBT, affordable)
    looks_left = {True: _MOST_VISIBLE, False: search.max_unmasked}
    deeper = view.depth + 1 < search.depth

    best, best_below, best_score, to_beat = None, None, needed, needed
    while True:
        waiting = unexamined & (promise + allowance >= to_beat)
        waiting &= np.where(visible, looks_left[True], looks_left[False]) > 0
        if not waiting.any():
            break
        free = bool((waiting & visible).any())
        place = int(np.where(waiting & (visible == free), promise, -np.inf).argmax())
        unexamined[place] = False
        looks_left[free] -= 1
        switch = _examine(view, search, effects, int(search.switches[place]))
        if switch is None or (own := float(logsumexp(switch.evidence))) < to_beat - _DOUBT:
            continue
        score, below = own, None
        if deeper and own > 0.5 and not (own > max(needed, 0) + _DECISIVE and switch.is_sharp):
            below = _look_ahead(view, search, switch.offered.splits[switch.chosen])
            score += sum(map(_gain, below))
            # A switch that matters on both sides may belong above this one.
            promise = np.maximum(promise, 2 * np.minimum(*below))
            if best is not None and best_below is not None and score >= best_score:
                # The leader looked ahead while this switch was masked, which understated it.
                best_below = _look_ahead(view, search, best.offered.splits[best.chosen])
                best_score = float(logsumexp(best.evidence)) + sum(map(_gain, best_below))
        if score >= best_score:
            best, best_below, best_score = switch, below, score
            # A switch of a lower level shows here too, and may be met before the one above it.
            to_beat = max(to_beat, min(own, score) - deeper * _DOUBT / 2)
    if best is None:
        return None
    if best_below is not None:
        best = _sharpen(view, search, best, best_below, looks_left[False])
    excess = np.bincount(best.adjusted.owner, np.maximum(best.z[best.chosen] ** 2 - 1, 0))
    split = best.offered.splits[best.chosen]
    return replace(split, score=best_score, differing=view.leading(excess))


def _examine(view: View, search: Search, effects: Effects, j: int) -> _Switch | None:
    """Unmask one switch, and score all its splits."""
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
    prior = np.log(offered.prior * balance(share))
    evidence = prior + adjusted.log_bayes_factor(z, np.ones_like(share))
    return _Switch(offered, adjusted, z, evidence, bool(view.factor[j]))


def _look_ahead(view: View, search: Search, split: Split) -> list[Array]:
    """The survey of each side of a split, for which nothing more is unmasked."""
    return [
        survey(side, search, main_effects(side, MOST_TERMS))
        if search.can_split(side)
        else np.full(len(search.switches), -np.inf)
        for side in view.divide(split)
    ]


def _gain(promise: Array) -> float:
    """What a side adds to the evidence, if it is as likely to split again as not."""
    offered = promise[np.isfinite(promise)]
    if len(offered) == 0:
        return 0.0
    return float(np.logaddexp(0, logsumexp(offered) - math.log(len(offered))) - math.log(2))


def _sharpen(
    view: View, search: Search, switch: _Switch, below: list[Array], looks: int
) -> _Switch:
    """Add what the next switch on each side says about where this one is cut.

    That switch changes effects only in the rows of its own side, so its evidence peaks where the
    side is right. The cut cannot be moved later without showing rows to the wrong leaf. While the
    cut is in doubt, up to ``looks`` of those switches are unmasked, which says more.
    """
    evidence, first = switch.evidence.copy(), switch.offered.first
    for sides, sign, promise in zip((first, ~first), (1, -1), below, strict=True):
        if promise.max() > 1:
            if looks > 0 and not switch.is_sharp:
                looks -= 1
                view.unmask(int(search.switches[promise.argmax()]))
            inner = _inner_evidence(view, search, switch, sides, sign, int(promise.argmax()))
            evidence += np.logaddexp(inner, math.log(np.isfinite(promise).sum()) - _DOUBT)
    return replace(switch, evidence=evidence)


def _inner_evidence(
    view: View, search: Search, switch: _Switch, sides: Mask, sign: int, place: int
) -> Array:
    """The evidence for the masked switch at ``place`` within each of ``sides``, (n, splits)."""
    whole, side = switch.adjusted, sides[:, switch.chosen]
    size = side.mean()
    main = math.sqrt(size) * whole.main + sign * math.sqrt(1 - size) * switch.z[switch.chosen]
    within = Contrast(whole.scores, main, whole.owner)
    batches = coarse_splits(view, search, slice(place, place + 1), whole.scores * side[:, None])
    inner = np.hstack([twice for twice, _, _ in batches]) / np.float32(2)
    share = inner[side].mean(axis=0)
    clarity = inner[side].var(axis=0) / np.maximum(share * (1 - share), 1e-6)
    inner -= share

    def evidence(contrasts: Array, clarity: Array) -> Array:
        return within.log_bayes_factor(within.z(contrasts, np.zeros(len(clarity)))[0], clarity)

    best = int(evidence(inner * side[:, None], clarity).argmax())
    return evidence(sides * inner[:, [best]], np.full(sides.shape[1], clarity[best]))
