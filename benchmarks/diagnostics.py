"""Data that can break the FDR: does it hold, and does a warning name the cause where it does not?

The cases use default settings, beside their controls. The rule part uses samplers that are wrong
by degrees, and sets the FDR against the measures on which the warning rests.
"""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from common import mean_se

import localko as lk
from localko._runtime.seeds import generator
from localko.models.linalg import standardised
from localko.simulate.designs import ar1_covariance, ar1_features

Generator = np.random.Generator


@dataclass(frozen=True)
class Data:
    """Features x0, x1, ..., the positions of those that act, and an optional column ``g``."""

    X: np.ndarray
    y: np.ndarray
    acting: np.ndarray
    g: np.ndarray | None = None
    options: dict[str, Any] = field(default_factory=dict)


def signs(rng: Generator, count: int, size: float) -> np.ndarray:
    return rng.choice([-size, size], count)


def two_subgroups(rng: Generator, rhos: tuple[float, float], covariate: bool = True) -> Data:
    g = rng.random(2000) < 0.5
    X = np.where(g[:, None], *(ar1_features(2000, 40, rho, rng) for rho in rhos))
    return subgroup_effects(rng, X, g, covariate)


def subgroup_effects(rng: Generator, X: np.ndarray, g: np.ndarray, covariate: bool = True) -> Data:
    acting = [rng.choice(X.shape[1], 5, replace=False) for _ in range(2)]
    y = np.where(g, *(X[:, own] @ signs(rng, 5, 0.5) for own in acting)) + rng.normal(size=len(X))
    return Data(X, y, np.concatenate(acting), g, {"covariates": "g"} if covariate else {})


@cache
def digits() -> tuple[np.ndarray, np.ndarray]:
    """The pixels that are inked in a tenth of the images or more, standardised, and the digits."""
    from sklearn.datasets import load_digits

    X, labels = load_digits(return_X_y=True)
    return standardised(X[:, (X > 0).mean(axis=0) >= 0.1], float), labels


def digit_subgroups(rng: Generator) -> Data:
    X, labels = digits()
    return subgroup_effects(rng, X, labels < 5)


def digit_products(rng: Generator, products: int = 2) -> Data:
    X = digits()[0]
    acting = rng.choice(X.shape[1], 8, replace=False)
    pairs = standardised(X[:, acting[:4:2]] * X[:, acting[1:4:2]], float)[:, :products]
    signal = np.hstack([X[:, acting], pairs]) @ signs(rng, 8 + products, 1)
    return Data(X, 2 * signal / signal.std() + rng.normal(size=len(X)), acting)


def curved(rng: Generator, strength: float = 0.7, followers: int = 15) -> Data:
    """Null features follow the square of x0, and so does the outcome."""
    X, acting = rng.normal(size=(1000, 40)), np.arange(6)
    u = (X[:, :1] ** 2 - 1) / np.sqrt(2)
    X[:, 6 : 6 + followers] = strength * u + np.sqrt(1 - strength**2) * X[:, 6 : 6 + followers]
    return Data(X, u[:, 0] + X[:, 1:6] @ signs(rng, 5, 0.25) + rng.normal(size=1000), acting)


def shared_tails(rng: Generator, df: float) -> Data:
    """Multivariate t features, whose scale is also that of the outcome's noise."""
    scale = np.sqrt(df / rng.chisquare(df, 1000))
    X, acting = scale[:, None] * ar1_features(1000, 40, 0.3, rng), rng.choice(40, 8, replace=False)
    return Data(X, X[:, acting] @ signs(rng, 8, 0.25) + scale * rng.normal(size=1000), acting)


def visits(rng: Generator, stable: float = 0.7, uneven: bool = False, told: bool = True) -> Data:
    """250 people seen four times, or 1 to 7 times with some binary and some fixed features."""
    who = np.repeat(np.arange(250), rng.integers(1, 8, 250) if uneven else 4)
    share = rng.choice([0, stable, stable, 1], 50) if uneven else stable
    X = share**0.5 * ar1_features(250, 50, 0.4 * uneven, rng)[who]
    X += (1 - share) ** 0.5 * rng.normal(size=X.shape)
    if uneven:
        X[:, ::3] = 2.0 * (X[:, ::3] > 0)
    acting = rng.choice(50, 10, replace=False)
    noise = (rng.normal(size=250)[who] + rng.normal(size=len(who))) / np.sqrt(2)
    y = X[:, acting] @ signs(rng, 10, 0.25) + noise
    return Data(X, y, acting, options={"clusters": who} if told else {})


