import bz2
import datetime
import gzip
import io
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from localko._runtime import limits
from localko.errors import LocalkoError
from localko.readers.tables.read import read_table

CLEAN = pd.DataFrame(
    {
        "id": ["007", "012", "013", "020", "021"],
        "age": [34, 51, 47, 29, 62],
        "weight": [71.25, 80.5, np.nan, 1064.75, -0.5],
        "city": ["Zürich", "None", "Paris", np.nan, "Zürich"],
        "smoker": [True, False, True, False, True],
    }
)
CSV = """id,age,weight,city,smoker
007,34,71.25,Zürich,TRUE
012,51,80.5,None,FALSE
013,47,NA,Paris,TRUE
020,29,1064.75,NA,FALSE
021,62,-0.5,Zürich,TRUE
"""
LINES = CSV.splitlines()
GERMAN = CSV.replace(",", ";").replace(".", ",")
IMPORT_IDS = [f'"{{""ImportId"":""QID{j}""}}"' for j in range(5)]
SPACED = CSV.replace(",", " ")


def each_cell(template, sep=","):
    return "\n".join(sep.join(template.format(c) for c in line.split(",")) for line in LINES)


FORMS = {
    "clean": CSV,
    "tabs": CSV.replace(",", "\t"),
    "pipes": CSV.replace(",", "|"),
    "semicolons": CSV.replace(",", ";"),
    "spaces": SPACED,
    "aligned with spaces": each_cell("{:>9}", " "),
    "spaces and tabs": each_cell("{}", " \t"),
    "gzip": gzip.compress(CSV.encode()),
    "bzip2": bz2.compress(CSV.encode()),
    "xz": lzma.compress(CSV.encode()),
    "byte-order mark": CSV.encode("utf-8-sig"),
    "utf-16": CSV.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CSV.encode("utf-16-le"),
    "utf-32": CSV.encode("utf-32"),
    "windows code page": CSV.encode("cp1252"),
    "decomposed accents": CSV.replace("ü", "u\u0308"),
    "windows line ends": CSV.replace("\n", "\r\n"),
    "mac line ends": CSV.replace("\n", "\r"),
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "decimal commas and spaces": GERMAN.replace(";", " "),
    "thousands points": GERMAN.replace("1064", "1.064"),
    "thousands spaces": GERMAN.replace("1064", "1\xa0064"),
    "thousands commas": CSV.replace("1064.75", '"1,064.75"'),
    "typographic minus": CSV.replace("-", "\u2212"),
    "padded": each_cell(" {}  "),
    "quoted": each_cell('"{}"'),
    "quoted and padded": each_cell(' "{}" '),
    "quoted and spaced": each_cell('"{}"', "  "),
    "empty rows": "\n" + CSV.replace("\n013", "\n\n,,,,\n  \n013") + ",,,,\n\n",
    "title": "Cohort study\n" + CSV,
    "title and gap": "Cohort, wave 2\n\n" + CSV,
    "padded title": "Cohort study,,,,\nExported:,2024-01-01,,,\n" + CSV,
    "title as wide as the table": "Data of the cohort study\n\n" + SPACED,
    "title one cell short": "The cohort study data\n" + SPACED,
    "title above decimal commas": "Kohorte, Welle 2, Bern\n" + GERMAN,
    "comments": "# made by a, b, c, d, e\n" + CSV,
    "comments with a cell for each column": "#Id,Age,Weight,City,Smokes\n#1,1,1,1,1\n" + CSV,
    "questions and import ids": CSV.replace(
        "smoker\n", 'smoker\nWho?,"Age,\nin years",Kg?,Where?,Any?\n' + ",".join(IMPORT_IDS) + "\n"
    ),
    "questions that echo the names": CSV.replace(
        "smoker\n", "smoker\nWho?,Age?,Weight,City,Any?\n"
    ),
    "numpy header": "# " + SPACED,
    "excel separator line": "sep=;\n" + GERMAN,
    "dots for missing": CSV.replace("NA", "."),
    "blanks for missing": CSV.replace("NA", ""),
    "blanks between tabs": CSV.replace("NA", "").replace(",", "\t"),
    "trailing separators": CSV.replace("\n", ",\n"),
    "trailing separators below the header": CSV.replace("E\n", "E,\n"),
    "trailing separator in the header": CSV.replace("smoker", "smoker,"),
    "empty first column": "\n".join("," + line for line in LINES),
    "python booleans": CSV.replace("TRUE", "True").replace("FALSE", "false"),
}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table.dat"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, **options)

    return read


