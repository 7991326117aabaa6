"""How time and memory grow. Each measurement runs in a new process, after a small warm-up."""

import argparse
import multiprocessing
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import pandas as pd
from common import mean_se, peak_gb

import localko as lk
from localko import simulate
from localko._runtime import seeds

warnings.simplefilter("ignore", lk.LocalkoWarning)


def alone(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def timed(function: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return function(), time.perf_counter() - start


def draws() -> None:
    for n, p in ((3000, 500), (10_000, 200), (1000, 1000)):
        X, y, _ = simulate.linear_design(n, p, 40, 5 / n**0.5, seed=1)
        one, many = (
            min(timed(lambda: lk.local_knockoffs(X, y, draws=k, seed=1))[1] for _ in range(tries))  # noqa: B023
            for k, tries in ((1, 4), (30, 1))
        )
        print(f"{n:,} x {p:,}: 1 draw {one:.2f} s, 30 draws {many:.2f} s, {many / one:.1f} runs")


def _table_run(n: int, mixed: bool) -> tuple[float, float]:
    def table(n: int) -> pd.DataFrame:
        X, y, _ = simulate.linear_design(n, 40 if mixed else 100, 20, 5 / n**0.5, seed=1)
        frame = pd.DataFrame(X).add_prefix("x").assign(y=y)
        if mixed:
            frame.iloc[:, :15] = (X[:, :15] > 0.5).astype(float)
            frame["x15"] = pd.Series(np.digitize(X[:, 15], [-1, 0, 1])).map(dict(enumerate("abcd")))
        return frame

    options = {"regions": ["x30 > 0", "x30 <= 0"], "seed": 1}
    lk.local_knockoffs(table(500), "y", **options)
    before, frame = peak_gb(), table(n)
    seconds = min(timed(lambda: lk.local_knockoffs(frame, "y", **options))[1] for _ in range(2))
    return seconds, peak_gb() - before


def rows() -> None:
    for name, mixed in (("100 continuous columns", False), ("40 mixed columns", True)):
        (t1, m1), (t2, m2) = (alone(_table_run, n, mixed) for n in (50_000, 500_000))
        print(
            f"{name}, two regions: 50,000 rows {t1:.2f} s, {m1:.2f} GB; 500,000 rows {t2:.2f} s, "
            f"{m2:.2f} GB; ratios {t2 / t1:.1f} and {m2 / m1:.1f}"
        )


def _wide_runs(runs: int) -> str:
    scores = []
    for seed in range(1000, 1000 + runs):
        rng = seeds.generator(seed, "wide")
        X = simulate.ar1_features(1000, 20_000, 0.5, rng)
        X += rng.normal(size=(1000, 3)) @ rng.normal(scale=0.3, size=(3, 20_000))
        acting = rng.choice(20_000, 50, replace=False)
        y = simulate.respond(X[:, acting].sum(axis=1) * 6 / 1000**0.5, "gaussian", rng)
        result, seconds = timed(lambda: lk.local_knockoffs(X, y, fdr=0.2, seed=seed))  # noqa: B023
        pair = result.selected["all"], [f"x{j}" for j in acting]
        scores.append((simulate.fdp(*pair), simulate.power(*pair), seconds))
    fdp, power, seconds = zip(*scores, strict=True)
    return (
        f"1,000 x 20,000, AR(1) 0.5 and three factors, q = 0.2, {runs} runs: FDR {mean_se(fdp)}, "
        f"power {mean_se(power)}, {np.median(seconds):.1f} s, {peak_gb():.2f} GB"
    )


def wide() -> None:
    print(alone(_wide_runs, 20))


STUDIES = {study.__name__: study for study in (draws, rows, wide)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--study", action="append", choices=STUDIES, help="by default, all")
    for name in parser.parse_args().study or STUDIES:
        STUDIES[name]()
