"""Holes that follow the outcome, after which neither dropping nor imputing is valid.

Holes that depend only on the other columns leave the outcome's law in the remaining rows as it
was. So each column's holes are tested against the outcome given the others, whatever its family.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from localko._runtime.arrays import Array
from localko._runtime.parallel import spans
from localko.data.clusters import Clusters
from localko.data.columns import Block
from localko.data.gaps import Gaps
from localko.data.remarks import Remarks
from localko.errors import listing
from localko.models.linalg import least_squares, standardised


@dataclass(frozen=True)
class Settings:
    """All of these affect only a warning.

    Attributes
    ----------
    level
        The chance of a warning if the holes are unrelated to the outcome.
    suspects, adjusters
        The most columns whose holes are tested closely, and the most that are adjusted for.
    """

    level: float = 0.01
    suspects: int = 8
    adjusters: int = 40


SETTINGS = Settings()


def check_holes(
    gaps: Gaps, block: Block, outcome: Block, clusters: Clusters, said: Remarks
) -> None:
    """Warn if ``gaps`` follow ``outcome``, given the columns of ``block``, which may hold NaN."""
    ranks = standardised(pd.DataFrame(outcome.encoded()).rank().to_numpy())
    # The square shows holes that are commoner at both ends.
    responses = np.hstack([ranks, standardised(np.square(ranks).round(5))])
    responses = responses[:, responses.any(axis=0)]
    if not responses.size:
        return
    names, n = [name for name in gaps.names if name], len(ranks)
    X = block.encoded()
    X = np.where(np.isnan(block.values)[:, block.owner], np.nan, X)
    strength = np.abs(responses.T @ _filled(X)).max(axis=0)
    chosen = np.argsort(-strength, kind="stable")[: min(SETTINGS.adjusters, n // 20)]
    X = (X[:, chosen] - _means(X[:, chosen])) / (
        np.abs(np.nan_to_num(X[:, chosen])).max(0) + 1e-300
    )
    design = np.hstack([_filled(X), _filled(np.square(X)), np.ones((n, 1), np.float32)])
    behind = np.array([*[block.names[j] for j in block.owner[chosen]] * 2, ""], dtype=object)
    left = responses - design @ least_squares(design, responses)
    marginal = np.hstack(
        [
            np.abs(left.T @ standardised(gaps.holes(names[span]).astype(np.float32))).max(axis=0)
            for span in spans(len(names), max(1, 4_000_000 // n))
        ]
    )
    limit, found = -ndtri(SETTINGS.level / (2 * len(names) * responses.shape[1])), []
    for name in (names[k] for k in np.argsort(-marginal, kind="stable")[: SETTINGS.suspects]):
        both, others = np.hstack([gaps.holes([name]), responses]), design[:, behind != name]
        both = both - others @ least_squares(others, both)
        terms = clusters.sums(both[:, 0] * both[:, 1:].T)
        # Where other columns decide the holes, only rounding is left of them.
        spread = np.sqrt(np.square(terms).sum(axis=1) * n / (n - others.shape[1]) + 1e-2)
        if (np.abs(terms.sum(axis=1)) > limit * spread).any():
            found.append(name)
    if found:
        said.warnings.append(
            f"Whether a value of {listing(found)} is missing follows the outcome, given the other "
            "columns. If the outcome decides what is missing, neither dropping nor imputing mends "
            "that: the FDR may be above its target, and the effects biased. Leave such columns out "
            "with drop= (--drop), or adjust for what decides their holes."
        )
        said.caveats.append("the missing values follow the outcome")


def _means(X: Array) -> Array:
    return np.asarray(np.nansum(X, axis=0) / np.maximum((~np.isnan(X)).sum(axis=0), 1))


def _filled(X: Array) -> Array:
    """Standardised, with each NaN at its column's mean."""
    return standardised(np.where(np.isnan(X), _means(X), X))
