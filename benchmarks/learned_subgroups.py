"""Subgroups for each feature: how many effects are placed, the FDR with and without a guard, cost.

Every run goes through `local_knockoffs` at q = 0.1 on one core. Times are CPU seconds.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from unittest.mock import patch

import numpy as np
import pandas as pd
from common import data_dir, mean_se

import localko as lk
from localko.data.dataset import Dataset
from localko.regions.learn.learner import Learned, learn_openly
from localko.simulate.designs import ar1_features

Q = 0.1
PURITY = 0.9


@dataclass(frozen=True)
class Study:
    """``effects`` has each row's slope for each feature. The other columns are covariates."""

    table: pd.DataFrame
    y: np.ndarray
    effects: pd.DataFrame
    candidates: list[str]

    def run(self, regions: object, seed: int) -> lk.Result:
        covariates = list(self.table.columns.difference(self.effects.columns))
        return lk.local_knockoffs(
            self.table, self.y, covariates=covariates, regions=regions, fdr=Q, seed=seed, n_jobs=1
        )

    def score(self, result: lk.Result) -> tuple[float, float, float, float]:
        """The features placed, found anywhere and given subgroups, and the share that is false."""
        shares = [
            (name, np.mean(self.effects[name][rows] != 0))
            for region, rows in result.rows.items()
            for name in result.selected[region]
        ]
        placed = {name for name, share in shares if share >= PURITY}
        found = {name for name, share in shares if share > 0}
        false = sum(share == 0 for _, share in shares) / max(len(shares), 1)
        return len(placed), len(found), (result.table["feature"].value_counts() > 1).sum(), false


def tutorial(seed: int) -> Study:
    """The tutorial data of Gablenz, Sesia, Sun and Sabatti. Only the knockoffs vary by seed."""
    folder = data_dir() / "alkf"
    table, effects = (
        pd.read_csv(folder / f"{name}.txt.gz", sep=r"\s+") for name in ("data", "true_effects")
    )
    y = table.pop("Y").to_numpy()
    return Study(table, y, effects.filter(like="X_"), [f"Z_{k}" for k in range(61, 81)])


def continuous(seed: int, effect: float, local: bool = True, n_acting: int = 10) -> Study:
    """Like the tutorial, but a feature acts where two normal covariates of its own are positive."""
    rng, n = np.random.default_rng(seed), 2000
    latent = ar1_features(n, 80, 0.5, rng)
    X, Z = latent[:, ::4] > 0.7, np.delete(latent, np.s_[::4], axis=1)
    modifiers = rng.standard_normal((n, 20))
    effects = np.zeros((n, 20))
    for j in rng.choice(20, n_acting, replace=False):
        inside = (modifiers[:, rng.choice(20, 2, replace=False)] > 0).all(axis=1)
        effects[:, j] = effect * rng.choice([-1, 1]) * (inside if local else 1)
    Z = np.hstack([Z, modifiers])
    y = (X * effects).sum(axis=1) + Z @ rng.choice([-0.5, 0, 0.5], 80) + rng.standard_normal(n)
    features, covariates = [f"X_{j}" for j in range(1, 21)], [f"Z_{k}" for k in range(1, 81)]
    table = pd.DataFrame(np.hstack([X, Z]), columns=features + covariates)
    return Study(table, y, pd.DataFrame(effects, columns=features), covariates[60:])


def pure_noise(seed: int) -> Study:
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(ar1_features(500, 40, 0.5, rng)).add_prefix("x")
    return Study(table, rng.standard_normal(500), 0 * table.iloc[:, :20], list(table.columns[20:]))


def row(
    label: str,
    design: Callable[[int], Study],
    runs: int,
    guard: bool = True,
    learn: bool = True,
    **options: object,
) -> None:
    def unguarded(spec: lk.Learn, data: Dataset, knockoffs: object, seed: int) -> Learned:
        return learn_openly(spec, data, seed)

    scores = []
    with nullcontext() if guard else patch("localko._pipeline.guards.learn_masked", unguarded):
        for seed in range(1, runs + 1):
            study = design(seed)
            learner = lk.Learn(per_feature=True, **{"candidates": study.candidates} | options)
            scores.append(study.score(study.run(learner if learn else None, seed)))
    print(" | ".join([label, str(runs), *map(mean_se, zip(*scores, strict=True))]), flush=True)


def power(runs: int) -> None:
    row("tutorial", tutorial, 10)
    row("tutorial, all columns as candidates", tutorial, 10, candidates=None)
    for effect in (4, 2, 1):
        row(f"continuous, effect {effect}", partial(continuous, effect=effect), runs // 5)
    row("continuous, one effect of 2", partial(continuous, effect=2, n_acting=1), runs // 5)
    everywhere = partial(continuous, effect=0.3, local=False)
    row("effects of 0.3 everywhere", everywhere, runs // 5)
    row("effects of 0.3 everywhere, no regions", everywhere, runs // 5, learn=False)


def noise(runs: int) -> None:
    for guard in (True, False):
        name = "guarded" if guard else "NO GUARD"
        row(f"noise, {name}", pure_noise, 3 * runs, guard)
        row(f"noise, made to split, {name}", pure_noise, runs, guard, min_evidence=0, depth=1)


def cost(runs: int) -> None:
    for label, design in (("tutorial", tutorial), ("continuous", partial(continuous, effect=2))):
        seconds = np.zeros((max(runs // 20, 2), 2))
        for seed, own in enumerate(seconds, 1):
            study = design(seed)
            for k, regions in enumerate(
                (None, lk.Learn("scan", 2, study.candidates, per_feature=True))
            ):
                start = time.process_time()
                study.run(regions, seed)
                own[k] = time.process_time() - start
        ratio = mean_se(seconds[:, 1] / seconds[:, 0])
        print(f"{label}: global {seconds[:, 0].mean():.2f} s; per feature {ratio} times that")


def main() -> None:
    parts = {part.__name__: part for part in (power, noise, cost)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--runs", type=int, default=100, help="each row uses a multiple of this")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", lk.LocalkoWarning)
    continuous(0, 2).run(lk.Learn(per_feature=True), 0)  # Compiled code loads here, untimed.
    if arguments.part != "cost":
        print("case | runs | placed | found | given subgroups | FDR")
    parts[arguments.part](arguments.runs)


if __name__ == "__main__":
    main()
