"""FDR, power and warnings on real feature tables, under every shape and amount of planted effect.

Each cell is a set of `calibrate` runs with default settings. The command fails if a cell's FDR is
above the target by two standard errors, without a warning, both at first and on fresh seeds.
"""

import argparse
import time
from collections.abc import Callable

import numpy as np
import pandas as pd
from common import data_dir

import localko as lk
from localko.simulate.planting import SHAPES


def shared(path: str, *drop: str) -> Callable[[], pd.DataFrame]:
    return lambda: lk.read_table(data_dir() / path).dropna().drop(columns=list(drop))


def from_sklearn(name: str) -> Callable[[], pd.DataFrame]:
    def load() -> pd.DataFrame:
        from sklearn import datasets

        return getattr(datasets, f"load_{name}")(as_frame=True).data

    return load


def election() -> pd.DataFrame:
    from statsmodels.datasets import anes96

    return anes96.load_pandas().data.drop(columns="popul")


def mice() -> pd.DataFrame:
    table = lk.read_table(data_dir() / "mice" / "pheno.csv").filter(regex=r"^Biochem\.(?!Date)")
    return table.loc[:, table.isna().mean() < 0.15].dropna()


def snps(path: str) -> Callable[[], pd.DataFrame]:
    """SNPs pruned at a correlation of 0.7, as a plain table."""

    def load() -> pd.DataFrame:
        genotypes = lk.read_genotypes(data_dir() / path, prune=0.7)
        table = pd.DataFrame(genotypes.calls, columns=genotypes.variants["id"].to_list())
        return table[(table >= 0).all(axis=1)]

    return load


# Outcomes and ids are left out. Near-functions of other columns, such as BMI, are kept on purpose.
TABLES = {
    "nhanes": shared("nhanes/adults.csv.gz", "ID", "BPSysAve"),
    "ist": shared("trials/ist.csv", "ID14"),
    "hiv": shared("hiv/hiv_indinavir.csv", "log_resistance"),
    "actg175": shared("actg175/baseline.csv", "pidnum", "days", "cens", "zprior"),
    "colon": shared("trials/colon.csv", "id", "time", "status"),
    "gbsg2": shared("trials/gbsg2.csv", "time", "cens"),
    "rotterdam": shared("trials/rotterdam.csv", "pid", "dtime", "death"),
    "lct": snps("lct/LCT.bed"),
    "mice": mice,
    "election": election,
    **{name: from_sklearn(name) for name in ("breast_cancer", "diabetes", "digits", "wine")},
}


def cells(X: pd.DataFrame, runs: int, seed: int, **options: object) -> pd.DataFrame:
    """``runs`` runs of each shape, with many effects and with few."""
    shapes = options.pop("shapes", SHAPES)
    return lk.calibrate(
        X, shapes=shapes, runs=2 * len(shapes) * runs, seed=seed, **options
    ).scenarios


def doubtful(table: pd.DataFrame, fdr: float) -> pd.Series:
    return (table["fdr"] - 2 * table["fdr_se"] > fdr) & (table["not_credible"] < 0.9)


def show(name: str, table: pd.DataFrame) -> None:
    for (shape, amount), cell in table.iterrows():
        print(
            f"{name:14}{shape:10}{amount:6}{cell.n_effects:4.0f}{cell.runs:6.0f}   "
            f"{cell.fdr:.3f} ({cell.fdr_se:.3f})   {cell.power:.2f} ({cell.power_se:.2f})"
            f"{cell.not_credible:8.0%}",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--knockoffs", default="auto")
    parser.add_argument("--family", default="gaussian")
    parser.add_argument("--fdr", type=float, default=0.2)
    parser.add_argument("--effect", type=float, help="per standard deviation; as calibrate's")
    parser.add_argument("--rows", type=int, default=2000, help="the most, taken at random")
    parser.add_argument("--runs", type=int, default=40, help="in each cell")
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--n-jobs", type=int)
    args = parser.parse_args()
    options = {
        name: getattr(args, name) for name in ("knockoffs", "family", "fdr", "effect", "n_jobs")
    }
    print(f"{'table':14}{'shape':10}{'effects':10}  runs   FDR (s.e.)      power (s.e.)  warned")
    failed = []
    for name in args.tables:
        X, start = TABLES[name](), time.process_time()
        X = X.iloc[np.sort(np.random.default_rng(args.seed).permutation(len(X))[: args.rows])]
        table = cells(X, args.runs, args.seed, **options)
        show(name, table)
        if (again := doubtful(table, args.fdr)).any():
            shapes = list(table.index[again].unique("shape"))
            repeated = cells(X, 2 * args.runs, args.seed + 1, shapes=shapes, **options)
            show("  fresh seeds", repeated := repeated.loc[table.index[again]])
            failed += [(name, *cell) for cell in repeated.index[doubtful(repeated, args.fdr)]]
        print(f"  {len(X):,} x {X.shape[1]}, {time.process_time() - start:.0f} CPU s", flush=True)
    if failed:
        raise SystemExit(f"Above the target with no warning: {failed}")


if __name__ == "__main__":
    main()
