"""What a learner may spend on a look at a masked switch.

A feature is tested only in the rows where it stayed masked. So a learner unmasks all its rows only
to split on it. Before that it *looks*, in as many rows as the feature's own test can spare.
"""

from __future__ import annotations

import numpy as np

from localko._runtime.arrays import Array, Index
from localko.regions.learn.mask import View
from localko.regions.learn.switches import Search

DOUBT = 4.0
"""What a closer look may add to the natural log of a Bayes factor."""

# The rows left masked show half of their sides anyway, so this share reveals seven eighths.
_LARGEST_SHARE = 0.75
# Masked z-scores. Below the first a feature would seldom be discovered, and at the second it
# nearly always is, since the real values have about twice the information of the pairs.
_FAINT, _SAFE = 2.5, 5.0
# A row in plain sight tells as much of an interaction as four masked rows, so this share nearly
# doubles the evidence, while the test loses an eighth of each z-score.
_WIDE_SHARE = 0.25


def spare_shares(view: View, owner: Index, z: Array) -> Array:
    """For each column, the share of rows in which it may be unmasked at little cost.

    ``z`` holds the z-scores of the main effects of some terms, and ``owner`` their columns. A
    strong effect keeps the rows that leave it a safe z-score. A moderate one needs all its rows.
    """
    by_group = np.zeros(view.groups.max() + 1)
    np.maximum.at(by_group, view.groups[owner], np.abs(z))
    strength = by_group[view.groups.clip(0)]
    spare = 1 - (_SAFE / np.maximum(strength, _SAFE)) ** 2
    return np.where(strength < _FAINT, _LARGEST_SHARE, np.minimum(spare, _LARGEST_SHARE))


def look_widely(view: View, search: Search, owner: Index, z: Array, spare: Array) -> bool:
    """If many features act, look at every candidate among them in a few rows, and say if it did.

    Many faint effects over a whole node are what strong effects in its parts would look like.
    Where few features act, a split has little to bring out, and the rows are kept for the test.
    """
    # Each term counts for at most z = 3, and the excess must be 2.5 standard errors above noise.
    excess = (np.minimum(np.square(z), 9).mean() - 1) / np.sqrt(2 / len(z))
    masked = [j for j in np.intersect1d(owner, search.switches).tolist() if not view.is_visible(j)]
    if excess < 2.5 or not masked or not search.max_unmasked:
        return False
    for j in masked:
        view.look(j, min(spare[j], _WIDE_SHARE))
    return True
