"""Learned regions in one tree: power, FDR with and without a guard, what is lost, and cost.

Every run goes through `local_knockoffs` on one core, at q = 0.2 unless it says otherwise.
Times are CPU seconds.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from common import data_dir, mean_se

import localko as lk
from localko.simulate.designs import Simulation, linear_design, switch_design

Q = 0.2
FIRST_SEED = 2_000
Analysis = Callable[[Simulation, int], lk.Result]


def analyse(
    sim: Simulation, seed: int, regions: object, exact: bool = False, **options: object
) -> lk.Result:
    knockoffs = sim.sampler if exact else "auto"
    return lk.local_knockoffs(
        sim.X,
        sim.y,
        regions=regions,
        knockoffs=knockoffs,
        fdr=Q,
        effects=False,
        seed=seed,
        n_jobs=1,
        **options,
    )


def ten_candidates(sim: Simulation, seed: int) -> list[str]:
    """The three switches and seven other features, drawn at random."""
    others = np.random.default_rng(seed).permutation(sim.X.columns.difference(sim.switches))
    return [*sim.switches, *others[:7]]


def learned(
    method: str = "scan",
    named: bool = False,
    exact: bool = False,
    guard: str = "own",
    control: str = "region",
    **options: object,
) -> Analysis:
    """``guard`` is the method's ``"own"``, ``"halves"`` of the rows, or ``"none"``."""

    def run(sim: Simulation, seed: int) -> lk.Result:
        spec = lk.Learn(method, 2, ten_candidates(sim, seed) if named else None, **options)
        if guard == "own":
            return analyse(sim, seed, spec, exact, control=control)
        half = len(sim.y) // 2
        learn, test = (slice(half), slice(half, None)) if guard == "halves" else (slice(None),) * 2
        tree = lk.learn_regions(sim.X[learn], sim.y[learn], spec, seed=seed, n_jobs=1)
        tested = replace(sim, X=sim.X[test], y=sim.y[test])
        return analyse(tested, seed, tree.rules, exact, control=control)

    return run


def true_regions(sim: Simulation, seed: int) -> lk.Result:
    return analyse(sim, seed, sim.regions())


def variant(seed: int, kind: str) -> Simulation:
    """Other designs than the one on which the scan was tuned, with 2,000 rows and four leaves."""
    sim, rng = switch_design(p=100, seed=seed), np.random.default_rng(seed)
    X, switches, effects = sim.X.copy(), list(sim.switches), sim.effects
    if kind == "unequal leaves":
        X[switches] += [0.4, -0.3, 0.3]
    if kind == "effects change size":
        acting = rng.choice(X.columns.difference(switches), 10, replace=False)
        effects = 0 * effects
        effects[acting] = rng.choice([-1, 1], 10) * rng.choice([0.25, 1.0], (4, 10))
    if kind == "real features":
        X, switches = nhanes(rng), ["Age", "Poverty", "TotChol"]
        X[switches] -= X[switches].median() + 1e-3
        effects = pd.DataFrame(0.0, range(4), X.columns)
        for leaf in range(4):
            acting = rng.choice(X.columns.difference(switches), 5, replace=False)
            effects.loc[leaf, acting] = 0.5 * rng.choice([-1, 1], 5)
    high = X[switches].to_numpy() > 0
    leaf = np.where(high[:, 0], 2 + high[:, 2], high[:, 1])
    signal = ((X - X.mean()) / X.std() * effects.to_numpy()[leaf]).sum(axis=1).to_numpy()
    if kind == "switches with main effects":
        signal = signal + 0.3 * X[switches].sum(axis=1).to_numpy()
    y = (signal + rng.logistic(size=len(X)) > 0).astype(int)
    return Simulation(X, y, None, tuple(switches), 0.0, leaf, effects)


def nhanes(rng: np.random.Generator) -> pd.DataFrame:
    """The numeric and two-level columns of 2,000 adults with no missing value in them."""
    # Weight all but follows from BMI and height.
    table = pd.read_csv(data_dir() / "nhanes" / "adults.csv.gz").drop(columns=["ID", "Weight"])
    binary = table[["Gender", "Diabetes", "SleepTrouble", "PhysActive", "Smoke100"]]
    binary = pd.get_dummies(binary, drop_first=True)
    X = table.select_dtypes("number").join(binary).dropna().astype(float)
    return X.sample(2000, random_state=rng).reset_index(drop=True)


