"""The default filter beside regression with Benjamini-Hochberg, and what borrowing gains and costs.

Features are Gaussian with an AR(1) correlation and an estimated model, and q = 0.1. An effect's
size is in standard errors of a marginal slope. Each cell is a mean (standard error) over runs.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from common import mean_se
from scipy import stats

import localko as lk
from localko import simulate
from localko._runtime import seeds
from localko._runtime.parallel import map_threads, resources
from localko.models.families import FAMILIES
from localko.models.glm import fit_glm

Q, P = 0.1, 100
Cell = Callable[[int], tuple[float, ...]]
"""From a seed to one run's false discovery proportion, its power, and the reference's two."""


def regression(X: Any, y: Any, family: str) -> Any:
    """The columns that Wald tests in the full regression select, by Benjamini-Hochberg."""
    design = np.column_stack([X, np.ones(len(X))])
    model = FAMILIES[family](*np.atleast_2d(y.T))
    fit = fit_glm(model, design, np.full(design.shape[1], 1e-4), tol=1e-4)
    df = len(X) - design.shape[1]
    information = (design * fit.weight).T @ design
    if family == "cox":
        # The partial likelihood compares each event with its risk set. No times are tied here.
        late = np.argsort(-y[:, 0])
        risk = np.exp(fit.predictor[late])
        means = ((design[late] * risk).cumsum(axis=0) / risk.cumsum(axis=0))[y[late, 1] == 1]
        information = (information - means.T @ means)[:-1, :-1]
    variance = np.diag(np.linalg.inv(information))[: X.shape[1]]
    if model.free_scale:
        variance = variance * np.square(fit.residual).sum() / df
    p = 2 * stats.t.sf(np.abs(fit.coefficients[:-1, 0]) / np.sqrt(variance), df)
    return np.flatnonzero(stats.false_discovery_control(p) <= Q)


def rung(family: str, rho: float, n_effects: int, seed: int) -> tuple[float, ...]:
    rng, model = seeds.generator(seed, "ladder", family, rho, n_effects), FAMILIES[family]
    X, acting = simulate.ar1_features(1000, P, rho, rng), rng.choice(P, n_effects, replace=False)
    slopes = rng.choice([-1, 1], n_effects) * 5 * model.noise / np.sqrt(len(X))
    y = model.simulate(X[:, acting] @ slopes, rng)
    table = lk.local_knockoffs(X, y, fdr=Q, effects=False, seed=seed).table
    found = np.flatnonzero(table["selected"])
    lists = (found, regression(X, y, family))
    return tuple(score(one, acting) for one in lists for score in (simulate.fdp, simulate.power))


def four_regions(shared: bool, control: str, seed: int) -> tuple[float, ...]:
    """12 effects of 4 standard errors in each region of 400 rows. The reference does not borrow."""
    rng = seeds.generator(seed, "four regions")
    X, region = simulate.ar1_features(1600, P, 0.5, rng), np.arange(1600) // 400
    slopes = np.zeros((4, P))
    for own in slopes:
        own[rng.choice(P, 12, replace=False)] = rng.choice([-1, 1], 12) * 4 / np.sqrt(400)
    if shared:
        slopes[1:] = slopes[0]
    y = (X * slopes[region]).sum(axis=1) + rng.standard_normal(len(X))
    table, acts, scores = pd.DataFrame(X).add_prefix("x").assign(region=region), slopes != 0, []
    for borrow in (True, False):
        result = lk.local_knockoffs(
            table, y, regions="region", control=control, borrow=borrow, effects=False, seed=seed
        )
        found = result.table["selected"].to_numpy().reshape(4, P)
        axis = None if control == "pooled" else 1
        fdp = (found & ~acts).sum(axis=axis) / np.maximum(found.sum(axis=axis), 1)
        scores.append((np.mean(fdp), found[acts].mean()))
    return *scores[0], *scores[1]


def polygenic(seed: int) -> tuple[float, ...]:
    """One clear effect among 200 tiny ones, none null. The reference is the classical filter."""
    rng = seeds.generator(seed, "polygenic")
    X = simulate.ar1_features(500, 200, 0.5, rng)
    y = X @ rng.normal(0, 1.3 / np.sqrt(500), 200) + rng.standard_normal(500)
    y += X[:, 100] * rng.uniform(7, 12) / np.sqrt(500) * y.std()
    lists = (lk.local_knockoffs(X, y, copies=k, effects=False, seed=seed) for k in ("auto", 1))
    return tuple(score for one in lists for score in (np.nan, "x100" in one.selected["all"]))


def ladder() -> Iterator[tuple[str, Cell]]:
    for family, rho in (("gaussian", 0.5), ("gaussian", 0.8), ("binomial", 0.5), ("cox", 0.5)):
        for n_effects in (1, 3, 6, 12, 25):
            yield f"{family}, {rho}, {n_effects} effects", partial(rung, family, rho, n_effects)
    yield "one clear among tiny effects", polygenic


def noise() -> Iterator[tuple[str, Cell]]:
    for family in ("gaussian", "binomial", "cox"):
        yield f"{family}, no effect", partial(rung, family, 0.5, 0)


def borrowing() -> Iterator[tuple[str, Cell]]:
    for control in ("region", "pooled"):
        for name, shared in (("all shared", True), ("none shared", False)):
            yield f"{name}, {control} control", partial(four_regions, shared, control)


STUDIES = {"ladder": (ladder, 100), "noise": (noise, 400), "borrowing": (borrowing, 50)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--study", action="append", choices=STUDIES, help="by default, all")
    parser.add_argument("--only", default="", help="only the lines that contain this text")
    parser.add_argument("--runs", type=int, help="by default 100, 400 and 50")
    parser.add_argument("--first-seed", type=int, default=1000)
    args = parser.parse_args()
    warnings.simplefilter("ignore", lk.LocalkoWarning)
    for name in args.study or STUDIES:
        study, runs = STUDIES[name][0], args.runs or STUDIES[name][1]
        print(f"\n{f'{name}, {runs} runs':<34}{'FDR':<16}{'power':<16}", end="")
        print(f"{'reference FDR':<16}{'its power':<16}difference")
        for line, cell in study():
            if args.only in line:
                with resources():
                    scores = map_threads(cell, range(args.first_seed, args.first_seed + runs))
                columns = np.array(scores).T
                cells = (f"{mean_se(x):<16}" for x in (*columns, columns[1] - columns[3]))
                print(f"  {line:<32}{''.join(cells)}", flush=True)


if __name__ == "__main__":
    main()
