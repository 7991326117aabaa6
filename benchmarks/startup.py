"""The time of ``localko run`` on a small table, beside that of another checkout."""

import argparse
import compileall
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from common import data_dir


def seconds(checkout: Path) -> tuple[float, float]:
    """The wall and CPU time of one run on GBSG2, in a new process."""
    table = data_dir().resolve() / "trials" / "gbsg2.csv"
    flags = ["--outcome", "time", "--event", "cens", "--by", "horTh", "--seed", "1"]
    before, start = os.times(), time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "localko", "run", table, *flags],
        cwd=checkout, check=True, capture_output=True,
    )  # fmt: skip
    return time.perf_counter() - start, sum(os.times()[2:4]) - sum(before[2:4])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, nargs="*", help="checkouts to compare with")
    parser.add_argument("--runs", type=int, default=9)
    arguments = parser.parse_args()
    checkouts = [Path(__file__).resolve().parents[1], *arguments.other]
    for checkout in checkouts:
        # As pip does when it installs. The first run ever also compiles the kernels.
        compileall.compile_dir(checkout / "localko", quiet=1)
        seconds(checkout)
    # The checkouts take turns, so that a busy spell of the machine slows them alike.
    times = np.median([list(map(seconds, checkouts)) for _ in range(arguments.runs)], axis=0)
    for checkout, (wall, cpu) in zip(checkouts, times, strict=True):
        print(f"{checkout.name}: {wall:.2f} s, {cpu:.2f} CPU s, {wall / times[0, 0]:.2f} times")


if __name__ == "__main__":
    main()
