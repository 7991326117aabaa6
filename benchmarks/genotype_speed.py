"""The time of a default run on the agouti cross and on the mice, beside another checkout's.

    git worktree add ../released 9d17b52 && python benchmarks/genotype_speed.py ../released

Each time is of a warm process on one core, by sex, with groups, and leaves out reading the files.
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import time
import warnings
from pathlib import Path

import mice
import pandas as pd
from common import data_dir

import localko as lk


def agouti() -> lk.Genotypes:
    folder = data_dir() / "crosses"
    table = pd.read_csv(folder / "b6btbr.csv.gz")
    cross = lk.Genotypes.from_frame(
        table.drop(columns=table.columns[1:5]), folder / "b6btbr_map.csv"
    )
    return cross.with_phenotypes(table.iloc[:, :5].rename(columns={"Sex": "sex"}))


def measure() -> dict[str, float]:
    """CPU seconds. The cross runs twice, and its first run warms the process."""
    warnings.simplefilter("ignore", lk.LocalkoWarning)
    seconds, cross = {}, ("agouti cross", agouti(), "agouti_tan")
    for name, genotypes, outcome in (cross, cross, ("mice", mice.load(), "HDL")):
        start = time.process_time()
        lk.local_knockoffs(genotypes, outcome, regions="sex", groups="auto", seed=1, n_jobs=1)
        seconds[name] = time.process_time() - start
    return seconds


def in_checkout(folder: Path) -> dict[str, float]:
    environment = os.environ | {"PYTHONPATH": str(folder.resolve())}
    return json.loads(subprocess.check_output([sys.executable, __file__], env=environment))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", nargs="?", type=Path, help="the checkout to compare with")
    if (other := parser.parse_args().other) is None:
        print(json.dumps(measure()))
    else:
        ours, theirs = in_checkout(Path(__file__).parents[1]), in_checkout(other)
        for name, seconds in ours.items():
            ratio = theirs[name] / seconds
            print(f"{name}: {seconds:.2f} CPU s against {theirs[name]:.2f}, {ratio:.1f} times")
