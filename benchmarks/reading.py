"""Time and memory of the readers, on one core, at a full size and at a tenth of it."""

import argparse
import multiprocessing
import resource
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from common import data_dir

from localko.readers.genotypes.genotypes import read_genotypes
from localko.readers.tables.read import read_table


def write_plink(stem: Path, n: int, p: int) -> None:
    """Independent variants, so that pruning drops none and compares every pair in its window."""
    rng = np.random.default_rng(0)
    with stem.with_suffix(".bed").open("wb") as file:
        file.write(b"\x6c\x1b\x01")
        for _ in range(p):
            file.write(rng.bytes(n // 4))
    stem.with_suffix(".bim").write_text("".join(f"1 rs{j} 0 {j + 1} A G\n" for j in range(p)))
    stem.with_suffix(".fam").write_text("".join(f"s{i} s{i} 0 0 0 -9\n" for i in range(n)))
    rows = (f"s{i},{i % 2}\n" for i in rng.permutation(n)[10:])
    stem.with_suffix(".csv").write_text("id,y\n" + "".join(rows))


def write_table(path: Path, n: int, p: int) -> None:
    values = np.random.default_rng(0).normal(size=(1000, p))
    header, _, rows = (
        pd.DataFrame(values.round(6)).add_prefix("x").to_csv(index=False).partition("\n")
    )
    path.write_text(f"{header}\n{rows * (n // 1000)}")


def read(job: str, path: Path) -> int:
    """Run one job, and return the bytes of its result."""
    if job == "read_table":
        return int(read_table(path).memory_usage().sum())
    if job == "pandas.read_csv":
        return int(pd.read_csv(path, low_memory=False).memory_usage().sum())
    prune = 0.95 if job == "pruned" else None
    genotypes = read_genotypes(path, pheno=path.with_suffix(".csv"), maf=0.01, prune=prune)
    return genotypes.calls.nbytes


def measure(job: str, path: Path, warm_up: Path) -> tuple[float, float, float]:
    """CPU seconds, and the MB of the result and of the peak above that of the warm process."""
    read(job, warm_up)
    before, start = psutil.Process().memory_info().rss, time.process_time()
    size = read(job, path)
    seconds = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    return seconds, size / 1e6, (peak - before) / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=50_000, help="a multiple of 40")
    parser.add_argument("--variants", type=int, default=10_000)
    parser.add_argument("--rows", type=int, default=100_000, help="of the table of 100 columns")
    parser.add_argument("--mice", action="store_true", help="also read the mice genotype table")
    args = parser.parse_args()
    print(f"{'job':16} {'data':28} {'CPU s':>7} {'result MB':>10} {'peak MB':>8}")
    with tempfile.TemporaryDirectory() as name:
        small, bed, csv = Path(name, "small"), Path(name, "cohort"), Path(name, "table.csv")
        write_plink(small, 100, 10)

        def report(jobs: tuple[str, ...], label: str, path: Path, warm_up: Path) -> None:
            for job in jobs:  # A process each, since a peak cannot be reset.
                with multiprocessing.get_context("spawn").Pool(1) as pool:
                    seconds, size, peak = pool.apply(measure, (job, path, warm_up))
                print(f"{job:16} {label:28} {seconds:7.2f} {size:10.0f} {peak:8.0f}", flush=True)

        n, p = args.samples, args.variants
        for shape in ((n // 10, p), (n, p // 10), (n, p)):
            write_plink(bed, *shape)
            report(("read_genotypes", "pruned"), ".bed {:,} x {:,}".format(*shape), bed, small)
        jobs, warm_up = ("read_table", "pandas.read_csv"), small.with_suffix(".csv")
        for rows in (args.rows // 10, args.rows):
            write_table(csv, rows, 100)
            report(jobs, f"CSV {rows:,} x 100", csv, warm_up)
        if args.mice:
            report(jobs, "mice 1,814 x 10,347", data_dir() / "mice" / "geno.csv.gz", warm_up)


if __name__ == "__main__":
    main()
