"""Coverage of the effects' intervals, error rate and power of the differences, and their cost.

    python benchmarks/effects.py coverage|differences|r|real|time [--runs N]

The figures are in docs/validation/effects.md, and the times in docs/performance.md.
"""

import argparse
import io
import subprocess
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
from common import data_dir, mean_se
from scipy.special import chdtrc
from statsmodels.stats.multitest import multipletests

import localko as lk
from localko.models.families import FAMILIES

Q = 0.1
# Each effect is this many of its own standard errors, were the features uncorrelated.
STRENGTH = 5.0


def correlated(n: int, p: int, rho: float, rng: np.random.Generator) -> np.ndarray:
    X = rng.standard_normal((n, p))
    for j in range(1, p):
        X[:, j] = rho * X[:, j - 1] + np.sqrt(1 - rho**2) * X[:, j]
    return X


def run(X: Any, y: Any, seed: int, **options: Any) -> lk.Result:
    return lk.local_knockoffs(X, y, seed=seed, fdr=Q, n_jobs=1, progress=False, **options)


def pooled_share(hits: np.ndarray, totals: np.ndarray) -> str:
    """A share over all runs' intervals, with a standard error that allows for the runs."""
    share = hits.sum() / max(totals.sum(), 1)
    return f"{share:.3f} ({np.linalg.norm(hits - share * totals) / max(totals.sum(), 1):.3f})"


