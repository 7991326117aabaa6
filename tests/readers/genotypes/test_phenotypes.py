import numpy as np
import pandas as pd
import pytest

from localko.cli import commands
from localko.cli.parser import build_parser
from localko.data.source import open_source
from localko.errors import LocalkoError
from localko.readers.genotypes.genotypes import Genotypes, read_genotypes
from tests.readers.genotypes.genotype_cases import CALLS, IDS, noted

TRAITS = pd.DataFrame({"IID": IDS, "y": np.arange(6) + 0.5, "site": list("aabbcc")})
COVARIATES = pd.DataFrame({"who": IDS[:0:-1], "age": [65, 64, 63, 62, 61], "site": list("ccbba")})


def test_several_tables_are_joined_on_their_own_ids(plink, tmp_path):
    TRAITS.to_csv(tmp_path / "traits.txt", sep=" ", index=False)
    genotypes = read_genotypes(
        plink(), pheno=[tmp_path / "traits.txt", COVARIATES], id_column="who"
    )
    assert list(genotypes.phenotypes) == ["y", "site", "age"]
    assert genotypes.phenotypes.loc["s2"].tolist() == [1.5, "a", 61]
    assert noted(genotypes, "no row in phenotype table 2 (s1)")
    with pytest.raises(LocalkoError, match=r"column 'site', and they differ for 3 samples"):
        genotypes.with_phenotypes([TRAITS, COVARIATES.assign(site="c")])


def test_the_command_line_joins_files_and_keeps_what_it_names_of_the_fam(plink, tmp_path):
    flags = ["run", str(plink(sex=[1, 2] * 3)), "--outcome", "score", "--family", "gaussian"]
    for name, values in (("age", [7, 8, 9] * 2), ("score", [0, 1, 2] * 2)):
        pd.DataFrame({"IID": IDS, name: values}).to_csv(tmp_path / name, index=False)
        flags += ["--pheno", str(tmp_path / name)]
    flags += ["--covariate", "sex"]
    table = commands._read(build_parser().parse_args(flags)).phenotypes
    assert table.loc["s3"].to_dict() == {"sex": 1, "age": 9, "score": 2}


def test_files_without_a_header_number_their_columns_on(plink, tmp_path):
    for k in (3, 4):
        (tmp_path / f"{k}.txt").write_text("".join(f"0 {name} {k}.5\n" for name in IDS))
    genotypes = read_genotypes(plink(), pheno=[tmp_path / "3.txt", tmp_path / "4.txt"])
    assert genotypes.phenotypes.iloc[0].to_dict() == {"PHENO1": 3.5, "PHENO2": 4.5}


def test_any_option_of_read_table_applies(plink, tmp_path):
    pytest.importorskip("pyreadstat")
    table = pd.DataFrame({"id": IDS, "arm": np.int8([3, 4] * 3)})
    table.to_stata(tmp_path / "p.dta", write_index=False, value_labels={"arm": {3: "a", 4: "b"}})
    genotypes = read_genotypes(plink(), pheno=tmp_path / "p.dta", value_labels=False)
    assert genotypes.phenotypes["arm"].tolist() == [3, 4] * 3


def test_a_fam_file_with_no_phenotype_points_to_pheno(plink):
    genotypes = read_genotypes(plink(sex=[1, 2] * 3, pheno=["-9"] * 6))
    with pytest.raises(LocalkoError, match=r"all missing \(-9.*pheno="):
        open_source(genotypes, "phenotype")


def test_ids_that_match_by_chance_are_not_joined(plink):
    table = pd.DataFrame({"animal": list("987654"), "cage_id": range(1, 7), "y": 1.5})
    with pytest.raises(LocalkoError, match="Several columns"):
        read_genotypes(plink(iid=list("456789")), pheno=table)
    with pytest.raises(LocalkoError, match="row numbers, from 0"):
        Genotypes.from_frame(pd.DataFrame(CALLS.clip(0))).with_phenotypes(table)
