"""Which members of a set its signals are probably due to. No error rate covers this."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from localko._runtime.arrays import Array, Index
from localko._runtime.parallel import spans
from localko.data.columns import Block
from localko.data.splits import thin
from localko.inference.single_effects import (
    SingleEffect,
    credible_set,
    single_effect,
    sum_of_single_effects,
)
from localko.models.linalg import standardised
from localko.statistics.mlr.working import Working


@dataclass(frozen=True)
class Settings:
    """None of these bears on the FDR of features or of sets.

    Attributes
    ----------
    coverage
        Of a credible set.
    purity
        A credible set is sharp if no two of its members have a lower absolute correlation.
    evidence
        The least log Bayes factor of an effect that is placed, and not left to the whole set.
    spare_effects
        The regression may have this many effects, beside one for each set and feature that won.
    """

    coverage: float = 0.95
    purity: float = 0.5
    evidence: float = 2.0
    spare_effects: int = 10


SETTINGS = Settings()
_MOST_COMPARED, _COLUMNS_AT_ONCE = 100, 256


@dataclass(frozen=True, eq=False)
class Signal:
    """``likely`` holds positions of features, most probable first. ``z`` is that of the first."""

    likely: Index
    probabilities: Array
    sharp: bool
    z: float


def unit_columns(features: Block, working: Working) -> Array:
    """Shape (columns, n): adjusted, of length 1, and orthogonal within a factor.

    A column that the covariates determine is 0.
    """
    values = features.encoded()
    Z = np.empty(values.shape[::-1], dtype=np.float32)
    for span in spans(len(Z), _COLUMNS_AT_ONCE):
        Z[span] = standardised(values[:, span]).T
    working.adjust(Z)
    floor = 1e-3 * np.sqrt(working.weight.sum())
    for j in np.flatnonzero(np.bincount(features.owner) > 1):
        own = features.owner == j
        _, size, axes = np.linalg.svd(Z[own], full_matrices=False)
        Z[np.flatnonzero(own)] = 0
        Z[np.flatnonzero(own)[: len(size)]] = axes * size[:, None]
    length = np.sqrt(np.einsum("ji,ji->j", Z, Z))
    Z /= np.where(length > floor, length, np.inf)[:, None]
    return Z


def find_signals(
    features: Block, working: Working, sets: Sequence[Index], winners: int
) -> tuple[list[list[Signal]], Index]:
    """The signals of each set, and the most probable feature of every effect, in a set or not.

    ``winners`` is how many single features beat their knockoffs. Every set has a signal, since it
    is reported only on the filter's word that some member matters.
    """
    owner, most = features.owner, SETTINGS.spare_effects + winners + len(sets)
    for refit in (True, False):
        Z = unit_columns(features, working)
        effects, residual, noise = sum_of_single_effects(
            Z, owner, working.response, working.df, working.noise, min(most, working.df // 2)
        )
        clear = [effect for effect in effects if effect.log_bayes_factor >= SETTINGS.evidence]
        leads = np.unique([effect.probability.argmax() for effect in clear]).astype(int)
        if not refit:
            break
        # The weights and the working response depend on the fit, so it is made once more.
        terms = standardised(features.take(columns=leads).encoded()).T
        if (renewed := working.refitted(terms, residual.astype(np.float32))) is working:
            break
        working = renewed
        Z = np.empty(0)  # It can take gigabytes, so it goes before the next one is made.
    found = [_in_set(Z, owner, members, effects, residual, noise) for members in sets]
    return found, leads


def _in_set(
    Z: Array,
    owner: Index,
    members: Index,
    effects: Sequence[SingleEffect],
    residual: Array,
    noise: float,
) -> list[Signal]:
    inside = [effect for effect in effects if effect.probability[members].sum() > 0.5]
    columns = np.flatnonzero(np.isin(owner, members))
    Z, place = Z[columns], np.searchsorted(members, owner[columns])
    signals: list[Signal] = []
    for effect in inside:
        chances, z = effect.probability[members], effect.z[:, columns]
        signal = _signal(Z, place, members, chances, z, effect.log_bayes_factor)
        # The regression may spread one effect over two, and the lead of one is then likely in both.
        again = (signal.likely[0] in s.likely or s.likely[0] in signal.likely for s in signals)
        if signal.sharp and not any(again):
            signals.append(signal)
    if signals:
        return signals
    # Given that the set matters, its members need not compete with all the other features.
    alone = single_effect(Z, place, residual + sum(effect.fitted for effect in inside), noise)
    return [_signal(Z, place, members, alone.probability, alone.z, alone.log_bayes_factor)]


def _signal(
    Z: Array, place: Index, members: Index, chances: Array, z: Array, evidence: float
) -> Signal:
    chances = chances / chances.sum()
    likely = credible_set(chances, SETTINGS.coverage)
    sharp = evidence >= SETTINGS.evidence and _purity(Z, place, likely) >= SETTINGS.purity
    if not sharp:
        likely = np.r_[likely, np.setdiff1d(np.argsort(-chances), likely, assume_unique=True)]
    own = z[:, place == likely[0]]
    return Signal(members[likely], chances[likely], sharp, own.item() if own.size == 1 else 0.0)


def _purity(Z: Array, owner: Index, features: Index) -> float:
    """The least correlation between two of the features. That of a factor is a multiple one."""
    columns = np.flatnonzero(np.isin(owner, thin(features, _MOST_COMPARED)))
    starts = np.flatnonzero(np.diff(owner[columns], prepend=-1))
    square = np.square(Z[columns] @ Z[columns].T)
    return float(np.sqrt(np.add.reduceat(np.add.reduceat(square, starts), starts, axis=1).min()))
