"""localko beside R's knockoff, knockpy and hidimstat: one run, the same data, default settings.

Each tool runs alone, in a process of its own that may use every core. Its first data set is
timed with the import, as a user meets it, and the warm time is the median over the others.
"""

import argparse
import json
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from common import mean_se

from localko import simulate

HERE = Path(__file__).parent
TOOLS = ("localko", "R", "knockpy", "knockpy_mlr", "hidimstat", "lasso")

USUAL_PEERS = ("R", "knockpy", "hidimstat")


@dataclass(frozen=True)
class Problem:
    n: int
    p: int
    family: str
    n_effects: int
    size: float
    fdr: float = 0.1

    def __str__(self) -> str:
        return (
            f"{self.n:,} x {self.p:,}, {self.family}, {self.n_effects} effects of "
            f"{self.size:g}/sqrt(n), q = {self.fdr:g}"
        )


PROBLEMS = {
    "medium": Problem(3000, 500, "gaussian", 40, 5),
    "tall": Problem(10_000, 200, "binomial", 40, 10),
    "square": Problem(1000, 1000, "gaussian", 60, 6),
    "small": Problem(1000, 100, "gaussian", 20, 3.5, fdr=0.2),
    "many": Problem(1000, 100, "gaussian", 25, 5),
    "wide": Problem(250, 300, "gaussian", 25, 5.5),
    "small-binary": Problem(1000, 100, "binomial", 20, 8, fdr=0.2),
}


def write_data(problem: Problem, folder: Path, seeds: range) -> list[list[int]]:
    """One file of doubles per seed, holding [X, y] by columns. Returns the acting columns."""
    truths = []
    for seed in seeds:
        effect = problem.size / np.sqrt(problem.n)
        X, y, acting = simulate.linear_design(
            problem.n, problem.p, problem.n_effects, effect, family=problem.family, seed=seed
        )
        np.column_stack([X, y]).T.tofile(folder / f"{seed}.bin")
        truths.append([int(name[1:]) for name in acting])
    return truths


def command_for(tool: str, peer_python: str | None) -> list[str] | None:
    if tool == "R":
        found = shutil.which("Rscript") and subprocess.run(
            ["Rscript", "-e", "stopifnot(nzchar(system.file(package = 'knockoff')))"],
            capture_output=True,
        )
        return ["Rscript", str(HERE / "peer_worker.R")] if found and not found.returncode else None
    python = sys.executable if tool in ("localko", "lasso") else peer_python
    return None if python is None else [python, str(HERE / "peer_worker.py"), tool]


def run_tool(command: list[str], problem: Problem, files: list[Path]) -> list[dict]:
    arguments = [str(problem.n), str(problem.fdr), *map(str, files)]
    done = subprocess.run([*command, *arguments], capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"{' '.join(command)} failed:\n{done.stderr[-2000:]}")
    return [json.loads(line) for line in done.stdout.splitlines() if line.startswith("{")]


def gram_seconds(problem: Problem) -> float:
    """The floor: one double-precision Gram matrix of [X, knockoffs]."""
    Z, times = np.random.default_rng(0).normal(size=(problem.n, 2 * problem.p)), []
    for _ in range(5):
        start = time.perf_counter()
        Z.T @ Z
        times.append(time.perf_counter() - start)
    return min(times)


def compare(problem: Problem, args: argparse.Namespace) -> None:
    seeds = range(args.first_seed, args.first_seed + args.runs)
    print(f"\n{problem}\n{'':<20}runs  first s   warm s  / localko  FDR            power", end="")
    print("          localko's power less this", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        truths = write_data(problem, Path(folder), seeds)
        files = [Path(folder) / f"{seed}.bin" for seed in seeds]
        for tool in ("localko", *(args.peer or USUAL_PEERS)):
            if tool == "hidimstat" and problem.family != "gaussian":
                continue
            if (command := command_for(tool, args.peer_python)) is None:
                print(f"{tool:<20}not installed")
                continue
            most = args.hidimstat_runs if tool == "hidimstat" else None
            runs = run_tool(command, problem, files[:most])
            pairs = [(run["selected"], truth) for run, truth in zip(runs, truths, strict=False)]
            fdp = [simulate.fdp(*pair) for pair in pairs]
            power = np.array([simulate.power(*pair) for pair in pairs])
            warm = np.median([run["seconds"] for run in runs[1:]])
            if tool == "localko":
                own_warm, own_power = warm, power
            print(
                f"{tool + ' ' + runs[0]['version']:<20}{len(runs):>4}{runs[0]['seconds']:>9.2f}"
                f"{warm:>9.2f}{warm / own_warm:>11.1f}  {mean_se(fdp)}  {mean_se(power)}  "
                f"{mean_se(own_power[: len(power)] - power)}",
                flush=True,
            )
    floor = gram_seconds(problem)
    print(f"One Gram matrix takes {floor:.3f} s; localko takes {own_warm / floor:.1f} times that.")


def start_up() -> None:
    for label, arguments in (
        ("import localko", ["-c", "import localko"]),
        ("localko --help", ["-m", "localko", "--help"]),
    ):
        start = time.perf_counter()
        subprocess.run([sys.executable, *arguments], capture_output=True, check=True)
        print(f"{label}: {time.perf_counter() - start:.2f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problem", action="append", choices=PROBLEMS, help="the first three")
    parser.add_argument(
        "--peer", action="append", choices=TOOLS[1:], help="by default R, knockpy and hidimstat"
    )
    parser.add_argument("--peer-python", help="a Python that has knockpy and hidimstat")
    parser.add_argument("--runs", type=int, default=8, help="at least 2")
    parser.add_argument("--hidimstat-runs", type=int, default=2, help="it is the slowest")
    parser.add_argument("--first-seed", type=int, default=1000)
    args = parser.parse_args()
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    start_up()
    for name in args.problem or list(PROBLEMS)[:3]:
        compare(PROBLEMS[name], args)


if __name__ == "__main__":
    main()
