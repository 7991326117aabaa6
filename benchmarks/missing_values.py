"""FDR and power with imputed values, and what guarding fewer or more holes would do.

The features are Gaussian with AR(1) correlation, 1,000 x 40, and 10 of them act.
"""

import argparse
import warnings
from contextlib import nullcontext
from dataclasses import dataclass
from unittest import mock

import numpy as np
import pandas as pd
from common import data_dir, mean_se
from scipy.special import expit

import localko as lk
from localko.data.gaps import Gaps

N, P, ACTING = 1_000, 40, 10


@dataclass(frozen=True)
class Design:
    """``effect`` is in units of 1 / sqrt(n), and ``share`` is that of the missing cells."""

    correlation: float = 0.5
    effect: float = 5
    share: float = 0.2
    selective: bool = False
    curved: bool = False


DESIGNS = {
    "moderate": Design(),
    "correlated": Design(correlation=0.8, effect=8),
    "strong": Design(correlation=0.8, effect=40),
    "emptier": Design(effect=10, share=0.4),
    "selective": Design(effect=8, selective=True),
    "curved": Design(correlation=0.8, effect=15, curved=True),
}
GUARDS = {"none": False, "all": True}


def one_run(design: Design, guard: str, fdr: float, seed: int) -> tuple[float, float]:
    """The share of false discoveries, and of effects found."""
    rng = np.random.default_rng([seed, 14])
    Sigma = design.correlation ** np.abs(np.subtract.outer(range(P), range(P)))
    X = rng.normal(size=(N, P)) @ np.linalg.cholesky(Sigma).T
    acting = rng.choice(P, ACTING, replace=False)
    terms = (X[:, acting] ** 2 - 1) / np.sqrt(2) if design.curved else X[:, acting]
    y = terms @ rng.choice([-1, 1], ACTING) * design.effect / np.sqrt(N) + rng.normal(size=N)
    chance = np.full((N, P), design.share)
    if design.selective:
        # Each odd column is missing more often where its complete neighbour is high.
        chance[:, ::2], chance[:, 1::2] = 0, 4 * design.share * expit(2 * X[:, ::2])
    if guard != "complete":
        X[rng.random((N, P)) < chance] = np.nan
    forced = mock.patch.object(Gaps, "guarded", lambda _, z: np.full(len(z), GUARDS[guard]))
    with forced if guard in GUARDS else nullcontext():
        result = lk.local_knockoffs(
            X, y, missing="impute", fdr=fdr, effects=False, seed=seed, n_jobs=1
        )
    found = {int(name[1:]) for name in result.selected["all"]}
    return len(found - set(acting)) / max(len(found), 1), len(found & set(acting)) / ACTING


def nhanes(seeds: int) -> None:
    adults = lk.read_table(data_dir() / "nhanes" / "adults.csv.gz")
    options = {"regions": "Gender", "drop": "ID", "missing": "impute", "effects": False}
    runs = [lk.local_knockoffs(adults, "BPSysAve", seed=s, **options) for s in range(seeds)]
    for region in runs[0].selected:
        counts = pd.Series([name for run in runs for name in run.selected[region]]).value_counts()
        print(f"{region}, times found in {seeds} seeds: {counts.to_dict()}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--fdr", type=float, default=0.2)
    parser.add_argument("--designs", nargs="*", choices=DESIGNS, default=list(DESIGNS))
    guards = ["complete", "default", *GUARDS]
    parser.add_argument("--guards", nargs="+", choices=guards, default=guards)
    parser.add_argument("--nhanes", type=int, default=0, metavar="SEEDS")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", lk.LocalkoWarning)
    print("| Design | Guard | FDR | Power |\n|---|---|---|---|")
    for name in arguments.designs:
        for guard in arguments.guards:
            runs = (one_run(DESIGNS[name], guard, arguments.fdr, s) for s in range(arguments.runs))
            false, power = zip(*runs, strict=True)
            print(f"| {name} | {guard} | {mean_se(false)} | {mean_se(power)} |", flush=True)
    if arguments.nhanes:
        nhanes(arguments.nhanes)


if __name__ == "__main__":
    main()
