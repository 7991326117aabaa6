"""The FDR on genotypes whose samples share ancestry or a family, and what localko warns of.

Each study plants effects on real or simulated genotypes, beside an effect of the population or the
family, and analyses them with and without the remedy. The target FDR is 0.2.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import chromosome19
import mice
import numpy as np
import pandas as pd
from common import mean_se
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform

import localko as lk
from localko.readers.genotypes.ancestry import kinship

FDR = 0.2
CAUSES = {"ancestry": "population structure", "relatives": "close relatives"}


def fitted_once(n_states: int = 16) -> Any:
    """The default sampler, but keeping its models, which no outcome enters, from run to run."""
    sampler, models = lk.samplers.GenotypeHMM(n_states), []
    fit = sampler.fit_regions

    def remembered(scopes: Any, seeds: Any) -> list[Any]:
        models[:] = models or fit(scopes, seeds)
        return models

    sampler.fit_regions = remembered
    return sampler


def one_run(
    genotypes: lk.Genotypes, run: int, effects: tuple[int, float], shared: Any, **options: Any
) -> dict[str, float]:
    """``effects`` are a number of SNPs and each one's effect per standard deviation.

    ``shared`` labels the samples that share a normal effect, of variance 1 like the noise.
    """
    rng, X, (k, size) = np.random.default_rng([7, run]), genotypes.calls, effects
    frequency = X.mean(axis=0) / 2
    distinct = ~pd.DataFrame(X.T).duplicated().to_numpy()
    acting = rng.choice(np.flatnonzero(distinct & (np.abs(frequency - 0.5) < 0.49)), k, False)
    y = X[:, acting] / X[:, acting].std(axis=0) @ (size * rng.choice([-1, 1], k))
    y += rng.standard_normal(len(X))
    if shared is not None:
        labels = pd.factorize(shared)[0]
        common = rng.standard_normal(labels.max() + 1)[labels]
        y += common / common.std()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lk.LocalkoWarning)  # They are counted below.
        result = lk.local_knockoffs(genotypes, y, fdr=FDR, seed=run, effects=False, **options)
    chosen = result.table[result.table["selected"]]
    found = list(map(set, chosen["members"] if "members" in chosen else zip(chosen["feature"])))
    truth, said = set(genotypes.variants["id"].iloc[acting]), " ".join(result.warnings)
    return {
        "fdp": sum(not members & truth for members in found) / max(len(found), 1),
        "power": len(truth & set().union(*found)) / k,
        "failing": result.fits[0].diagnosis["share_failing"],
        "any": bool(said),
    } | {cause: words in said for cause, words in CAUSES.items()}


def show(label: str, run: Callable[[int], dict[str, float]], runs: int) -> None:
    table = pd.DataFrame(map(run, range(runs)))
    warned = ", ".join(f"{name} {table[name].mean():.0%}" for name in ("any", *CAUSES))
    print(
        f"{label:42} FDR {mean_se(table['fdp'])}  power {mean_se(table['power'])}  failing "
        f"{table['failing'].mean():.2f}  warnings: {warned}",
        flush=True,
    )


def ancestry(runs: int) -> None:
    """1000 Genomes, pruned, with 15 effects of 0.2 and an effect of the continental population."""
    genotypes = chromosome19.load(pruned=True).with_principal_components(10)
    population = genotypes.phenotypes["super_pop"]
    for label, shared, covariates in (
        ("no effect of ancestry, not adjusted", None, None),
        ("not adjusted", population, None),
        ("adjusted for the population", population, "super_pop"),
        ("adjusted for 10 principal components", population, [f"PC{k}" for k in range(1, 11)]),
    ):
        options = {"covariates": covariates, "knockoffs": fitted_once()}
        show(label, partial(one_run, genotypes, effects=(15, 0.2), shared=shared, **options), runs)


def groups(runs: int) -> None:
    """The same with every SNP, in groups."""
    genotypes = chromosome19.load(pruned=False)
    options = {"covariates": "super_pop", "groups": "auto", "knockoffs": fitted_once()}
    options |= {"effects": (15, 0.2), "shared": genotypes.phenotypes["super_pop"]}
    show("grouped, adjusted for the population", partial(one_run, genotypes, **options), runs)


def states(runs: int) -> None:
    """Ever worse models, under 60 weak effects: when does the FDR suffer?"""
    genotypes = chromosome19.load(pruned=True)
    for n_states in (16, 4, 2, 1):
        options = {"effects": (60, 0.1), "shared": None, "knockoffs": fitted_once(n_states)}
        show(f"{n_states} states", partial(one_run, genotypes, **options), runs)


def simulated_sibships(run: int, size: int, n: int = 1_000, p: int = 300) -> lk.Genotypes:
    """Children of parents whose haplotypes are Markov chains, with a crossover every 50 SNPs."""
    rng = np.random.default_rng([8, run])

    def chain(shape: tuple[int, ...], rate: float) -> np.ndarray:
        return (rng.random((*shape, p)) < np.append(0.5, np.full(p - 1, rate))).cumsum(-1) % 2

    parents, which = chain((2, n // size, 1, 2), 0.3), chain((2, n // size, size), 0.02)
    calls = np.where(which, parents[..., 0, :], parents[..., 1, :]).sum(axis=0).reshape(n, p)
    return lk.Genotypes.from_frame(pd.DataFrame(calls))


def sibships(runs: int) -> None:
    """250 sibships of four, with 15 effects of 0.3 and an effect of the family."""
    family = np.arange(1_000) // 4
    for label, size, shared, clusters in (
        ("unrelated", 1, None, None),
        ("sibships, no clusters", 4, family, None),
        ("sibships as clusters", 4, family, family),
    ):
        options = {"effects": (15, 0.3), "shared": shared, "clusters": clusters}
        show(label, lambda run: one_run(simulated_sibships(run, size), run, **options), runs)  # noqa: B023


def colony(runs: int) -> None:
    """Every third SNP of the mice, in groups, with 6 effects of 0.3 and an effect of the family.

    The data name no families, so the effect is planted on clusters of first-degree relatives.
    """
    whole = mice.load()
    distance = squareform(0.5 - kinship(whole.calls, whole.calls), checks=False)
    family = fcluster(linkage(distance, "average"), 0.5 - 2**-2.5, "distance")
    genotypes = lk.Genotypes(whole.calls[:, ::3], whole.samples, whole.variants.iloc[::3])
    found = genotypes.with_families().phenotypes["family"].to_numpy()
    for label, clusters in (
        ("mice, no clusters", None),
        (f"mice, their {family.max()} families as clusters", family),
        (f"mice, {found.max()} clusters from with_families()", found),
    ):
        options = {"clusters": clusters, "groups": "auto", "knockoffs": fitted_once()}
        show(label, partial(one_run, genotypes, effects=(6, 0.3), shared=family, **options), runs)


STUDIES = {study.__name__: study for study in (ancestry, groups, states, sibships, colony)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--study", action="append", choices=STUDIES, help="by default, all")
    parser.add_argument("--runs", type=int, default=20)
    args = parser.parse_args()
    for name in args.study or STUDIES:
        STUDIES[name](args.runs)
