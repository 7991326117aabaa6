"""Relatives and ancestry in genotypes, which make rows resemble one another.

Linkage also makes people alike, but only over a short stretch. So both checks cut the genome in
two, and look for a likeness that shows in both halves.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from localko._runtime.arrays import Array
from localko._runtime.parallel import spans
from localko._runtime.seeds import generator
from localko.data.clusters import Clusters
from localko.data.dataset import Dataset
from localko.data.prepare import Prepared
from localko.data.splits import one_per_cluster, subsample, thin
from localko.errors import listing
from localko.models.basis import orthogonal_basis
from localko.models.forward import forward_selection
from localko.models.linalg import leading_eigenpairs, standardised
from localko.readers.genotypes.ancestry import centred, kinship, spread_out
from localko.samplers.markov.chromosomes import are_calls
from localko.samplers.protocol import Scope

_FEWEST_VARIANTS, _MOST_VARIANTS = 40, 1_200  # 1,200 unlinked variants give kinship to within 0.02.
_FEWEST_ROWS = 50
# A table of 0, 1 and 2 is taken for genotypes if its typical column is this near to Hardy-Weinberg
# proportions. Pooling continents gives about 0.1.
_MOST_INBREEDING = 0.2
# Ancestry alone hardly ever correlates two variants this much. Where it is so for a tenth of one
# half, the variants are one stretch of haplotypes, and can show neither kinship nor ancestry.
_LINKED, _MOST_LINKED = 0.75, 0.1

# Kinships at which pairs are counted: first degree, and higher where few variants make that noisy.
_KINSHIPS = (2**-2.5, 0.25, 0.3, 0.35, 0.45)
_MOST_PAIRED_ROWS = 4_000
_TIMES_CHANCE, _FEWEST_PAIRS = 2, 10  # Unrelated people of mixed ancestry reach 1.5 times.
_RISKY_RELATIVES = 0.1  # Close relatives per row. They add at most 5% to the variance of a score.
# Independent halves agree half the time on whether a pair is closer than most, and relatives add
# little to that, since they are few of the pairs. Halves that agree more often are linked.
_MOST_AGREEMENT = 0.58

# In base pairs. Recombination cuts a stretch this short only once in ten generations.
_WINDOW = 10_000_000
# Continents explain about a tenth of a variant's variance, and age or sex none.
_LEAST_EXPLAINED = 0.01
_COMPONENT = re.compile(r"(.*[\W_])?(pc|ev|mds)[\W_]?\d+", re.IGNORECASE)

_COMPONENTS = 15
_MOST_ROWS = 20_000
# The halves must share this much of one axis. Continents share 0.8, and the admixture left within
# them 0.05.
_LEAST_SHARED = 0.15
_CANDIDATES, _MOST_CHOSEN = 500, 150  # They bound the cost of the regression.
_LEVEL = 1e-4  # Weak effects that the regression misses follow ancestry a little, by chance.


@dataclass(frozen=True)
class Relatedness:
    """What the user must be told, and why the guarantee is not exact."""

    warnings: tuple[str, ...] = ()
    caveats: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


class Halves(NamedTuple):
    """Some calls from each half of the genome, and whether the cut is inside a chromosome."""

    first: Array
    second: Array
    one_chromosome: bool


def examine(prepared: Prepared, regions: Mapping[str, Scope]) -> Relatedness:
    """Look for relatives in different clusters, and for ancestry that the outcome follows.

    Only warnings come of this, so reading the outcome here cannot affect a selection.
    """
    data, halves = prepared.data, _halves(prepared)
    if halves is None:
        return Relatedness(notes=_unchecked(prepared))
    warnings, caveats, window = [], [], _is_window(prepared)
    # Strangers share a stretch of one chromosome as closely as relatives do.
    if related := 0.0 if window else relatives_per_row(halves, data.clusters):
        where = " in other clusters" if data.clusters.declared else ""
        warnings.append(
            f"The genotypes show close relatives: at least {related:.2g} for each sample{where}. "
            "Relatives share much of their outcome, so the FDR may be well above its target. Give "
            "the families as clusters= (--cluster); genotypes.with_families() (--find-families) "
            "finds them from the calls."
        )
        caveats.append("some samples are close relatives")
    # Families are a kind of structure too, and their remedy is above.
    confounded = [
        repr(name)
        for name, scope in regions.items()
        if not related and ancestry_p_value(halves, data, scope) < _LEVEL / len(regions)
    ]
    if confounded:
        warnings.append(
            f"In region {listing(confounded)} the samples differ in ancestry (population "
            "structure), and the outcome follows it. Variants that only mark ancestry can be "
            "selected, so the FDR may be well above its target. Adjust for the population, or for "
            "principal components: genotypes.with_principal_components(10) (--pcs 10) adds PC1 to "
            "PC10, to name as covariates."
        )
        caveats.append("the outcome follows ancestry that no covariate describes")
    notes = _unchecked(prepared) if window and not confounded else ()
    return Relatedness(tuple(warnings), tuple(caveats), notes)


def _is_window(prepared: Prepared) -> bool:
    """Whether the variants have places in base pairs, all in a short stretch of one chromosome."""
    variants = prepared.variants
    if variants is None or variants["chromosome"].nunique() > 1:
        return False
    # A shorter span is one of centimorgans, or the variants are merely numbered.
    return bool(max(1_000, 2 * len(variants)) < np.ptp(variants["position"]) < _WINDOW)


def _unchecked(prepared: Prepared) -> tuple[str, ...]:
    """A note for genotypes that cannot show ancestry, unless a covariate seems to give it."""
    data = prepared.data
    if prepared.variants is None or any(map(_COMPONENT.fullmatch, data.covariates.names)):
        return ()
    basis = orthogonal_basis(data.covariates.encoded())
    some = thin(np.arange(len(data.features.columns)), _CANDIDATES)
    Z = standardised(data.features.values.take(some, axis=1))
    explained = np.square(basis.T @ Z / data.n).sum(axis=0).mean()
    if explained > _LEAST_EXPLAINED + 3 * basis.shape[1] / data.n:
        return ()
    return (
        "These variants are too few, or too close together, to show ancestry or kinship, and no "
        "covariate seems to give ancestry. If the samples differ in it, adjust for their "
        "population or for genome-wide principal components.",
    )


def _halves(prepared: Prepared) -> Halves | None:
    """None unless the features are genotypes, and more than one block of linkage."""
    features, genotypes = prepared.data.features, prepared.source.genotypes
    if len(features.columns) < _FEWEST_VARIANTS or prepared.data.n < _FEWEST_ROWS:
        return None
    if genotypes is not None and genotypes.shape[1] > 2 * len(features.columns):
        # The features were screened on the outcome, or chosen by the user.
        panel = spread_out(genotypes.panel(), _MOST_VARIANTS)
        calls = panel.take_samples(np.flatnonzero(prepared.rows)).load()
        names = panel.variants["chromosome"].to_numpy()
    else:
        some = thin(np.flatnonzero(prepared.data.usable), _MOST_VARIANTS)
        if genotypes is None:
            plain = [j for j in some if features.columns[j].kind == "count"]
            some = np.array([j for j in plain if are_calls(features.values[:100, j])], dtype=int)
        calls = features.values.take(some, axis=1)
        names = np.array([features.columns[j].chromosome or "" for j in some])
        if len(some) < _FEWEST_VARIANTS or (genotypes is None and not _look_like_genotypes(calls)):
            return None
    calls, p = calls.astype(np.int8, copy=False), len(names)
    edges = np.flatnonzero(names[1:] != names[:-1]) + 1
    edges = edges[np.abs(edges - p / 2) < p / 3]
    if len(edges):
        cut = edges[np.abs(edges - p / 2).argmin()]
        return Halves(calls[:, :cut], calls[:, cut:], one_chromosome=False)
    # The middle tenth is left out, to loosen the linkage across the cut.
    first, second = calls[:, : p * 9 // 20], calls[:, p * 11 // 20 :]
    left, right = (standardised(centred(half[:_MOST_PAIRED_ROWS])) for half in (first, second))
    linked = np.abs(left.T @ right).max(axis=1) > _LINKED * len(left)
    return Halves(first, second, one_chromosome=True) if linked.mean() < _MOST_LINKED else None


def _look_like_genotypes(values: Array) -> bool:
    if not are_calls(values):
        return False
    frequency = values.mean(axis=0) / 2
    inbreeding = 1 - (values == 1).mean(axis=0) / (2 * frequency * (1 - frequency))
    return bool(np.median(np.abs(inbreeding)) < _MOST_INBREEDING)


def relatives_per_row(halves: Halves, clusters: Clusters) -> float:
    """The mean number of a row's close relatives outside its cluster, or 0 if they are few.

    Pairs that are close by chance are counted by giving each person the second half of another.
    That other is of like ancestry, since people of one population share more haplotypes.
    """
    n, rng = len(halves.first), generator(0, "relatives")
    # With m rows read, a share m / n of each one's relatives is among them.
    size = int(np.clip(np.sqrt(500 * n), 1_000, _MOST_PAIRED_ROWS))
    rows = subsample(np.arange(n), size, rng)
    first, second, m = halves.first[rows], halves.second[rows], len(rows)
    one, other = _kinships(first), _kinships(second)
    pairs = np.triu(clusters.labels[rows, None] != clusters.labels[rows], 1)
    if pairs.sum() < _FEWEST_ROWS:
        return 0.0
    above = [half[pairs] > np.median(half[pairs]) for half in (one, other)]
    if halves.one_chromosome and np.mean(above[0] == above[1]) > _MOST_AGREEMENT:
        return 0.0
    axes = _shared_axes(standardised(centred(first)), standardised(centred(second)), m)
    partner = rng.permutation(m)
    if axes.shape[1]:
        thirds = axes[:, 0].argsort().argsort() * 3 // m
        for alike in np.array_split(np.lexsort((axes[:, :2][:, -1], thirds)), max(1, m // 100)):
            partner[alike] = rng.permutation(alike)
    seen, chance = ((one + half)[pairs] / 2 for half in (other, other[partner][:, partner]))
    for least in _KINSHIPS:
        count, expected = int((seen > least).sum()), int((chance > least).sum())
        per_row = 2 * (count - expected) / m * (n - 1) / (m - 1)
        if count >= _TIMES_CHANCE * expected + _FEWEST_PAIRS and per_row >= _RISKY_RELATIVES:
            return float(per_row)
    return 0.0


def _kinships(calls: Array) -> Array:
    """The lower of two estimates, which fail in different ways.

    Half the correlation of two rows takes a shared ancestry for kinship. KING's estimate does not,
    but on few variants it makes everyone a relative of those who are often heterozygous.
    """
    Z = centred(calls)
    Z /= np.linalg.norm(Z, axis=1, keepdims=True).clip(1e-6)
    return np.minimum(Z @ Z.T / 2, kinship(calls, calls))


def _shared_axes(first: Array, second: Array, df: int) -> Array:
    """The axes of ancestry: canonical variates of the two halves' principal components."""
    k = max(1, min(_COMPONENTS, df // _FEWEST_ROWS))
    left, right = _components(first, k), _components(second, k)
    U, correlations, Vt = np.linalg.svd(left.T @ right, full_matrices=False)
    # Between independent halves the largest square is near 4 k / df, and not twice that.
    real = (correlations**2 > 2 * 4 * k / df) & (correlations[0] ** 2 > _LEAST_SHARED)
    axes = left @ U[:, real] + right @ Vt[real].T
    return standardised(axes) if real.any() else axes


def _components(Z: Array, k: int) -> Array:
    """About the first k principal components, as orthonormal columns."""
    vectors = leading_eigenpairs(lambda V: Z.T @ (Z @ V.astype(Z.dtype)), Z.shape[1], k, steps=2)[1]
    return np.linalg.qr(Z @ vectors.astype(Z.dtype))[0]


def ancestry_p_value(halves: Halves, data: Dataset, scope: Scope) -> float:
    """Whether the outcome follows ancestry, given the covariates and the variants that act.

    A few variants that act would tie the outcome to the axes of ancestry too, so the axes must
    explain it better than variants alone do. It is 1 if there is no axis.
    """
    rng, positions = generator(0, "ancestry"), np.flatnonzero(scope.rows)
    apart = one_per_cluster(data.clusters.take(positions), rng)
    positions = subsample(positions[apart], _MOST_ROWS, rng)
    rows = np.isin(np.arange(data.n), positions)
    basis, n = orthogonal_basis(scope.given(rows)).astype(np.float32), len(positions)
    df = n - basis.shape[1]
    if df < _FEWEST_ROWS or not data.outcome.take(rows).varies:
        return 1.0

    def adjusted(values: Array) -> Array:
        Z = standardised(values)
        return Z - basis @ (basis.T @ Z / n)

    first, second = (adjusted(centred(half[rows])) for half in halves[:2])
    axes = _shared_axes(first, second, df)
    if not axes.shape[1]:
        return 1.0
    response = adjusted(data.outcome.take(rows).model.working_response())
    y = response[:, np.square(axes.T @ response).sum(axis=0).argmax()]
    targets = np.array([y, y - axes @ (axes.T @ y / n)])
    strength = np.concatenate([
        np.abs(targets @ standardised(data.features.take(rows, scope.tested[span]).values)).T
        for span in spans(len(scope.tested), 500)
    ])  # fmt: skip
    candidates = np.unique(scope.tested[np.argsort(-strength, axis=0)[:_CANDIDATES]])
    Z = np.hstack([axes, adjusted(data.features.take(rows, candidates).values)])
    gain = _gain_from_first(Z, y, axes.shape[1], df, len(scope.tested))
    return float(chdtrc(axes.shape[1], max(gain, 0)))


def _gain_from_first(Z: Array, y: Array, k: int, df: int, p: int) -> float:
    """How far the first k columns lower the deviance of forward selection among the others.

    Each of those costs 2 log p, the largest gain that chance gives among p variants.
    """
    gram, score, price = (Z.T @ Z).astype(float), (Z.T @ y).astype(float), 2 * np.log(p)
    deviances = []
    for fixed in (0, k):
        entry, most = price * (np.arange(len(score)) >= k), fixed + min(_MOST_CHOSEN, df // 10)
        chosen, _, squares = forward_selection(
            gram, score, np.zeros(len(score)), entry, fixed, most, float(y @ y), df, 1e-6
        )
        deviances.append(df * np.log(squares) + price * (len(chosen) - fixed))
    return float(deviances[0] - deviances[1])
