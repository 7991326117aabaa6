"""Programs written against release 0.1.0, which must keep working.

They use only what that release had, and pass on it too. Add to them, but never edit one to suit a
change. The effects are so strong that no assertion depends on a seed, a sampler or a default.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def study():
    """400 people. x0 to x5 raise the outcome in both sexes, and x6 to x9 do nothing."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(400, 10))).add_prefix("x")
    table["age"], table["sex"] = rng.uniform(20, 80, 400), np.tile(["F", "M"], 200)
    table["bp"] = table.iloc[:, :6].sum(axis=1) + rng.normal(size=400)
    return table


@pytest.fixture
def acting():
    return {f"x{j}" for j in range(6)}


@pytest.fixture
def calls():
    """Writes cohort.bed and pheno.csv for 300 people, in whom rs0 to rs5 raise the height."""
    rng = np.random.default_rng(0)
    values = rng.binomial(2, 0.3, (300, 12)).astype(np.int8)
    people, snps = [f"p{i}" for i in range(300)], [f"rs{j}" for j in range(12)]
    places = {"chromosome": ["1"] * 12, "bp_position": range(1000, 13000, 1000)}
    alleles = {"allele_1": ["A"] * 12, "allele_2": ["G"] * 12}
    to_bed(Path("cohort.bed"), values, {"iid": people, "sid": snps} | places | alleles)
    height = 170 + 3 * values[:, :6].sum(axis=1) + rng.normal(size=300)
    pd.DataFrame({"person": people, "height": height}).to_csv("pheno.csv", index=False)
    return pd.DataFrame(values, people, snps)


@pytest.fixture
def untidy():
    """Writes untidy.txt, which needs every option of the table reader, from a frame."""

    def write(table):
        table = table.assign(code=range(len(table)), zone=np.resize(["NA", "Süd"], len(table)))
        table.loc[0, "x9"] = np.nan
        text = table.to_csv(sep=";", decimal=",", na_rep="unknown", index=False)
        Path("untidy.txt").write_text(f"A title\n{text}", encoding="cp1252")

    return write