def coverage(runs: int) -> None:
    """Ten effects of random sign and place. A missing interval counts as not covering."""
    print("| n x p | Outcome | Runs | All features | With an effect | Selected |")
    for n, p, count in ((500, 30, runs), (300, 600, runs // 5)):
        for family in ("gaussian", "binomial", "poisson", "cox"):
            model, tallies = FAMILIES[family], []
            for seed in range(count):
                rng = np.random.default_rng([seed, n])
                X, beta = correlated(n, p, 0.5, rng), np.zeros(p)
                size = STRENGTH * model.noise / np.sqrt(n)
                beta[rng.choice(p, 10, replace=False)] = size * rng.choice([-1, 1], 10)
                result = run(X, model.simulate(X @ beta, rng), seed, family=family)
                effects = result.effects
                covered = ((effects["low"] <= beta) & (beta <= effects["high"])).to_numpy()
                kinds = (np.ones(p, bool), beta != 0, result.table["selected"].to_numpy())
                tallies.append([(covered[kind].sum(), kind.sum()) for kind in kinds])
            shares = [pooled_share(*kind) for kind in np.transpose(tallies, (1, 2, 0))]
            print(f"| {n} x {p} | {family} | {count} | {' | '.join(shares)} |", flush=True)


# Each region's rows, noise and correlation.
TWO = [(1000, 1.0, 0.2), (250, 2.0, 0.6)]
FOUR = [*TWO, (500, 1.5, 0.0), (150, 1.0, 0.4)]
ALIKE = [(500, 1.0, 0.5)] * 2
# The regions, family, number of features, shared effect, and the change in five effects.
SCENARIOS = {
    "equal, 2 regions": (TWO, "gaussian", 40, 0.4, 0),
    "equal, 4 regions": (FOUR, "gaussian", 40, 0.4, 0),
    "equal, binary": (TWO, "binomial", 25, 0.7, 0),
    "equal, survival": (TWO, "cox", 25, 0.5, 0),
    "equal, 300 features": ([(250, 1.0, 0.2), (150, 1.5, 0.6)], "gaussian", 300, 0.6, 0),
    "five differ, like regions": (ALIKE, "gaussian", 40, 0.4, -0.25),
    "five differ, 2 regions": (TWO, "gaussian", 40, 0.4, 0.65),
    "five differ, 4 regions": (FOUR, "gaussian", 40, 0.4, 0.65),
    "five change sign": (ALIKE, "gaussian", 40, 0.2, -0.4),
}


def interaction_tests(X: np.ndarray, y: np.ndarray, region: np.ndarray) -> np.ndarray:
    """Wald tests of each feature's interactions with the region, in least squares with HC3."""
    fits = [
        sm.OLS(y[region == r], sm.add_constant(X[region == r])).fit(cov_type="HC3")
        for r in np.unique(region)
    ]
    b, w = np.array([f.params[1:] for f in fits]), np.array([f.bse[1:] ** -2 for f in fits])
    statistic = (w * (b - (w * b).sum(axis=0) / w.sum(axis=0)) ** 2).sum(axis=0)
    return multipletests(chdtrc(len(fits) - 1, statistic), Q, "fdr_bh")[0]


def differences(runs: int) -> None:
    """Ten shared effects, of which five may change in the second region."""
    print("| Scenario | Runs | FDR | FDR of comparing lists | Power | Power of interaction tests |")
    for name, (regions, family, p, effect, change) in SCENARIOS.items():
        count, rows = runs if not change and p < 100 else runs // 2, []
        for seed in range(count):
            rng = np.random.default_rng([seed, len(name)])
            X = np.vstack([correlated(n, p, rho, rng) for n, _, rho in regions])
            region = np.repeat(np.arange(len(regions)), [n for n, _, _ in regions])
            acting = rng.choice(p, 10, replace=False)
            differs = np.isin(np.arange(p), acting[:5]) & (change != 0)
            signal = effect * X[:, acting].sum(axis=1) + change * (region == 1) * (X @ differs)
            noise = np.array([noise for _, noise, _ in regions])[region]
            if family == "gaussian":
                y = signal + noise * rng.standard_normal(len(X))
            else:
                y = FAMILIES[family].simulate(signal, rng)
            table = pd.DataFrame(X).add_prefix("x").assign(region=region.astype(str))
            result = run(table, y, seed, regions="region", family=family)
            ours = result.differences.set_index("feature")["differs"][table.columns[:p]].to_numpy()
            lists = np.array([table.columns[:p].isin(own) for own in result.selected.values()])
            by_lists = lists.any(axis=0) & ~lists.all(axis=0)
            row = [(found & ~differs).sum() / max(found.sum(), 1) for found in (ours, by_lists)]
            if change:
                row += [ours[differs].mean(), interaction_tests(X, y, region)[differs].mean()]
            rows.append(row)
        print(f"| {name} | {count} | {' | '.join(map(mean_se, np.transpose(rows)))} |", flush=True)


def against_r(_: int) -> None:
    """3,000 rows and 10 features; the survival times are rounded, so that many are tied."""
    print("| Outcome | Largest gap in an estimate (s.e.) | Our s.e. over R's |")
    script, rng = Path(__file__).with_name("effects_reference.R"), np.random.default_rng(0)
    X = pd.DataFrame(correlated(3000, 10, 0.5, rng)).add_prefix("x")
    for family in ("gaussian", "binomial", "poisson", "cox"):
        y = FAMILIES[family].simulate((X["x0"] - X["x3"] + X["x6"]).to_numpy() / 3, rng).round(1)
        ours = run(X, y, 0, family=family).effects.set_index("feature")
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder, "data.csv")
            X.join(pd.DataFrame(y, columns=["y", "event"][: y.ndim])).to_csv(file, index=False)
            printed = subprocess.check_output(["Rscript", script, file, family], text=True)
        theirs = pd.read_csv(io.StringIO(printed), index_col=0).loc[ours.index]
        gap = ((ours["estimate"] - theirs["estimate"]) / theirs["se"]).abs().max()
        ratio = ours["se"] / theirs["se"]
        print(f"| {family} | {gap:.0e} | {ratio.min():.3f} to {ratio.max():.3f} |")


def real_analyses() -> dict[str, tuple]:
    trials = data_dir() / "trials"
    adults = pd.read_csv(
        data_dir() / "nhanes/adults.csv.gz", keep_default_na=False, na_values=["", "NA"]
    )
    colon, ist = pd.read_csv(trials / "colon.csv"), pd.read_csv(trials / "ist.csv")
    return {
        "colon": (colon, ("time", "status"), {"missing": "drop", "drop": ["id"]}, "rx"),
        "NHANES": (adults, "BPSysAve", {"regions": "Gender", "missing": "impute"}, "Age"),
        "IST": (ist, "ID14", {"regions": "RXASP", "missing": "impute"}, "RCONSC"),
    }


def real(_: int) -> None:
    for name, (X, y, options, feature) in real_analyses().items():
        result = run(X, y, 0, **options)
        found = [region for region, own in result.selected.items() if feature in own]
        print(f"\n{name}: {feature} is selected in {found}")
        for table in (result.effects, result.differences):
            print(table[table["feature"] == feature].to_string(index=False))


def cost(runs: int) -> None:
    """CPU time of warm runs with and without effects, taken in turn; the medians are compared."""
    problems = {name: problem[:3] for name, problem in real_analyses().items()}
    rng = np.random.default_rng(0)
    for n, p in ((1000, 100), (300, 600), (5000, 200)):
        X = correlated(n, p, 0.5, rng)
        for family in ("gaussian", "binomial", "cox"):
            y = FAMILIES[family].simulate(X[:, :: p // 10].sum(axis=1) / 4, rng)
            problems[f"{n:,} x {p}, {family}"] = (X, y, {"family": family})
    print("| Problem | Without effects (s) | With (s) | Added |")
    for name, (X, y, options) in problems.items():
        seconds = np.empty((max(2, runs // 50), 2))
        for i, effects in np.ndindex(seconds.shape):
            start = time.process_time()
            run(X, y, i, effects=bool(effects), **options)
            seconds[i, effects] = time.process_time() - start
        without, both = np.median(seconds[1:], axis=0)
        print(f"| {name} | {without:.2f} | {both:.2f} | {both / without - 1:.0%} |", flush=True)


if __name__ == "__main__":
    parts = {
        "coverage": coverage,
        "differences": differences,
        "r": against_r,
        "real": real,
        "time": cost,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--runs", type=int, default=200)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", lk.LocalkoWarning)
    parts[arguments.part](arguments.runs)
