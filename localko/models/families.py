"""One class for each outcome family: all that the rest of the package needs to know of it.

`Outcome.model` gives an instance, which holds the outcome's values. `FAMILIES` gives the class
for a family's name, where only its words or its simulation are needed.

A linear predictor has shape (n, k), where k is the model's ``width``: the number of classes if
multinomial, and else 1. A stack of L predictors has shape (n, L, k). A predictor never includes
the offset: every method adds it.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy.special import expit, log_softmax, softmax

from localko._runtime.arrays import Array, Index, Mask
from localko.models.expansion import CoxExpansion, Expansion
from localko.models.risk_sets import RiskSets

# exp(50) is beyond any rate or relative risk, and sums of its square are still finite.
_LARGEST_EXPONENT = 50.0


class Comparison(NamedTuple):
    """A model of some rows. ``classes`` are the codes of the two that it compares, if of many."""

    model: Model
    rows: Mask
    classes: tuple[int, int] | None = None


class Model(ABC):
    """The likelihood of an outcome, as a function of the linear predictor.

    Attributes
    ----------
    y
        Shape (n, k): the outcome, or class indicators, or event indicators.
    regression, scale, ratio
        The usual name of the model, of a coefficient, and of its exponential if that has one.
    described, subject, response
        Phrases for reports, with fields from a result's ``outcome``: the kind of outcome, what
        features are linked to, and what a positive coefficient raises.
    glmnet, glmnet_estimator
        The family's name in R's glmnet, and its estimator's in the Python port.
    classes
        Whether the values are class labels.
    signed
        Whether a feature has one coefficient, and so a direction.
    free_scale
        Whether the noise has a variance of its own. The likelihood here takes it to be 1.
    has_intercept
        False if adding a constant to the predictor changes nothing.
    least_squares
        Whether least squares on `working_response` ranks features about as the likelihood does.
    noise
        A standardised coefficient's standard error, times sqrt(n), for outcomes from `simulate`.
    """

    name: ClassVar[str]
    regression: ClassVar[str]
    scale: ClassVar[str]
    ratio: ClassVar[str | None]
    described: ClassVar[str]
    subject: ClassVar[str] = "{name}"
    response: ClassVar[str] = "{name}"
    glmnet: ClassVar[str]
    glmnet_estimator: ClassVar[str]
    noise: ClassVar[float]
    classes: ClassVar[bool] = False
    signed: ClassVar[bool] = True
    free_scale: ClassVar[bool] = False
    has_intercept: ClassVar[bool] = True
    least_squares: ClassVar[bool] = False

    def __init__(
        self,
        values: Array,
        event: Array | None = None,
        offset: Array | None = None,
        strata: Index | None = None,
        entry: Array | None = None,
    ) -> None:
        self.values, self.event, self.entry = values, event, entry
        self.offset, self.strata = offset, strata
        self.y = self._response()

    @property
    def width(self) -> int:
        """The number of linear predictors, k."""
        return int(self.y.shape[1])

    @property
    def events(self) -> int | None:
        """The number of events or cases, if the outcome has such."""
        return None

    @property
    def capacity(self) -> int:
        """The most columns that a fit with no penalty can bear.

        That is three rows for two columns in least squares, and else three events a column, down
        to which the bias of maximum likelihood can be corrected.
        """
        return int(np.count_nonzero(self.y)) // 3

    def mean(self, predictor: Array) -> Array:
        """The expected value of ``y``, in the predictor's shape."""
        return self._mean(self._with_offset(predictor))

    def derivatives(self, predictor: Array) -> tuple[Array, Array]:
        """The score and the curvature of the log likelihood, each in the predictor's shape.

        They are its first derivative and minus its second, in each entry of the predictor. For
        Cox the curvature is that with the baseline hazard held fixed, which is a little larger.
        """
        mean = self.mean(predictor)
        return _like(self.y, mean) - mean, self._variance(mean)

    def loss(self, predictor: Array) -> Array:
        """Minus the log likelihood, up to a constant: one number, or L of them for a stack."""
        eta = self._with_offset(predictor)
        return np.asarray(self._loss(eta, _like(self.y, eta)).sum(axis=(0, -1)))

    def intercept(self) -> Array:
        """Shape (k,): the predictor of the model with no features."""
        return np.zeros(self.width)

    def working_response(self) -> Array:
        """A centred stand-in of shape (n, k) for least squares, larger where the outcome is.

        It is the score of the model with no features, so for Cox the martingale residuals.
        """
        response = self.y
        if self.offset is not None or self.event is not None:
            response = self.derivatives(np.zeros_like(self.y) + self.intercept())[0]
        return response - response.mean(axis=0)

    def fold_labels(self) -> Array:
        """Shape (n,): labels that cross-validation should spread evenly over its folds."""
        if self.classes:
            return self.values
        # This matters for counts that are nearly all zero, and is plain shuffling otherwise.
        values, counts = np.unique(self.values, return_counts=True)
        return np.asarray(self.values == values[counts.argmax()])

    def unit_free(self) -> Model:
        """The same model, with the outcome standardised if its unit is arbitrary."""
        return self

    def comparisons(self, rows: Mask) -> list[Comparison]:
        """The regressions on ``rows``, each with one predictor, whose coefficients are effects."""
        return [Comparison(type(self)(*self._parts(rows)), rows)]

    def expansion(self, predictor: Array, residual: Array, weight: Array) -> Expansion:
        """The log likelihood to second order, from one predictor (n, 1) and its `derivatives`."""
        return Expansion(residual, weight)

    @staticmethod
    @abstractmethod
    def simulate(signal: Array, rng: np.random.Generator) -> Array:
        """An outcome of shape (n,), or (n, 2) of times and events, from a predictor (n,)."""

    def _parts(self, rows: Mask) -> list[Any]:
        parts = (self.values, self.event, self.offset, self.strata, self.entry)
        return [None if part is None else part[rows] for part in parts]

    def _response(self) -> Array:
        return self.values.astype(float)[:, None]

    def _with_offset(self, predictor: Array) -> Array:
        if self.offset is None:
            return predictor
        return predictor + _like(self.offset[:, None], predictor)

    @abstractmethod
    def _mean(self, eta: Array) -> Array: ...

    @abstractmethod
    def _variance(self, mean: Array) -> Array: ...

    @abstractmethod
    def _loss(self, eta: Array, y: Array) -> Array: ...


