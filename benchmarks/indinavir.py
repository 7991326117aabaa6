"""Which protease mutations drive resistance to indinavir, and how stable is the answer?

A position counts as known if it is among the 34 treatment-selected positions, which are only an
approximate truth.
"""

import argparse
import time
import warnings
from itertools import combinations

import numpy as np
import pandas as pd
from common import data_dir

import localko as lk


def positions(mutations: list[str]) -> set[int]:
    return {int(name[1:].split(".")[0]) for name in mutations}


def describe(runs: list[list[str]], known: set[int]) -> dict[str, str]:
    found = [positions(selected) for selected in runs]
    hits = [len(each & known) for each in found]
    share = [hit / max(len(each), 1) for hit, each in zip(hits, found, strict=True)]
    overlap = [len({*a} & {*b}) / max(len({*a, *b}), 1) for a, b in combinations(runs, 2)]
    return {
        "mutations": f"{np.mean([len(selected) for selected in runs]):.1f}",
        "known positions": f"{np.mean(hits):.1f} ({min(hits)} to {max(hits)})",
        "share known": f"{np.mean(share):.2f} ({min(share):.2f} to {max(share):.2f})",
        "Jaccard": f"{np.mean(overlap):.3f}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=8, help="how many, at least 2")
    parser.add_argument("--first-seed", type=int, default=1)
    parser.add_argument("--draws", type=int, nargs="+", default=[1, 30])
    parser.add_argument("--knockoffs", nargs="+", default=["auto"])
    parser.add_argument("--by", help="a mutation that defines two regions, such as P90.M")
    args = parser.parse_args()
    warnings.simplefilter("ignore", lk.LocalkoWarning)
    X = pd.read_csv(data_dir() / "hiv" / "hiv_indinavir.csv")
    known = set(pd.read_csv(data_dir() / "hiv" / "NP_TSM_PI.tsv", sep="\t")["Position"])

    rows = []
    for knockoffs in args.knockoffs:
        for draws in args.draws:
            options = {"regions": args.by, "knockoffs": knockoffs, "draws": draws, "n_jobs": 1}
            start = time.process_time()
            results = [
                lk.local_knockoffs(X, "log_resistance", fdr=0.2, seed=seed, **options)
                for seed in range(args.first_seed, args.first_seed + args.seeds)
            ]
            seconds = round((time.process_time() - start) / args.seeds, 2)
            for region in results[0].selected:
                label = {"knockoffs": knockoffs, "draws": draws, "region": region}
                runs = [result.selected[region] for result in results]
                rows.append(label | describe(runs, known) | {"CPU s a run": seconds})
    print(pd.DataFrame(rows).to_string(index=False))


if __name__ == "__main__":
    main()
