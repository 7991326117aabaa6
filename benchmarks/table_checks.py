"""Site codes, repeated rows and repeated visits: the FDR, and how often each is noticed."""

import argparse
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from common import mean_se

import localko as lk
from localko.data.prepare import prepare
from localko.data.source import open_source

ACTING = [f"x{j}" for j in range(10)]


def grouped(rng: np.random.Generator, group: Any, share: float, effect: float) -> pd.DataFrame:
    """50 features and an outcome's noise, with this ``share`` of their variance between groups."""
    between, within = rng.normal(size=(group.max() + 1, 51)), rng.normal(size=(len(group), 51))
    values = np.sqrt(share) * between[group] + np.sqrt(1 - share) * within
    table = pd.DataFrame(values[:, :50]).add_prefix("x")
    return table.assign(y=table[ACTING] @ rng.choice([-effect, effect], 10) + values[:, 50])


def sites(rng: np.random.Generator) -> pd.DataFrame:
    # The name gives nothing away, so the codes must show in the data.
    site = rng.integers(20, size=2_000)
    return grouped(rng, site, 0.25, 0.15).assign(unit=site + 1)


def visits(rng: np.random.Generator) -> pd.DataFrame:
    patient = np.arange(1_000) // 4
    return grouped(rng, patient, 0.6, 0.25).assign(patient_id=patient)


def independent(rng: np.random.Generator) -> pd.DataFrame:
    return grouped(rng, np.arange(300), 0, 0.25)


def doubled(rng: np.random.Generator) -> pd.DataFrame:
    return pd.concat([independent(rng)] * 2)


CASES: dict[str, tuple[Callable[[np.random.Generator], pd.DataFrame], dict[str, Any]]] = {
    "Site codes as a covariate": (sites, {"covariates": "unit"}),
    "Site codes among the features": (sites, {}),
    "Site codes kept as numbers": (sites, {"covariates": "unit", "keep": "unit"}),
    "Independent rows": (independent, {}),
    "Every row twice": (doubled, {}),
    "Four visits, id dropped": (visits, {"drop": "patient_id"}),
}


def discrete_tables(runs: int) -> Iterator[pd.DataFrame]:
    """Independent rows of 2 to 40 correlated columns with 2 to 5 values, some of them rare."""
    for seed in range(runs):
        rng = np.random.default_rng([seed, 15])
        n, p = rng.choice([50, 200, 1_000, 5_000]), rng.choice([2, 3, 5, 8, 12, 16, 24, 40])
        latent = rng.uniform(0, 2) * rng.normal(size=(n, 1)) + rng.normal(size=(n, p + 1))
        cuts = (
            np.quantile(x, np.sort(rng.uniform(0.05, 0.95, rng.integers(1, 5)))) for x in latent.T
        )
        columns = map(np.digitize, latent.T, cuts)
        yield pd.DataFrame(dict(zip(["y", *(f"x{j}" for j in range(p))], columns, strict=True)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=50)
    runs = parser.parse_args().runs
    warnings.simplefilter("ignore", lk.LocalkoWarning)
    print("| Data | FDR | Power | Read as labels | Warned of dependence |\n" + "|---" * 5 + "|")
    for name, (draw, options) in CASES.items():
        rows = []
        for seed in range(runs):
            table = draw(np.random.default_rng([seed, 14]))
            result = lk.local_knockoffs(
                table, "y", fdr=0.2, effects=False, seed=seed, n_jobs=1, **options
            )
            found = set(result.selected["all"]) - {"unit"}
            false, power = len(found - {*ACTING}) / max(len(found), 1), len(found & {*ACTING}) / 10
            rows.append((false, power, *noticed(result)))
        false, power, labels, dependence = np.transpose(rows)
        shares = f"{labels.mean():.0%} | {dependence.mean():.0%}"
        print(f"| {name} | {mean_se(false)} | {power.mean():.2f} | {shares} |", flush=True)
    options = {"family": "gaussian", "missing": "error", "seed": 0, "impute_calls": None}
    alarms = [
        noticed(prepare(open_source(t, "y"), (), **options)) for t in discrete_tables(10 * runs)
    ]
    labels, dependence = np.mean(alarms, axis=0)
    print(f"\n{len(alarms)} discrete tables: labels {labels:.1%}, dependence {dependence:.1%}")


def noticed(said: Any) -> tuple[bool, bool]:
    return (
        any("Read as labels" in note for note in said.notes),
        any("not independent" in warning for warning in said.warnings),
    )


if __name__ == "__main__":
    main()
