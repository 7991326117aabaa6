"""Figures 1 and 2 of Gimenez and Zou (2019), with anchored membership beside the paper's paired.

The switch design on 200 HMM genotypes with their exact knockoffs, logistic scores and a target of
0.2. The classical filter runs with 1, 2 and 4 regions. Figure 1 judges each region by the features
that act anywhere in it. Figure 2 judges the same selections in each of the four finest regions.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from common import mean_se
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import localko as lk
from localko._runtime.parallel import map_tasks, resources
from localko._runtime.seeds import derive
from localko.simulate.designs import Simulation, fdp, switch_design

FDR = 0.2
SIZES = (1_000, 2_000, 4_000, 8_000, 16_000)
MEMBERSHIPS = {"paired": "Paired membership (the paper)", "anchored": "Anchored membership"}
STYLES = {1: ("#0072B2", "o"), 2: ("#E69F00", "s"), 4: ("#009E73", "^")}


def judge(simulation: Simulation, result: lk.Result) -> pd.DataFrame:
    """For each region: fdp and power there, and the mean fdp in the finest regions inside it."""
    scores = simulation.score(result).reset_index()
    leaves = np.arange(4).reshape(len(scores), -1)
    truths = [[*simulation.acting(simulation.leaf == k), *simulation.switches] for k in range(4)]
    scores["finest_fdp"] = [
        np.mean([fdp(result.selected[region], truths[leaf]) for leaf in inside])
        for region, inside in zip(scores["region"], leaves, strict=True)
    ]
    return scores.assign(region=range(len(scores)), rows=result.regions["n_rows"].to_numpy())


def one_run(seed: int, task: tuple[int, int]) -> pd.DataFrame:
    n, run = task
    seed = derive(seed, n, run) % 2**31
    simulation, parts = switch_design(n, 200, features="hmm", seed=seed), []
    for resolution in STYLES:
        for membership in MEMBERSHIPS:
            # With one region no row can leave it, so the two memberships are one procedure.
            if resolution > 1 or membership == "paired":
                result = lk.local_knockoffs(
                    simulation.X, simulation.y, regions=simulation.regions(resolution), fdr=FDR,
                    membership=membership, knockoffs=simulation.sampler, statistic="logistic",
                    effects=False, seed=seed, progress=False,
                )  # fmt: skip
            labels = {"n": n, "run": run, "regions": resolution, "membership": membership}
            parts.append(judge(simulation, result).assign(**labels))
    return pd.concat(parts)


def experiment(
    sizes: Sequence[int] = SIZES, runs: int = 20, seed: int = 1, n_jobs: int | None = None
) -> pd.DataFrame:
    """One row per sample size, run, membership, number of regions and region."""
    tasks = [(n, run) for n in sizes for run in range(runs)]
    with warnings.catch_warnings(), resources(n_jobs, "auto"):
        warnings.simplefilter("ignore", lk.LocalkoWarning)  # small regions are part of the design
        return pd.concat(map_tasks(one_run, seed, tasks, "Runs"), ignore_index=True)


def table(scores: pd.DataFrame) -> pd.DataFrame:
    """Means over regions, and then over runs, with standard errors."""
    keys = ["membership", "regions", "n"]
    by_run = scores.groupby([*keys, "run"])[["fdp", "power", "finest_fdp"]].mean()
    summary = by_run.groupby(keys).agg(lambda values: mean_se(values.to_numpy()))
    summary.insert(0, "rows", scores.groupby(keys)["rows"].mean().round().astype(int))
    return summary.rename(columns={"fdp": "local FDR", "finest_fdp": "finest FDR"})


def _panel(axes: Axes, scores: pd.DataFrame, measure: str, dots: bool) -> None:
    for resolution, part in scores.groupby("regions"):
        colour, marker = STYLES[resolution]
        runs = part.groupby(["n", "run"])[measure].mean().groupby("n")
        mean, label = runs.mean(), f"{resolution} region{'s' * (resolution > 1)}"
        axes.errorbar(mean.index, mean, runs.sem(), c=colour, marker=marker, capsize=3, label=label)
        if dots:
            each = part.groupby(["n", "region"])[measure].mean()
            axes.scatter(each.index.get_level_values("n"), each, s=12, color=colour, alpha=0.4)
    if measure != "power":
        axes.axhline(FDR, color="0.3", linestyle="--", linewidth=1, label=f"target {FDR}")
    sizes = sorted(scores["n"].unique())
    axes.set_xscale("log")
    axes.set_xticks(sizes, [f"{n:,}" for n in sizes])
    axes.minorticks_off()
    axes.spines[["top", "right"]].set_visible(False)


def _figure(scores: pd.DataFrame, rows: Sequence[tuple[str, str, float]], dots: bool) -> Figure:
    figure = Figure(figsize=(9, 1 + 2.7 * len(rows)), layout="constrained")
    grid = figure.subplots(len(rows), 2, sharex=True, sharey="row", squeeze=False)
    for column, (membership, title) in enumerate(MEMBERSHIPS.items()):
        for row, (measure, label, top) in enumerate(rows):
            _panel(grid[row, column], scores[scores["membership"] == membership], measure, dots)
            grid[row, 0].set(ylabel=label, ylim=(-0.02 * top, 1.03 * top))
        grid[0, column].set_title(title)
        grid[-1, column].set_xlabel("Sample size")
    legend = grid[-1, 0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside lower center", ncols=4, frameon=False)
    return figure


def figure_1(scores: pd.DataFrame) -> Figure:
    """Local power and FDR. Dots are single regions; lines their mean, with its standard error."""
    return _figure(scores, [("power", "Local power", 1), ("fdp", "Local FDR", 0.4)], dots=True)


def figure_2(scores: pd.DataFrame) -> Figure:
    """The FDR in the four finest regions, of the filter run at each resolution."""
    return _figure(scores, [("finest_fdp", "FDR in the finest regions", 1)], dots=False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="3 runs at two sample sizes")
    parser.add_argument("--sizes", type=int, nargs="+", default=SIZES)
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--n-jobs", type=int)
    parser.add_argument("--out", type=Path, default=Path("build/figures"), help="folder to write")
    args = parser.parse_args()
    sizes, runs = ((2_000, 4_000), 3) if args.quick else (args.sizes, args.runs)
    args.out.mkdir(parents=True, exist_ok=True)
    scores = experiment(sizes, runs, args.seed, args.n_jobs)
    scores.to_csv(args.out / "paper_figures.csv", index=False)
    print(f"Target FDR {FDR}; mean (standard error) over {runs} runs")
    print(table(scores).to_string())
    figure_1(scores).savefig(args.out / "paper_figure_1.png", dpi=110)
    figure_2(scores).savefig(args.out / "paper_figure_2.png", dpi=110)
    print(f"The figures are in {args.out}")


if __name__ == "__main__":
    main()
