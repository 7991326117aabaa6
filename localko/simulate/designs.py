"""Simulated data with known truth, and the local false discovery proportion and power."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from localko._runtime.arrays import Array, Index, Mask
from localko._runtime.seeds import derive, generator, resolve
from localko.data.encoding import encode
from localko.data.rules import parse
from localko.errors import LocalkoError, check_choice, check_count
from localko.models.families import FAMILIES
from localko.samplers.fastphase.sampler import GenotypeHMM
from localko.samplers.gaussian.sampler import Gaussian

if TYPE_CHECKING:
    from localko.result import Result

# A learned region stands for a true leaf if this share of its rows lie in it.
_PURITY = 0.9


def fdp(selected: Collection[Any], truth: Collection[Any]) -> float:
    """The false discovery proportion.

    Parameters
    ----------
    selected, truth
        The features that were selected, and those that act.

    Returns
    -------
    float
        The share of ``selected`` that is not in ``truth``; 0 if nothing is selected.

    Examples
    --------
    >>> import localko as lk
    >>> lk.simulate.fdp(["age", "sex"], ["age"])
    0.5
    """
    return len(set(selected) - set(truth)) / max(len(selected), 1)


def power(selected: Collection[Any], truth: Collection[Any]) -> float:
    """The power of one selection.

    Parameters
    ----------
    selected, truth
        The features that were selected, and those that act.

    Returns
    -------
    float
        The share of ``truth`` that is selected; NaN if there is nothing to find.

    Examples
    --------
    >>> import localko as lk
    >>> lk.simulate.power(["age"], ["age", "sex"])
    0.5
    """
    return len(set(selected) & set(truth)) / len(truth) if len(truth) else float("nan")


def ar1_covariance(p: int, rho: float) -> Array:
    """The covariance of a first-order autoregression with variance 1.

    Parameters
    ----------
    p, rho
        The number of features, and the correlation of neighbours.

    Returns
    -------
    ndarray
        Shape (p, p), with entries ``rho ** abs(i - j)``.

    Examples
    --------
    >>> import localko as lk
    >>> lk.simulate.ar1_covariance(3, 0.5)[0].tolist()
    [1.0, 0.5, 0.25]
    """
    return float(rho) ** np.abs(np.subtract.outer(np.arange(p), np.arange(p)))


def ar1_features(n: int, p: int, rho: float, rng: np.random.Generator) -> Array:
    """Standard normal rows with the correlations of `ar1_covariance`.

    Parameters
    ----------
    n, p, rho
        The rows, the features, and the correlation of neighbours.
    rng
        The source of the values.

    Returns
    -------
    ndarray
        Shape (n, p).

    Examples
    --------
    >>> import numpy as np
    >>> import localko as lk
    >>> lk.simulate.ar1_features(100, 5, 0.5, np.random.default_rng(0)).shape
    (100, 5)
    """
    X = rng.standard_normal((p, n))
    for j in range(1, p):
        X[j] = rho * X[j - 1] + np.sqrt(1 - rho**2) * X[j]
    return np.ascontiguousarray(X.T)


def respond(signal: Array, family: str, rng: np.random.Generator) -> Array:
    """Simulate an outcome from its linear predictor.

    Parameters
    ----------
    signal
        Shape (n,): the mean, log odds, log rate or log hazard.
    family
        As for `local_knockoffs`, but not ``"auto"``. Gaussian noise has variance 1.
    rng
        The source of the noise.

    Returns
    -------
    ndarray
        Shape (n,), or (n, 2) of times and events. Classes are integers.

    Examples
    --------
    >>> import numpy as np
    >>> import localko as lk
    >>> lk.simulate.respond(np.array([-50, 50]), "binomial", np.random.default_rng(0))
    array([0, 1])
    """
    model = FAMILIES[check_choice("family", family, tuple(FAMILIES))]
    y = model.simulate(signal, rng)
    return y.astype(int) if model.classes else y


def linear_design(
    n: int,
    p: int,
    n_effects: int,
    effect: float,
    *,
    rho: float = 0.5,
    family: str = "gaussian",
    seed: int | None = None,
) -> tuple[Array, Array, list[str]]:
    """Simulate AR(1) features, and an outcome on which some of them act.

    Parameters
    ----------
    n, p
        The rows and the features.
    n_effects, effect
        How many features act, and the size of their coefficients, whose signs are random.
    rho
        The correlation of neighbouring features.
    family
        As for `respond`.
    seed
        The data depend on this alone.

    Returns
    -------
    X, y : ndarray
        The features and the outcome.
    acting : list of str
        The features that act, by the names that `local_knockoffs` gives them.

    Examples
    --------
    >>> import localko as lk
    >>> X, y, acting = lk.simulate.linear_design(200, 10, 3, 0.5, seed=1)
    >>> X.shape, len(acting)
    ((200, 10), 3)
    """
    rng = generator(seed, "linear design")
    X = ar1_features(n, p, rho, rng)
    acting = np.sort(rng.choice(p, n_effects, replace=False))
    signal = X[:, acting] @ (effect * rng.choice([-1, 1], n_effects))
    return X, respond(signal, family, rng), [f"x{j}" for j in acting]


@dataclass(frozen=True, eq=False)
class Simulation:
    """The switch design and its truth.

    Attributes
    ----------
    sampler
        The exact model of the features, to pass as ``knockoffs``.
    switches
        The root's switch, and then those of its low and its high side.
    leaf
        Each row's true leaf, from 0 to 3 in the order of `regions`.
    effects
        The coefficient per standard deviation, with a row per leaf and a column per feature.
    """

    X: pd.DataFrame
    y: Array
    sampler: Any
    switches: tuple[str, ...]
    cut: float
    leaf: Index
    effects: pd.DataFrame

    def regions(self, resolution: int = 4) -> dict[str, str] | None:
        """The true partition, to pass as ``regions``.

        Parameters
        ----------
        resolution
            The number of regions: 1, 2 or 4.

        Returns
        -------
        dict or None
            Each region's rule by its name, or None for one region.
        """
        if resolution not in (1, 2, 4):
            raise LocalkoError(f"The switch design has 1, 2 or 4 regions; got {resolution!r}.")
        root, low, high = ([f"{s} <= {self.cut:g}", f"{s} > {self.cut:g}"] for s in self.switches)
        leaves = [f"{root[0]} & {side}" for side in low] + [f"{root[1]} & {side}" for side in high]
        return None if resolution == 1 else {r: r for r in (root if resolution == 2 else leaves)}

    def acting(self, rows: Mask) -> list[str]:
        """The features, other than switches, that act on any of these rows.

        Parameters
        ----------
        rows
            One boolean for each row.

        Returns
        -------
        list of str
            Their names.
        """
        acts = (self.effects.to_numpy()[np.unique(self.leaf[rows])] != 0).any(axis=0)
        return list(self.effects.columns[acts])

    def score(self, result: Result) -> pd.DataFrame:
        """Compare each region of a result with the truth.

        A discovery is false if it is no switch and acts nowhere in the region. With no effects at
        all, the switches do nothing and count as false too. Power here counts every feature that
        acts anywhere in the region; for learned regions, use `power`.

        Parameters
        ----------
        result
            Of `local_knockoffs` on these data.

        Returns
        -------
        DataFrame
            For each region: ``n_selected``, ``n_false``, ``fdp`` and ``power``.
        """
        switches = self.switches if len(self.effects.drop_duplicates()) > 1 else ()
        scores = {}
        for name, rows in self._extents(result).items():
            selected, acting = result.selected[name], self.acting(rows)
            n_false = len(set(selected) - {*acting, *switches})
            scores[name] = {
                "n_selected": len(selected),
                "n_false": n_false,
                "fdp": n_false / max(len(selected), 1),
                "power": power(selected, acting),
            }
        return pd.DataFrame.from_dict(scores, orient="index").rename_axis("region")

    def power(self, result: Result) -> float:
        """The mean power over the four true leaves.

        A region earns power only if 90% of its rows share one leaf, and then in proportion to how
        much of that leaf it holds.

        Parameters
        ----------
        result
            Of `local_knockoffs` on these data.

        Returns
        -------
        float
            Between 0 and 1.
        """
        total = 0.0
        for name, rows in self._extents(result).items():
            counts = np.bincount(self.leaf[rows], minlength=4)
            if rows.any() and counts.max() >= _PURITY * rows.sum():
                leaf = self.leaf == counts.argmax()
                total += power(result.selected[name], self.acting(leaf)) * counts.max() / leaf.sum()
        return total / 4

    def _extents(self, result: Result) -> dict[str, Mask]:
        """The rows that satisfy each region's rule, whether or not its test used them."""
        extents = {}
        for name, text in result.regions["rule"].items():
            extents[name] = np.ones(len(self.X), dtype=bool)
            if text != "all":
                extents[name] = parse(text).evaluate(self._column)
        return extents

    def _column(self, name: str) -> Any:
        block = encode(self.X[[name]])
        return block.columns[0], block.values[:, 0]


