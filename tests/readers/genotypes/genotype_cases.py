import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

CALLS = np.array([[0, 1, 0], [1, 0, 2], [2, 0, 0], [0, -1, 1], [0, 1, 0], [1, 0, 0]], np.int8)
IDS = ["s1", "s2", "s3", "s4", "s5", "s6"]


def noted(genotypes, text):
    return any(text in note for note in genotypes.notes)


def linked(n, p, seed, missing=0.0):
    """Calls in which each variant copies most of an earlier one, sometimes flipped."""
    rng = np.random.default_rng(seed)
    calls = rng.binomial(2, 0.3, (n, p)).astype(np.int8)
    for j in range(1, p):
        source = calls[:, max(0, j - rng.integers(1, 8))]
        copied = rng.random(n) < rng.choice([0, 0.8, 0.97, 1])
        calls[copied, j] = (2 - source if rng.random() < 0.2 else source)[copied]
    calls[rng.random((n, p)) < missing] = -1
    return calls


def run_plink(program, *arguments):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    subprocess.run([program, "--memory", "640", *arguments], check=True, capture_output=True)


def recoded_by_plink(stem, folder, *flags):
    run_plink("plink1.9", "--bfile", stem, "--recode", "A", *flags, "--out", folder / "plink")
    return pd.read_csv(folder / "plink.raw", sep=" ", index_col="IID").iloc[:, 5:]


def assert_equals_raw(genotypes, raw):
    assert list(genotypes.variants["id"] + "_" + genotypes.variants["allele"]) == list(raw)
    assert list(genotypes.samples) == list(raw.index)
    assert_array_equal(genotypes.calls, raw.fillna(-1))


def sibships(families, size, p, seed):
    """Full siblings at unlinked variants, and each one's family."""
    rng = np.random.default_rng(seed)
    parents = rng.random((2, families, 1, 2, p)) < rng.uniform(0.1, 0.5, p)
    from_first = rng.random((2, families, size, p)) < 0.5
    calls = np.where(from_first, parents[..., 0, :], parents[..., 1, :]).sum(axis=0, dtype=np.int8)
    return calls.reshape(-1, p), np.repeat(np.arange(families), size)
