"""What each learner finds in hourly bike rentals, where the hour's effect depends on the day.

Data: Fanaee-T and Gama (2013). The rows are a time series, so the trees describe these data and the
selections carry no guarantee.
"""

import argparse
import time
import warnings

import pandas as pd
from common import data_dir

import localko as lk
from localko.regions.learn.learner import METHODS

NOT_FEATURES = ["casual", "registered", "instant", "dteday"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--family", choices=["poisson", "gaussian"], default="poisson")
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    bike = pd.read_csv(next((data_dir() / "bike").glob("*.csv")))
    warnings.simplefilter("ignore", lk.LocalkoWarning)
    for method in METHODS:
        roots, start = [], time.process_time()
        for seed in range(1, arguments.seeds + 1):
            result = lk.local_knockoffs(
                bike, "cnt", regions=lk.Learn(method), drop=NOT_FEATURES, family=arguments.family,
                fdr=0.2, seed=seed, n_jobs=1,
            )  # fmt: skip
            split = result.tree.root.split
            roots.append(f"{split.condition(True)} ({split.differing[0]})" if split else "none")
            if seed == 1:
                print(f"\n{result.tree}")
        seconds = (time.process_time() - start) / arguments.seeds
        print(f"{method}, {seconds:.1f} s a run. First split by seed: {'; '.join(roots)}")


if __name__ == "__main__":
    main()
