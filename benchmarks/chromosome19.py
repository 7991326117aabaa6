"""The semi-synthetic study of Gimenez and Zou (2019) on real genotypes of chromosome 19.

X is 2,504 people of the 1000 Genomes Project in two 1 Mb windows. In each of two regions, 15 SNPs
of its own act on a continuous outcome, each by 0.35 per standard deviation, beside noise of
standard deviation 1. A discovery is false if it holds none of its region's 15 SNPs.
"""

from __future__ import annotations

import argparse
import time
import warnings
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from common import data_dir, mean_se

import localko as lk
from localko.samplers.protocol import RegionModel, Scope

SWITCH = "rs429358"
REGIONS = {
    "snp": {"carriers": f"{SWITCH} >= 1", "non-carriers": f"{SWITCH} == 0"},
    "ancestry": {"African": "super_pop == 'AFR'", "not African": "super_pop != 'AFR'"},
}
DESIGNS = ("pruned", "grouped")
FDR, N_EFFECTS, RAREST = 0.2, 15, 0.01


class FittedOnce:
    """A sampler that keeps each region's model, which no outcome enters, for ``runs`` runs."""

    source = "unfitted"

    def __init__(self, sampler: Any, runs: int) -> None:
        self.sampler, self.runs = sampler, runs
        self.models: dict[bytes, list[RegionModel]] = {}

    def fit(self, X: Any) -> Self:
        self.sampler.fit(X)
        return self

    def sample(self, X: Any, seed: int | None = None) -> Any:
        return self.sampler.sample(X, seed)

    def fit_region(self, scope: Scope, seed: int) -> RegionModel:
        ready = self.models.setdefault(scope.rows.tobytes(), [])
        if not ready:
            ready += [self.sampler.fit_region(scope, seed)] * self.runs
        return ready.pop()


def load(pruned: bool) -> lk.Genotypes:
    folder = data_dir() / "1000g"
    people = pd.read_csv(folder / "samples.csv")[["sample", "super_pop"]]
    files = sorted(folder.glob("*.vcf.gz"))
    return lk.read_genotypes(files, pheno=people, prune=0.7 if pruned else None, keep=[SWITCH])


def make_sampler(name: str) -> Any:
    """``gaussian``, ``hmm`` for the default, or ``hmm8`` for 8 states."""
    if name == "gaussian":
        return lk.samplers.Gaussian()
    return lk.samplers.GenotypeHMM() if name == "hmm" else lk.samplers.GenotypeHMM(int(name[3:]))


def simulate(
    X: pd.DataFrame, masks: Sequence[np.ndarray], effect: float, rng: np.random.Generator
) -> tuple[np.ndarray, list[set[str]]]:
    """An outcome, and the SNPs that act in each region."""
    y, acting = rng.standard_normal(len(X)), []
    for rows in masks:
        inside = X[rows]
        frequency = inside.mean() / 2
        common = inside.columns[np.minimum(frequency, 1 - frequency) >= RAREST]
        chosen = inside[rng.choice(common, N_EFFECTS, replace=False)]
        standardised = ((chosen - chosen.mean()) / chosen.std()).to_numpy()
        y[rows] += standardised @ (effect * rng.choice([-1, 1], N_EFFECTS))
        acting.append(set(chosen.columns))
    return y, acting


def study(
    genotypes: lk.Genotypes,
    split: str,
    sampler: str,
    *,
    grouped: bool,
    runs: int,
    refit: int = 20,
    effect: float = 0.35,
    seed: int = 0,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """One row per run and region. Every sampler gets the same outcomes."""
    X = genotypes.to_frame()
    first = X[SWITCH] >= 1 if split == "snp" else genotypes.phenotypes["super_pop"] == "AFR"
    masks = [first.to_numpy(), ~first.to_numpy()]
    # An exact copy of an earlier SNP is never tested, so it could not be found under its own name.
    candidates = X.loc[:, ~X.T.duplicated()].drop(columns=SWITCH, errors="ignore")
    knockoffs, records = FittedOnce(make_sampler(sampler), refit), []
    for run in range(runs):
        y, acting = simulate(candidates, masks, effect, np.random.default_rng([seed, run]))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", lk.LocalkoWarning)  # counted in the column "credible"
            result = lk.local_knockoffs(
                genotypes, y, regions=REGIONS[split], groups="auto" if grouped else None, fdr=FDR,
                knockoffs=knockoffs, seed=1_000 * seed + run, n_jobs=n_jobs, progress=False,
            )  # fmt: skip
        for region, truth in zip(REGIONS[split], acting, strict=True):
            table = result.table[result.table["region"] == region]
            chosen = table[table["selected"]]
            found = (
                [set(m) for m in chosen["members"]] if grouped else [{f} for f in chosen.feature]
            )
            records.append({
                "region": region,
                "rows": result.regions.loc[region, "n_rows"],
                "tested": len(table),
                "fdp": sum(not members & truth for members in found) / max(len(found), 1),
                "power": len(truth & set().union(*found)) / N_EFFECTS,
                "similarity": result.diagnostics.loc[region, "similarity"],
                "gap": result.diagnostics.loc[region, "gap"],
                "credible": result.diagnostics.loc[region, "credible"],
            })  # fmt: skip
    return pd.DataFrame(records)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--designs", nargs="+", default=DESIGNS, choices=DESIGNS)
    parser.add_argument("--splits", nargs="+", default=list(REGIONS), choices=list(REGIONS))
    parser.add_argument("--samplers", nargs="+", default=["hmm", "gaussian"], help="or hmm8, ...")
    parser.add_argument("--runs", type=int, default=40)
    parser.add_argument("--refit", type=int, default=20, help="runs between fits of the model")
    parser.add_argument("--effect", type=float, default=0.35)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--n-jobs", type=int)
    args = parser.parse_args()
    print(f"Target FDR {FDR}; mean (standard error) over {args.runs} runs")
    print(
        f"{'design':8}{'sampler':9}{'region':13}{'rows':>5}{'tested':>7}  {'FDR':15}{'power':15}"
        "similarity   gap  credible  CPU s"
    )
    for design in args.designs:
        genotypes = load(pruned=design == "pruned")
        for split in args.splits:
            for sampler in args.samplers:
                start = time.process_time()
                runs = study(
                    genotypes, split, sampler, grouped=design == "grouped", runs=args.runs,
                    refit=args.refit, effect=args.effect, seed=args.seed, n_jobs=args.n_jobs,
                )  # fmt: skip
                for region, part in runs.groupby("region", sort=False):
                    mean = part.mean(numeric_only=True)
                    print(
                        f"{design:8}{sampler:9}{region:13}{mean.rows:5.0f}{mean.tested:7.0f}  "
                        f"{mean_se(part.fdp):15}{mean_se(part.power):15}{mean.similarity:10.2f}"
                        f"{mean.gap:6.2f}{mean.credible:10.0%}{time.process_time() - start:7.0f}",
                        flush=True,
                    )


if __name__ == "__main__":
    main()