def workbook(**sheets):
    openpyxl = pytest.importorskip("openpyxl")
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        page = book.create_sheet(name)
        for row in rows:
            page.append([None if cell != cell else cell for cell in row])
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


ROWS = [list(CLEAN), *CLEAN.to_numpy().tolist()]


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_as_the_clean_table(read, form):
    assert_frame_equal(read(FORMS[form]), CLEAN, check_exact=True)


def test_notes_say_what_was_set_aside_and_nothing_for_a_clean_file(read):
    assert read(CSV).attrs["notes"] == []
    assert "Cohort study" in read(FORMS["title"]).attrs["notes"][0]
    assert "3 empty rows (line 5, 6, 7)" in read(FORMS["empty rows"]).attrs["notes"][0]
    assert "Windows-1252" in read(FORMS["windows code page"]).attrs["notes"][0]


@pytest.mark.parametrize("corner", ['"",', ",", ""])
@pytest.mark.parametrize("sep", [",", ";", "\t"])
@pytest.mark.parametrize("names", [[1, 2, 3, 4, 5], ["a", "b", "3", "4", "5"]])
def test_r_row_names_become_the_index(read, corner, sep, names):
    rows = [f'"{name}",{line}' for name, line in zip(names, LINES[1:], strict=True)]
    frame = read("\n".join([corner + LINES[0], *rows]).replace(",", sep))
    assert_frame_equal(frame, CLEAN.set_axis(names))


def test_small_tables(read):
    assert read("x\n1\n2.5\n").to_dict("list") == {"x": [1, 2.5]}
    assert read("body weight\n1\n2\n").to_dict("list") == {"body weight": [1, 2]}
    assert read("a,b\n1,2").to_dict("list") == {"a": [1], "b": [2]}
    assert read("Title\na,b\n1,2").to_dict("list") == {"a": [1], "b": [2]}
    assert read("# one\n# two\na,b\n1,2\n3,4").to_dict("list") == {"a": [1, 3], "b": [2, 4]}
    assert read("a,b\nu,v\nw,z").to_dict("list") == {"a": ["u", "w"], "b": ["v", "z"]}
    assert read("Title\n\na,b\nu,v\nw,z").to_dict("list") == {"a": ["u", "w"], "b": ["v", "z"]}
    assert read('"x"\n"1" 5\n"2" 7').to_dict() == {"x": {1: 5, 2: 7}}
    assert list(read("0,1,2\n5,6,7\n8,9,9")) == ["0", "1", "2"]


def test_quoting(read):
    frame = read('n,text\n1,"a, ""b""\nc"\n2,5\'11"\n3,"say \\"hi\\" now"\n4,"C:\\"\n')
    assert frame["text"].tolist() == ['a, "b"\nc', "5'11\"", 'say "hi" now', "C:\\"]


def test_floats_are_read_to_the_last_bit(read):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(300, 2)) * 10.0 ** rng.integers(-12, 12, (300, 2)))
    frame.columns = ["a", "b"]
    for options in ({}, {"sep": ";", "decimal": ","}):
        assert_frame_equal(read(frame.to_csv(index=False, **options)), frame, check_exact=True)


def column(values, name="x"):
    return f"n;{name}\n" + "".join(f"{i};{value}\n" for i, value in enumerate(values))


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (["007", "012", "300"], ["007", "012", "300"]),
        (["02134", "02134", "10001"], ["02134", "02134", "10001"]),
        (["01", "01", "12"], [1, 1, 12]),
        (["01", "01", "1"], ["01", "01", "1"]),
        (["9007199254740993", "9007199254740992"], ["9007199254740993", "9007199254740992"]),
        (["9" * 400, "1"], ["9" * 400, "1"]),
        (["0", "1", "2", "3+"] * 5, ["0", "1", "2", "3+"] * 5),
        (["None", "1", "2"] * 5, ["None", "1", "2"] * 5),
        (["2009_10", "2011_12"], ["2009_10", "2011_12"]),
        (["T", "F", "F"], ["T", "F", "F"]),
        (["12%", "7.5%"], [12, 7.5]),
        (["$1,200.50", "-$3"], [1200.5, -3]),
    ],
)
def test_column_types(read, values, expected):
    assert read(column(values))["x"].tolist() == expected