def drifting(rng: Generator, length: int) -> Data:
    """Clusters in which the features and the outcome's noise are AR(1) series of 0.8."""
    series = ar1_features(41 * 1000 // length, length, 0.8, rng).reshape(41, 1000).T
    X, acting = series[:, :40], rng.choice(40, 8, replace=False)
    y = X[:, acting] @ signs(rng, 8, 0.25) + series[:, 40]
    return Data(X, y, acting, options={"clusters": np.arange(1000) // length})


def wrong_correlation(rng: Generator, share: float) -> Data:
    """Knockoffs that are right for most features, and independent noise for a share of them."""
    X, acting = ar1_features(1000, 60, 0.6, rng), rng.choice(60, 10, replace=False)
    exact = lk.samplers.Gaussian(np.zeros(60), ar1_covariance(60, 0.6))
    wrong = rng.permutation(60) < share * 60
    Xk = np.where(wrong, rng.normal(size=X.shape), exact.sample(X, int(rng.integers(2**31))))
    # The outcome depends on the sign of each feature, which no statistic here fits exactly.
    y = np.sign(X[:, acting]) @ signs(rng, 10, 0.6) + rng.normal(size=1000)
    return Data(X, y, acting, options={"knockoffs": Xk})


def using(make: Callable[..., Data], options: dict[str, Any], **arguments: Any) -> Callable:
    def changed(rng: Generator) -> Data:
        data = make(rng, **arguments)
        return replace(data, options=data.options | options)

    return changed


GAUSSIAN = {"knockoffs": "gaussian"}
CASES = {
    "subgroups: control, both 0.5": partial(two_subgroups, rhos=(0.5, 0.5)),
    "subgroups: 0.6 and 0.3": partial(two_subgroups, rhos=(0.6, 0.3)),
    "subgroups: 0.7 and 0.2": partial(two_subgroups, rhos=(0.7, 0.2)),
    "subgroups: 0.7 and 0.2, g tested": partial(two_subgroups, rhos=(0.7, 0.2), covariate=False),
    "digits: 0 to 4 and 5 to 9": digit_subgroups,
    "digits: control, 8 effects": partial(digit_products, products=0),
    "digits: 8 effects, 2 products": digit_products,
    "curves: control": partial(curved, strength=0),
    "curves: 15 nulls follow a square": curved,
    "tails: control, normal": partial(shared_tails, df=1e6),
    "tails: t on 3 df": partial(shared_tails, df=3),
    "tails: t on 8 df": partial(shared_tails, df=8),
    "visits: control, no stable part": partial(visits, stable=0, told=False),
    "visits: no clusters, no id": partial(visits, told=False),
    "visits: clusters": visits,
    "visits: clusters, sequential": using(visits, {"knockoffs": "sequential"}),
    "visits: clusters, uneven and mixed": partial(visits, uneven=True),
    "visits: clusters, 4 that drift": partial(drifting, length=4),
    "visits: clusters, 20 that drift": partial(drifting, length=20),
}
RULE = {
    **{f"share {s} wrong": partial(wrong_correlation, share=s) for s in (0, 0.05, 0.1, 0.2, 0.5)},
    **{f"{k} nulls curve": using(curved, GAUSSIAN, followers=k) for k in (1, 2, 4, 8, 15)},
    **{f"t on {df} df": using(shared_tails, GAUSSIAN, df=df) for df in (30, 12, 6, 3)},
    **{
        f"correlations {a} and {b}": using(two_subgroups, GAUSSIAN, rhos=(a, b))
        for a, b in ((0.6, 0.3), (0.7, 0.2), (0.8, 0))
    },
    **{f"visits {s:.0%} stable": partial(visits, stable=s, told=False) for s in (0.1, 0.2, 0.4)},
}


def one_run(name: str, make: Callable[[Generator], Data], seed: int, **options: Any) -> dict:
    data = make(generator(seed, name))
    table = pd.DataFrame(data.X).add_prefix("x")
    table = table if data.g is None else table.assign(g=np.where(data.g, "a", "b"))
    result = lk.local_knockoffs(
        table, data.y, fdr=0.2, seed=seed, n_jobs=1, effects=False, **data.options, **options
    )
    selected, acting = result.selected["all"], {f"x{j}" for j in data.acting}
    return result.diagnostics.loc["all"].to_dict() | {
        "fdp": lk.simulate.fdp(selected, {*acting, "g"}),
        "power": lk.simulate.power(selected, acting),
        "warned": bool(result.warnings),
    }


def report(name: str, runs: pd.DataFrame) -> None:
    causes = (runs["cause"] + " " + runs["culprit"])[runs["warned"]].value_counts()
    print(
        f"{name:36}{len(runs):5}  {mean_se(runs['fdp']):15}{runs['power'].mean():6.2f}"
        f"{runs['share_failing'].mean():9.0%}{runs['warned'].mean():8.0%}",
        *(f" {cause.strip()} ({count})" for cause, count in causes[:1].items()),
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=["cases", "rule"], default=["cases", "rule"])
    parser.add_argument("--only", nargs="+", default=[""], help="words that a case's name holds")
    parser.add_argument("--statistic", default="auto")
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=1000)
    args = parser.parse_args()
    warnings.simplefilter("ignore", lk.LocalkoWarning)
    seeds = range(args.first_seed, args.first_seed + args.runs)
    for part in args.parts:
        print(f"{part:36} runs  {'FDR (s.e.)':15} power  failing  warned  commonest cause")
        frames = []
        for name, make in (CASES if part == "cases" else RULE).items():
            if any(word in name for word in args.only):
                runs = [one_run(name, make, seed, statistic=args.statistic) for seed in seeds]
                frames.append(pd.DataFrame(runs))
                report(name, frames[-1])
        if part == "rule" and frames:
            runs = pd.concat(frames, ignore_index=True)
            bands = pd.cut(runs["share_failing"], [0, 1e-9, 0.05, 0.1, 0.2, 0.4, 1.01], right=False)
            for band, inside in runs.groupby(bands, observed=True):
                report(f"failing {band.left:.0%} to {min(band.right, 1):.0%}", inside)


if __name__ == "__main__":
    main()
