"""R functions as samplers and statistics, whichever of the two languages hosts the other."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from localko._runtime import seeds
from localko._runtime.arrays import Array
from localko.errors import LocalkoError, LocalkoWarning
from localko.r import wire


class RError(LocalkoError):
    """An error inside R code."""


@dataclass(frozen=True, eq=False)
class RFunction:
    """An R function, reached through ``answer`` in ``r_bridge/R/callbacks.R``.

    Attributes
    ----------
    parameters
        The names of its arguments.
    send
        Takes a request to R and returns the reply.
    """

    name: str
    parameters: tuple[str, ...]
    send: Callable[[wire.Node], wire.Node] = field(repr=False)

    def call(self, *values: Any, seed: int | None, named: Mapping[str, Any] | None = None) -> Any:
        """Call it on a random stream of its own, and leave R's random state as it was."""
        # After set.seed(1) made the data, set.seed(1) would make noise that *is* the data.
        request = {"values": dict(enumerate(values)), "named": named or {}}
        reply = wire.decode(self.send(wire.encode(request | {"seed": seeds.foreign(seed, "R")})))
        for message in reply["warnings"]:
            warnings.warn(f"{self.name}, in R: {message}", LocalkoWarning, stacklevel=2)
        if reply["interrupted"]:
            raise KeyboardInterrupt
        if reply["error"] is not None:
            raise RError(f"{self.name} failed in R: {' '.join(reply['error'].split())}")
        return reply["value"]

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self


def _numbers(value: Any) -> Array | None:
    if isinstance(value, pd.DataFrame):
        value = value.to_numpy()
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return np.array(value, dtype=float, order="C")
    return None


@dataclass(frozen=True, eq=False)
class RSampler:
    """An R function ``f(X)`` as a sampler. It fits its own model each time it is called."""

    function: RFunction
    arguments: Mapping[str, Any] = field(default_factory=dict)
    thread_safe: ClassVar[bool] = False

    @property
    def name(self) -> str:
        return self.function.name

    def fit(self, X: Any) -> Self:
        return self

    def sample(self, X: Any, seed: int | None = None) -> Array:
        X = np.asarray(X, dtype=float)
        answer = self.function.call(X, seed=seed, named=self.arguments)
        if isinstance(answer, dict) and "Xk" in answer:
            raise LocalkoError(
                f"{self.name} makes fixed-X knockoffs, which do not hold in a subset of the rows. "
                "Use a model-X sampler, such as knockoff::create.second_order."
            )
        Xk = _numbers(answer)
        if Xk is not None and Xk.shape == (len(X),):
            Xk = Xk[:, None]
        if Xk is None or Xk.shape != X.shape:
            raise LocalkoError(
                f"{self.name} must return a numeric matrix shaped like X, "
                f"{X.shape[0]} by {X.shape[1]}."
            )
        return Xk


class RStatistic:
    """An R function ``f(X, Xk, y)`` as a statistic."""

    thread_safe = False

    def __init__(self, function: RFunction, arguments: Mapping[str, Any] | None = None) -> None:
        self.function = function
        self.arguments = dict(arguments or {})
        self.name = function.name
        # The filter reads the signature to learn whether a statistic adjusts for covariates.
        signature = inspect.signature(self.__call__)
        shown = [
            parameter
            for name, parameter in signature.parameters.items()
            if name != "covariates" or name in function.parameters
        ]
        self.__signature__ = signature.replace(parameters=shown)

    def __call__(
        self,
        X: Any,
        Xk: Any,
        y: Any,
        *,
        seed: int | None = None,
        family: str | None = None,
        covariates: Array | None = None,
    ) -> Array:
        X, Xk = np.asarray(X, dtype=float), np.asarray(Xk, dtype=float)
        offered = {"seed": seed, "family": family, "covariates": covariates}
        named = {
            name: value
            for name, value in offered.items()
            if value is not None and name in self.function.parameters
        }
        answer = self.function.call(
            X, Xk, _response(y, family), seed=seed, named=named | self.arguments
        )
        W = _numbers(answer)
        if W is None or W.size != X.shape[1]:
            raise LocalkoError(
                f"{self.name} must return one number for each of the {X.shape[1]} columns of X."
            )
        return W.ravel()


def _response(y: Any, family: str | None) -> Any:
    """The outcome in the form that R's glmnet takes for this family."""
    y = np.asarray(y)
    if family == "cox":
        names = ("time", "status") if y.shape[1] == 2 else ("start", "stop", "status")
        return dict(zip(names, y.T, strict=True))
    if family == "multinomial" or y.dtype.kind not in "biuf":
        return pd.Categorical(y)
    return y.astype(float)
