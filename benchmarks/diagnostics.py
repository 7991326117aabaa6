"""How often the diagnostic warns on valid, estimated and invalid knockoffs, and what it costs."""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from common import mean_se

import localko as lk
from localko._runtime.parallel import resources
from localko._runtime.seeds import generator
from localko.diagnostics.exchangeability import diagnose
from localko.simulate.designs import ar1_covariance, ar1_features, switch_design

Case = tuple[Any, dict[str, Any]]


def exact(rng: np.random.Generator, features: str) -> Case:
    design = switch_design(1000, 60, features=features, seed=int(rng.integers(2**31)))
    return design.X, {"regions": design.regions(4), "knockoffs": design.sampler}


def correlated(rng: np.random.Generator, n: int, p: int, rho: float, knockoffs: str) -> Case:
    X = ar1_features(n, p, rho, rng)
    others = {
        "exact": lambda: lk.samplers.Gaussian(np.zeros(p), ar1_covariance(p, rho)),
        "columns": lambda: rng.permuted(X, axis=0),
        "rows": lambda: rng.permutation(X),
    }
    return X, {"knockoffs": others[knockoffs]() if knockoffs in others else knockoffs}


def two_correlations(rng: np.random.Generator, one_fit: bool) -> Case:
    X = np.vstack([ar1_features(500, 60, 0.8, rng), ar1_features(1500, 60, 0, rng)])
    knockoffs = lk.samplers.Gaussian().fit(X) if one_fit else "auto"
    return np.column_stack([X, np.arange(2000) < 500]), {"regions": "x60", "knockoffs": knockoffs}


def ar1(n: int, p: int, rho: float, knockoffs: str) -> Callable[[np.random.Generator], Case]:
    return partial(correlated, n=n, p=p, rho=rho, knockoffs=knockoffs)


CASES = {
    "exact, AR(1) 0.5, 1,000 x 100": ar1(1000, 100, 0.5, "exact"),
    "exact, Gaussian switch design, four regions": partial(exact, features="gaussian"),
    "exact, genotype switch design, four regions": partial(exact, features="hmm"),
    "estimated Gaussian, AR(1) 0.5, 1,000 x 100": ar1(1000, 100, 0.5, "gaussian"),
    "estimated Gaussian, AR(1) 0.7, 150 x 200": ar1(150, 200, 0.7, "gaussian"),
    "sequential, AR(1) 0.5, 500 x 40": ar1(500, 40, 0.5, "sequential"),
    "two correlations, a fit per region": partial(two_correlations, one_fit=False),
    "two correlations, one global fit": partial(two_correlations, one_fit=True),
    "each column permuted, AR(1) 0.5, 300 x 50": ar1(300, 50, 0.5, "columns"),
    "each column permuted, AR(1) 0.3, 500 x 50": ar1(500, 50, 0.3, "columns"),
    "whole rows permuted, AR(1) 0.5, 300 x 50": ar1(300, 50, 0.5, "rows"),
}


def warns(case: Case, seed: int) -> tuple[bool, bool]:
    """Whether any region is not credible, and whether the run gave any warning."""
    X, options = case
    y = generator(seed, "outcome").normal(size=len(X))
    result = lk.local_knockoffs(X, y, seed=seed, n_jobs=1, **options)
    return not result.diagnostics["credible"].all(), bool(result.warnings)


def cost(n: int, p: int) -> float:
    X, Xk = generator(0, "cost").normal(size=(2, n, p))
    names, times = [f"x{j}" for j in range(p)], []
    for _ in range(5):
        start = time.process_time()
        with resources(1):
            diagnose(X, Xk, np.arange(p), X[:, :0], names, 0)
        times.append(time.process_time() - start)
    return 1000 * float(np.median(times))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=1000)
    args = parser.parse_args()
    warnings.simplefilter("ignore", lk.LocalkoWarning)
    seeds = range(args.first_seed, args.first_seed + args.runs)
    print(f"{'share of runs (s.e.)':46}{'not credible':16}any warning")
    for name, make in CASES.items():
        failed, warned = zip(*(warns(make(generator(s, name)), s) for s in seeds), strict=True)
        print(f"{name:46}{mean_se(failed):16}{mean_se(warned)}", flush=True)
    for n, p in ((3000, 500), (10_000, 200), (1000, 1000)):
        print(f"{n:,} x {p:,}: {cost(n, p):.0f} CPU ms")


if __name__ == "__main__":
    main()