def test_booleans_with_gaps_and_chromosomes(read):
    assert read(column(["TRUE", "", "FALSE"]))["x"].tolist() == [True, pd.NA, False]
    names = [*map(str, range(1, 23)), "X"]
    assert read(column(names, "chr"))["chr"].tolist() == names


def test_each_column_may_show_its_own_decimal_mark(read):
    assert read("a;b\n1,5;2.5\n3,25;4").to_dict("list") == {"a": [1.5, 3.25], "b": [2.5, 4]}


@pytest.mark.parametrize(
    ("values", "cell"),
    [
        ([*range(500), "unknown"], "line 502, column 'x' has 'unknown'"),
        ([0, 1] * 100 + ["yes"], "line 202, column 'x' has 'yes'"),
        (["<LOD"] * 60 + list(range(40)), "line 2, column 'x' has '<LOD'"),
        ([1, 2, 3, "?"] * 10, "line 5, column 'x' has '\\?'"),
        ([1.5, "(2.5)", "(3)"], "line 3, column 'x' has '\\(2.5\\)'"),
        (["TRUE", "FALSE", "TRUE", "maybe"], "line 5, column 'x' has 'maybe'"),
    ],
)
def test_a_stray_word_is_an_error_that_names_the_cell(read, values, cell):
    with pytest.raises(LocalkoError, match=f"{cell}.*--na-values.*--text"):
        read(column(values))
    assert read(column(values), text="x")["x"].tolist() == list(map(str, values))


@pytest.mark.parametrize("gap", ["-99", "-99.0", " -99 ", "unknown"])
@pytest.mark.parametrize("sep", [";", ","])
def test_na_values_add_to_the_usual_ones(read, gap, sep):
    content = column([1.5, gap, "NA"]).replace(";", sep)
    assert read(content, na_values=[-99, "unknown"])["x"].isna().tolist() == [False, True, True]


def test_na_can_be_a_level(read):
    assert read(column(["NA", "EU"]), default_na=False)["x"].tolist() == ["NA", "EU"]


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("a;b\n1,234;1\n5,678;2", {"decimal": ","}, {"a": [1.234, 5.678], "b": [1, 2]}),
        ("a;b\n1.234;1\n5.678;2", {"decimal": ","}, {"a": [1234, 5678], "b": [1, 2]}),
        ('a,b\n"1,234",1\n5,2', {"decimal": "."}, {"a": [1234, 5], "b": [1, 2]}),
        ("a;b,c\nu;v,w", {"sep": ";"}, {"a": ["u"], "b,c": ["v,w"]}),
        ("1,2\n3,4", {"header_row": 0}, {"x0": [1, 3], "x1": [2, 4]}),
        ("who,2019\nu,4\nv,5", {"header_row": 1}, {"who": ["u", "v"], "2019": [4, 5]}),
        ("My,data\na,b\n1,2\n3,4\n5,6", {"header_row": 2}, {"a": [1, 3, 5], "b": [2, 4, 6]}),
        ("a,b\nkg,cm\n1,2\n3,4", {"header_row": 1}, {"a": [1, 3], "b": [2, 4]}),
        ("Title\na,b\nu,v\nw,z", {"header_row": 2}, {"a": ["u", "w"], "b": ["v", "z"]}),
        ("a,b\n1,Москва".encode("cp1251"), {"encoding": "cp1251"}, {"a": [1], "b": ["Москва"]}),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(read, content, options, expected):
    (name,) = options
    with pytest.raises(LocalkoError, match=f"{name}= \\(--{name.replace('_', '-')}\\)"):
        read(content)
    assert read(content, **options).to_dict("list") == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("a,b\n", "no rows"),
        ("a,b,a\n1,2,3", "duplicate column names: 'a'"),
        ("a,b, a\n1,2,3", "duplicate column names: 'a'"),
        ("a,,c\n1,2,3\n4,5,6", "column 2 holds '2' but has no name"),
        (CSV.replace("013,47,", "013,"), "line 4 has 4 cells"),
        (CSV.replace("007,34,", "007,34,1,"), "line 2 has 6 cells"),
        (CSV + "Source: a survey\n", "line 7 has 1 cell "),
        ('a,b\n1,"two\nlines"\n2,x\n3\n', "line 5 has 1 cell "),
        ("a,b,c\n1,2,3,4,5\n6,7,8,9,1\n2,3,4,5,6", "line 2 has 5 cells.*lines 3, 4"),
        ("a,b\n1,2,3\n1,5,6\n1,8,9", "line 2 has 3 cells"),
        ("a,b\n1.5,2,3\n2.5,5,6\n3.5,8,9", "line 2 has 3 cells"),
        ("weight\n71,5\n80,25\n64,5", "line 2 has 2 cells.*--sep"),
        ("\u3000\n.\n.", "no column names"),
        ("a,b,c\n1,2\n3,4\n5,6", "line 2 has 2 cells"),
        ("a,b,c\nu,2\nv,4\nw,6", "line 2 has 2 cells"),
        ('a,b\n1,2\n3,"open\n5,6\n', "line 3: a quoted cell is not closed"),
        ('a,b\n1.5,"2,5"\n2.5,3', "mixes decimal points and commas"),
        (CSV + CSV, "line 7 repeats the column names"),
        ("who,a\nu,1\nv,2\nw,4\nTotal,7", "line 5 sums up"),
        (gzip.compress(CSV.encode())[:-12], "truncated"),
        (b"a,b\n1,\x00\x03", "line 2 has the control character"),
        (CSV.encode().replace(b"Paris", b"Par\xeds"), "line 4: a character is not UTF-8"),
        (b"\xd0\xcf\x11\xe0 old", "old \\(.xls\\)"),
    ],
)
def test_bad_files_are_refused_with_the_cause(read, content, message):
    with pytest.raises(LocalkoError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sep": "ab"}, "one character"),
        ({"decimal": ";"}, "must be '.' or ','"),
        ({"decimal": ","}, "'71.25', but the decimal mark"),
        ({"encoding": "klingon"}, "Unknown encoding"),
        ({"encoding": "ascii"}, "line 2: the text is not valid ascii"),
        ({"header_row": 99}, "no column names in line 99"),
        ({"header_row": -1}, "whole number"),
        ({"sheet": 1}, "does not apply"),
        ({"text": ["wieght"]}, "Did you mean 'weight'"),
    ],
)
def test_bad_options(read, options, message):
    with pytest.raises(LocalkoError, match=message):
        read(CSV, **options)


