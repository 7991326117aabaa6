"""The number of copies, where the data are to choose it.

Each contest starts with enough copies for one win to pass alone. Fewer make contests easier to win,
but then a list needs several wins. So the blocks are cut down only while an empty list stays
unlikely, and all but impossible where an effect is plain.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import softmax

from localko._runtime.arrays import Array
from localko.statistics.mlr.settings import SETTINGS
from localko.statistics.versions import copies_for_one


def first_copies(level: float) -> int:
    """Enough for one discovery, rounded up to 2, 3, 4, 6, 8, 12, ... so that a block divides."""
    least = copies_for_one(level)
    power = 1 << math.ceil(math.log2(least))
    return power * 3 // 4 if power * 3 // 4 >= least else power


def choose_copies(scores: Array, level: float, fewest: int = 1) -> int:
    """The fewest copies to cut the blocks down to, which may be as many as they have.

    ``scores`` (hypotheses, 2 * copies) is the log likelihood that each version is the original.
    """
    copies = scores.shape[1] // 2
    among_best = softmax(-np.sort(-scores, axis=1) * SETTINGS.tempering, axis=1).cumsum(axis=1)
    # The surer the likeliest contest is, the more there is to lose.
    doubt = 1 - among_best[:, 0].max(initial=0)
    risk = np.clip(SETTINGS.risk_ratio * doubt, *SETTINGS.risk)
    for fewer in range(fewest, copies):
        # Each of the best copies / fewer versions would be the favourite of a smaller block.
        wins = among_best[:, copies // fewer - 1]
        if copies % fewer == 0 and chance_of_none(wins, fewer, level) < risk:
            return fewer
    return copies


def chance_of_none(wins: Array, copies: int, level: float) -> float:
    """The probability of an empty list, if independent contests are won with these probabilities.

    The threshold meets the likeliest first. One that is no likelier won than lost is left out, and
    so is a hypothesis with no gap, whose versions tie.
    """
    wins = -np.sort(-wins[wins > 0.5 + 1e-9])
    # For each number of losses so far, the probability of it with no threshold passed yet.
    waiting, losses = np.eye(1, len(wins) + 1)[0], np.arange(len(wins) + 1)
    for met, win in enumerate(wins, start=1):
        waiting = waiting * win + np.roll(waiting, 1) * (1 - win)
        waiting[1 + losses <= level * (2 * copies - 1) * (met - losses) + 1e-9] = 0
    return float(waiting.sum())
