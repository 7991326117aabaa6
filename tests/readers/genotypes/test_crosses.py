import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from localko.data.source import open_source
from localko.errors import LocalkoError
from localko.readers.genotypes.genotypes import Genotypes, is_genotype_file, read_genotypes
from localko.readers.tables.read import read_table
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


COPIES = np.random.default_rng(0).binomial(2, 0.5, (40, 4))


@pytest.fixture
def cross(tmp_path):
    def write(codes="AHB", chromosomes="1122", copies=COPIES, positions=",0,10,0,10\n"):
        cells = np.array(list(codes))[copies]
        body = "".join(f"{i}.5,{','.join(row)}\n" for i, row in enumerate(cells))
        path = tmp_path / "cross.csv"
        path.write_text(f"y,a,b,c,d\n,{','.join(chromosomes)}\n{positions}{body}")
        return path

    return write


@pytest.mark.parametrize("positions", ["", ",0,10,0,10\n"])
@pytest.mark.parametrize("names", [("1A", "1B"), ("I", "IV"), ("LG1", "scaffold_12"), ("2L", "Z")])
def test_chromosomes_may_have_any_names(cross, names, positions):
    path = cross(chromosomes=np.repeat(names, 2), positions=positions)
    assert is_genotype_file(path)
    assert tuple(read_genotypes(path).variants["chromosome"].unique()) == names


@pytest.mark.parametrize(
    ("codes", "counted"),
    [
        ("BHD", "D"),
        ("BHC", "C"),
        ("ahb", "B"),
        (("B6", "Het", "D2"), "D2"),
        (("BB", "BH", "HH"), "H"),
        (("YY", "YR", "RR"), "R"),
        (("S/S", "S/B", "B/B"), "B"),
        (("AA", "Aa", "aa"), "a"),
        (("1.0", "2.0", "3.0"), "B"),
    ],
)
def test_founders_may_have_any_letters(cross, codes, counted):
    assert is_genotype_file(cross(codes))
    genotypes = read_genotypes(cross(codes))
    assert_array_equal(genotypes.calls, COPIES)
    assert set(genotypes.variants["allele"]) == {counted}


def test_a_code_that_may_mean_unknown_must_be_declared(cross):
    backcross = np.where(np.arange(160).reshape(40, 4) % 11 == 0, 2, COPIES % 2)
    path = cross("AHU", copies=backcross)
    with pytest.raises(LocalkoError, match="genotype_codes="):
        read_genotypes(path)
    for options in ({"genotype_codes": "A,H"}, {"na_values": "U"}):
        genotypes = read_genotypes(path, **options)
        assert_array_equal(genotypes.calls, np.where(backcross == 2, -1, backcross))
    assert_array_equal(read_genotypes(cross(), genotype_codes=list("BHA")).calls, 2 - COPIES)


def test_a_four_way_cross_in_numbers_is_no_intercross(cross):
    with pytest.raises(LocalkoError, match="four-way"):
        read_genotypes(cross("1234", copies=np.random.default_rng(0).integers(4, size=(40, 4))))


@pytest.mark.parametrize("read", [pd.read_csv, read_table])
def test_a_cross_that_comes_as_a_table_is_warned_of(cross, read):
    table = read(cross())
    assert "read_genotypes" in open_source(table, "y").warnings[0]
    plain = table[2:].assign(y=lambda rows: rows["y"].shift())
    assert not open_source(plain, "y").warnings


@pytest.mark.parametrize("rotated", [False, True])
@pytest.mark.parametrize("name", ["id", "mouse"])
def test_csvs_files_are_tied_by_the_column_that_they_share(tmp_path, name, rotated):
    texts = f"{name},m1,m2\n,1,2\n3,A,H\n1,H,A\n2,H,H", f"y,coat,{name}\n10,-,1\n-,tan,2\n30,tan,3"
    for file, text in zip(("gen.csv", "phe.csv"), texts, strict=True):
        cells = np.array([line.split(",") for line in text.splitlines()])
        (tmp_path / file).write_text("\n".join(map(",".join, cells.T if rotated else cells)))
    cross = read_genotypes(tmp_path / "gen.csv", pheno=tmp_path / "phe.csv")
    assert_array_equal(cross.phenotypes["y"], [30, 10, np.nan])
    assert cross.phenotypes["coat"].isna().tolist() == [False, True, False]


def test_an_x_written_as_in_a_backcross_is_counted_by_sex_and_direction(tmp_path):
    rows = [
        "sex,pgm,m,x",
        ",,1,X",
        "f,0,A,A",
        "f,0,H,H",
        "m,0,B,A",
        "m,1,A,H",
        "f,1,H,A",
        "f,1,B,H",
    ]
    (tmp_path / "cross.csv").write_text("\n".join(rows))
    assert read_genotypes(tmp_path / "cross.csv").calls[:, 1].tolist() == [0, 1, 0, 2, 2, 1]


def test_the_genotype_table_of_qtl2():
    table = pd.DataFrame({"id": list("abc"), "m1": ["SS", "SB", "-"], "m2": ["BB", "SB", "SS"]})
    genotypes = Genotypes.from_frame(table)
    assert genotypes.calls.tolist() == [[0, 2], [1, 1], [-1, 0]]
    assert set(genotypes.variants["allele"]) == {"B"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"positions": ",0,10,,10\n"}, r"no position for 1 marker \(c\)"),
        ({"chromosomes": ["1", "1", "", "2"]}, r"no chromosome for 1 marker \(c\)"),
        ({"positions": ',0,10,0,10\n"1,200",A,A,A,A\n'}, "'1,200' among numbers"),
        ({"positions": ",0,10,0,10\n1,A,A,A,A\n2,A\n"}, "row 5 has 2 cells"),
    ],
)
def test_a_fault_in_a_cross_is_named(cross, options, message):
    with pytest.raises(LocalkoError, match=message):
        read_genotypes(cross(**options))
