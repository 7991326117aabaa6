"""Results to draw and describe. Each is computed once."""

import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

import localko as lk
from localko.result import RegionFit

SCRIPT = "<script>document.title='ran'</script>"
IMAGE = '"><img src=x onerror="document.title=\'ran\'">'
HOSTILE = [SCRIPT, IMAGE, "$x$", r"$\broken{$", "{{ 7 * 7 }}", "_hidden", "W" * 150]


def table(n=600, seed=0):
    """Twelve features, of which the first seven act with alternating signs, and a factor."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n, 12)), columns=[f"f{j}" for j in range(12)])
    y = X.iloc[:, :7].to_numpy() @ np.resize([1.0, -1.0], 7) + rng.normal(size=n)
    return X.assign(sex=rng.choice(["F", "M"], n)), y


def run(X=None, y=None, **options):
    default_X, default_y = table()
    defaults = {"regions": "sex", "knockoffs": "gaussian", "fdr": 0.2, "seed": 1, "n_jobs": 1}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lk.LocalkoWarning)
        X, y = default_X if X is None else X, default_y if y is None else y
        return lk.local_knockoffs(X, y, **defaults | options)


@cache
def plain():
    return run(regions={"low": "f0 <= 0", "women": "sex == 'F'"})


@cache
def hostile():
    X, y = table()
    X = X.rename(columns=dict(zip(X.columns, HOSTILE, strict=False)))
    X[f"<b>{SCRIPT}$y$"] = y
    regions = {f"<i>{IMAGE}": "sex == 'F'", r"$\men$": "sex == 'M'"}
    return run(X, X.columns[-1], regions=regions, draws=2, fdr=0.4)


@cache
def trial():
    """Survival by arm. The marker acts in one arm only; the stage and a cell count, in both."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(800, 4)), columns=["marker", "cells", "noise", "more"])
    X["arm"], X["stage"] = (
        rng.choice(["A", "B"], 800),
        rng.choice(["early", "early", "mid", "late"], 800),
    )
    risk = np.exp(X["marker"] * (X["arm"] == "A") + X["cells"] / 2 + (X["stage"] == "late"))
    X["cells"] *= 1e5
    X.loc[:4, "noise"] = np.nan
    y = (rng.exponential(1 / risk), rng.random(800) < 0.7)
    return run(X, y, regions="arm", knockoffs="auto", missing="drop", fdr=0.05)


@cache
def learned():
    X, y = table(n=1200)
    return run(X, y * np.sign(X["f11"]), regions=lk.Learn(depth=1, candidates=["f11"]))


@cache
def genetic(groups=None):
    rng = np.random.default_rng(0)
    calls = rng.binomial(2, 0.3, (400, 60)).astype(np.int8)
    variants = pd.DataFrame(
        {
            "id": [f"rs{j}" for j in range(60)],
            "chromosome": np.repeat(["2", "10", "X"], 20),
            "position": np.tile(np.arange(1, 21) * 1_000_000, 3),
            "allele": "A",
            "other_allele": "G",
        }
    )
    y = calls[:, ::8].sum(axis=1) + rng.normal(size=400)
    return run(
        lk.Genotypes(calls, pd.Index(range(400)), variants),
        y,
        regions=None,
        groups=groups and dict(groups),
    )


@cache
def tangled(**options):
    """In both sexes the dose acts, and so does the total, which has a near-copy."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(600, 4)), columns=["total", "dose", "noise", "more"])
    X["near"], X["sex"] = X["total"] + 0.01 * rng.normal(size=600), ["F", "M"] * 300
    return run(X, X["total"] - X["dose"] + rng.normal(size=600), **options)


@cache
def linked(**options):
    """Blocks of four variants in close linkage. rs9 lowers y, and rs8 counts the other allele."""
    rng = np.random.default_rng(0)
    haplotypes = np.repeat(rng.random((2, 500, 6)) < 0.4, 4, axis=2)
    calls = (haplotypes ^ (rng.random((2, 500, 24)) < 0.002)).sum(axis=0).astype(np.int8)
    calls[:, 8] = 2 - np.where(np.arange(500) < 30, calls[::-1, 9], calls[:, 9])
    calls[:, 10] = calls[:, 9]
    variants = pd.DataFrame({"id": [f"rs{j}" for j in range(24)], "chromosome": "7"})
    variants = variants.assign(position=np.arange(1, 25) * 1000, allele="A", other_allele="G")
    genotypes = lk.Genotypes(calls, pd.Index(range(500)), variants)
    return run(genotypes, rng.normal(size=500) - calls[:, 9], regions=None, **options)


@cache
def shaped(n_regions, n_found, long_names=False):
    """A result with this many regions and discovered features, made from chosen W."""
    base = plain()
    pad = " of a long and wordy description" * 3 * long_names
    features = [f"feature{pad} {j}{pad}" for j in range(220)]
    fits = []
    for k in range(n_regions):
        W = np.zeros(220)
        W[k:n_found:n_regions] = 1 + np.arange(len(W[k:n_found:n_regions]))
        name = f"region{pad} {k}{pad}"
        sign, first = np.resize([1, -1], 220), base.fits[0]
        fit = RegionFit(
            name,
            name,
            first.rows,
            np.arange(220),
            W[None],
            sign,
            (),
            "",
            "",
            first.diagnosis,
            np.ones(1, int),
        )
        fits.append(fit)
    settings = base.settings | {"statistic": "lasso", "copies": 1}
    names = pd.DataFrame(index=pd.Index(features))
    made = replace(base, fits=tuple(fits), features=names, settings=settings, estimates=None)
    return made.at(base.fdr)
