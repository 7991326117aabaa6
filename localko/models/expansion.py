"""A log likelihood to second order around a fit: all that standard errors are made from.

Each method takes any columns Z of shape (n, d), in the model or not, and is linear in each.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from localko._runtime.arrays import Array, Index
from localko._runtime.kernels import kernel
from localko.models.linalg import weighted_gram
from localko.models.risk_sets import RiskSets


@dataclass(frozen=True, eq=False)
class Expansion:
    """For a generalised linear model, with score ``residual`` and curvature ``weight`` (n, 1)."""

    residual: Array
    weight: Array

    @property
    def dispersion(self) -> float:
        """The variance of the residuals, over what the likelihood takes it to be."""
        return float(np.square(self.residual).sum() / self.weight.sum())

    def information(self, Z: Array) -> Array:
        """Shape (d, d): minus the second derivative in the coefficients of Z."""
        return weighted_gram(Z, self.weight)

    def trace(self, Z: Array) -> float:
        """The trace of `information`."""
        return float(self.weight[:, 0] @ np.einsum("ij,ij->i", Z, Z))

    def products(self, Z: Array) -> tuple[Array, Array]:
        """For each row, the inner product of its root with its score, and with itself."""
        squares, weight = np.einsum("ij,ij->i", Z, Z), self.weight[:, 0]
        return squares * np.sqrt(weight) * self.residual[:, 0], squares * weight

    def rows(self, Z: Array) -> tuple[Array, Array]:
        """Each row's term in the score, and its root Q of the information Q'Q. Both are (n, d)."""
        return Z * self.residual, Z * np.sqrt(self.weight).astype(Z.dtype)


@dataclass(frozen=True, eq=False)
class CoxExpansion(Expansion):
    """For the partial likelihood, in which a row is compared with the others at risk.

    Let m_e be the mean of z over the risk set of event e, weighted by ``risk``, and p_ie row i's
    share of that weight, so that ``weight`` is w_i = sum_e p_ie. Then

        information = sum_i w_i z_i z_i' - sum_e m_e m_e',
        score_i = event_i (z_i - m_i) - sum_e p_ie (z_i - m_e)    (Lin and Wei 1989),
        root_i = sum_e p_ie (z_i - m_e) / sqrt(w_i).

    The roots leave out how m_e moves in time, so they give a little less than the information.
    """

    sets: RiskSets
    risk: Array

    def information(self, Z: Array) -> Array:
        means = self._means(Z)[0].astype(Z.dtype, copy=False)
        return np.asarray(super().information(Z) - means.T @ means)

    def trace(self, Z: Array) -> float:
        means = self._means(Z)[0]
        return super().trace(Z) - float(np.vdot(means, means))

    def products(self, Z: Array) -> tuple[Array, Array]:
        scores, roots = self.rows(Z)
        return np.einsum("ij,ij->i", roots, scores), np.einsum("ij,ij->i", roots, roots)

    def rows(self, Z: Array) -> tuple[Array, Array]:
        Z = np.ascontiguousarray(Z, float)
        weight, risk = self.weight.ravel(), self.risk.ravel()
        scores, roots = np.empty_like(Z), np.empty_like(Z)
        _scores_and_roots(Z, weight, risk, *self._means(Z), *self.sets.in_order, scores, roots)
        return scores, roots

    def _means(self, Z: Array) -> tuple[Array, Array]:
        Z, events = np.ascontiguousarray(Z, float), int(self.sets.event.sum())
        # Large arrays are cheaper from NumPy than from Numba, which asks for no huge pages.
        means, totals = np.empty((events, Z.shape[1])), np.empty(events)
        _event_means(Z, self.risk.ravel(), *self.sets.in_order, means, totals)
        return means, totals


@kernel(error_model="numpy")
def _event_means(
    Z: Array, risk: Array, order: Index, bounds: Index, stratum: Index, event: Array,
    means: Array, totals: Array,
) -> None:  # fmt: skip
    """For each event, in order of time, fill in m_e and the weight of its risk set."""
    e, width = means.shape
    sums, tied, total = np.zeros(width), np.zeros(width), 0.0
    for t in range(len(stratum) - 1, -1, -1):
        if t + 1 < len(stratum) and stratum[t] != stratum[t + 1]:
            sums[:], total = 0.0, 0.0
        tied[:], tied_total, events = 0.0, 0.0, 0
        for i in order[bounds[t] : bounds[t + 1]]:
            own, ending = risk[i], risk[i] * event[i]
            total, tied_total, events = total + own, tied_total + ending, events + int(event[i])
            for j in range(width):
                sums[j] += own * Z[i, j]
                tied[j] += ending * Z[i, j]
        e -= events
        for k in range(events):
            gone = k / events
            totals[e + k] = total - gone * tied_total
            share = 1 / totals[e + k]
            for j in range(width):
                means[e + k, j] = (sums[j] - gone * tied[j]) * share


@kernel(error_model="numpy")
def _scores_and_roots(
    Z: Array, weight: Array, risk: Array, means: Array, totals: Array,
    order: Index, bounds: Index, stratum: Index, event: Array, scores: Array, roots: Array,
) -> None:  # fmt: skip
    """Tied events have no order, so each is compared with the mean of their risk sets."""
    e, width = 0, Z.shape[1]
    faced, spared, tied = np.zeros(width), np.zeros(width), np.zeros(width)
    for t in range(len(stratum)):
        if t and stratum[t] != stratum[t - 1]:
            faced[:] = 0.0
        rows, events = order[bounds[t] : bounds[t + 1]], 0
        for i in rows:
            events += int(event[i])
        spared[:], tied[:] = 0.0, 0.0
        for k in range(events):
            share, each = 1 / totals[e + k], 1 / events
            for j in range(width):
                faced[j] += means[e + k, j] * share
                spared[j] += means[e + k, j] * (share * k * each)
                tied[j] += means[e + k, j] * each
        e += events
        for i in rows:
            w, own, ends = weight[i], risk[i], event[i]
            scale = 1 / np.sqrt(w) if w > 0 else 0.0
            for j in range(width):
                expected = w * Z[i, j] - own * (faced[j] - ends * spared[j])
                scores[i, j], roots[i, j] = ends * (Z[i, j] - tied[j]) - expected, expected * scale
