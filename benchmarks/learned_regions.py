"""Learned regions on the switch design: power, FDR with and without a guard, stopping, and cost.

Every run goes through `local_knockoffs` at q = 0.2 on one core. Times are CPU seconds.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from common import mean_se

import localko as lk
from localko.simulate.designs import Simulation, switch_design

Q = 0.2
FIRST_SEED = 2_000
Analysis = Callable[[Simulation, int], lk.Result]


def analyse(sim: Simulation, seed: int, regions: object, exact: bool = True) -> lk.Result:
    knockoffs = sim.sampler if exact else "auto"
    return lk.local_knockoffs(
        sim.X, sim.y, regions=regions, knockoffs=knockoffs, fdr=Q, seed=seed, n_jobs=1
    )


def ten_candidates(sim: Simulation, seed: int) -> list[str]:
    """The three switches and seven other features, drawn at random."""
    others = np.random.default_rng(seed).permutation(sim.X.columns.difference(sim.switches))
    return [*sim.switches, *others[:7]]


def learned(
    method: str, named: bool = False, exact: bool = True, guard: str = "own", **options: object
) -> Analysis:
    """``guard`` is the method's ``"own"``, ``"halves"`` of the rows, or ``"none"``."""

    def run(sim: Simulation, seed: int) -> lk.Result:
        spec = lk.Learn(method, 2, ten_candidates(sim, seed) if named else None, **options)
        if guard == "own":
            return analyse(sim, seed, spec, exact)
        half = len(sim.y) // 2
        learn, test = (slice(half), slice(half, None)) if guard == "halves" else (slice(None),) * 2
        tree = lk.learn_regions(sim.X[learn], sim.y[learn], spec, seed=seed, n_jobs=1)
        return analyse(replace(sim, X=sim.X[test], y=sim.y[test]), seed, tree.rules, exact)

    return run


def true_regions(sim: Simulation, seed: int) -> lk.Result:
    return analyse(sim, seed, sim.regions())


def pooled_fdp(sim: Simulation, result: lk.Result) -> float:
    scores = sim.score(replace(result, settings=result.settings | {"control": "pooled"}))
    return scores.n_false.sum() / max(scores.n_selected.sum(), 1)


def row(label: str, design: Callable[..., Simulation], analysis: Analysis, runs: int) -> None:
    measures, seconds = [], 0.0
    for seed in range(FIRST_SEED, FIRST_SEED + runs):
        sim, start = design(seed=seed), time.process_time()
        result = analysis(sim, seed)
        seconds += time.process_time() - start
        power = sim.power(result) if len(sim.effects.drop_duplicates()) > 1 else np.nan
        errors = sim.score(result).fdp.mean(), pooled_fdp(sim, result)
        held = result.regions.not_tested.map(len).mean()
        measures.append((power, *errors, len(result.regions) == 1, held))
    *rates, held = zip(*measures, strict=True)
    cells = [label, runs, *map(mean_se, rates), f"{np.mean(held):.1f}", f"{seconds / runs:.2f}"]
    print(" | ".join(map(str, cells)), flush=True)


def power(runs: int) -> None:
    for n, many, named in ((2000, runs, 2 * runs), (4000, runs // 2, runs // 2)):
        design, few = partial(switch_design, n), runs // 5
        row(f"n={n} true regions", design, true_regions, few)
        row(f"n={n} scan", design, learned("scan"), many)
        row(f"n={n} scan, estimated model", design, learned("scan", exact=False), many // 2)
        row(f"n={n} scan, halves", design, learned("scan", guard="halves"), few)
        row(f"n={n} greedy", design, learned("greedy"), few)
        row(f"n={n} saliency", design, learned("saliency"), few)
        row(f"n={n} scan, 10 named", design, learned("scan", True), named)
        row(
            f"n={n} scan, 10 named, estimated model",
            design,
            learned("scan", True, False),
            many // 2,
        )
        row(f"n={n} greedy, 10 named", design, learned("greedy", True), few)
        row(f"n={n} greedy, 10 named, cut 0", design, learned("greedy", True, split_values=0), few)
        row(f"n={n} saliency, 10 named", design, learned("saliency", True), few)
    genotypes = partial(switch_design, 4000, features="hmm")
    row("n=4000 genotypes, true regions", genotypes, true_regions, runs // 5)
    row("n=4000 genotypes, scan", genotypes, learned("scan"), runs // 5)


def noise(runs: int) -> None:
    design = partial(switch_design, 1000, 100, effect=0)
    row("scan", design, learned("scan"), runs)
    for guard in ("own", "none"):
        label = "guarded" if guard == "own" else "NO GUARD"
        row(
            f"scan made to split, {label}",
            design,
            learned("scan", guard=guard, min_evidence=0),
            runs,
        )
        row(f"greedy, 10 named, {label}", design, learned("greedy", True, guard=guard), runs)
        row(f"saliency, {label}", design, learned("saliency", guard=guard), runs // 3)


def stopping(runs: int) -> None:
    design = partial(switch_design, same_effects=True)
    row("same effects, scan", design, learned("scan"), runs)
    row("same effects, scan, estimated model", design, learned("scan", exact=False), runs // 2)
    row("same effects, scan, 10 named", design, learned("scan", True), runs // 2)


def cost(runs: int) -> None:
    ratios = []
    for seed in range(FIRST_SEED, FIRST_SEED + max(runs // 10, 2)):
        sim, seconds = switch_design(10_000, seed=seed), []
        for analysis in (true_regions, learned("scan")):
            start = time.process_time()
            analysis(sim, seed)
            seconds.append(time.process_time() - start)
        ratios.append(seconds[1] / seconds[0])
        print(f"n=10000: given {seconds[0]:.2f} s, scan {seconds[1]:.2f} s")
    print(f"ratio {mean_se(ratios)}, largest {max(ratios):.2f}")


def main() -> None:
    parts = {part.__name__: part for part in (power, noise, stopping, cost)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--runs", type=int, default=100, help="for the main rows; others use fewer")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", lk.LocalkoWarning)
    learned("scan")(switch_design(seed=0), 0)  # Imports and compiled code load here, untimed.
    if arguments.part != "cost":
        print("case | runs | power | FDR per region | pooled FDR | one region | held | seconds")
    parts[arguments.part](arguments.runs)


if __name__ == "__main__":
    main()
