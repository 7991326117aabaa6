"""A person is a pair of FID and IID wherever both sides of a join have the two."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from localko.errors import LocalkoError
from localko.readers.genotypes.genotypes import Genotypes, read_genotypes
from tests.readers.genotypes.genotype_cases import CALLS, IDS, run_plink

OWN = [f"A {name} {k}.5" for k, name in enumerate(IDS, 20)]
OTHER = [f"B {name} {k}.5" for k, name in enumerate(IDS, 40)]


@pytest.mark.parametrize("header", [[], ["FID IID bmi"]])
@pytest.mark.parametrize("rows", [OTHER + OWN[::-1], OWN[:3] + OTHER[3:]])
def test_the_join_equals_that_of_plink(plink, tmp_path, header, rows):
    path, pheno = plink(fid=["A"] * 6), tmp_path / "pheno.txt"
    pheno.write_text("\n".join(header + rows) + "\n")
    out = tmp_path / "out"
    flags = "--pheno", pheno, "--allow-no-sex", "--prune", "--make-bed", "--out", out
    run_plink("plink1.9", "--bfile", path.with_suffix(""), *flags)
    expected = pd.read_csv(out.with_suffix(".fam"), sep=" ", header=None, index_col=1)[5]
    late = read_genotypes(path).filter().with_phenotypes(pheno)
    for genotypes in (read_genotypes(path, pheno=pheno), late):
        assert genotypes.phenotypes.iloc[:, 0].to_dict() == expected.to_dict()


def test_other_people_with_the_same_iids_are_not_joined(plink, tmp_path):
    path = plink(fid=["A"] * 6)
    table = pd.DataFrame({"FID": "B", "IID": IDS, "bmi": 1.5})
    as_table = pd.DataFrame(CALLS.clip(0)).assign(FID="A", IID=IDS)
    for genotypes in (read_genotypes(path), Genotypes.from_frame(as_table)):
        with pytest.raises(LocalkoError, match=r"FID and IID B s1.* they have A s1"):
            genotypes.with_phenotypes(table)
        for same in (table.drop(columns="FID"), table.assign(FID=0)):
            assert len(genotypes.with_phenotypes(same)) == 6
    with pytest.raises(LocalkoError, match="no sample id in common"):
        read_genotypes([path, plink(name="b", fid=["B"] * 6, sid=list("xyz"))])


@pytest.mark.parametrize("samples", ["s3 s2 s1", "A_s3 A_s2 A_s1"])
def test_a_vcf_joins_plink_files_by_iid_or_as_plink_exports_it(plink, vcf, samples):
    files = [plink(fid=["A"] * 6), vcf("2 5 v A G . . . GT 0/0 0/1 1/1", samples=samples)]
    table = pd.DataFrame({"FID": list("AAAB"), "IID": ["s1", "s2", "s3", "s1"], "y": [5, 6, 7, 8]})
    for order in (files, files[::-1]):
        genotypes = read_genotypes(order, pheno=table, keep_allele_order=True)
        both = genotypes.to_frame().join(genotypes.phenotypes).sort_values("y")
        assert_array_equal(both[["y", "rs1", "v"]], [[5, 0, 2], [6, 1, 1], [7, 2, 0]])


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("0 s1 nan\n0 s2 2.5\n0 s3 3.5", {}),
        ("0 s1 EUR NA\n0 s2 AFR 2.5\n0 s3 EUR 3.5", {}),
        ("0 s1 NA\n0 s2 2.5\n0 s3 3.5", {"header_row": 0, "id_column": "x1"}),
        ("s1 NA\ns2 2.5\ns3 3.5", {}),
        ("FID IID\ty\n0 s1\tNA\n0 s2\t2.5\n0 s3\t3.5", {}),
    ],
)
def test_the_first_person_is_never_taken_for_a_header(joined, text, options):
    assert_array_equal(joined(text, **options).phenotypes.iloc[:, -1], [np.nan, 2.5, 3.5])