def test_paths_that_are_not_files(tmp_path):
    for path, message in [(tmp_path / "no.csv", "no such file"), (tmp_path, "folder"), (3, "int")]:
        with pytest.raises(LocalkoError, match=message):
            read_table(path)


def test_workbooks(read):
    assert_frame_equal(read(workbook(data=ROWS)), CLEAN)
    offset = [["Cohort study"], [], *([None, *row] for row in ROWS)]
    assert_frame_equal(read(workbook(about=[["Made in 2024"]], data=offset)), CLEAN)
    two = workbook(first=[["a", "b"], [1, 2]], second=ROWS)
    for sheet in ("second", 2, "2"):
        assert_frame_equal(read(two, sheet=sheet), CLEAN)
    assert read(workbook(data=[["a", "b"], [1.234, 2]]))["a"].tolist() == [1.234]


def test_bad_workbooks(read):
    with zipfile.ZipFile(archive := io.BytesIO(), "w") as file:
        file.writestr("table.csv", CSV)
    for content, options, message in [
        (workbook(first=ROWS, second=ROWS), {}, "several sheets.*--sheet"),
        (workbook(data=ROWS), {"sheet": "other"}, "no sheet 'other'"),
        (workbook(data=[*ROWS, ["030", "old", 1, "Bern", True]]), {}, "row 7, column 'age'"),
        (workbook(data=[["a", "b"], [1, "=A2*2"]]), {}, "cell B2: the formula"),
        (workbook(data=[["a", "b"], [1.234, "2,5"]]), {}, "--decimal"),
        (workbook(data=ROWS)[:-200], {}, "truncated"),
        (archive.getvalue(), {}, "not an xlsx"),
    ]:
        with pytest.raises(LocalkoError, match=message):
            read(content, **options)


def test_parquet(read):
    pa, pq = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    content = CLEAN.to_parquet()
    assert_frame_equal(read(content), CLEAN)
    assert read(content, text="age")["age"].tolist() == ["34", "51", "47", "29", "62"]
    assert read(content, na_values=[34, "Paris"]).iloc[[0, 2], [1, 3]].isna().sum().sum() == 2
    with pytest.raises(LocalkoError, match="truncated"):
        read(content[:-20])
    pq.write_table(pa.table([[1], [2]], names=["a", "a"]), twice := io.BytesIO())
    with pytest.raises(LocalkoError, match="duplicate column names"):
        read(twice.getvalue())