class Gaussian(Model):
    """A continuous outcome: y = eta + noise."""

    name = glmnet = "gaussian"
    regression, scale, ratio = "linear", "difference", None
    described = "continuous"
    glmnet_estimator, noise = "GaussNet", 1.0
    free_scale = least_squares = True

    @property
    def capacity(self) -> int:
        return 2 * len(self.y) // 3

    def intercept(self) -> Array:
        return np.asarray((self.y - self._with_offset(np.zeros_like(self.y))).mean(axis=0))

    def unit_free(self) -> Model:
        y = self.working_response()[:, 0]
        return Gaussian(y / (y.std() or 1.0))

    @staticmethod
    def simulate(signal: Array, rng: np.random.Generator) -> Array:
        return signal + rng.standard_normal(len(signal))

    def _mean(self, eta: Array) -> Array:
        return eta

    def _variance(self, mean: Array) -> Array:
        return np.ones_like(mean)

    def _loss(self, eta: Array, y: Array) -> Array:
        return np.square(y - eta) / 2


class Binomial(Model):
    """A binary outcome, whose log odds are eta."""

    name = glmnet = "binomial"
    regression, scale, ratio = "logistic", "log odds", "odds ratio"
    described = "binary, positive class {positive_class}"
    response = "odds of {name} = {positive_class}"
    glmnet_estimator, noise = "LogNet", 2.0
    classes = least_squares = True

    @property
    def events(self) -> int:
        return int(self.y.sum())

    @property
    def capacity(self) -> int:
        return min(self.events, len(self.y) - self.events) // 3

    def intercept(self) -> Array:
        # The expected number of cases rises with the intercept, so bisection cannot fail.
        share = np.clip(self.y.mean(), 1e-9, 1 - 1e-9)
        offset = np.zeros(1) if self.offset is None else self.offset
        low, high = np.log(share / (1 - share)) - np.array([offset.max(), offset.min()])
        while high - low > 1e-9 * (1 + abs(low)):
            middle = (low + high) / 2
            low, high = (middle, high) if expit(middle + offset).mean() < share else (low, middle)
        return np.array([low])

    @staticmethod
    def simulate(signal: Array, rng: np.random.Generator) -> Array:
        return (signal + rng.logistic(size=len(signal)) > 0) * 1.0

    def _mean(self, eta: Array) -> Array:
        return np.asarray(expit(eta))

    def _variance(self, mean: Array) -> Array:
        return mean * (1 - mean)

    def _loss(self, eta: Array, y: Array) -> Array:
        return np.logaddexp(0, eta) - y * eta


class Poisson(Model):
    """A count, whose log mean is eta."""

    name = glmnet = "poisson"
    regression, scale, ratio = "Poisson", "log rate", "rate ratio"
    described = "a count"
    glmnet_estimator, noise = "FishNet", 1.0

    def intercept(self) -> Array:
        return np.log([(self.y.mean() + 1e-9) / self.mean(np.zeros_like(self.y)).mean()])

    @staticmethod
    def simulate(signal: Array, rng: np.random.Generator) -> Array:
        return rng.poisson(_simulated_rate(signal)) * 1.0

    def _mean(self, eta: Array) -> Array:
        return np.exp(_bounded(eta))

    def _variance(self, mean: Array) -> Array:
        return mean

    def _loss(self, eta: Array, y: Array) -> Array:
        return self._mean(eta) - y * _bounded(eta)


