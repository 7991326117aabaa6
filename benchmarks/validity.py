"""FDR and power with given regions, at q = 0.2. Each cell is a mean (standard error) over runs."""

import argparse
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from common import mean_se

import localko as lk
from localko import simulate
from localko._runtime import seeds
from localko._runtime.parallel import map_threads, resources

Q = 0.2
Scores = dict[str, tuple[float, float]]
"""For each line of the table, one run's false discovery proportion and power."""


METHOD: dict[str, Any] = {"effects": False}


def run(X: Any, y: Any, **options: Any) -> lk.Result:
    return lk.local_knockoffs(X, y, **METHOD, **options)


def switch(seed: int) -> Scores:
    truth, scores = simulate.switch_design(seed=seed), {}
    settings: dict[str, dict[str, Any]] = {
        "exact, anchored": {"knockoffs": truth.sampler},
        "exact, paired": {"knockoffs": truth.sampler, "membership": "paired"},
        "estimated, anchored": {},
        "exact, pooled": {"knockoffs": truth.sampler, "control": "pooled"},
    }
    for name, options in settings.items():
        result = run(truth.X, truth.y, regions=truth.regions(), fdr=Q, seed=seed, **options)
        score = truth.score(result)
        if "control" in options:
            fdp = score["n_false"].sum() / max(score["n_selected"].sum(), 1)
            scores[name] = fdp, score["power"].mean()
            continue
        for leaf, row in enumerate(score.itertuples(), start=1):
            scores[f"{name}, leaf {leaf}"] = row.fdp, row.power
        scores[f"{name}, mean"] = score["fdp"].mean(), score["power"].mean()
    return scores


def derandomised(seed: int) -> Scores:
    truth = simulate.switch_design(seed=seed)
    result = run(truth.X, truth.y, regions=truth.regions(), draws=10, fdr=Q, seed=seed)
    score = truth.score(result)
    return {"switch design, estimated, 10 draws": (score["fdp"].mean(), score["power"].mean())}


def noise(seed: int) -> Scores:
    truth, scores = simulate.switch_design(effect=0, seed=seed), {}
    for membership in ("anchored", "paired"):
        result = run(
            truth.X, truth.y, regions=truth.regions(), knockoffs=truth.sampler,
            membership=membership, fdr=Q, seed=seed,
        )  # fmt: skip
        scores[f"exact, {membership}, mean"] = truth.score(result)["fdp"].mean(), np.nan
    return scores


def subgroup(seed: int) -> Scores:
    """500 rows with AR(1) correlation 0.8 beside 1,500 with none; 10 effects of 0.3."""
    rng = seeds.generator(seed, "subgroup")
    parts = [simulate.ar1_features(n, 60, rho, rng) for n, rho in ((500, 0.8), (1500, 0.0))]
    X = pd.DataFrame(np.vstack(parts)).add_prefix("x")
    acting = list(rng.choice(X.columns, 10, replace=False))
    y = simulate.respond(0.3 * X[acting].sum(axis=1).to_numpy(), "gaussian", rng)
    one_fit, scores = lk.samplers.Gaussian().fit(X), {}
    X["group"] = np.repeat(["correlated", "independent"], [500, 1500])
    for name, knockoffs in {"default": "auto", "one fit to all rows (invalid)": one_fit}.items():
        result = run(X, y, regions="group", knockoffs=knockoffs, fdr=Q, seed=seed)
        scores[name] = _score(result.selected["group == 'correlated'"], acting)
    return scores


def global_power(seed: int) -> Scores:
    """n = 1,000, p = 100, AR(1) 0.5, 20 effects."""
    scores = {}
    for family, size in (("gaussian", 3.5), ("binomial", 8.0)):
        X, y, acting = simulate.linear_design(
            1000, 100, 20, size / 1000**0.5, family=family, seed=seed
        )
        selected = run(X, y, fdr=Q, seed=seed).selected["all"]
        scores[f"{family}, effects of {size:g}/sqrt(n)"] = _score(selected, acting)
    return scores


def covariances(seed: int) -> Scores:
    """Estimated models where rows are few: p = 300, 25 positive effects, columns shuffled."""
    rng, p, scores = seeds.generator(seed, "covariances"), 300, {}
    loadings = rng.normal(size=(p, 5)) / 2
    structures = {
        "AR(1) 0.8": simulate.ar1_covariance(p, 0.8),
        "equal 0.5": 0.5 + 0.5 * np.eye(p),
        "blocks of 10 at 0.6": np.kron(np.eye(p // 10), 0.6 + 0.4 * np.eye(10)),
        "5 factors and AR(1) 0.5": loadings @ loadings.T + simulate.ar1_covariance(p, 0.5),
    }
    for name, Sigma in structures.items():
        for n in (200, 600):
            X = (rng.normal(size=(n, p)) @ np.linalg.cholesky(Sigma).T)[:, rng.permutation(p)]
            acting = rng.choice(p, 25, replace=False)
            y = simulate.respond(X[:, acting].sum(axis=1) * 6 / n**0.5, "gaussian", rng)
            selected = run(X, y, fdr=Q, seed=seed).selected["all"]
            scores[f"{name}, n = {n}"] = _score(selected, [f"x{j}" for j in acting])
    return scores


def same_seed(seed: int) -> Scores:
    """Data from ``default_rng(seed)``, analysed with that seed and with another."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((500, 50))
    y = X[:, :10].sum(axis=1) * 0.2 + rng.standard_normal(500)
    acting = [f"x{j}" for j in range(10)]
    return {
        name: _score(run(X, y, fdr=Q, seed=used).selected["all"], acting)
        for name, used in (("the data's seed", seed), ("another seed", seed + 10**6))
    }


def _score(selected: list[str], acting: list[str]) -> tuple[float, float]:
    return simulate.fdp(selected, acting), simulate.power(selected, acting)


STUDIES: dict[str, Callable[[int], Scores]] = {
    study.__name__: study
    for study in (switch, derandomised, noise, subgroup, global_power, covariances, same_seed)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--study", action="append", choices=STUDIES, help="by default, all")
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--statistic", default="auto", help="lasso gives the classical filter")
    args = parser.parse_args()
    METHOD["statistic"] = args.statistic
    warnings.simplefilter("ignore", lk.LocalkoWarning)
    for name in args.study or STUDIES:
        with resources():
            runs = map_threads(STUDIES[name], range(args.first_seed, args.first_seed + args.runs))
        print(f"\n{name + f', {args.runs} runs':<42}{'FDR':<16}power")
        for line in runs[0]:
            fdp, power = zip(*(run[line] for run in runs), strict=True)
            print(f"  {line:<40}{mean_se(fdp):<16}{mean_se(power)}", flush=True)


if __name__ == "__main__":
    main()
