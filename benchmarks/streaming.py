"""The FDR and the power of a run that goes a chromosome at a time, beside one that holds all.

The genotypes are simulated once. The effects, the noise and the knockoffs are new in each run.
"""

import argparse
import tempfile
import warnings
from pathlib import Path
from unittest.mock import patch

import numpy as np
from common import mean_se
from genotype_speed import write_cohort

import localko as lk
from localko._pipeline import streaming
from localko._runtime.seeds import generator
from localko.models.linalg import standardised

PEOPLE, CHROMOSOMES, EACH, EFFECTS, SIZE, FDR = 2_000, 20, 1_000, 40, 0.16, 0.2


def one_run(genotypes: lk.Genotypes, seed: int) -> list[list[float]]:
    """The false discovery proportion and the power, over both sexes: streamed, and then held."""
    rng = generator(seed, "streaming")
    places = rng.choice(genotypes.shape[1], EFFECTS, replace=False)
    signal = standardised(genotypes.calls[:, places], float) @ rng.choice([-SIZE, SIZE], EFFECTS)
    y, acting = signal + rng.standard_normal(PEOPLE), list(genotypes.variants["id"].iloc[places])
    options = {"regions": "sex", "fdr": FDR, "effects": False, "seed": seed}
    results = [lk.local_knockoffs(genotypes, y, **options)]
    with patch.object(streaming, "supply", return_value=None):
        results.append(lk.local_knockoffs(genotypes, y, **options))
    return [
        [
            np.mean([score(found, acting) for found in result.selected.values()])
            for score in (lk.simulate.fdp, lk.simulate.power)
        ]
        for result in results
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=1000)
    args = parser.parse_args()
    warnings.simplefilter("ignore", lk.LocalkoWarning)
    with tempfile.TemporaryDirectory() as folder:
        write_cohort(Path(folder), PEOPLE, CHROMOSOMES, EACH)
        genotypes = lk.read_genotypes(Path(folder, "cohort.bed"), pheno=Path(folder, "pheno.csv"))
        seeds = range(args.first_seed, args.first_seed + args.runs)
        streamed, held = np.array([one_run(genotypes, seed) for seed in seeds]).transpose(1, 2, 0)
    for name, (fdp, power) in (("streamed", streamed), ("held", held), ("less", streamed - held)):
        print(f"{name:10}FDR {mean_se(fdp)}   power {mean_se(power)}")


if __name__ == "__main__":
    main()
