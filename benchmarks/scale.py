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


def write_cohort(folder: Path, n: int, chromosomes: int, each: int) -> list[str]:
    """PLINK files of HMM genotypes, and an outcome on which 100 SNPs act in both sexes."""
    from bed_reader import create_bed

    rng, p = seeds.generator(1, "cohort"), chromosomes * each
    acting, people = rng.choice(p, 100, replace=False), [f"p{i}" for i in range(n)]
    properties = {
        "iid": people,
        "sid": [f"rs{j}" for j in range(p)],
        "chromosome": [str(1 + j // each) for j in range(p)],
        "bp_position": np.arange(1, p + 1),
    }
    signal = np.zeros(n)
    with create_bed(folder / "cohort.bed", n, p, properties=properties) as bed:
        for span in spans(p, 1_000):
            size = span.stop - span.start
            parameters = rng.uniform(0.05, 0.3, size), np.full((size, 8), 1 / 8)
            theta = 0.05 + 0.9 * rng.beta(0.7, 0.7, (size, 8))
            model = lk.samplers.GenotypeHMM.from_parameters(*parameters, theta)
            calls = model.simulate(n, seed=span.start)
            signal += calls[:, np.isin(np.arange(p)[span], acting)].sum(axis=1) * 12 / n**0.5
            for variant in np.ascontiguousarray(calls.T):
                bed.write(variant)
    y, sex = signal + rng.standard_normal(n), rng.choice(["F", "M"], n)
    pd.DataFrame({"IID": people, "y": y, "sex": sex}).to_csv(folder / "pheno.csv", index=False)
    return [f"rs{j}" for j in acting]


def _plink_run(folder: Path) -> tuple[dict[str, list[str]], float, float, float]:
    small = simulate.switch_design(300, 50, features="hmm", seed=1)
    lk.local_knockoffs(small.X, small.y, knockoffs="hmm", seed=1)
    start, cpu = time.perf_counter(), time.process_time()
    genotypes = lk.read_genotypes(folder / "cohort.bed", pheno=folder / "pheno.csv")
    result = lk.local_knockoffs(genotypes, "y", regions="sex", fdr=0.2, seed=1)
    return result.selected, time.perf_counter() - start, time.process_time() - cpu, peak_gb()


def _plink_runs(*sizes: tuple[int, int, int]) -> list[float]:
    """Run each size of people, chromosomes and SNPs on each, and return their peak memories."""
    peaks = []
    for n, chromosomes, each in sizes:
        with tempfile.TemporaryDirectory() as folder:
            acting = alone(write_cohort, Path(folder), n, chromosomes, each)
            selected, seconds, cpu, memory = alone(_plink_run, Path(folder))
        fdp, power = (
            np.mean([score(found, acting) for found in selected.values()])
            for score in (simulate.fdp, simulate.power)
        )
        print(
            f"{n:,} people x {chromosomes} chromosomes of {each:,}, two regions: {seconds:.0f} s, "
            f"{cpu:.0f} CPU s, {cpu / (n * chromosomes * each) * 1e9:.0f} CPU ns a genotype, "
            f"{memory:.2f} GB, FDP {fdp:.2f}, power {power:.2f}",
            flush=True,
        )
        peaks.append(memory)
    return peaks


def plink() -> None:
    few, many = _plink_runs((5_000, 5, 2_000), (5_000, 20, 2_000))
    print(f"Four times the chromosomes take {many / few:.2f} times the memory")


def biobank() -> None:
    _plink_runs((50_000, 20, 5_000))


STUDIES = {study.__name__: study for study in (draws, rows, wide, plink, biobank)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--study", action="append", choices=STUDIES, help="by default, all")
    for name in parser.parse_args().study or STUDIES:
        STUDIES[name]()
