"""HDL cholesterol by sex in heterogeneous stock mice (Valdar et al., 2006), with grouped SNPs.

This shows a whole genome going through the filter. The mice are related, so their families are
found from the calls and given as clusters.
"""

from __future__ import annotations

import argparse
import time

import pandas as pd
from common import data_dir

import localko as lk


def load() -> lk.Genotypes:
    """The mice whose HDL was measured."""
    folder = data_dir() / "mice"
    variants = pd.read_csv(folder / "map.csv", dtype={"chr": str})
    variants = variants.assign(position=(variants.pop("mbp") * 1e6).round().astype(int))
    variants = variants.rename(columns={"snp_id": "id", "chr": "chromosome"}).drop(
        columns="alleles"
    )
    genotypes = lk.Genotypes.from_frame(pd.read_csv(folder / "geno.csv.gz"), variants)
    phenotypes = pd.read_csv(folder / "pheno.csv", index_col="SUBJECT.NAME")
    phenotypes = phenotypes[["GENDER", "Biochem.HDL"]].set_axis(["sex", "HDL"], axis=1).dropna()
    return genotypes.with_phenotypes(phenotypes, "index", plink_codes=False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fdr", type=float, default=0.2)
    parser.add_argument("--resolution", type=float, default=0.7)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--n-jobs", type=int)
    args = parser.parse_args()
    genotypes = load().with_families()
    print(genotypes)
    start = time.process_time()
    result = lk.local_knockoffs(
        genotypes, "HDL", regions="sex", groups="auto", resolution=args.resolution, fdr=args.fdr,
        clusters="family", seed=args.seed, n_jobs=args.n_jobs,
    )  # fmt: skip
    print(f"\n{len(result.features):,} groups; {time.process_time() - start:.0f} CPU seconds\n")
    checks = result.diagnostics[["credible", "gap", "similarity"]]
    print(result.regions[["n_rows", "n_selected"]].join(checks).to_string())
    ranked = result.table.sort_values(["region", "W"], ascending=[True, False])
    columns = ["region", "feature", "chromosome", "position", "W", "qvalue", "selected"]
    print(f"\nThe largest W:\n{ranked.groupby('region').head(3)[columns].to_string(index=False)}")


if __name__ == "__main__":
    main()
