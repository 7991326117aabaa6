"""The FDR, warnings and coverage with missing values, covariates, curves and dependent rows."""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from common import mean_se
from trust_designs import STUDIES, Case

import localko as lk

# The words by which a warning names a cause that the filter cannot mend.
CAUSES = "not independent|follows the outcome"
COLUMNS = {
    "holes": ["FDR", "power", "cause named"],
    "cost": ["FDR", "power"],
    "covariates": ["FDR", "power", "coverage", "warned"],
    "shapes": ["FDR", "power", "warned"],
    "rows": ["FDR", "cause named", "unwarned FDR"],
    "effects": ["FDR of differences", "coverage"],
    "clean": ["FDR", "power", "warned", "seconds"],
}


def one_run(case: Case, effects: bool, seed: int) -> dict[str, float]:
    """No design has a real difference, so any that is found is false."""
    start = time.process_time()
    result = lk.local_knockoffs(
        case.X, case.y, effects=effects, seed=seed, n_jobs=1, **case.options
    )
    found = {"seconds": time.process_time() - start, "warned": bool(result.warnings)}
    false, true = [], set()
    for region, names in result.selected.items():
        right = set() if region in case.idle else set(names) & set(case.acting)
        false.append((len(names) - len(right), len(names)))
        true |= right
    wrong, size = np.array(false).T
    if result.settings["control"] == "pooled":
        wrong, size = wrong.sum(keepdims=True), size.sum(keepdims=True)
    shares, idle = wrong / size.clip(1), [name in case.idle for name in result.selected]
    found["FDR"] = shares[idle].mean() if any(idle) and len(shares) > 1 else shares.mean()
    found["power"] = len(true) / len(case.acting) if case.acting else np.nan
    found["cause named"] = pd.Series(result.warnings, dtype=str).str.contains(CAUSES).any()
    found["unwarned FDR"] = found["FDR"] * (not found["cause named"])
    if effects:
        truth = dict.fromkeys(case.confounded, 0.0) | case.acting
        slopes = result.effects["feature"].map(truth).astype(float).dropna()
        known = result.effects.loc[slopes.index]
        found["coverage"] = slopes.between(known["low"], known["high"]).mean()
        found["FDR of differences"] = result.differences["differs"].any()
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", nargs="+", choices=STUDIES, default=list(STUDIES))
    parser.add_argument("--only", default="", help="a part of the names of the designs to run")
    parser.add_argument("--scale", type=float, default=1, help="a factor on the numbers of runs")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", lk.LocalkoWarning)
    for study in arguments.studies:
        columns = COLUMNS[study]
        print(f"\n{study}\n\n| Design | Runs | {' | '.join(columns)} |")
        print("|---" * (len(columns) + 2) + "|")
        for name, (design, runs) in STUDIES[study].items():
            if arguments.only not in name:
                continue
            seeds = range(max(2, round(runs * arguments.scale)))
            effects = bool({"coverage", "seconds"} & set(columns))
            cases = ((design(np.random.default_rng([7, seed])), seed) for seed in seeds)
            table = pd.DataFrame(
                [one_run(case, effects, seed) for case, seed in cases], dtype=float
            )
            # The first run also loads the compiled kernels.
            table.loc[0, "seconds"] = np.nan
            cells = (table[column].dropna() for column in columns)
            figures = " | ".join(mean_se(own) if len(own) else "" for own in cells)
            print(f"| {name} | {len(table)} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
