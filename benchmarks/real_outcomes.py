"""The default filter on real data, at q = 0.1: planted effects, and the data's own outcomes.

`planted` gives the FDR and power with few effects, where a poor feature model has nowhere to hide.
`known` counts the seeds in which a well-known predictor is found in each subgroup. `stable` gives
the overlap between seeds with 20 draws.
"""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from itertools import combinations
from typing import Any

import mice
import numpy as np
import pandas as pd
from common import data_dir, mean_se

import localko as lk
from localko import simulate
from localko._runtime import seeds
from localko._runtime.parallel import map_threads, resources


def table(path: str) -> Callable[[], pd.DataFrame]:
    return lambda: lk.read_table(data_dir() / path)


def cross(name: str, suffix: str, *phenotypes: str) -> lk.Genotypes:
    calls = pd.read_csv(data_dir() / "crosses" / f"{name}{suffix}", index_col=0)
    variants = pd.read_csv(data_dir() / "crosses" / f"{name}_map.csv", dtype=str)
    variants = variants.set_axis(["id", "chromosome", "position"], axis=1)
    variants["position"] = (variants["position"].astype(float) * 1e6).round().astype(int)
    genotypes = lk.Genotypes.from_frame(calls[variants["id"]], variants)
    return genotypes.with_phenotypes(calls[list(phenotypes)], "index", plink_codes=False)


@dataclass(frozen=True)
class Analysis:
    """``expected`` are features, or for genotypes chromosomes."""

    load: Callable[[], Any]
    outcome: Any
    by: str
    expected: tuple[str, ...]
    options: dict[str, Any] = field(default_factory=lambda: {"missing": "drop"})

    def run(self, data: Any, seed: int, **more: Any) -> lk.Result:
        options = self.options | more
        return lk.local_knockoffs(
            data, self.outcome, regions=self.by, effects=False, seed=seed, **options
        )


TABLES = {
    "rotterdam": Analysis(table("trials/rotterdam.csv"), ("dtime", "death"), "meno", ("nodes",)),
    "actg175": Analysis(table("actg175/baseline.csv"), ("days", "cens"), "treat", ("cd40",)),
    "ist": Analysis(table("trials/ist.csv"), "ID14", "RXASP", ("AGE", "RCONSC")),
    "nhanes": Analysis(table("nhanes/adults.csv.gz"), "BPSysAve", "Gender", ("Age",)),
}
_agouti = partial(cross, "b6btbr", ".csv.gz", "agouti_tan", "Sex")
_nf1 = partial(cross, "nf1", ".csv", "affected", "from.mom")
GENOMES = {
    f"{name}{', grouped' * bool(groups)}": Analysis(*arguments, {"groups": groups})
    for name, arguments in {
        "agouti": (_agouti, "agouti_tan", "Sex", ("2",)),
        "hdl": (mice.load, "HDL", "sex", ("1",)),
        "nf1": (_nf1, "affected", "from.mom", ("15", "19")),
    }.items()
    for groups in (None, "auto")
}


def known(args: argparse.Namespace) -> None:
    for name, analysis in _chosen(TABLES | GENOMES, args).items():
        results = _repeat(partial(analysis.run, analysis.load()), args, 10)
        tables = [result.table[result.table["selected"]] for result in results]
        for region in results[0].selected:
            own = [t[t["region"] == region] for t in tables]
            found = [set(t.get("chromosome", t["feature"])) for t in own]
            hits = ", ".join(f"{e}: {sum(e in f for f in found)}" for e in analysis.expected)
            size = np.mean([len(t) for t in own])
            print(f"  {name:<17}{region:<22}{size:4.1f} selected; seeds of {len(own)} with {hits}")


def stable(args: argparse.Namespace) -> None:
    for name, analysis in _chosen(TABLES, args).items():
        results = _repeat(partial(analysis.run, analysis.load(), draws=20), args, 5)
        overlap, sizes = [], []
        for region in results[0].selected:
            lists = [set(result.selected[region]) for result in results]
            overlap += [len(a & b) / max(len(a | b), 1) for a, b in combinations(lists, 2)]
            sizes += map(len, lists)
        print(f"  {name:<17}Jaccard {np.mean(overlap):.3f}, {np.mean(sizes):.1f} selected")


def _features(path: str, *left_out: str) -> pd.DataFrame:
    return table(path)().drop(columns=list(left_out)).dropna()


def _chromosome_19() -> lk.Genotypes:
    return lk.read_genotypes(sorted((data_dir() / "1000g").glob("*.vcf.gz")), maf=0.05, prune=0.7)


FEATURES: dict[str, Callable[[], Any]] = {
    "actg175": partial(_features, "actg175/baseline.csv", "pidnum", "days", "cens", "zprior"),
    "nhanes": partial(_features, "nhanes/adults.csv.gz", "ID", "BPSysAve"),
    "hiv": partial(_features, "hiv/hiv_indinavir.csv", "log_resistance"),
    "chromosome 19": _chromosome_19,
}


def _plant(X: Any, n_effects: int, size: float, seed: int) -> tuple[float, float]:
    rng = seeds.generator(seed, "planted", n_effects, size)
    columns = pd.DataFrame(X.calls, columns=X.variants["id"]) if hasattr(X, "calls") else X
    acting, y = rng.choice(columns.columns, n_effects, replace=False), rng.normal(size=len(columns))
    for name in acting:
        x = columns[name]
        if not pd.api.types.is_numeric_dtype(x):
            x = rng.normal(size=x.nunique())[pd.factorize(x)[0]]
        y += rng.choice([-1, 1]) * size / np.sqrt(len(y)) * np.asarray((x - x.mean()) / x.std())
    selected = lk.local_knockoffs(X, y, effects=False, seed=seed).selected["all"]
    return simulate.fdp(selected, acting), simulate.power(selected, acting)


def planted(args: argparse.Namespace) -> None:
    """Sizes are in standard errors of a marginal slope."""
    for name, load in _chosen(FEATURES, args).items():
        X = load()
        for n_effects, size in ((0, 0), (2, 5), (2, 40), (10, 5), (10, 40)):
            fdp, power = zip(*_repeat(partial(_plant, X, n_effects, size), args, 60), strict=True)
            label = f"{name:<15}{n_effects:>3} effects of {size:<4}"
            print(f"  {label}FDR {mean_se(fdp)}  power {mean_se(power)}", flush=True)


def _chosen(options: dict[str, Any], args: argparse.Namespace) -> dict[str, Any]:
    return {name: one for name, one in options.items() if not args.data or name in args.data}


def _repeat(run: Callable[[int], Any], args: argparse.Namespace, usual: int) -> list[Any]:
    with resources():
        return map_threads(run, range(args.first_seed, args.first_seed + (args.runs or usual)))


def main() -> None:
    studies = {study.__name__: study for study in (planted, known, stable)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--study", action="append", choices=studies, help="by default, all")
    parser.add_argument("--data", action="append", choices=TABLES | GENOMES | FEATURES)
    parser.add_argument("--runs", type=int, help="by default 60, 10 and 5")
    parser.add_argument("--first-seed", type=int, default=1000)
    args = parser.parse_args()
    warnings.simplefilter("ignore", lk.LocalkoWarning)
    for name in args.study or studies:
        print(name)
        studies[name](args)


if __name__ == "__main__":
    main()
