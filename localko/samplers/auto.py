"""What ``knockoffs="auto"`` picks, from the features alone."""

from __future__ import annotations

import numpy as np

from localko._runtime.arrays import Mask
from localko._runtime.parallel import spans
from localko._runtime.seeds import generator
from localko.data.clusters import Clusters
from localko.data.columns import Block
from localko.data.splits import one_per_cluster, thin
from localko.errors import listing
from localko.models.linalg import standardised
from localko.samplers import departures

MOST_SEQUENTIAL = 1_000
"""The most encoded columns for which the sequential sampler is worth its time."""

# Rows enough to see a shape that is clearly not a bell: skewed like a gamma law of shape 4, with
# tails like t on 6 degrees of freedom, or with a fifth of the rows on one value.
_ROWS = 500
_MOST_SKEW, _MOST_KURTOSIS, _MOST_TIED = 1.0, 3.0, 0.2
# Pairs of columns are read on as many rows as keep this choice far cheaper than either sampler.
_MOST_PRODUCTS, _FEWEST_ROWS, _MOST_ROWS = 5 * 10**7, 250, 4_000
_MOST_SUBGROUPS, _FEW_VALUES = 20, 4


def pick(
    features: Block, covariates: Block | None = None, clusters: Clusters | None = None
) -> tuple[str, str]:
    """The name of a sampler for these features, and the reason, to follow "because"."""
    if all(column.kind == "genotype" for column in features.columns):
        return "hmm", "the features are genotypes"
    discrete = [c.name for c in features.columns if c.kind not in ("continuous", "count")]
    unlike, what = discrete, "binary or categorical"
    if not discrete:
        unlike, what = _not_bell_shaped(features), "skewed, heavy-tailed or often tied"
    width, covariates = len(features.owner), covariates or Block(features.values[:, :0], ())
    if not unlike:
        clusters = clusters or Clusters(len(features.values))
        if width <= MOST_SEQUENTIAL and (reason := _not_linear(features, covariates, clusters)):
            return "sequential", reason
        return "gaussian", "every feature is numeric and roughly bell-shaped"
    reason = f"some features are {what} ({listing(unlike, 3)})"
    if width > MOST_SEQUENTIAL:
        return "gaussian", (
            f"{width:,} columns would make the sequential sampler slow, although {reason}; "
            "if they are genotypes in map order, use knockoffs='hmm'"
        )
    return "sequential", reason


def _not_linear(features: Block, covariates: Block, clusters: Clusters) -> str:
    """How bell-shaped columns depend on each other in a way that correlations miss, or ""."""
    p = len(features.columns)
    most = int(np.clip(_MOST_PRODUCTS // p**2, _FEWEST_ROWS, _MOST_ROWS))
    rows = thin(one_per_cluster(clusters, generator(0, "auto")), most)
    U = np.ascontiguousarray(standardised(features.values[rows]).T)
    subgroups: list[Mask] = []
    names: list[str] = []
    for column, x in zip(covariates.columns, covariates.values[rows].T, strict=True):
        values, counts = np.unique(x, return_counts=True)
        if column.kind == "factor" or len(values) <= _FEW_VALUES:
            large = np.minimum(counts, len(x) - counts) >= departures.SMALLEST_SUBGROUP
            subgroups += [x == value for value in values[large][len(values) == 2 :]]
            names += [column.name] * (len(subgroups) - len(names))
    masks = np.array(subgroups[:_MOST_SUBGROUPS])
    own = np.zeros((len(masks), p), dtype=bool)
    if (evidence := departures.changed_covariances(U, masks, own).sum(axis=1)).any():
        return f"the features covary differently in the levels of {names[evidence.argmax()]}"
    if len(curved := departures.curved(U)):
        return (
            f"some features curve with others ({listing((features.names[j] for j in curved), 3)})"
        )
    return "the features have heavy tails together" if departures.share_tails(U) else ""


def _not_bell_shaped(features: Block) -> list[str]:
    """The columns that are far from normal, by a margin that chance does not explain."""
    rows = features.values[thin(np.arange(len(features.values)), _ROWS)]
    n, p = rows.shape
    # In standard errors. Sample kurtosis has a long tail, so its margin is wider.
    margin = np.sqrt(2 * np.log(100 * p) / n)
    unlike = np.zeros(p, dtype=bool)
    for span in spans(p, 256):
        x = np.ascontiguousarray(standardised(rows[:, span]).T)
        x.sort(axis=1)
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
