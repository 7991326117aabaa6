"""The time of ``localko run`` on a small table, beside that of another checkout."""

import argparse
import compileall
import os
import subprocess
import sys
import time
from pathlib import Path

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
    parser.add_argument("--runs", type=int, default=5)
    arguments = parser.parse_args()
    for checkout in (Path(__file__).resolve().parents[1], *arguments.other):
        # As pip does when it installs.
        compileall.compile_dir(checkout / "localko", quiet=1)
        # The best run is never the first one ever, which compiles the kernels.
        wall, cpu = map(min, zip(*(seconds(checkout) for _ in range(arguments.runs)), strict=True))
        print(f"{checkout.name}: {wall:.2f} s, {cpu:.2f} CPU s")


if __name__ == "__main__":
    main()
