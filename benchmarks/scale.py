"""How time and memory grow. Each measurement runs in a new process, after a small warm-up."""

import argparse
import multiprocessing
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import mean_se

import localko as lk
from localko import simulate
from localko._runtime import seeds
from localko._runtime.parallel import spans

warnings.simplefilter("ignore", lk.LocalkoWarning)


def alone(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def peak_gb() -> float:
    """The most memory that this process has held (Linux)."""
    status = Path("/proc/self/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e9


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


def _write_cohort(folder: Path, n: int, p: int = 10_000) -> list[str]:
    """Ten chromosomes of HMM genotypes, and an outcome on which 100 SNPs act in both sexes."""
    from bed_reader import to_bed

    rng, calls = seeds.generator(1, "cohort"), np.empty((n, p), dtype=np.int8)
    for span in spans(p, p // 10):
        size = p // 10
        parameters = rng.uniform(0.05, 0.3, size), np.full((size, 8), 1 / 8)
        theta = 0.05 + 0.9 * rng.beta(0.7, 0.7, (size, 8))
        model = lk.samplers.GenotypeHMM.from_parameters(*parameters, theta)
        calls[:, span] = model.simulate(n, seed=span.start)
    acting, people = rng.choice(p, 100, replace=False), [f"p{i}" for i in range(n)]
    y = simulate.respond(calls[:, acting] @ np.full(100, 12 / n**0.5), "gaussian", rng)
    pheno = pd.DataFrame({"IID": people, "y": y, "sex": rng.choice(["F", "M"], n)})
    pheno.to_csv(folder / "pheno.csv", index=False)
    properties = {
        "iid": people,
        "sid": [f"rs{j}" for j in range(p)],
        "chromosome": [str(1 + j // (p // 10)) for j in range(p)],
        "bp_position": np.arange(1, p + 1),
    }
    to_bed(folder / "cohort.bed", calls, properties=properties)
    return [f"rs{j}" for j in acting]


def _plink_run(folder: Path) -> tuple[dict[str, list[str]], float, float]:
    def run(genotypes: lk.Genotypes) -> lk.Result:
        return lk.local_knockoffs(genotypes, "y", regions="sex", fdr=0.2, seed=1)

    small = simulate.switch_design(300, 50, features="hmm", seed=1)
    lk.local_knockoffs(small.X, small.y, knockoffs="hmm", seed=1)
    files = folder / "cohort.bed", folder / "pheno.csv"
    result, seconds = timed(lambda: run(lk.read_genotypes(files[0], pheno=files[1])))
    return result.selected, seconds, peak_gb()


def plink() -> None:
    rates = []
    for n, p in ((5_000, 10_000), (50_000, 1_000), (50_000, 10_000)):
        with tempfile.TemporaryDirectory() as folder:
            acting = alone(_write_cohort, Path(folder), n, p)
            selected, seconds, memory = alone(_plink_run, Path(folder))
        rates.append(seconds / (n * p) * 1e9)
        fdp, power = (
            np.mean([score(found, acting) for found in selected.values()])
            for score in (simulate.fdp, simulate.power)
        )
        print(
            f"{n:,} x {p:,}, two regions: {seconds:.1f} s, {rates[-1]:.0f} ns a genotype, "
            f"{memory:.2f} GB, FDP {fdp:.2f}, power {power:.2f}",
            flush=True,
        )
    print(f"Time per genotype over that at a tenth of the size: {rates[2] / min(rates[:2]):.2f}")


STUDIES = {study.__name__: study for study in (draws, rows, wide, plink)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--study", action="append", choices=STUDIES, help="by default, all")
    for name in parser.parse_args().study or STUDIES:
        STUDIES[name]()
