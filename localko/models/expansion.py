"""A log likelihood to second order around a fit: all that standard errors are made from.

Each method takes any columns Z of shape (n, d), in the model or not, and is linear in each.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from localko._runtime.arrays import Array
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
        sets, (means, totals) = self.sets, self._means(Z)
        expected = sets.faced(means / totals)
        expected *= -self.risk
        expected += self.weight * Z
        scores = -expected
        # Tied events have no order, so each is compared with the mean of their risk sets.
        scores[sets.rows] += Z[sets.rows] - sets.tied_mean(means)
        expected /= np.sqrt(np.where(self.weight > 0, self.weight, np.inf))
        return scores, expected

    def _means(self, Z: Array) -> tuple[Array, Array]:
        """For each event, m_e and the weight of its risk set."""
        means, totals = self.sets.facing(self.risk * Z), self.sets.facing(self.risk)
        means /= totals
        return means, totals
