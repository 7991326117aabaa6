"""Choosing the number of copies, by simulating the filter on effects like those of the midpoints.

More copies let a few discoveries stand, but make each contest harder to win. `choose_copies` reads
only `MidpointFit.signals`, so no swap of any cells can change it. `copies_to_keep` may then raise a
number above 1.
"""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr, ndtri

from localko._runtime.arrays import Array
from localko._runtime.seeds import generator
from localko.statistics.versions import LEAST_EVIDENCE, MAX_COPIES, copies_for_one

_CELLS, _FEWEST_RUNS = 8_000, 30
# The forecast is noisy, so the number with which one discovery stands is given up only for this
# many more discoveries.
_CLEAR_GAIN = 0.25
# The fewer the rivals, the more the last fit learns of correlated features from each other's
# contests. The forecast leaves that out. This share, over the copies, made the best choices in
# simulations with 3 to 25 effects.
_REFINEMENT = 0.3
# Below 1, this power prefers a list that is sure to a longer one that is sometimes empty.
_CAUTION = 0.75
_SURE = 0.95
# The log odds that a pool's best version is the original: a thousand to one, and three to one.
OVERWHELMING, _LIKELY = 7.0, 1.0


def choose_copies(signals: Array, level: float) -> int:
    """The number with the best expected yield, given each hypothesis's chance and size."""
    usual = copies_for_one(level)
    likeliest = np.argsort(-signals[0], kind="stable")[: 20 + int(2 * signals[0].sum())]
    chance, size = signals[:, likeliest]
    sure, wins_anyway = chance > _SURE, ndtr(size + ndtri(1 / (2 * usual)))
    n_certain = np.count_nonzero(sure & (wins_anyway > 0.995))
    # With twice the effects that it needs, the classical filter does far better than the forecast
    # suggests, since its one fit resolves all their gaps together. Doubtful effects count towards
    # that only where no overwhelming one would be lost with them.
    probable = np.count_nonzero(chance > 0.5) * level
    if probable >= 2 or (probable >= 1 and signals[0].sum() * level >= 2 and not n_certain):
        return 1
    rng = generator(0, "forecast")
    shape = (max(_FEWEST_RUNS, _CELLS // len(chance)), len(chance))
    real = rng.random(shape) < chance
    noise = rng.standard_normal(shape)
    fewer = (round(usual / ratio) for ratio in (2, 3, 6))
    options = sorted({1, usual, min(2 * usual - 1, MAX_COPIES), *filter(None, fewer)})
    runs = {k: _simulate(real, noise, chance, size, k, level) for k in options}
    yields = {k: np.mean(found**_CAUTION) ** (1 / _CAUTION) for k, found in runs.items()}
    # An effect that is sure to win with any number of copies has nothing to gain from refinement.
    yields = {k: y + max(y - n_certain, 0) * _REFINEMENT / k for k, y in yields.items()}
    any_sure = (sure & (wins_anyway > _SURE)).any()
    for copies in sorted(options, key=yields.__getitem__, reverse=True):
        if yields[copies] <= yields[usual] + _CLEAR_GAIN:
            break
        # A discovery that is all but sure must not hang on doubtful effects. Many tiny ones, as in
        # a polygenic trait, look like a few that could win.
        counted = real & sure
        if copies == 1 and n_certain:
            # The classical filter needs so many wins that one of them may well be misjudged.
            counted[:, 0] = False
        if not any_sure:
            return copies
        if np.mean(_simulate(counted, noise, chance, size, copies, level) > 0) > _SURE:
            return copies
    return usual


def copies_to_keep(scores: Array, level: float) -> int:
    """The fewest copies with which a version that stands out of its pool is sure to be reported.

    Midpoints can show effects that no contest bears out, as among relatives. The pools show better
    which wins can be counted on, and they are in no order, so the number may depend on them.
    """
    margin = margins(scores)
    if margin.max() < OVERWHELMING:
        return 1
    return copies_for_one(level * np.count_nonzero(margin > _LIKELY))


def margins(scores: Array) -> Array:
    """For each hypothesis, the log odds that its best version is the original."""
    ranked = np.partition(scores, -1, axis=1)
    rest = ranked[:, :-1].max(axis=1)
    sums = np.exp((ranked[:, :-1] - rest[:, None]).astype(np.float32)).sum(axis=1)
    return np.asarray(ranked[:, -1] - rest - np.log(sums))


def _simulate(
    real: Array, noise: Array, chance: Array, size: Array, copies: int, level: float
) -> Array:
    """The true discoveries of each run, with the blocks of `Referee.contest` on normal scores."""
    lead = real * size + noise
    tail = 2 * ndtr(-np.abs(lead))
    leads = tail <= 1 / copies
    favourite = np.abs(lead)
    if copies > 1:
        tail = np.where(leads, tail, (1 - tail) / (copies - 1))
        favourite = np.where(leads, favourite, -ndtri(tail / 2))
        rival = ndtri((1 + (copies - 1) * tail) / 2)

    def likelihood(z: Array) -> Array:
        return 1 + 1e-9 - chance + chance * np.exp(np.minimum(size * (z - size / 2), 500))

    rivals = likelihood(-favourite)
    if copies > 1:
        rivals = (rivals + (copies - 1) * (likelihood(rival) + likelihood(-rival))) / (
            2 * copies - 1
        )
    ratio = likelihood(favourite) / rivals
    order = np.argsort(-ratio, axis=1, kind="stable")
    wins = leads & (lead > 0) & (ratio > np.exp(LEAST_EVIDENCE * (copies > 1)))
    true = np.take_along_axis(wins & real, order, axis=1).cumsum(axis=1)
    wins = np.take_along_axis(wins, order, axis=1).cumsum(axis=1)
    losses = np.arange(1, len(chance) + 1) - wins
    return (true * (1 + losses <= level * (2 * copies - 1) * wins + 1e-9)).max(axis=1)
