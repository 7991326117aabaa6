"""The time and memory of default runs on genotypes, beside those of another checkout.

    git worktree add ../released 9d17b52 && python benchmarks/genotype_speed.py ../released

Each run has a warm process of its own, which may use every core, and has the sexes as regions.
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import mice
import numpy as np
import pandas as pd
from common import data_dir, peak_gb

import localko as lk

HERE = Path(__file__).resolve().parents[1]
SNPS_AT_ONCE = 1_000


def agouti() -> lk.Genotypes:
    folder = data_dir() / "crosses"
    table = pd.read_csv(folder / "b6btbr.csv.gz")
    cross = lk.Genotypes.from_frame(
        table.drop(columns=table.columns[1:5]), folder / "b6btbr_map.csv"
    )
    return cross.with_phenotypes(table.iloc[:, :5].rename(columns={"Sex": "sex"}))


REAL = {"agouti": (agouti, "agouti_tan"), "mice": (mice.load, "HDL")}


def write_cohort(
    folder: Path, n: int, chromosomes: int, each: int, missing: float = 0
) -> list[str]:
    """PLINK files of HMM genotypes, and an outcome on which 100 SNPs act in both sexes."""
    from bed_reader import create_bed

    rng, p = np.random.default_rng(2026), chromosomes * each
    acting, people = rng.choice(p, 100, replace=False), [f"p{i}" for i in range(n)]
    properties = {
        "iid": people,
        "sid": [f"rs{j}" for j in range(p)],
        "chromosome": [str(1 + j // each) for j in range(p)],
        "bp_position": np.arange(1, p + 1),
    }
    signal = np.zeros(n)
    with create_bed(folder / "cohort.bed", n, p, properties=properties) as bed:
        for columns in np.arange(p).reshape(-1, SNPS_AT_ONCE):
            parameters = rng.uniform(0.05, 0.3, len(columns)), np.full((len(columns), 8), 1 / 8)
            theta = 0.05 + 0.9 * rng.beta(0.7, 0.7, (len(columns), 8))
            model = lk.samplers.GenotypeHMM.from_parameters(*parameters, theta)
            calls = model.simulate(n, seed=int(columns[0]))
            signal += calls[:, np.isin(columns, acting)].sum(axis=1) * 12 / n**0.5
            for variant in np.ascontiguousarray(calls.T):
                variant[rng.integers(n, size=round(missing * n))] = -127
                bed.write(variant)
    y, sex = signal + rng.standard_normal(n), rng.choice(["F", "M"], n)
    pd.DataFrame({"IID": people, "y": y, "sex": sex}).to_csv(folder / "pheno.csv", index=False)
    return [f"rs{j}" for j in acting]


def measure(job: str) -> dict:
    """A real data set by its name, once it is read; or a cohort by its folder, from the files."""
    warnings.simplefilter("ignore", lk.LocalkoWarning)
    if job in REAL:
        load, outcome = REAL[job]
        genotypes, options = load(), {"regions": "sex", "groups": "auto", "seed": 1}
        lk.local_knockoffs(agouti(), "agouti_tan", **options)
    else:
        small = lk.simulate.switch_design(300, 50, features="hmm", seed=1)
        lk.local_knockoffs(small.X, small.y, knockoffs="hmm", seed=1)
    start, cpu = time.perf_counter(), time.process_time()
    if job not in REAL:
        genotypes = lk.read_genotypes(Path(job, "cohort.bed"), pheno=Path(job, "pheno.csv"))
        outcome, options = "y", {"regions": "sex", "fdr": 0.2, "seed": 1}
    selected = lk.local_knockoffs(genotypes, outcome, **options).selected
    wall, cpu = time.perf_counter() - start, time.process_time() - cpu
    return {"wall": wall, "cpu": cpu, "memory": peak_gb(), "selected": list(selected.values())}


def in_checkout(checkout: Path, job: str) -> dict:
    environment = os.environ | {"PYTHONPATH": str(checkout.resolve())}
    command = [sys.executable, __file__, "--measure", job]
    return json.loads(subprocess.check_output(command, env=environment))


def cohort(
    checkout: Path, n: int, chromosomes: int, each: int, missing: float = 0
) -> tuple[float, float]:
    """Print one run, and return its nanoseconds a genotype and its peak memory."""
    with tempfile.TemporaryDirectory() as folder:
        acting = write_cohort(Path(folder), n, chromosomes, each, missing)
        run = in_checkout(checkout, folder)
    fdp, power = (
        np.mean([score(found, acting) for found in run["selected"]])
        for score in (lk.simulate.fdp, lk.simulate.power)
    )
    wall, cpu = (run[clock] / (n * chromosomes * each) * 1e9 for clock in ("wall", "cpu"))
    print(
        f"{checkout.name}, {n:,} people x {chromosomes} chromosomes of {each:,}, "
        f"{missing:.0%} missing: {run['wall']:.0f} s, {wall:.0f} ns a genotype ({cpu:.0f} of CPU), "
        f"{run['memory']:.2f} GB, FDP {fdp:.2f}, power {power:.2f}",
        flush=True,
    )
    return wall, run["memory"]


def real(other: Path | None) -> None:
    """The median of three runs, in which the checkouts take turns."""
    checkouts = [HERE, *filter(None, [other])]
    for job in REAL:
        runs = [[in_checkout(checkout, job) for checkout in checkouts] for _ in range(3)]
        times = np.median([[(run["wall"], run["cpu"]) for run in turn] for turn in runs], axis=0)
        for checkout, (wall, cpu) in zip(checkouts, times, strict=True):
            ratio = wall / times[0, 0]
            print(f"{checkout.name}, {job}: {wall:.2f} s, {cpu:.2f} CPU s, {ratio:.1f} times")


def chromosomes(other: Path | None) -> None:
    few, many = (cohort(HERE, 5_000, count, 2_000)[1] for count in (5, 20))
    print(f"Four times the chromosomes take {many / few:.2f} times the memory")


def biobank(other: Path | None) -> None:
    """The other checkout gets a tenth of the SNPs."""
    cohort(HERE, 50_000, 4, 5_000, missing=0.01)
    ours = cohort(HERE, 50_000, 20, 5_000)[0]
    if other:
        print(
            f"A genotype takes {cohort(other, 50_000, 10, 1_000)[0] / ours:.1f} times as long there"
        )


STUDIES: dict[str, Callable] = {study.__name__: study for study in (real, chromosomes, biobank)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", nargs="?", type=Path, help="the checkout to compare with")
    parser.add_argument("--study", action="append", choices=STUDIES, help="by default, all")
    parser.add_argument("--measure", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.measure:
        print(json.dumps(measure(args.measure)))
    else:
        for name in args.study or STUDIES:
            STUDIES[name](args.other)
