r"""Each term's slope in any set of rows, and the evidence that it acts there.

Let t be a term, w the curvature of the log likelihood, and r the residual of the main effects with
the term's own fit added back. For rows with weights m, such as their chances of lying in a leaf,

.. math:: z = \sum_i m_i t_i r_i \Big/ \sqrt{\phi \sum_i m_i^2 w_i t_i^2}

is about N(d, 1), where d is the slope there in standard errors and phi is the dispersion. Only sums
over rows enter, so one matrix product scores many splits against many terms.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from localko._runtime.arrays import Array, Index, Mask
from localko.regions.learn.shared_effects import Effects

# Keeps a z-score at 0 where a term does not vary. One row has an information of about 1.
_NO_INFORMATION = 1e-2


@dataclass(frozen=True, eq=False)
class Slopes:
    """Each row's part in the sums of M terms. All have shape (n, M), and are float32.

    Attributes
    ----------
    score, information
        The summands of the numerator, and of the square of the denominator.
    squares
        The squared score without the term's own fit, for errors that allow for unequal variances.
    """

    score: Array
    information: Array
    squares: Array

    @property
    def z(self) -> Array:
        """Shape (M,): the z-scores over all rows."""
        return _ratio(self.score.sum(axis=0), self.information.sum(axis=0))

    def take(self, rows: Mask | Index) -> Slopes:
        return Slopes(self.score[rows], self.information[rows], self.squares[rows])

    def weighted(self, weights: Array) -> Slopes:
        """The terms times ``weights``: (n, 1) for many terms, or (n, sets) for a single one."""
        squared = np.square(weights)
        return Slopes(self.score * weights, self.information * squared, self.squares * squared)

    def z_within(self, rows: Array) -> Array:
        """Shape (sets, M): the z-scores in each set of ``rows``, which is 0 or 1, (n, sets)."""
        return _ratio(rows.T @ self.score, rows.T @ self.information)

    def varying(self, first: Array) -> Array:
        """Shape (3, splits, M): the log Bayes factors, against no effect, of three ways to vary.

        A term may act on the first side alone, on the second alone, or on both with two slopes.
        ``first`` is float32 of shape (n, splits): each row's chance of lying on the first side.
        """
        total = self.information.sum(axis=0) + _NO_INFORMATION
        chances, squared = first.T, np.square(first).T
        share = chances @ self.information / total
        spread = np.maximum(squared @ self.information / total - share**2, 0)
        robust = squared @ self.squares - share * (2 * (chances @ self.squares))
        robust += share**2 * self.squares.sum(axis=0)
        # The larger error is used: the model's is too small where the noise is larger on one
        # side, and the robust one where a few rows happen to fit well.
        contrast = chances @ self.score - share * self.score.sum(axis=0)
        difference = _ratio(contrast, np.maximum(spread * total, robust))
        # Each side's z-score is rebuilt from the common one and the difference, so that the
        # choice of error cannot make a large effect that is the same on both sides seem to vary.
        common, apart = self.z, difference * np.sqrt(spread)
        yes = (share * common + apart) / np.sqrt(share**2 + spread + 1e-9)
        no = ((1 - share) * common - apart) / np.sqrt((1 - share) ** 2 + spread + 1e-9)
        both = log_bayes_factor(common) + log_bayes_factor(difference)
        return np.array([log_bayes_factor(yes), log_bayes_factor(no), both])


class Residuals:
    """The tested terms of a node, and what its model leaves unexplained.

    Attributes
    ----------
    owner
        Shape (M,): the column of each term. With several linear predictors, each term stands once
        for each of them.
    """

    def __init__(self, effects: Effects) -> None:
        fit, tested = effects.fit, np.flatnonzero(effects.tested)
        terms = effects.terms.take(tested, axis=1)
        # Only centred: the part of a term that other columns predict shows where it acts, too.
        terms -= np.average(terms, axis=0, weights=fit.weight.mean(axis=1) + 1e-12).astype(
            np.float32
        )
        self._terms, self._width = terms, fit.residual.shape[1]
        self._residual, self._weight = (
            fit.residual.astype(np.float32),
            fit.weight.astype(np.float32),
        )
        self.owner = np.repeat(effects.owner[tested], self._width)

        # The slope of each term on the fitted effect of its whole column, which may be a curve.
        fitted = np.zeros((len(effects.owner), self._width), dtype=np.float32)
        fitted[effects.active] = fit.coefficients[1:]
        fitted, owner = fitted[tested], effects.owner[tested]
        self._slope = fitted.copy()
        columns, counts = np.unique(owner, return_counts=True)
        for own in (owner == j for j in columns[counts > 1]):
            effect = self._weight * (terms[:, own] @ fitted[own])
            information = np.square(terms[:, own]).T @ self._weight + _NO_INFORMATION
            self._slope[own] = terms[:, own].T @ effect / information

    def slopes(self, chosen: Index | None = None) -> Slopes:
        """The sums of some terms, or of all."""
        chosen = np.arange(len(self.owner)) if chosen is None else chosen
        term, response = np.divmod(chosen, self._width)
        terms, each = self._terms.take(term, axis=1), response if self._width > 1 else [0]
        dispersion = np.float32(np.mean(self._residual**2) / (self._weight.mean() + 1e-12) + 1e-12)
        score = terms * (self._residual[:, each] / dispersion)
        information = np.square(terms) * (self._weight[:, each] / dispersion)
        return Slopes(score + information * self._slope[term, response], information, score**2)

    def explain(self, chosen: int, leaves: Array) -> Array:
        """Take out of the residual a level and a slope of this term in each leaf, (n, leaves).

        What was taken out is returned, for `restore`.
        """
        design = np.hstack([leaves, leaves * self._terms[:, [chosen // self._width]]], dtype=float)
        fit = np.empty_like(self._residual)
        for k, weight in enumerate(self._weight.T):
            weighted = design * weight[:, None]
            gram, score = weighted.T @ design, design.T @ self._residual[:, k]
            fit[:, k] = weighted @ np.linalg.lstsq(gram, score, rcond=1e-8)[0]
        self._residual -= fit
        return fit

    def restore(self, fit: Array) -> None:
        self._residual += fit


def log_bayes_factor(z: Array) -> Array:
    r"""The log Bayes factor of a z-score for an effect of unknown size, against none.

    Under the quasi-Cauchy prior of Johnstone and Silverman (2004), which has no scale to tune and
    tails heavy enough for any effect, the factor is :math:`(e^{z^2/2} - 1) / z^2`.
    """
    half = np.maximum(np.square(z), 1e-6) / 2
    return half + np.log(-np.expm1(-half) / (2 * half))


def log_spike_and_slab(z: Array, share: float) -> Array:
    """The same for a term that acts with probability ``share``."""
    return np.logaddexp(float(np.log1p(-share)), float(np.log(share)) + log_bayes_factor(z))


def _ratio(score: Array, information: Array) -> Array:
    return score / np.sqrt(np.maximum(information, 0) + _NO_INFORMATION)