def switch_design(
    n: int = 2000,
    p: int = 200,
    *,
    features: str = "gaussian",
    effect: float = 0.5,
    n_effects: int = 10,
    family: str = "binomial",
    same_effects: bool = False,
    seed: int | None = None,
) -> Simulation:
    """The experiment in section 4 of Gimenez and Zou (2019).

    Three switches form a tree with four leaves, and in each leaf other features act.

    Parameters
    ----------
    n, p
        The rows and the features.
    features
        ``"gaussian"``: AR(1) with correlation 0.3, cut at 0. ``"hmm"``: genotypes from a
        fastPHASE model, cut at 1.5, with switches that divide the rows about evenly.
    effect, n_effects
        The size per standard deviation, of random sign, and the number in each leaf.
        ``effect=0`` is pure noise.
    family
        As for `respond`.
    same_effects
        Give every leaf the same effects, so that there is no region to find.
    seed
        The data depend on this alone.

    Returns
    -------
    Simulation
        The data, their exact sampler and the truth.

    Examples
    --------
    >>> import localko as lk
    >>> design = lk.simulate.switch_design(400, 50, seed=1)
    >>> design.X.shape, len(design.regions())
    ((400, 50), 4)
    """
    check_choice("kind of features", features, ("gaussian", "hmm"))
    n, n_effects = check_count("n", n), check_count("n_effects", n_effects, 0)
    p, seed = check_count("p", p, 3 + 4 * n_effects), resolve(seed)
    rng = generator(seed, "switch design")
    switches, others = np.split(rng.permutation(p), [3])
    if features == "gaussian":
        sampler: Any = Gaussian(np.zeros(p), ar1_covariance(p, 0.3))
        X, cut = ar1_features(n, p, 0.3, rng), 0.0
    else:
        sampler = _genotype_model(p, switches, rng)
        X, cut = sampler.simulate(n, derive(seed, "genotypes")), 1.5
    high = X[:, switches] > cut
    leaf = np.where(high[:, 0], 2 + high[:, 2], high[:, 1])
    effects = np.zeros((4, p))
    for k, own in enumerate(others[: 4 * n_effects].reshape(4, n_effects)):
        effects[k, own] = effect * rng.choice([-1, 1], n_effects)
    if same_effects:
        effects[1:] = effects[0]
    standardised = X if features == "gaussian" else (X - X.mean(0)) / np.maximum(X.std(0), 1e-9)
    y = respond((standardised @ effects.T)[np.arange(n), leaf], family, rng)
    names = [f"x{j}" for j in range(p)]
    frame, truth = pd.DataFrame(X, columns=names), pd.DataFrame(effects, columns=names)
    return Simulation(frame, y, sampler, tuple(names[j] for j in switches), cut, leaf, truth)


def _genotype_model(p: int, switches: Index, rng: np.random.Generator) -> Any:
    n_states = 8
    alpha = np.full((p, n_states), 1 / n_states)
    theta = 0.05 + 0.9 * rng.beta(0.7, 0.7, (p, n_states))
    # Half of all people have two copies of an allele whose frequency is sqrt(1/2).
    spread = theta[switches] - theta[switches].mean(axis=1, keepdims=True)
    theta[switches] = np.sqrt(0.5) + spread / 3
    return GenotypeHMM.from_parameters(rng.uniform(0.05, 0.3, p), alpha, theta)
