"""A flexible fit on columns that are never swapped, by a greedy search for terms.

As in multivariate adaptive regression splines (Friedman 1991), a term is a function of one column,
alone or times an earlier term. The function is a line, a step, a wave, or any smooth curve at some
resolution. Each round proposes the best of each kind from sums over bins, and admits those that
explain a response beyond what chance offers among so many. The fit is thus a projection: it leaves
no shrunken remainder, and adds nothing where straight lines suffice.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import sparse
from scipy.special import chdtri

from localko._runtime.arrays import Array, Index
from localko.models.linalg import standardised


@dataclass(frozen=True)
class Settings:
    """With a known feature model these affect only power. With an estimated one, also the FDR.

    Attributes
    ----------
    level
        FDR and power. The chance that noise admits a term of some kind.
    bins, grid
        FDR and time. The quantiles at which a column may step, and the grid on which waves are
        sought. A wave must span some points of the grid.
    rounds, proposals
        FDR and time. The most rounds, and the most single terms that each examines exactly.
    rows_per_term, most_terms
        FDR and power. They bound the terms that are added.
    cells
        FDR and time. It bounds the products that one round tries, times the rows and responses.
    """

    level: float = 0.01
    bins: int = 256
    grid: int = 4_096
    rounds: int = 8
    proposals: int = 40
    rows_per_term: int = 8
    most_terms: int = 300
    cells: int = 20_000_000


SETTINGS = Settings()


@dataclass(frozen=True, eq=False)
class Source:
    """A column that terms may read. A ``factor``'s values are codes with no order."""

    values: Array
    factor: bool = False

    @cached_property
    def bin(self) -> Index:
        _, level, counts = np.unique(self.values, return_inverse=True, return_counts=True)
        if self.factor or len(counts) <= SETTINGS.bins:
            return level
        quantile = (counts.cumsum() - counts) * SETTINGS.bins // len(level)
        return np.unique(quantile, return_inverse=True)[1][level]

    @cached_property
    def by_bin(self) -> sparse.csr_array:
        """The matrix that sums rows into bins."""
        rows = np.arange(len(self.bin))
        return sparse.csr_array((np.ones(len(rows), np.float32), (self.bin, rows)))

    @cached_property
    def line(self) -> Array:
        return standardised(self.values)

    @property
    def size(self) -> int:
        return int(self.by_bin.shape[0])

    def parents(self) -> Array:
        """What the terms of other columns may be multiplied by: shape (k, n)."""
        if not self.factor or self.size == 2:
            return self.line[None]
        commonest = np.argsort(-np.bincount(self.bin), kind="stable")[:8]
        return standardised((self.bin[:, None] == commonest).astype(np.float32)).T