def test_a_table_too_large_is_refused_before_it_is_read(read, monkeypatch):
    rows = np.random.default_rng(0).integers(ord("0"), ord("9"), (100_000, 60), dtype=np.uint8)
    rows[:, 1::2], rows[:, -1] = ord(","), ord("\n")
    # Damage at the end shows that the refusal comes before the end is reached.
    content = gzip.compress(rows.tobytes(), 1)[:-50]
    monkeypatch.setattr(limits, "memory_limit", lambda: 80_000_000)
    with pytest.raises(LocalkoError, match=r"would need about 0\.1 GB"):
        read(content)
    monkeypatch.setattr(limits, "memory_limit", lambda: 10)
    for content in (workbook(data=ROWS), CLEAN.to_parquet()):
        with pytest.raises(LocalkoError, match="would need about"):
            read(content)


@pytest.mark.parametrize(
    "name", ["nhanes/NHANESraw.csv.gz", "actg175/ACTG175.csv", "mice/map.csv", "mice/pheno.csv"]
)
def test_real_tables_agree_with_pandas(data_dir, name):
    path = data_dir / name
    expected = pd.read_csv(path, keep_default_na=False, na_values=["NA"], low_memory=False)
    assert_frame_equal(read_table(path), expected)


PROPERTY = settings(
    derandomize=True, deadline=None, max_examples=400, suppress_health_check=list(HealthCheck)
)
PIECES = st.sampled_from(
    [
        *',,;\t |""\n\n\r.-#%$\\\x00\x0b\x85\xa0\ufeff\u2028é٣²',
        *["a", "id", "1", "007", "1.5", "1,234", "1e999", "9" * 30, "NA", "TRUE", "inf", "Total"],
    ]
)
SCRAPS = st.lists(PIECES, max_size=25).map("".join)
OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "sep": st.sampled_from([",", "tab", "whitespace", ".", "\\"]),
        "decimal": st.sampled_from([".", ","]),
        "header_row": st.integers(0, 3),
        "na_values": st.sampled_from(["1", "a"]),
    },
)


@st.composite
def damaged(draw):
    content = draw(st.sampled_from(list(FORMS.values())))
    content = content.encode() if isinstance(content, str) else content
    start = draw(st.integers(0, len(content)))
    patch = draw(SCRAPS.map(str.encode) | st.binary(max_size=4))
    return content[:start] + patch + content[start + draw(st.integers(0, 30)) :]


@PROPERTY
@given(content=st.binary(max_size=60) | SCRAPS | damaged(), options=st.just({}) | OPTIONS)
def test_any_bytes_give_a_table_or_a_one_line_error(read, content, options):
    try:
        frame = read(content, **options)
    except LocalkoError as error:
        assert "\n" not in str(error)
    else:
        assert len(frame) and frame.columns.is_unique


WORDS = st.text(',;|\t "\n\\abc', max_size=6).map(lambda inner: f"w{inner}w")


@settings(PROPERTY, max_examples=150)
@given(
    rows=st.lists(st.tuples(st.integers(-999, 999), WORDS, st.floats(-9, 9)), min_size=1),
    sep=st.sampled_from(",;\t| "),
)
def test_what_pandas_writes_is_read_back(read, rows, sep):
    frame = pd.DataFrame([*rows, (1, "w", 0.5)], columns=["n", "word", "x"])
    content = frame.to_csv(sep=sep, index=False, quoting=2 if sep == " " else 0)
    assert_frame_equal(read(content), frame, check_exact=True)


def test_bzip2_at_any_level(read):
    assert_frame_equal(read(bz2.compress(CSV.encode(), 6)), CLEAN)


def test_parquet_with_a_type_that_pandas_cannot_read_back(read):
    pa = pytest.importorskip("pyarrow")
    column = pd.arrays.ArrowExtensionArray(pa.array(["x", "y"]).dictionary_encode())
    table = read(pd.DataFrame({"c": column}, pd.Index(["p", "q"], name="id")).to_parquet())
    assert table["c"].to_dict() == {"p": "x", "q": "y"}


