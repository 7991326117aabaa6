"""Show that a change of layout changes no result.

Run ``python scripts/pins.py FILE`` before the change, which writes W and the tables of some
seeded runs to FILE, and again after it, which compares every digit with that file.
"""

from __future__ import annotations

import json
import sys
import warnings
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

import localko as lk

_TABLES = ("table", "regions", "diagnostics", "effects")


def runs() -> dict[str, tuple[Any, Any, dict[str, Any]]]:
    rng = np.random.default_rng(7)
    X = pd.DataFrame(rng.normal(size=(600, 24))).add_prefix("x")
    X["x1"] += X["x0"]
    mixed = X.assign(sex=rng.choice(["F", "M"], 600), site=rng.choice(list("abcd"), 600))
    holes = X.mask(rng.random(X.shape) < 0.01)
    signal = X.iloc[:, :8].sum(axis=1) * np.where(X["x23"] > 0, 1, 0.2)
    y = signal + rng.normal(size=600)
    survival = (rng.exponential(np.exp(-signal / 3)), rng.random(600) < 0.8)
    calls = (np.cumsum(rng.normal(size=(2, 600, 40)), axis=2) > 0).sum(axis=0)
    trait = calls[:, ::5].sum(axis=1) + rng.normal(size=600)
    litters = mixed.assign(litter=np.arange(600) // 3)
    where = pd.DataFrame({"id": [f"rs{j}" for j in range(40)], "chromosome": np.arange(40) // 20})
    genotypes = lk.Genotypes.from_frame(pd.DataFrame(calls, columns=where["id"]), where)
    per_feature = lk.Learn(depth=1, per_feature=True)
    classical = {
        "gaussian": (X, y, {}),
        "sequential": (mixed, y, {"regions": "sex"}),
        "binary": (X, y > 0, {"statistic": "logistic"}),
        "survival": (X, survival, {"covariates": ["x22"]}),
        "counts": (X, rng.poisson(np.exp(signal / 5)), {"family": "poisson"}),
        "paired": (X, y, {"regions": ["x23 > 0"], "membership": "paired", "statistic": "ols"}),
        "pooled": (mixed, y, {"regions": "sex", "control": "pooled", "draws": 3}),
        "groups": (X, y, {"groups": "auto", "resolution": 0.5, "statistic": "lasso_path"}),
        "scan": (X, y, {"regions": lk.Learn(depth=1)}),
        "greedy": (X, y, {"regions": lk.Learn("greedy", 1)}),
        "imputed": (holes, y, {"missing": "impute"}),
        "hmm": (calls, trait, {"knockoffs": "hmm"}),
        "markov": (calls, trait, {"knockoffs": "markov"}),
    }
    further = {
        "clusters": (litters, y, {"regions": "sex", "clusters": "litter"}),
        "gaussian clusters": (X, y, {"clusters": litters["litter"]}),
        "per feature": (X, y, {"regions": per_feature}),
        "per feature, split": (holes, y, {"regions": per_feature, "draws": 2, "missing": "impute"}),
        "streamed": (genotypes, trait, {}),
        "streamed groups": (genotypes, trait, {"groups": "auto", "regions": "rs3 > 0"}),
        "streamed draws": (genotypes, trait, {"draws": 2}),
    }
    return {
        name: (X, y, {"statistic": "lasso"} | options)
        for name, (X, y, options) in classical.items()
    } | {
        f"{name}, default statistic": (X, y, options | {"statistic": "auto"})
        for name, (X, y, options) in (classical | further).items()
    }


def pin(X: Any, y: Any, options: dict[str, Any]) -> dict[str, Any]:
    # Limits this low stream all genotypes.
    with (
        patch("localko.readers.genotypes.genotypes.MOST_HELD", 0),
        patch.multiple("localko._pipeline.streaming", SHORTLISTED=20, _FEWEST_PER_REGION=20),
    ):
        result = lk.local_knockoffs(X, y, fdr=0.2, seed=3, **options)
    tables = {name: getattr(result, name).to_csv() for name in _TABLES}
    return tables | {"W": {region: W.to_numpy().tolist() for region, W in result.W.items()}}


def main(path: Path) -> int:
    warnings.simplefilter("ignore", lk.LocalkoWarning)
    now = {name: pin(*run) for name, run in runs().items()}
    if not path.exists():
        path.write_text(json.dumps(now))
        print(f"Pinned {len(now)} runs in {path}.")
        return 0
    then = json.loads(path.read_text())
    changed = [
        f"{run} ({part})" for run in now for part in now[run] if now[run][part] != then[run][part]
    ]
    print(f"Changed: {', '.join(changed)}." if changed else f"All {len(now)} runs are unchanged.")
    return int(bool(changed))


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
