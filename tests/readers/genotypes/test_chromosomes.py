import numpy as np
import pytest

from localko.readers.genotypes.genotypes import read_genotypes
from tests.readers.genotypes.genotype_cases import CALLS, assert_equals_raw, noted, recoded_by_plink


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        (["19", "19", "19"], "chr19", ["19"]),
        (["chrM", "chrM", "chrM"], "MT", ["chrM"]),
        (["22", "23", "23"], "chrX", ["22", "chrX"]),
        (["23", "23", "29"], "X", ["23", "29", "X"]),
        (["1", "1", "10"], "chr01", ["1", "10"]),
    ],
)
def test_two_spellings_of_a_chromosome_are_one_chromosome(plink, first, second, expected):
    other = plink(CALLS[:, :1], "other", sid=["between"], chromosome=[second], bp_position=[150])
    genotypes = read_genotypes([plink(chromosome=first), other])
    assert genotypes.variants["chromosome"].unique().tolist() == expected
    assert noted(genotypes, "Read chromosome") == (len(expected) == len(set(first)))
    if len(expected) == 1:
        assert genotypes.variants["id"].tolist() == ["rs1", "between", "rs2", "rs3"]


@pytest.mark.parametrize(("flags", "x", "y"), [((), 23, 24), (("--cow",), 30, 31)])
def test_the_sex_chromosomes_of_each_species_are_found_from_the_calls(plink, tmp_path, flags, x, y):
    rng, male = np.random.default_rng(0), np.arange(40) % 2 == 0
    chromosome = np.repeat(np.unique([22, 23, 24, x, y]), 60)
    calls = rng.binomial(2, 0.5, (40, len(chromosome))).astype(np.int8)
    calls[np.ix_(male, chromosome >= x)] = 2 * rng.integers(0, 2, (20, 120))
    calls[np.ix_(~male, chromosome == y)] = -1
    path = plink(calls, sex=2 - male, chromosome=chromosome.astype(str))
    raw = recoded_by_plink(path.with_suffix(""), tmp_path, *flags)
    assert_equals_raw(read_genotypes(path), raw)