def test_a_formula_whose_saved_result_is_empty(read):
    saved = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(workbook(a=[["x", "flag"], [1, '=""'], [2, '=""']]))) as raw,
        zipfile.ZipFile(saved, "w") as book,
    ):
        for name in raw.namelist():
            book.writestr(name, raw.read(name).replace(b'"><f>', b'" t="str"><f>'))
    assert read(saved.getvalue()).isna().sum().tolist() == [0, 2]


@pytest.mark.parametrize("sep", [";", "\t"])
@pytest.mark.parametrize("repeats", [1, 40])
def test_one_column_of_decimal_commas_among_text_is_no_separator(read, sep, repeats):
    text = "dose (mg);arm;site;sex\n" + "1,5;a;x;F\n2,25;b;y;M\n" * repeats
    assert read(text.replace(";", sep))["dose (mg)"].tolist() == [1.5, 2.25] * repeats


def test_a_first_row_of_missing_values_is_data(read):
    content = "a,b\nunknown,refused\n1,2\n3,4\n5,6"
    assert len(read(content, na_values=["unknown", "refused"])) == 4


def test_comments_above_a_table_of_text(read):
    assert read("#A\tB\n#1\t1\na\tb\nu\tv\nw\tz").to_dict("list") == {
        "a": ["u", "w"],
        "b": ["v", "z"],
    }
    assert list(read("#FID\tIID\tage\nf\ti\t30\ng\tj\t40")) == ["#FID", "IID", "age"]


@pytest.mark.parametrize(
    ("sep", "cells", "beside", "ticked"),
    [
        (",", ["1", "2", "1,3", "2,3"], "0.5", True),
        (",", ["1", "3", "3,1", "1,3"], "7", True),
        (";", ["1", "2", "3", "1,2", "1,3"], "0,5", True),
        ("\t", ["1", "2", "1,3", "2,3"], "0.5", True),
        ("\t", ["1", "1,2,4", "2,4"], "0.5", True),
        (",", ["1", "2", "1,5", "2,5"], "0,25", False),
        (",", ["1", "2", "1,1", "2,1"], "7", False),
        (";", ["1", "2", "5", "1,5", "2,5"], "7", False),
        (";", ["1,0", "1,3", "1,7", "2,3"], "7", False),
    ],
)
def test_ticked_choices_are_not_decimals(read, sep, cells, beside, ticked):
    table = read(pd.DataFrame({"q": cells, "other": beside}).to_csv(sep=sep, index=False))
    numbers = None if ticked else [float(cell.replace(",", ".")) for cell in cells]
    assert table["q"].tolist() == (numbers or cells)
    assert table["other"][0] == float(beside.replace(",", "."))


def test_blank_is_a_level_of_a_flag_but_na_is_not(read):
    assert read(column(["Y", "", "Y"]))["x"].tolist() == ["Y", "", "Y"]
    assert read(column(["Y", "NA", "Y"]))["x"].count() == 2
    assert read(column(["Y", "", "Y"]), na_values="")["x"].count() == 2


@pytest.mark.parametrize("shown", ["[h]:mm", "h:mm", "[mm]:ss"])
def test_durations_in_a_workbook_are_days(read, shown):
    openpyxl = pytest.importorskip("openpyxl")
    days, day = [0.25, 1.5, 70.75], datetime.date(2024, 1, 31)
    book = openpyxl.load_workbook(
        io.BytesIO(workbook(a=[["stay", "seen"], *([x, day] for x in days)]))
    )
    for cell in book.active["A"][1:]:
        cell.number_format = shown
    book.save(saved := io.BytesIO())
    assert read(saved.getvalue()).to_dict("list") == {"stay": days, "seen": ["2024-01-31"] * 3}


def test_a_strict_workbook(read):
    with (
        zipfile.ZipFile(io.BytesIO(workbook(data=ROWS))) as plain,
        zipfile.ZipFile(saved := io.BytesIO(), "w") as strict,
    ):
        for name in plain.namelist():
            text = plain.read(name).decode()
            for part in ("spreadsheetml", "officeDocument"):
                usual = f"schemas.openxmlformats.org/{part}/2006"
                text = text.replace(usual, f"purl.oclc.org/ooxml/{part}")
            strict.writestr(name, text)
    assert_frame_equal(read(saved.getvalue()), CLEAN)


def test_ticked_boxes_that_hold_their_column_name_are_data(read):
    assert len(read("who,Asthma,Gout\nu,Asthma,Gout\nv,Asthma,\nw,,Gout")) == 3
