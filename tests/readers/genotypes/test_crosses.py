import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from localko.errors import LocalkoError
from localko.readers.genotypes.genotypes import is_genotype_file, read_genotypes
from tests.readers.genotypes.genotype_cases import noted

CROSS = """weight,sex,id,m2,m1,m3
,,,1,1,X
,,,12.5,0,3
21.3,female,a,{0},{1},{1}
-,male,b,{2},{2},{0}
22.8,male,c,{3},{0},{2}
20.1,female,d,{1},-,{0}
"""
CODINGS = ["AHBD", "1234", ("CC", "CB", "BB", "not CC"), ("AA", "AB", "BB", "not BB")]


@pytest.mark.parametrize("codes", CODINGS)
@pytest.mark.parametrize("layout", ["csv", "csvr", "csv2", "excel"])
def test_a_cross_in_each_coding_and_layout(tmp_path, codes, layout):
    text, path = CROSS.format(*codes), tmp_path / "cross.csv"
    if layout == "csvr":
        columns = zip(*(line.split(",") for line in text.splitlines()), strict=True)
        text = "".join(",".join(column) + "\n" for column in columns)
    path.write_text(text.replace(",", ";").replace(".", ",") if layout == "csv2" else text)
    if layout == "excel":
        path.write_text(text.replace(",", "\t").replace("\n", "\t\r\n"), encoding="utf-16")
    assert is_genotype_file(path)
    cross = read_genotypes(path)
    assert cross.variants[["id", "chromosome", "position"]].iloc[1].tolist() == ["m2", "1", 12.5]
    assert_array_equal(cross.calls, [[1, 0, 1], [2, 2, 0], [0, -1, 2], [-1, 1, 0]])
    assert_array_equal(cross.phenotypes["weight"], [21.3, np.nan, 22.8, 20.1])
    assert cross.phenotypes.loc["b", "sex"] == "male" and noted(cross, "1 partly known")


def test_genotypes_and_phenotypes_in_two_files(tmp_path):
    (tmp_path / "gen.csv").write_text("id,m1,m2\n,1,2\n1,A,H\n2,H,A\n3,H,H\n")
    cross = read_genotypes(tmp_path / "gen.csv", pheno=pd.DataFrame({"y": [7, 5], "id": [2, 1]}))
    assert cross.phenotypes["y"].tolist() == [5, 7] and cross.calls.tolist() == [[0, 1], [1, 0]]


@pytest.mark.parametrize(
    "text", ["y,a,b\n,1,2\n3.5,1,2\n4,2,1\n", "y,a,b\n,1,1\n,2,3\n4,2,1\n", ",a,b\n0,1,2\n1,2,1\n"]
)
def test_a_table_whose_first_cells_are_missing_is_no_cross(tmp_path, text):
    (tmp_path / "table.csv").write_text(text)
    assert not is_genotype_file(tmp_path / "table.csv")


def test_a_four_way_cross_and_a_word_among_numbers_are_refused(tmp_path):
    (tmp_path / "cross.csv").write_text("y,a,b\n,1,2\n" + "1.5,A,H\n" * 5 + "died,B,H\n")
    with pytest.raises(LocalkoError, match="'y' has 'died' among numbers"):
        read_genotypes(tmp_path / "cross.csv")
    (tmp_path / "cross.csv").write_text(CROSS.format("AC", "BC", "AD", "BD"))
    with pytest.raises(LocalkoError, match="four-way"):
        read_genotypes(tmp_path / "cross.csv")