class Multinomial(Model):
    """Unordered classes, with a predictor for each class that occurs, in the order of the codes."""

    name = glmnet = regression = "multinomial"
    scale, ratio = "log odds", "odds ratio"
    described = "unordered classes"
    glmnet_estimator, noise = "MultiClassNet", 2.1
    classes, signed = True, False

    def intercept(self) -> Array:
        logs = np.log(self.y.mean(axis=0))
        return np.asarray(logs - logs.mean())

    def comparisons(self, rows: Mask) -> list[Comparison]:
        """Each class against the commonest, on the rows of those two (Begg and Gray 1984).

        These estimate the multinomial model's coefficients, and a rare class spoils no other.
        """
        codes, counts = np.unique(self.values.astype(int), return_counts=True)
        base = int(codes[counts.argmax()])
        pairs = [(int(code), base) for code in codes if code != base]
        parts = [rows & np.isin(self.values, pair) for pair in pairs]
        return [
            Comparison(Binomial(self.values[own] == pair[0]), own, pair)
            for pair, own in zip(pairs, parts, strict=True)
        ]

    @staticmethod
    def simulate(signal: Array, rng: np.random.Generator) -> Array:
        """Three classes, of which the signal favours the last."""
        utility = np.outer(signal, [0, 0, 1]) + rng.gumbel(size=(len(signal), 3))
        return utility.argmax(axis=1) * 1.0

    def _response(self) -> Array:
        return (self.values[:, None] == np.unique(self.values)).astype(float)

    def _mean(self, eta: Array) -> Array:
        return np.asarray(softmax(eta, axis=-1))

    def _variance(self, mean: Array) -> Array:
        return mean * (1 - mean)

    def _loss(self, eta: Array, y: Array) -> Array:
        return np.asarray(-y * log_softmax(eta, axis=-1))


class Cox(Model):
    """A censored time with proportional hazards exp(eta), and a baseline for each stratum.

    The likelihood is Breslow's partial likelihood. A row's mean is its expected number of events
    between its entry and its exit.
    """

    name = glmnet = "cox"
    regression, scale, ratio = "Cox", "log hazard", "hazard ratio"
    described = "a censored time, with the event marked by {event}"
    subject, response = "time to event ({name})", "hazard of the event"
    glmnet_estimator, noise = "CoxNet", 1.2
    has_intercept = False

    @property
    def events(self) -> int:
        return int(self.y.sum())

    def comparisons(self, rows: Mask) -> list[Comparison]:
        return [Comparison(EfronCox(*self._parts(rows)), rows)]

    def fold_labels(self) -> Array:
        return self.y[:, 0]

    @staticmethod
    def simulate(signal: Array, rng: np.random.Generator) -> Array:
        """Exponential times, of which 30% are censored when there is no signal."""
        time = rng.exponential(1 / _simulated_rate(signal))
        censoring = rng.exponential(7 / 3, len(signal))
        return np.column_stack([np.minimum(time, censoring), time <= censoring])

    def _response(self) -> Array:
        if self.event is None:
            raise ValueError("A survival outcome needs its event indicators.")
        self.risk_sets = RiskSets(self.values, self.event, self.strata, self.entry)
        return self.event.astype(float)[:, None]

    def _mean(self, eta: Array) -> Array:
        risk, sets = np.exp(_bounded(eta)), self.risk_sets
        return risk * sets.accumulated(_like(sets.events[:, None], risk) / sets.at_risk(risk))

    def _variance(self, mean: Array) -> Array:
        return mean

    def _loss(self, eta: Array, y: Array) -> Array:
        eta, sets = _bounded(eta), self.risk_sets
        return np.log(sets.at_risk(np.exp(eta)))[sets.time] - eta[sets.rows]


class EfronCox(Cox):
    """Cox's model with Efron's treatment of ties, as in R's coxph. It takes no stacks.

    Breslow's is as good for ranking features, but shrinks the estimates when ties are many.
    """

    def expansion(self, predictor: Array, residual: Array, weight: Array) -> Expansion:
        risk = np.exp(_bounded(self._with_offset(predictor)))
        return CoxExpansion(residual, weight, self.risk_sets, risk)

    def _mean(self, eta: Array) -> Array:
        risk = np.exp(_bounded(eta))
        return risk * self.risk_sets.faced(1 / self.risk_sets.facing(risk))

    def _loss(self, eta: Array, y: Array) -> Array:
        eta, sets = _bounded(eta), self.risk_sets
        return np.log(sets.facing(np.exp(eta))) - eta[sets.rows]


FAMILIES: dict[str, type[Model]] = {
    "gaussian": Gaussian,
    "binomial": Binomial,
    "poisson": Poisson,
    "multinomial": Multinomial,
    "cox": Cox,
}


def _like(columns: Array, predictor: Array) -> Array:
    """Columns (n, k), shaped to broadcast against a predictor or a stack of them."""
    return columns if predictor.ndim == 2 else columns[:, None]


def _bounded(eta: Array) -> Array:
    return eta.astype(float, copy=False).clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT)


def _simulated_rate(signal: Array) -> Array:
    # A rare feature, once standardised, can be large enough to overflow a rate.
    return np.exp(np.clip(signal, -10, 10))
