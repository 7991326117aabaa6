"""Can a region's knockoffs be told from the originals? A test that never sees the outcome.

If the knockoffs are valid, swapping one group with its knockoffs in any rows leaves the data as
likely as before. So for terms a_i that change sign under that swap, such as (X_ij - Xk_ij) X_ik
with k outside j's group, sum(a) / sqrt(sum(a^2)) is a normalised sum of random signs, with tails
below 2 exp(-z^2 / 2) by Hoeffding's inequality, whatever the columns hold. A Bonferroni bound over
all such sums gives a p-value that is valid at every sample size.

With enough rows or columns every estimated model fails that test somewhere. The FDR suffers only
through null features that fail it clearly, so the warning rests on the share of such features.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from localko._runtime import seeds
from localko._runtime.arrays import Array, Index
from localko._runtime.parallel import map_threads, spans
from localko.data.clusters import Clusters
from localko.data.splits import subsample
from localko.diagnostics.comparisons import CAUSES, TOO_CLOSE, compare, standardise_pair
from localko.diagnostics.diagnosis import Diagnosis
from localko.errors import LocalkoError, listing

TOLERANCE = 0.12
"""A feature fails if it has a significant gap of more than this, on the scale of a correlation."""

RISKY_SHARE, RISKY_SHARE_OF_GENOTYPES = 0.1, 0.5
"""The share of failing hypotheses at which simulated outcomes show the FDR to be at risk. Among
genotypes the failures are many small missed correlations, which a regression absorbs."""

# Once the whole test has rejected, the columns at fault are found by Benjamini-Hochberg.
_COLUMN_FDR = 0.1
# Rows are read up to so many cells. At 2,500 rows a gap of the tolerance is significant.
_CELLS, _FEWEST_ROWS, _MOST_ROWS = 250_000, 1_000, 2_500
# Wide tables are read in blocks of neighbouring columns, up to this many pairs in all.
_MOST_PAIRS, _NARROWEST_BLOCK = 250_000, 64
_MOST_GIVEN = 64
_NAMED = 5


def diagnose(
    X: Array,
    Xk: Array,
    groups: Index,
    given: Array,
    names: Sequence[str],
    seed: int | None = None,
    *,
    level: float = 0.02,
    clusters: Clusters | None = None,
    given_names: Sequence[str] | None = None,
) -> Diagnosis:
    """Test whether ``Xk`` is exchangeable with ``X``, and measure how close the two are.

    Parameters
    ----------
    X, Xk
        Shape (n, m): a region's encoded columns and their knockoffs.
    groups
        Shape (m,): each column's hypothesis. Columns of one hypothesis are swapped together.
    given, given_names
        Shape (n, k), k >= 0: held columns and covariates, and the name behind each.
    names
        The name of each hypothesis.
    level
        The most often that exact knockoffs may be rejected.
    clusters
        The rows of a cluster are swapped together. By default all are independent.
    """
    n, m = X.shape
    if Xk.shape != X.shape or len(groups) != m or len(given) != n:
        raise LocalkoError(
            f"X has shape {X.shape}, so Xk needs the same shape, groups {m} labels and given {n} "
            f"rows; got {Xk.shape}, {len(groups)} and {len(given)}."
        )
    if n == 0 or m == 0:
        return Diagnosis(0.0, 0, 1.0, True, "")
    groups, rng = np.asarray(groups), seeds.generator(seed, "diagnose")
    clusters = clusters or Clusters(n)
    size = min(max(_CELLS // m, _FEWEST_ROWS), _MOST_ROWS)
    rows = subsample(np.arange(n), size, rng, clusters) if n > size else slice(None)
    read = np.sort(rng.permutation(given.shape[1])[:_MOST_GIVEN])
    given = given[rows][:, read]
    given = standardise_pair(given, given)[0]
    units = clusters.take(rows)
    pieces = spans(m, math.ceil(m / math.ceil(m / max(_MOST_PAIRS // m, _NARROWEST_BLOCK))))
    blocks = map_threads(
        lambda span: compare(X[rows, span], Xk[rows, span], groups[span], given, units), pieces
    )
    similarity, p_values, gap = (
        np.hstack([getattr(block, part) for block in blocks])
        for part in ("similarity", "p_value", "gap")
    )
    ranked = np.sort(p_values.min(axis=0))
    p_value = float(np.clip(m * ranked[0], 1e-300, 1))
    passed = ranked[ranked <= _COLUMN_FDR * np.arange(1, m + 1) / m]
    gap = np.where((p_values <= passed.max(initial=0)) & (p_value <= level), gap, 0)
    worst = gap.max(axis=0)
    failing = np.argsort(-worst, kind="stable")[: (worst > TOLERANCE).sum()]

    varies = ~np.isnan(similarity)
    tested, hypothesis = np.unique(groups[varies], return_inverse=True)
    similarity = np.bincount(hypothesis, similarity[varies]) / np.bincount(hypothesis)
    close = tested[similarity > TOO_CLOSE]
    # A group of many columns fails only as far as they do.
    share = float(np.sum(1 / np.bincount(groups)[groups[failing]])) / len(np.unique(groups))

    def blame(j: int) -> tuple[str, str]:
        """The first cause that is nearly as large as any, and the column behind it."""
        cause = int((gap[:, j] > max(TOLERANCE, 0.7 * worst[j])).argmax())
        piece, place = divmod(j, pieces[0].stop)
        behind = int(blocks[piece].culprit[cause, place])
        if behind >= 0:
            return CAUSES[cause], names[groups[pieces[piece].start + behind]]
        named = behind < -1 and given_names is not None
        return CAUSES[cause], given_names[read[-2 - behind]] if named and given_names else ""

    blamed = [blame(int(j)) for j in failing]
    cause = _commonest([kind for kind, _ in blamed])
    culprit = _commonest([name for kind, name in blamed if kind == cause])
    credible = share < (RISKY_SHARE_OF_GENOTYPES if X.dtype == np.int8 else RISKY_SHARE)
    return Diagnosis(
        similarity=float(similarity.mean()) if len(tested) else 1.0,
        n_too_close=len(close),
        p_value=p_value,
        credible=credible,
        worst=listing(dict.fromkeys(names[groups[j]] for j in failing), _NAMED),
        gap=float(worst.max()),
        share_too_close=len(close) / max(len(tested), 1),
        too_close=listing((names[g] for g in close), _NAMED),
        share_failing=share,
        cause=cause,
        culprit=culprit,
        near_copies=tuple(names[g] for g in close),
    )


def _commonest(words: Sequence[str]) -> str:
    return Counter(words).most_common(1)[0][0] if words else ""
