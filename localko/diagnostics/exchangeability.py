"""Are a region's knockoffs credible? A test of exchangeability that never sees the outcome.

If the knockoffs are valid, swapping one group with its knockoffs in any rows leaves the data as
likely as before. So for terms a_i that change sign under that swap, such as (X_ij - Xk_ij) X_ik
with k outside j's group, sum(a) / sqrt(sum(a^2)) is a normalised sum of random signs, with tails
below 2 exp(-z^2 / 2) by Hoeffding's inequality, whatever the columns hold. A Bonferroni bound over
all such sums gives a p-value that is valid at every sample size.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from localko._runtime import seeds
from localko._runtime.arrays import Array, Index
from localko._runtime.parallel import map_threads, spans
from localko.errors import LocalkoError, listing

TOO_CLOSE = 0.95
"""A knockoff more similar to its original than this leaves almost no power."""

TOLERANCE = 0.12
"""The smallest gap worth a warning. With enough rows every estimated model fails an exact test."""

_CELLS = 600_000
_FEWEST_ROWS, _MOST_ROWS = 1_000, 2_500
_MOST_PAIRS = 250_000
_NARROWEST_BLOCK = 64
_MOST_GIVEN = 64
_FEWEST_CARRIERS = 5
_NAMED = 5


@dataclass(frozen=True)
class Diagnosis:
    """One row of ``result.diagnostics``.

    Attributes
    ----------
    similarity
        The mean correlation between a feature and its knockoff. Near 1 there is no power.
    n_too_close, share_too_close, too_close
        The hypotheses whose similarity is above 0.95: their number, share and first names.
    p_value
        Of the hypothesis that features and knockoffs are exchangeable. It is conservative.
    gap
        The largest significant departure, on the scale of a correlation; 0 if there is none.
    credible
        False if a departure is both significant and larger than 0.12.
    worst
        The features with such departures, worst first.
    """

    similarity: float
    n_too_close: int
    p_value: float
    credible: bool
    worst: str
    gap: float = 0.0
    share_too_close: float = 0.0
    too_close: str = ""

    def problem(self, region: str, sampler_name: str) -> str | None:
        """The warning that the user should see, if any."""
        sentences = []
        if not self.credible:
            sentences.append(
                f"In region {region!r} the knockoffs can be told from the originals "
                f"(p = {self.p_value:.1g}), so the FDR may be above its target. "
                f"Worst features: {self.worst}. {_remedy(sampler_name)}"
            )
        # A few near-copies are usual in wide data, and the table of diagnostics names them.
        if self.share_too_close >= 0.05:
            sentences.append(
                f"In region {region!r} the knockoffs of {self.too_close} are near-copies, because "
                "other columns almost determine them, so a weak effect there may be missed. "
                "Drop redundant columns, or test them together with the groups option."
            )
        return " ".join(sentences) or None


def _remedy(sampler_name: str) -> str:
    name = sampler_name.lower()
    if "sequential" in name:
        return (
            "Group or drop those features, or try knockoffs='gaussian' ('hmm' for genotypes), "
            "and compare the two with calibrate."
        )
    if "markov" in name:
        return "Try knockoffs='hmm' for genotypes, or else knockoffs='sequential'."
    if "hmm" in name:
        return (
            "Try more states, as in knockoffs=lk.samplers.GenotypeHMM(n_states=32), or prune or "
            "group the variants; calibrate shows whether the FDR suffers."
        )
    return (
        "Try knockoffs='sequential', which is fitted inside each region and keeps each column's "
        "values, or 'hmm' for genotypes."
    )


def diagnose(
    X: Array,
    Xk: Array,
    groups: Index,
    given: Array,
    names: Sequence[str],
    seed: int | None = None,
    *,
    level: float = 0.02,
) -> Diagnosis:
    """Test whether ``Xk`` is exchangeable with ``X``, and measure how close the two are.

    Each column is compared with its knockoff in mean, spread and skew, and in its correlation with
    other originals, other knockoffs, the given columns and the leading principal component. Long
    tables are read on a random sample of rows, and wide ones in blocks of neighbouring columns.

    Parameters
    ----------
    X, Xk
        Shape (n, m): a region's encoded columns and their knockoffs.
    groups
        Shape (m,): each column's hypothesis. Columns of one hypothesis are swapped together.
    given
        Shape (n, k), k >= 0: held columns and covariates.
    names
        The name of each hypothesis.
    level
        The most often that exact knockoffs may be called not credible.
    """
    n, m = X.shape
    if Xk.shape != X.shape or len(groups) != m or len(given) != n:
        raise LocalkoError(
            f"X has shape {X.shape}, so Xk needs the same shape, groups {m} labels and given {n} "
            f"rows; got {Xk.shape}, {len(groups)} and {len(given)}."
        )
    if n == 0 or m == 0:
        return Diagnosis(0.0, 0, 1.0, True, "")
    groups = np.asarray(groups)
    rng = seeds.generator(seed, "diagnose")
    size = min(max(_CELLS // m, _FEWEST_ROWS), _MOST_ROWS)
    rows = np.sort(rng.choice(n, size, replace=False)) if n > size else slice(None)
    given = given[rows][:, rng.permutation(given.shape[1])[:_MOST_GIVEN]]
    held = _standardise(given, given)[0]
    n_blocks = math.ceil(m / max(_MOST_PAIRS // m, _NARROWEST_BLOCK))
    blocks = map_threads(
        lambda span: _examine(X[rows, span], Xk[rows, span], groups[span], held),
        spans(m, math.ceil(m / n_blocks)),
    )
    similarity, z, gap = (np.hstack([block[part] for block in blocks]) for part in range(3))
    p_values = np.minimum(1, 2 * sum(block[3] for block in blocks) * np.exp(-(z**2) / 2))

    gap = np.where(p_values <= level, gap, 0).max(axis=0)
    failing = [j for j in np.argsort(-gap, kind="stable") if gap[j] > TOLERANCE]
    varies = ~np.isnan(similarity)
    tested, hypothesis = np.unique(groups[varies], return_inverse=True)
    similarity = np.bincount(hypothesis, similarity[varies]) / np.bincount(hypothesis)
    close = tested[similarity > TOO_CLOSE]
    return Diagnosis(
        similarity=float(similarity.mean()) if len(tested) else 1.0,
        n_too_close=len(close),
        p_value=max(float(p_values.min()), 1e-300),
        credible=not failing,
        worst=listing(dict.fromkeys(names[groups[j]] for j in failing), _NAMED),
        gap=float(gap.max()),
        share_too_close=len(close) / max(len(tested), 1),
        too_close=listing((names[g] for g in close), _NAMED),
    )


def _standardise(X: Array, Xk: Array) -> Array:
    """Both as float32, shape (2, n, m), on a scale that no swap changes. Constants become 0."""
    pair = np.empty((2, *X.shape), dtype=np.float32)
    # Shift before rounding, or a large offset would use up all the digits.
    shift = (X[0].astype(float) + Xk[0]) / 2
    if X.dtype == Xk.dtype == np.int8:
        shift = shift.astype(np.float32)
    np.subtract(X, shift, out=pair[0], casting="unsafe")
    np.subtract(Xk, shift, out=pair[1], casting="unsafe")
    stacked = pair.reshape(2 * len(X), X.shape[1])
    stacked -= np.ones(len(stacked), dtype=np.float32) @ stacked / len(stacked)
    stacked *= _reciprocal(np.sqrt(_dots(stacked, stacked) / len(stacked)))
    return pair


def _examine(X: Array, Xk: Array, groups: Index, given: Array) -> tuple[Array, Array, Array, int]:
    """For one block: similarities (m,), z-scores and gaps (6, m), and the number of tests."""
    n, m = X.shape
    original, knockoff = pair = _standardise(X, Xk)
    difference = original - knockoff
    distance = np.sqrt(_dots(difference, difference))
    similarity = np.where(pair.any(axis=(0, 1)), 1 - distance**2 / (2 * n), np.nan)
    # A column with a handful of carriers is often copied by chance, and has no power to lose.
    close = np.flatnonzero(similarity > TOO_CLOSE)
    carriers = n / np.mean(np.square(original[:, close]) ** 2, axis=0)
    similarity[close[carriers < min(_FEWEST_CARRIERS, n / 10)]] = np.nan

    sums, norms = [], []
    for shape in (np.abs(pair), np.clip(pair, -0.5, 0.5)):
        terms = np.subtract(shape[0], shape[1], out=shape[0])
        sums.append(terms.sum(axis=0))
        norms.append(np.sqrt(_dots(terms, terms)))
    sums.append(difference.sum(axis=0))
    norms.append(distance)

    own_group = groups[:, None] == groups
    invariant = np.column_stack([given, _leading_component(original + knockoff)])
    for partners in (original, knockoff, invariant):
        products = np.abs(difference.T @ partners)
        if partners is not invariant:
            products[own_group] = 0
        # Only each column's strongest partner is normalised. The bound pays for all of them.
        terms = partners.take(products.argmax(axis=1), axis=1)
        terms *= difference
        sums.append(products.max(axis=1))
        norms.append(np.sqrt(_dots(terms, terms)))

    size = np.abs(sums, dtype=float)
    # The floor keeps rounding error in a near-copy from counting as evidence.
    z = size / np.maximum(norms, 1e-4 * math.sqrt(n))
    gap = size / (n * np.maximum(distance / math.sqrt(n), 0.5))
    return similarity, z, gap, m * (3 + 2 * (m - 1) + invariant.shape[1])


def _leading_component(sums: Array) -> Array:
    """Roughly the first principal component, which shows dependence spread over many columns."""
    scores = sums @ np.ones(sums.shape[1], dtype=np.float32)
    for _ in range(2):
        scores = sums @ (scores @ sums / len(sums))
        scores *= _reciprocal(np.atleast_1d(scores.std()))
    return scores


def _dots(A: Array, B: Array) -> Array:
    return np.einsum("ij,ij->j", A, B)


def _reciprocal(scale: Array) -> Array:
    return np.divide(1, scale, out=np.zeros_like(scale), where=scale > 0)
