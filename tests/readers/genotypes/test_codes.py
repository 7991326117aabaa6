import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from localko.readers.genotypes.codes import read_outcome
from localko.readers.genotypes.genotypes import read_genotypes
from tests.readers.genotypes.genotype_cases import IDS, noted

CODED, STATUS = [1, 2, 0, 1, 2, 1], [0, 1, np.nan, 0, 1, 0]


def rows(values, before=""):
    return "".join(f"0 {name} {before} {value}\n" for name, value in zip(IDS, values, strict=True))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (rows(CODED), {}),
        (rows(CODED), {"header_row": 0, "outcome": "x2"}),
        (rows(CODED, "EUR"), {}),
        (rows(CODED, "EUR"), {"header_row": 0, "outcome": "x3"}),
    ],
)
def test_a_status_is_recoded_in_files_without_a_header(joined, text, options):
    assert_array_equal(joined(text, **options).phenotypes.iloc[:, -1], STATUS)


def test_a_word_among_the_statuses_of_a_fam_file_is_missing(plink):
    genotypes = read_genotypes(plink(pheno=["1", "2", "x", "1", "2", "1"]))
    assert_array_equal(genotypes.phenotypes["phenotype"], STATUS)
    assert noted(genotypes, "Read 'x' as missing")


def test_none_is_missing_in_plinks_layout_only(joined):
    body = rows(["EUR", "NONE", "AFR"] * 2)
    assert joined("#FID IID pop\n" + body).phenotypes["pop"].isna().sum() == 2
    assert joined("#FID IID pop\n" + body, plink_codes=False).phenotypes["pop"].notna().all()
    assert joined("k id pop\n" + body).phenotypes["pop"].notna().all()


def test_a_status_with_any_name_waits_until_it_is_the_outcome(joined):
    genotypes = joined("FID IID T2D\n" + rows(CODED))
    assert genotypes.phenotypes["T2D"].tolist() == CODED and genotypes.plink_coded == ("T2D",)
    assert genotypes.filter().plink_coded == ("T2D",)
    assert joined("FID IID T2D\n" + rows(CODED), plink_codes=False).plink_coded == ()


@pytest.mark.parametrize(
    ("plink_coded", "family", "expected", "warned"),
    [
        (True, "auto", STATUS, False),
        (False, "binomial", STATUS, False),
        (False, "auto", CODED, True),
        (True, "gaussian", CODED, False),
    ],
)
def test_an_outcome_of_0_1_and_2(plink_coded, family, expected, warned):
    values, _, warnings = read_outcome(pd.Series(CODED, name="T2D"), plink_coded, family)
    assert_array_equal(values, expected)
    assert bool(warnings) == warned


@pytest.mark.parametrize("name", ["status", "dx", "diagnosis", "trait", "y"])
def test_a_vague_name_makes_no_case_status(joined, name):
    assert joined(f"FID IID {name}\n" + rows(CODED)).phenotypes[name].tolist() == CODED
