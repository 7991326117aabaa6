"""Maximum likelihood in one region, and what can go wrong with it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from localko._runtime.arrays import Array, Index, Mask
from localko.models.expansion import Expansion
from localko.models.families import Model
from localko.models.glm import Fit, fit_glm
from localko.models.linalg import single_product

COLLINEAR = "collinear with other columns"
SEPARATED = "separation or too few events"
NOT_CONVERGED = "the regression did not converge"
NO_NOISE = "the columns determine the outcome exactly"

# A ridge of this share of a column's information moves no estimate that the data determine. It
# keeps the others finite, with a variance so large that they are recognised.
RIDGE = 1e-10
# An estimate with this many times the variance of a lone column's is not determined by the data.
LARGEST_INFLATION = 1e4
# A bias of a quarter of a standard error takes a 95% interval's coverage to 94.3%.
_NEGLIGIBLE_BIAS = 0.25
# With ten times the events that the columns need, the bias is a few percent at most, and people
# expect the estimates of the usual fit.
_AMPLE = 10


@dataclass(frozen=True, eq=False)
class Regression:
    """A fit to standardised columns, with no penalty to speak of.

    Attributes
    ----------
    design
        Shape (n, d). The first column is of ones, or of zeros if the model has no intercept.
    null
        The expansion around the model with no features.
    """

    model: Model
    design: Array
    fit: Fit
    null: Expansion

    @classmethod
    def of(cls, model: Model, design: Array) -> Regression:
        start = np.zeros((design.shape[1], 1))
        start[0] = model.intercept()
        null = _expand(model, design[:, :1] @ start[:1])
        ridge = RIDGE * float(null.weight.sum())
        penalty = np.r_[ridge * (not model.has_intercept), np.full(design.shape[1] - 1, ridge)]
        # A regular fit ends within ten steps; one that runs off needs the exact Hessian.
        rough = 0 if model.free_scale else 10
        fit = fit_glm(model, design, penalty, start, tol=ridge, max_iter=60, rough_steps=rough)
        return cls(model, design, fit, null)

    @property
    def coefficients(self) -> Array:
        return self.fit.coefficients[:, 0]

    @cached_property
    def lone_information(self) -> float:
        """The information in one standardised column that has no effect and no rival."""
        return float(self.null.weight.sum())

    @cached_property
    def expansion(self) -> Expansion:
        return self.model.expansion(self.fit.predictor, self.fit.residual, self.fit.weight)

    def information(self, expansion: Expansion, Z: Array) -> Array:
        """The information in the columns Z, with the ridge."""
        return expansion.information(Z) + RIDGE * self.lone_information * np.eye(Z.shape[1])

    @cached_property
    def _information(self) -> Array:
        return self.information(self.expansion, self.design)

    @cached_property
    def inverse_root(self) -> Array:
        """R, such that the coefficients' model-based covariance is R R'."""
        from scipy.linalg import lapack

        return np.asarray(lapack.dtrtri(np.linalg.cholesky(self._information), lower=True)[0].T)

    @cached_property
    def covariance(self) -> Array:
        return self.inverse_root @ self.inverse_root.T

    @cached_property
    def whitened(self) -> Array:
        """The design, in coordinates in which the information is 1. Single precision is ample."""
        return single_product(self.design, self.inverse_root)

    @cached_property
    def leverages(self) -> tuple[Array, Array]:
        """For each row, q'I^-1 s and the leverage q'I^-1 q, with its root q and its score s."""
        return self.expansion.products(self.whitened)

    def undetermined(self, variance: Array) -> Mask:
        """Which model-based variances of standardised coefficients are all but infinite."""
        return ~(variance * self.lone_information < LARGEST_INFLATION) | (variance <= 0)

    @cached_property
    def separated(self) -> Mask:
        """The coefficients that ran off to infinity: they were determined before the fit began."""
        lost = self.undetermined(self.covariance.diagonal())
        if lost[1:].any():
            at_first = np.linalg.inv(self.information(self.null, self.design)).diagonal()
            return lost & ~self.undetermined(at_first)
        return np.zeros_like(lost)

    @property
    def failure(self) -> str:
        """Why no coefficient can be used, or ""."""
        if self.model.free_scale:
            # The ridge alone leaves residuals of about 1e-10 times the outcome's spread.
            return NO_NOISE if self.expansion.dispersion <= 1e-14 * self.null.dispersion else ""
        if self.separated.sum() > (len(self.separated) - 1) / 2 or self.inflation > 2:
            return SEPARATED
        return "" if self.fit.converged else NOT_CONVERGED

    @property
    def has_ample_events(self) -> bool:
        """Whether this is a fit by maximum likelihood that needs no small-sample correction."""
        return not self.model.free_scale and self.model.capacity >= _AMPLE * self.design.shape[1]

    @cached_property
    def inflation(self) -> float:
        """The factor by which maximum likelihood overstates the slopes, or 1 if that is harmless.

        With few events a column, logistic and Cox slopes are too large by a common factor (Sur and
        Candès 2019). It differs between regions of unequal size, and would pass for a difference
        in effects. With information I = sum_i q_i q_i' and scores s_i, the first-order bias is

            b = -I^-1 (grad(log det I) / 2 + sum_i q_i q_i' I^-1 s_i).

        The first term is Firth's (1993). The second matters for Cox, where the information depends
        on the outcome. The part of b along the slopes v is ``v'I b / v'I v``.
        """
        if self.model.free_scale or self.has_ample_events:
            return 1.0
        slopes = np.where(self.separated, 0, self.coefficients)
        information = self._information
        slopes[0] = -information[0, 1:] @ slopes[1:] / information[0, 0]
        signal = float(slopes @ information @ slopes)
        # With less signal than this no slope is a standard error from 0, and the ratio is noise.
        if signal < 1:
            return 1.0
        step, along = 1e-3, (self.design @ slopes)[:, None]
        moved = _expand(self.model, self.fit.predictor + step * along)
        change = moved.trace(self.whitened) - self.expansion.trace(self.whitened)
        feedback = self.leverages[0] @ self.expansion.rows(along)[1][:, 0]
        excess = -float(change / (2 * step) + feedback) / signal
        z = np.abs(slopes[1:]) / np.sqrt(self.covariance.diagonal()[1:] * self.expansion.dispersion)
        return 1 + excess if excess * z.max() > _NEGLIGIBLE_BIAS else 1.0


@dataclass(frozen=True, eq=False)
class Slopes:
    """Estimates for t standardised columns, each linear in the score of a `Regression`.

    Attributes
    ----------
    contrast
        Shape (n, t). An estimate's error is the score of its column here.
    variance
        Shape (t,): the model-based variances, for a dispersion of 1.
    problem
        Shape (t,): why an estimate cannot be used, or "".
    """

    estimate: Array
    contrast: Array
    variance: Array
    problem: Array


def adjusted_for_all(regression: Regression, owner: Index, targets: Index) -> Slopes:
    """The slopes of the ``targets``, each adjusted for all columns of other hypotheses.

    ``owner`` is the hypothesis of each column of the design, or -1. A group's leading columns T
    also get the effect of its other columns O, as far as those move with them:
    ``b_T + A_TT^-1 A_TO b_O``, where A is the group's information given all else. In least squares
    that is exactly the fit without O.
    """
    V, beta = regression.covariance, regression.coefficients
    estimate, weights = beta[targets], V[:, targets]
    variance, separated = V.diagonal()[targets], regression.separated[targets]
    for hypothesis in np.intersect1d(owner[targets], np.delete(owner, targets)):
        own, at = np.flatnonzero(owner == hypothesis), owner[targets] == hypothesis
        A = np.linalg.inv(V[np.ix_(own, own)])
        leading = np.isin(own, targets)
        share = np.linalg.solve(A[np.ix_(leading, leading)], A[leading])
        estimate[at], weights[:, at] = share @ beta[own], V[:, own] @ share.T
        variance[at] = np.linalg.inv(A[np.ix_(leading, leading)]).diagonal()
    cause = np.where(separated, SEPARATED, COLLINEAR)
    problem = np.where(regression.undetermined(variance), cause, "").astype(object)
    return Slopes(estimate, single_product(regression.design, weights), variance, problem)


def _expand(model: Model, predictor: Array) -> Expansion:
    return model.expansion(predictor, *model.derivatives(predictor))
