"""What ``knockoffs="auto"`` picks, from the features alone."""

from __future__ import annotations

import numpy as np

from localko._runtime.parallel import spans
from localko.data.columns import Block
from localko.errors import listing

MOST_SEQUENTIAL = 1_000
"""The most encoded columns for which the sequential sampler is worth its time."""

_ROWS = 500
_MOST_SKEW, _MOST_KURTOSIS, _MOST_TIED = 1.0, 3.0, 0.2


def pick(features: Block) -> tuple[str, str]:
    """The name of a sampler for these features, and the reason, to follow "because"."""
    if all(column.kind == "genotype" for column in features.columns):
        return "hmm", "the features are genotypes"
    discrete = [c.name for c in features.columns if c.kind not in ("continuous", "count")]
    unlike, what = discrete, "binary or categorical"
    if not discrete:
        unlike, what = _not_bell_shaped(features), "skewed, heavy-tailed or heaped on a few values"
    if not unlike:
        return "gaussian", "every feature is numeric and roughly bell-shaped"
    reason = f"some features are {what} ({listing(unlike, 3)})"
    if (width := len(features.owner)) > MOST_SEQUENTIAL:
        return "gaussian", (
            f"{width:,} columns would make the sequential sampler slow, although {reason}; "
            "if they are genotypes in map order, use knockoffs='hmm'"
        )
    return "sequential", reason


def _not_bell_shaped(features: Block) -> list[str]:
    """The columns that are far from normal, by a margin that chance does not explain."""
    rows = features.values[:: max(1, len(features.values) // _ROWS)]
    n, p = rows.shape
    # In standard errors. Sample kurtosis has a long tail, so its margin is wider.
    margin = np.sqrt(2 * np.log(100 * p) / n)
    unlike = np.zeros(p, dtype=bool)
    for span in spans(p, 256):
        x = np.array((rows[:, span] - rows[:, span].mean(axis=0)).T, dtype=np.float32, order="C")
        x.sort(axis=1)
        x /= np.maximum(x[:, -1:] - x[:, :1], np.finfo(np.float32).tiny)
        square = x * x
        variance = np.maximum(square.mean(axis=1), 1e-12)
        skew = np.einsum("ij,ij->i", square, x) / n / variance**1.5
        kurtosis = np.einsum("ij,ij->i", square, square) / n / variance**2 - 3
        run = max(1, int(_MOST_TIED * n))
        unlike[span] = (
            (np.abs(skew) > max(_MOST_SKEW, 1.5 * np.sqrt(6) * margin))
            | (kurtosis > max(_MOST_KURTOSIS, 4 * np.sqrt(24) * margin))
            | (x[:, run:] == x[:, :-run]).any(axis=1)
        )
    return [features.names[j] for j in np.flatnonzero(unlike)]