def find_terms(
    sources: Sequence[Source], basis: Array, responses: Array, sums: Callable[[Array], Array]
) -> Array:
    """Terms (n, t) that explain some of ``responses`` (n, r) beyond ``basis``.

    ``basis`` has orthonormal columns and spans the constant. The terms are orthogonal to it and to
    one another, with variance 1. ``sums`` adds up the rows of each cluster, along the last axis.
    """
    n, known = basis.shape
    fit = _Fit(basis.astype(np.float32), standardised(responses), sums)
    room = known + min((n - known) // SETTINGS.rows_per_term, SETTINGS.most_terms)
    parents = [np.ones(n, np.float32)]
    if len(sources) > 1:
        lines = np.vstack([source.parents() for source in sources])
        # If not all can be tried, those that the responses follow come first.
        parents += list(lines[np.argsort(-np.abs(lines @ standardised(responses)).max(axis=1))])
    most = max(2, SETTINGS.cells // (n * responses.shape[1] * len(sources)))
    for _ in range(SETTINGS.rounds):
        before, tried = fit.width, np.array(parents[:most]).T
        searched = tried.shape[1] * len(sources) * responses.shape[1]
        singles, blocks = _propose(sources, tried, fit.residual, searched)
        parents[1:1] = fit.admit_singles(singles, searched, room)
        for block in blocks:
            if fit.width + block.shape[1] <= room:
                fit.admit(block, searched * SETTINGS.bins)
        if fit.width == before:
            break
    return fit.basis[:, known:] * np.sqrt(n)


class _Fit:
    """A growing orthonormal basis, and what it leaves of the responses."""

    def __init__(self, basis: Array, responses: Array, sums: Callable[[Array], Array]) -> None:
        self.basis, self.sums = basis, sums
        left = self._beyond(responses)
        self.residual = standardised(left * (np.square(left).mean(axis=0) > 1e-8))

    @property
    def width(self) -> int:
        return int(self.basis.shape[1])

    def admit_singles(self, terms: Array, searched: int, room: int) -> list[Array]:
        """Add those of ``terms`` (n, k) that help, the best first, and return them."""
        left = self._beyond(terms)
        gain = np.square(self.residual.T @ left).max(axis=0) / (np.square(left).sum(axis=0) + 1e-3)
        limit, order = chdtri(1, SETTINGS.level / searched), np.argsort(-gain, kind="stable")
        return [
            terms[:, j]
            for j in order[gain[order] > limit]
            if self.width < room and self.admit(terms[:, [j]], searched)
        ]

    def admit(self, block: Array, searched: int) -> bool:
        """Add the columns of ``block`` if they explain some response beyond chance."""
        left = self._beyond(self._beyond(standardised(block))).astype(float)
        variances, axes = np.linalg.eigh(left.T @ left)
        if not (new := variances > 1e-5 * len(left)).any():
            return False
        Q = (left @ (axes[:, new] / np.sqrt(variances[new]))).astype(np.float32)
        scores, df = Q.T @ self.residual, Q.shape[1]
        gain, limit = np.square(scores).sum(axis=0), chdtri(df, SETTINGS.level / searched)
        # The noise is the larger of the plain and the robust one, which allows for clusters.
        if not any(
            gain[r] > limit * max(1, np.square(self.sums(Q.T * self.residual[:, r])).sum() / df)
            for r in np.flatnonzero(gain > limit)
        ):
            return False
        self.basis = np.hstack([self.basis, Q])
        left = self.residual - Q @ scores
        self.residual = standardised(left * (np.square(left).mean(axis=0) > 1e-8))
        return True

    def _beyond(self, columns: Array) -> Array:
        return np.asarray(columns - self.basis @ (self.basis.T @ columns))


def _propose(
    sources: Sequence[Source], parents: Array, residual: Array, searched: int
) -> tuple[Array, Iterator[Array]]:
    """Promising single terms (n, k), and blocks of terms. The first parent is the constant."""
    (n, m), r = parents.shape, residual.shape[1]
    weighted = (parents[:, :, None] * residual[:, None, :]).reshape(n, -1)
    squares = np.square(parents)
    singles: list[tuple[float, int, Source, int | None]] = []
    blocks: list[tuple[float, Callable[[], Array]]] = []
    for source in sources:
        S, W = (source.by_bin @ weighted).reshape(-1, m, r), source.by_bin @ squares
        if not source.factor or source.size == 2:
            lines = np.square(source.line @ weighted).reshape(m, r).max(axis=1)
            lines /= np.square(source.line) @ squares + 1e-6
            singles += [(gain, a, source, None) for a, gain in enumerate(lines) if a]
        if source.size > 2:
            S -= W[:, :, None] * (S.sum(axis=0) / (W.sum(axis=0)[:, None] + 1e-6))
            blocks += _curves(source, parents, S, W, searched)
        if source.size > 2 and not source.factor:
            below, total = W.cumsum(axis=0)[:-1], W.sum(axis=0)
            steps = np.square(S.cumsum(axis=0)[:-1]).max(axis=2)
            steps /= below * (total - below) / total + 1e-3
            gains = steps.max(axis=0) - np.log(source.size)
            # The basis may hold most of a step already, which makes its gain look too small.
            gains[0] = np.inf
            singles += zip(gains, range(m), [source] * m, steps.argmax(axis=0), strict=True)
            blocks += _wave(source, residual, searched)
    singles = sorted(singles, key=lambda single: -single[0])[: SETTINGS.proposals + len(sources)]
    terms = np.zeros((len(singles), n), dtype=np.float32)
    for term, (_, a, source, cut) in zip(terms, singles, strict=True):
        term[:] = parents[:, a] * (source.line if cut is None else source.bin > cut)
    blocks = sorted(blocks, key=lambda block: -block[0])[: SETTINGS.rounds]
    return standardised(terms.T), (make() for _, make in blocks)


def _curves(
    source: Source, parents: Array, S: Array, W: Array, searched: int
) -> list[tuple[float, Callable[[], Array]]]:
    """The best parent's product with any curve of the best resolution, if that looks worth a test.

    ``S`` (bins, parents, responses) and ``W`` are the sums of scores and of weights in each bin.
    """
    size = source.size
    Z = S / np.sqrt(W + 1e-6)[:, :, None]
    if source.factor:
        df, gains = np.array([size - 1]), np.square(Z).sum(axis=0)[None]
    else:
        df = np.unique(np.minimum(2 ** np.arange(1, 9), size - 1))
        gains = np.square(_cosines(size).T @ Z.reshape(size, -1)).cumsum(axis=0)[df - 1]
        gains = gains.reshape(len(df), *S.shape[1:])
    excess = gains.max(axis=2) - chdtri(df, SETTINGS.level / (searched * SETTINGS.bins))[:, None]
    # Of two resolutions that do about as well, the coarser costs fewer degrees of freedom.
    best, a = np.unravel_index(
        (excess - df[:, None] * (excess > df[:, None])).argmax(), excess.shape
    )
    if excess[best, a] <= 0:
        return []
    heights = np.eye(size, dtype=np.float32) if source.factor else _cosines(size)[:, : df[best]]
    return [(excess[best, a], lambda: heights[source.bin] * parents[:, [a]])]


def _wave(
    source: Source, residual: Array, searched: int
) -> list[tuple[float, Callable[[], Array]]]:
    """The peak of the periodogram, if that looks worth a test."""
    if source.size < 16:
        return []
    n, grid = len(residual), min(SETTINGS.grid, 1 << len(residual).bit_length())
    along = (source.values - source.values.min()) / np.ptp(source.values)
    place = np.rint(along * (grid - 1)).astype(int)
    sums = np.array([np.bincount(place, own, grid) for own in residual.T], dtype=np.float32)
    gains = np.square(np.abs(np.fft.rfft(sums, 2 * grid))).max(axis=0) * 2 / n
    excess = gains.max() - chdtri(2, SETTINGS.level / (searched * SETTINGS.bins))
    angle = along * np.pi * gains.argmax() * (grid - 1) / grid

    def make() -> Array:
        # The second pair corrects the frequency, which the grid gives only roughly.
        waves = np.column_stack([np.sin(angle), np.cos(angle)])
        return np.hstack([waves, waves * (along[:, None] - 0.5)])

    return [(excess, make)] if excess > 0 else []


@cache
def _cosines(size: int) -> Array:
    """Orthonormal columns of rising frequency, without the constant."""
    angles = np.outer(np.arange(size) + 0.5, np.arange(1, size)) * np.pi / size
    return (np.cos(angles) * np.sqrt(2 / size)).astype(np.float32)
