"""The speed of HMM knockoffs: beside R's SNPknock if it is installed, and as the cohort grows."""

from __future__ import annotations

import argparse
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from localko._runtime.parallel import resources
from localko.samplers import GenotypeHMM

SNPKNOCK = """
if (!requireNamespace("SNPknock", quietly = TRUE)) quit(status = 3)
read <- function(name) unname(as.matrix(read.table(name)))
X <- read("X"); r <- drop(read("r")); alpha <- read("alpha"); theta <- read("theta")
groups <- as.integer(read("groups"))
took <- system.time(Xk <- SNPknock::knockoffGenotypes(X, r, alpha, theta, groups = groups))
write.table(Xk, "Xk", row.names = FALSE, col.names = FALSE)
cat(took[["user.self"]] + took[["sys.self"]])
"""


def random_model(p: int, n_states: int) -> GenotypeHMM:
    rng = np.random.default_rng(0)
    alpha = rng.dirichlet(np.full(n_states, 5.0), p)
    theta = rng.beta(0.5, 0.5, (p, n_states)).clip(0.01, 0.99)
    return GenotypeHMM.from_parameters(rng.uniform(0.02, 0.2, p), alpha, theta)


def cpu_time(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.process_time()
    output = work()
    return time.process_time() - start, output


def snpknock(model: GenotypeHMM, X: np.ndarray, groups: np.ndarray) -> tuple[float, Any] | None:
    """The CPU seconds of ``knockoffGenotypes`` and its knockoffs, or None if it is not there."""
    if shutil.which("Rscript") is None:
        return None
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.savetxt(folder / "X", X, "%d")
        np.savetxt(folder / "groups", groups + 1, "%d")
        for parameter in ("r", "alpha", "theta"):
            np.savetxt(folder / parameter, getattr(model, f"{parameter}_"))
        (folder / "run.R").write_text(SNPKNOCK)
        done = subprocess.run(["Rscript", "run.R"], cwd=folder, capture_output=True, text=True)
        if done.returncode == 3:
            return None
        if done.returncode:
            raise SystemExit(f"SNPknock failed:\n{done.stderr}")
        return float(done.stdout), np.loadtxt(folder / "Xk")


def side_by_side() -> None:
    model = random_model(200, 8)
    X = model.simulate(10_000, seed=1)
    first, _ = cpu_time(partial(model.sample, X, 0))
    print(f"10,000 x 200, 8 states, CPU seconds on one core (first call: {first:.2f})")
    print("group size  localko  SNPknock  ratio  share of calls copied: localko, SNPknock")
    for size in (1, 5):
        groups = np.arange(200) // size
        runs = [cpu_time(partial(model.sample, X, seed, groups)) for seed in range(3)]
        ours, copied = np.median([took for took, _ in runs]), np.mean(runs[0][1] == X)
        if peer := snpknock(model, X, groups):
            theirs = (
                f"{peer[0]:10.2f}{peer[0] / ours:7.1f}  {copied:.4f}, {np.mean(peer[1] == X):.4f}"
            )
        else:
            theirs = f"  not installed   {copied:.4f}"
        print(f"{size:10}{ours:9.2f}{theirs}")


def growth(sizes: list[int], p: int) -> None:
    sampler = GenotypeHMM()
    print(f"\n{sampler!r} on {p:,} SNPs of one chromosome, CPU time")
    print("  people   fit s  sample s  ns per genotype: sample, both")
    for n in sizes:
        X = random_model(p, 8).simulate(n, seed=1)
        fit, _ = cpu_time(partial(sampler.fit, X))
        sample, _ = cpu_time(partial(sampler.sample, X, 1))
        rates = 1e9 * sample / X.size, 1e9 * (fit + sample) / X.size
        print(f"{n:8,}{fit:8.1f}{sample:10.1f}  {rates[0]:.0f}, {rates[1]:.0f}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--people", type=int, nargs="+", default=[5_000, 50_000])
    parser.add_argument("--snps", type=int, default=2_000)
    args = parser.parse_args()
    with resources(1):
        side_by_side()
        growth(args.people, args.snps)


if __name__ == "__main__":
    main()
