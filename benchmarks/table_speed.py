"""Whole default runs on real tables beside R's knockoff.filter, with FDR and power.

Both tools get the same outcomes, with linear effects planted on the features, and may use every
core. R gets factors as indicator columns. Times are medians of warm runs.
"""

import argparse
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import mean_se
from peers import Problem, command_for, run_tool
from real_tables import TABLES, snps

import localko as lk
from localko._runtime.seeds import generator
from localko.data.encoding import encode
from localko.models.linalg import standardised

FDR, SIZE = 0.1, 7.0
"""The level, and the size of an effect times the root of the number of rows."""

CASES = {
    "nhanes": (TABLES["nhanes"], 12),
    "ist": (TABLES["ist"], 12),
    "hiv": (TABLES["hiv"], 20),
    "tyk2": (snps("1000g/1KGP_hg19_TYK2_1MB.vcf.gz"), 20),
}


def outcome(
    encoded: np.ndarray, owner: np.ndarray, count: int, seed: int
) -> tuple[np.ndarray, list]:
    """An outcome, and the features that act on it, each through its first encoded column."""
    rng = generator(seed, "table speed")
    acting = rng.choice(owner[-1] + 1, count, replace=False)
    Z = standardised(encoded[:, np.searchsorted(owner, acting)], float)
    signal = Z @ rng.choice([-SIZE, SIZE], count) / np.sqrt(len(Z))
    return lk.simulate.respond(signal, "gaussian", rng), list(acting)


def run_localko(X: pd.DataFrame, y: np.ndarray, seed: int) -> tuple[float, list]:
    start = time.perf_counter()
    selected = lk.local_knockoffs(X, y, fdr=FDR, seed=seed).selected["all"]
    return time.perf_counter() - start, list(X.columns.get_indexer(selected))


def run_r(encoded: np.ndarray, owner: np.ndarray, outcomes: dict) -> list[tuple[float, list]]:
    if not outcomes or (command := command_for("R", None)) is None:
        return []
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder) / f"{seed}.bin" for seed in outcomes]
        for file, (y, _) in zip(files, outcomes.values(), strict=True):
            np.column_stack([encoded, y]).T.tofile(file)
        runs = run_tool(command, Problem(*encoded.shape, "gaussian", 0, SIZE, FDR), files)
    return [(run["seconds"], list(set(owner[run["selected"]]))) for run in runs]


def compare(name: str, seeds: range, r_runs: int) -> None:
    load, count = CASES[name]
    X = load()
    block = encode(X)
    encoded = block.encoded()
    outcomes = {seed: outcome(encoded, block.owner, count, seed) for seed in seeds}
    own = [run_localko(X, y, seed) for seed, (y, _) in outcomes.items()]
    peer = run_r(encoded, block.owner, {seed: outcomes[seed] for seed in seeds[:r_runs]})
    print(f"\n{name}, {len(X):,} x {X.shape[1]}, {count} effects of {SIZE:g}/sqrt(n), q = {FDR:g}")
    for tool, runs in (("localko", own), ("R", peer)):
        if not runs:
            print(f"{tool:10}not run")
            continue
        pairs = [(run[1], truth) for run, (_, truth) in zip(runs, outcomes.values(), strict=False)]
        seconds, own_seconds = (
            np.median([run[0] for run in rs[len(rs) > 1 :]]) for rs in (runs, own)
        )
        print(
            f"{tool:10}{len(runs):4} runs{seconds:8.2f} s{seconds / own_seconds:7.1f} times localko"
            f"   FDR {mean_se([lk.simulate.fdp(*pair) for pair in pairs])}"
            f"   power {mean_se([lk.simulate.power(*pair) for pair in pairs])}",
            flush=True,
        )


def row_scaling() -> None:
    """A mixed table of 20,000 rows against one of 200,000."""
    cases = []
    for n in (20_000, 200_000):
        rng = generator(0, "row scaling")
        Z = lk.simulate.ar1_features(n, 24, 0.5, rng)
        X = pd.DataFrame(np.hstack([Z[:, :8], np.exp(Z[:, 8:12]), Z[:, 12:20] > 0.5])).add_prefix(
            "x"
        )
        for j in range(20, 24):
            X[f"x{j}"] = pd.Categorical(np.array(list("abcd"))[np.digitize(Z[:, j], [-1, 0, 1])])
        y = Z[:, :8].sum(axis=1) / 20 + rng.normal(size=n)
        cases.append((X, y))
    # The sizes take turns, so that a busy spell of the machine slows both.
    times = [[run_localko(*case, seed)[0] for case in cases] for seed in range(7)]
    short, long = np.median(times, axis=0)
    print(
        f"\n20,000 x 24 takes {short:.2f} s, and ten times the rows {long / short:.1f} times that."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="*", choices=CASES, default=list(CASES))
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--r-runs", type=int, default=3, help="R takes a minute for one on tyk2")
    parser.add_argument("--first-seed", type=int, default=1000)
    args = parser.parse_args()
    warnings.simplefilter("ignore", lk.LocalkoWarning)
    for name in args.tables:
        compare(name, range(args.first_seed, args.first_seed + args.runs), args.r_runs)
    row_scaling()


if __name__ == "__main__":
    main()