def row(label: str, design: Callable[..., Simulation], analysis: Analysis, runs: int) -> None:
    measures, seconds = [], 0.0
    for seed in range(FIRST_SEED, FIRST_SEED + runs):
        sim, start = design(seed=seed), time.process_time()
        result = analysis(sim, seed)
        seconds += time.process_time() - start
        scores = sim.score(result)
        if result.settings["control"] == "pooled":
            fdp = scores.n_false.sum() / max(scores.n_selected.sum(), 1)
        else:
            fdp = scores.fdp.mean()
        differ = len(sim.effects.drop_duplicates()) > 1
        power = sim.power(result) if differ else scores.power.mean()
        held = result.regions.not_tested.map(len).mean()
        measures.append((power, fdp, len(result.regions) == 1, held))
    *rates, held = zip(*measures, strict=True)
    cells = [label, runs, *map(mean_se, rates), f"{np.mean(held):.1f}", f"{seconds / runs:.2f}"]
    print(" | ".join(map(str, cells)), flush=True)


def power(runs: int) -> None:
    for n, many in ((2000, runs), (4000, runs // 3)):
        design = partial(switch_design, n)
        row(f"n={n} true regions", design, true_regions, runs // 5)
        row(f"n={n} scan", design, learned(), many)
    row("n=2000 scan, 10 named", switch_design, learned(named=True), runs // 5)
    row("n=2000 scan, halves", switch_design, learned(guard="halves"), runs // 5)


def paper(runs: int) -> None:
    design, few = partial(switch_design, 4000), runs // 10
    row("greedy", design, learned("greedy"), few)
    row("greedy, 10 named, cut 0", design, learned("greedy", True, split_values=0), few)
    row("saliency", design, learned("saliency"), few)
    row("saliency, 10 named", design, learned("saliency", True), few)


def unseen(runs: int) -> None:
    kinds = "unequal leaves", "switches with main effects", "effects change size", "real features"
    for kind in kinds:
        design = partial(variant, kind=kind)
        row(f"{kind}, true regions", design, true_regions, runs // 5)
        row(f"{kind}, scan", design, learned(), 2 * runs // 5)


def noise(runs: int) -> None:
    design = partial(switch_design, 500, 43, effect=0)
    pooled = partial(learned, exact=True, control="pooled")
    row("scan", design, pooled(), 2 * runs)
    row("scan made to split, guarded", design, pooled(min_evidence=0), runs)
    row("scan made to split, NO GUARD", design, pooled(guard="none", min_evidence=0), runs)


def stopping(runs: int) -> None:
    row("same effects, scan", partial(switch_design, same_effects=True), learned(), runs // 2)
    for count, z in ((3, 8), (3, 5), (12, 4)):
        shares = []
        for seed in range(FIRST_SEED, FIRST_SEED + runs // 2):
            X, y, acting = linear_design(1000, 100, count, z / 1000**0.5, seed=seed)
            found = [discoveries(X, y, regions, seed) for regions in (None, lk.Learn())]
            shares.append([lk.simulate.power(own, acting) for own in found])
        whole, scan = map(mean_se, zip(*shares, strict=True))
        print(f"{count} effects of {z}/sqrt(n), q = 0.1: power {whole} globally, {scan} with Learn")


def discoveries(X: object, y: object, regions: object, seed: int) -> set[str]:
    result = lk.local_knockoffs(X, y, regions=regions, effects=False, seed=seed, n_jobs=1)
    return set().union(*result.selected.values())


def hiv(runs: int) -> None:
    table, seeds = pd.read_csv(data_dir() / "hiv" / "hiv_indinavir.csv"), range(1, runs // 10 + 1)
    always = set.intersection(*(discoveries(table, "log_resistance", None, s) for s in seeds))
    print(f"The global run finds {len(always)} mutations in all {len(seeds)} seeds, at q = 0.1.")
    for seed in seeds:
        result = lk.local_knockoffs(
            table, "log_resistance", regions=lk.Learn(), effects=False, seed=seed, n_jobs=1
        )
        switches = [node.split.column for node, _ in result.tree.walk() if node.split]
        lost = always.difference(switches, *result.selected.values())
        untested = lost.difference(result.table["feature"])
        print(f"{seed}: splits on {switches}; lost {sorted(lost)}; untested {sorted(untested)}")


def cost(runs: int) -> None:
    ratios = []
    for seed in range(FIRST_SEED, FIRST_SEED + max(runs // 20, 2)):
        sim, seconds = switch_design(10_000, seed=seed), []
        for analysis in (true_regions, learned()):
            start = time.process_time()
            analysis(sim, seed)
            seconds.append(time.process_time() - start)
        ratios.append(seconds[1] / seconds[0])
        print(f"n=10000: given {seconds[0]:.2f} s, scan {seconds[1]:.2f} s")
    print(f"ratio {mean_se(ratios)}, largest {max(ratios):.2f}")


def main() -> None:
    parts = {part.__name__: part for part in (power, paper, unseen, noise, stopping, hiv, cost)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--runs", type=int, default=100, help="for the main rows; others use fewer")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", lk.LocalkoWarning)
    learned()(switch_design(seed=0), 0)  # Imports and compiled code load here, untimed.
    if arguments.part not in ("hiv", "cost"):
        print("case | runs | power | FDR | one region | held | seconds")
    parts[arguments.part](arguments.runs)


if __name__ == "__main__":
    main()
