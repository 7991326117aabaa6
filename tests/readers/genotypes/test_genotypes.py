import copy as copy_module
import gzip
import os
import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

from localko._runtime import limits
from localko.errors import LocalkoError
from localko.readers.genotypes import genotypes as genotypes_module
from localko.readers.genotypes import panel, pruning
from localko.readers.genotypes.genotypes import Genotypes, is_genotype_file, read_genotypes
from localko.readers.tables.read import read_table
from tests.readers.genotypes.genotype_cases import (
    CALLS,
    IDS,
    assert_equals_raw,
    linked,
    noted,
    recoded_by_plink,
)


@pytest.mark.parametrize("flags", [(), ("--keep-allele-order",)])
def test_lct_equals_plink_recode_a(data_dir, tmp_path, flags):
    genotypes = read_genotypes(data_dir / "lct" / "LCT", keep_allele_order=bool(flags))
    assert genotypes.shape == (503, 607) and genotypes.phenotypes is None
    assert_equals_raw(genotypes, recoded_by_plink(data_dir / "lct" / "LCT", tmp_path, *flags))


def test_the_minor_allele_is_plinks_with_families_and_the_x_chromosome(plink, tmp_path):
    rng = np.random.default_rng(0)
    calls = rng.binomial(2, 0.5, (40, 80)).astype(np.int8)
    calls[rng.random(calls.shape) < 0.05] = -1
    path = plink(
        calls,
        fid=["f"] * 40,
        father=["0"] * 30 + ["s1"] * 10,
        mother=["0"] * 30 + ["s2"] * 10,
        sex=[1, 2] * 20,
        chromosome=["1"] * 40 + ["X"] * 40,
    )
    genotypes = read_genotypes(path)
    assert noted(genotypes, "10 samples with a parent")
    assert_equals_raw(genotypes, recoded_by_plink(path.with_suffix(""), tmp_path))


def test_a_bed_file_by_any_of_its_names(plink):
    path = plink(name="cohort.v2")
    for name in (path, str(path.with_suffix("")), path.with_suffix(".fam"), [path]):
        genotypes = read_genotypes(name)
        assert_array_equal(genotypes.calls, CALLS)
    assert genotypes.calls.flags.c_contiguous and genotypes.notes == ()
    assert genotypes.variants.iloc[1].tolist() == ["rs2", "1", 200, "A", "G"]
    assert "6 samples x 3 variants on chromosome 1" in repr(genotypes)
    assert is_genotype_file(path.with_suffix("")) and is_genotype_file("a.VCF.gz")
    assert not is_genotype_file("geno.csv.gz")


@pytest.mark.parametrize(
    ("suffix", "change", "message"),
    [
        (".bed", lambda data: data[:-1], "cohort.bed is truncated"),
        (".bed", lambda data: b"", "cohort.bed is truncated"),
        (".bed", lambda data: data + b"x", "cohort.bed is too long"),
        (".bed", lambda data: b"chr1\t1\t9\n", "cohort.bed is not a PLINK 1"),
        (".bed", lambda data: data[:2] + b"\0" + data[3:], "variant-major"),
        (".fam", None, "cohort.fam is missing"),
        (".bim", None, "cohort.bim is missing"),
        (".fam", lambda data: b"", "cohort.fam is empty"),
        (".fam", lambda data: data.replace(b"s2", b"s1"), "duplicate sample id.*s1.*cohort.fam"),
        (".fam", lambda data: data.replace(b"s2", b"s 2"), "cohort.fam, line 2: expected 6"),
        (".fam", lambda data: b"".join(data.splitlines(True)[:5]), "cohort.bed has calls for more"),
        (".bim", lambda data: data.replace(b"rs2", b"rs1"), "duplicate variant id.*rs1.*cohort"),
        (".bim", lambda data: data.replace(b"200", b"2x0"), "cohort.bim, line 2: the position"),
    ],
)
def test_bad_plink_files(plink, suffix, change, message):
    path = plink()
    file = path.with_suffix(suffix)
    file.write_bytes(change(file.read_bytes())) if change else file.unlink()
    with pytest.raises(LocalkoError, match=message):
        read_genotypes(path)


def test_unnamed_unsorted_constant_and_split_variants(plink):
    calls = np.column_stack([CALLS, [1, 1, -1, 1, 1, 1], [-1] * 6, CALLS[:, :2]])
    path = plink(
        calls,
        sid=[".", ".", "rs3", "flat", "none", "rs6", "rs6"],
        chromosome=["1", "2", "1", "1", "1", "1", "1"],
        bp_position=[300, 100, 200, 400, 500, 600, 600],
        allele_1=list("AAAAAAT"),
    )
    genotypes = read_genotypes(path)
    assert genotypes.variants["id"].tolist() == ["rs3", "1:300:G:A", "2:100:G:A"]
    assert_array_equal(genotypes.calls, CALLS[:, [2, 0, 1]])
    assert noted(genotypes, "2 constant variants (flat, none)") and noted(genotypes, "Sorted")
    assert noted(genotypes, "2 records of split multi-allelic sites")


def test_several_files_are_joined_on_sample_id(plink):
    first = plink(CALLS[:, :2])
    second = plink(CALLS[:0:-1, 2:], "two", iid=IDS[:0:-1], sid=["rs3"], chromosome=["2"])
    genotypes = read_genotypes([first, second])
    assert_array_equal(genotypes.calls, CALLS[1:])
    assert noted(genotypes, "1 sample that another file lacks (s1)")
    with pytest.raises(LocalkoError, match="duplicate variant ids"):
        read_genotypes([first, first])
    with pytest.raises(LocalkoError, match=r"other\.bed has no sample id in common"):
        read_genotypes([first, plink(name="other", iid=list("abcdef"))])


@pytest.mark.parametrize("zipped", [False, True])
def test_vcf(vcf, zipped, capfd):
    path = vcf(
        "1 10 rs1 A G . PASS . GT 0/0 0|1 1/1",
        "1 20 . C T . q10 . GT:DP 1/0:5 ./.:0 0/0:7",
        "1 30 rs3 C T,G . . . GT 0/1 0/2 0/0",
        "1 40 rs4 C . . . . GT 0/0 0/0 0/0",
        "1 50 rs5 C T . . . DS 0.1 1 2",
        "1 60 rs6 C CAT . . . GT 0/. 1/1 0/0",
        "X 10 rs7 C T . . . GT 1 0/1 .",
        "Y 10 rs8 C T . . . GT 1 . 0",
    )
    if zipped:
        content, path = gzip.compress(path.read_bytes()), path.with_suffix(".vcf.gz")
        path.write_bytes(content)
    genotypes = read_genotypes(path)
    assert genotypes.variants["id"].tolist() == ["rs1", "1:20:C:T", "rs6", "rs7", "rs8"]
    assert genotypes.variants.iloc[0].tolist() == ["rs1", "1", 10, "G", "A"]
    expected = [[0, 1, 2], [1, -1, 0], [-1, 2, 0], [2, 1, -1], [2, -1, 0]]
    assert_array_equal(genotypes.calls.T, expected)
    for text in ("1 multi-allelic site (rs3)", "1 constant variant (rs4)", "no GT field (rs5)"):
        assert noted(genotypes, text)
    assert noted(genotypes, "2 sites (rs7, rs8)") and noted(genotypes, "FILTER")
    assert capfd.readouterr().err == ""


GOOD = "1 10 rs1 A G . . . GT 0/0 0/1 1/1"


@pytest.mark.parametrize(
    ("records", "samples", "message"),
    [
        ([GOOD], "a b a", r"duplicate sample id \(a\) in .*calls.vcf"),
        ([GOOD], "", "no samples"),
        ([], "a b c", "no site"),
        ([GOOD, "1 20 rs2 A G . . . GT 0/0"], "a b c", "record 2, after 1:10"),
        ([GOOD, "1 20 rs2 A G . . . GT 0/0 0/x 1/1", GOOD], "a b c", "record 2"),
        ([GOOD, "1 20 rs2 A"], "a b c", "record 2"),
        ([GOOD, GOOD.replace("10", "20")], "a b c", r"duplicate variant id \(rs1\)"),
        ([GOOD + "/1"], "a b c", "more than two alleles"),
        ([GOOD.replace("1/1", "1/2")], "a b c", "an allele that ALT lacks"),
    ],
)
def test_bad_vcf(vcf, records, samples, message):
    with pytest.raises(LocalkoError, match=message):
        read_genotypes(vcf(*records, samples=samples))


def test_a_cut_vcf_is_never_read_as_a_shorter_one(vcf):
    path = vcf(*(f"1 {j} rs{j} A G . . . GT 0/0 0/1 1/0" for j in range(1, 3000)))
    whole, zipped = path.read_bytes(), gzip.compress(path.read_bytes())
    for content in [*(whole[:-cut] for cut in range(2, 36)), zipped[:-4], zipped[:-3000]]:
        path.write_bytes(content)
        with pytest.raises(LocalkoError, match="truncated"):
            read_genotypes(path)


def test_real_vcf_equals_its_text(data_dir, tmp_path):
    pytest.importorskip("cyvcf2")
    path = data_dir / "1000g" / "1KGP_hg19_APOE_1MB.vcf.gz"
    genotypes = read_genotypes(path, pheno=data_dir / "1000g" / "samples.csv")
    assert genotypes.shape == (2504, 2714)
    with gzip.open(path, "rt") as file:
        fields = next(line for line in file if "\trs429358\t" in line).split()
    assert genotypes.to_frame()["rs429358"].tolist() == [call.count("1") for call in fields[9:]]
    (tmp_path / "cut.vcf.gz").write_bytes(path.read_bytes()[:-28])
    with pytest.raises(LocalkoError, match=r"cut\.vcf\.gz is truncated"):
        read_genotypes(tmp_path / "cut.vcf.gz")


@pytest.mark.parametrize(
    "text",
    [
        "id,age\ns3,33\ns1,31\nzz,9\ns2,32\ns4,34",
        "age;mouse\n33;s3\n31;s1\n9;zz\n32;s2\n34;s4",
        '"","age"\n"s3",33\n"s1",31\n"zz",9\n"s2",32\n"s4",34',
        "FID IID age\n0 s3 33\n0 s1 31\n0 zz 9\n0 s2 32\n0 s4 34",
        "#IID\tage\ns3\t33\ns1\t31\nzz\t9\ns2\t32\ns4\t34",
        "0 zz 9\n0 s3 33\n0 s1 31\n0 s2 32\n0 s4 34",
    ],
)
def test_phenotypes_join_on_id_and_report_the_rest(joined, text):
    genotypes = joined(text)
    assert genotypes.phenotypes.to_numpy().tolist() == [[31], [32], [33], [34]]
    assert list(genotypes.phenotypes.index) == list(genotypes.samples) == IDS[:4]
    assert_array_equal(genotypes.calls, CALLS[:4])
    assert noted(genotypes, "2 genotyped samples with no row") and noted(genotypes, "(s5, s6)")
    assert noted(genotypes, "with no genotypes (zz)")


def test_ids_match_as_text(joined):
    iid = ["007", "7", "1.10", "1.1", "1e3", "1000"]
    rows = "".join(f"{name},{k}\n" for k, name in enumerate(iid))
    assert joined("id,k\n" + rows, iid).phenotypes["k"].tolist() == list(range(6))
    assert joined("who,k\n" + rows, iid, id_column="who").shape[0] == 6


def test_frames_and_series_join_by_id_and_never_by_row_order(plink):
    genotypes = read_genotypes(plink(iid=list("123456")))
    series = pd.Series([60, 50, 40, 30, 20, 10], index=list("654321"), name="y")
    by_number = series.set_axis(series.index.astype(int))
    floats = pd.DataFrame({"id": [*by_number.index, np.nan], "y": [*series, 0]})
    for table in (series, series.to_frame(), by_number.rename_axis("id"), floats):
        result = genotypes.with_phenotypes(table)
        assert result.phenotypes["y"].tolist() == [10, 20, 30, 40, 50, 60]
        assert result.calls is genotypes.calls
    assert genotypes.with_phenotypes(by_number, "index").shape == (6, 3)
    counts = pd.DataFrame({"row": range(1, 7), "visits": [3, 1, 2, 6, 5, 4]})
    for table in (series.reset_index(drop=True), counts, series.to_numpy()):
        with pytest.raises(LocalkoError, match="never matched by their order"):
            genotypes.with_phenotypes(table)


def test_ids_that_repeat_across_families(plink, tmp_path):
    path = plink(fid=list("aaabbb"), iid=list("123123"))
    (tmp_path / "p.txt").write_text("FID IID y\nb 1 4\na 1 1\na 2 2.5\n")
    genotypes = read_genotypes(path, pheno=tmp_path / "p.txt")
    assert genotypes.phenotypes["y"].to_dict() == {"a_1": 1, "a_2": 2.5, "b_1": 4}


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("id,y\nS1,1\nS2,2", {}, "pheno.txt has no sample id in common.*S1, S2.*s1, s2"),
        ("id,y\ns1,1\ns1,2\ns2,3", {}, r"duplicate sample id \(s1\) in .*pheno.txt"),
        ("me,twin,y\ns1,s2,1\ns2,s1,2", {}, "Several columns.*--id-column"),
        ("id,y\ns1,1\ns2,2", {"id_column": "ID"}, "Did you mean 'id'"),
        ("id,rs1\ns1,1\ns2,2", {}, "named like a variant"),
        ("id\ns1\ns2", {}, "no other column"),
        ("id,y\ns1,1", {}, "No variant .* is left"),
        ("id,y\ns1,1\ns2,2", {"prun": 0.9}, "Did you mean 'prune'"),
    ],
)
def test_bad_phenotypes(joined, text, options, message):
    with pytest.raises(LocalkoError, match=message):
        joined(text, **options)


NA = np.nan
STATUS = [1, 2, 0, -9, 2, 1]


@pytest.mark.parametrize(
    ("header", "values", "options", "expected"),
    [
        ("IID disease", STATUS, {}, [0, 1, NA, NA, 1, 0]),
        ("id disease", STATUS, {}, [0, 1, NA, NA, 1, 0]),
        ("IID T2D", STATUS, {"outcome": "T2D"}, [0, 1, NA, NA, 1, 0]),
        ("IID disease", STATUS, {"plink_codes": False}, STATUS),
        ("IID disease", [0, 1, 1, -9, 0, 1], {}, [0, 1, 1, NA, 0, 1]),
        ("IID e4_copies", STATUS, {}, [1, 2, 0, NA, 2, 1]),
        ("IID sex", STATUS, {}, [1, 2, NA, NA, 2, 1]),
        ("IID batch", [1, 2] * 3, {}, [1, 2] * 3),
        ("id disease", [0, 1, 2] * 2, {"outcome": "disease"}, [0, 1, 2] * 2),
        ("IID age", [30, 0, -9, 41, 2, 1], {}, [30, 0, NA, 41, 2, 1]),
        ("IID change", [-8, -9, 3, 0, -12, 5], {}, [-8, -9, 3, 0, -12, 5]),
        ("IID z", [-9, -5.2, 0, 1.3, -9, 3], {}, [NA, -5.2, 0, 1.3, NA, 3]),
        ("IID pc", [-8.13, -9, 3.2, 0.4, -1.1, 5.7], {}, [-8.13, NA, 3.2, 0.4, -1.1, 5.7]),
    ],
)
def test_plink_codes_apply_only_where_they_are_codes(joined, header, values, options, expected):
    rows = [f"{name} {value}" for name, value in zip(IDS, values, strict=True)]
    genotypes = joined("\n".join([header, *rows]), **options)
    assert_array_equal(genotypes.phenotypes.iloc[:, 0], expected)
    assert expected == values or noted(genotypes, header.split()[1])


def test_the_fam_file_gives_phenotypes(plink):
    path = plink(sex=[1, 2, 0, 1, 2, 1], pheno=list(map(str, STATUS)))
    genotypes = read_genotypes(path)
    expected = {"sex": [1, 2, NA, 1, 2, 1], "phenotype": [0, 1, NA, NA, 1, 0]}
    assert_frame_equal(genotypes.phenotypes, pd.DataFrame(expected, index=IDS))
    assert noted(genotypes, "2 cases (2, now 1), 2 controls (1, now 0) and 2 missing")
    again = read_genotypes(path, pheno=path.with_suffix(".fam"))
    assert_frame_equal(again.phenotypes, genotypes.phenotypes)


def test_frequency_and_missingness_filters(plink):
    genotypes = read_genotypes(plink())  # Frequencies 1/3, 1/5 and 1/4; rs2 misses one call of 6.
    for options, expected in [
        ({"maf": 0.2, "max_missing": 1 / 6}, ["rs1", "rs2", "rs3"]),
        ({"maf": 0.26}, ["rs1"]),
        ({"max_missing": 0.1}, ["rs1", "rs3"]),
        ({"maf": 0.26, "max_missing": 0, "keep": "rs2"}, ["rs1", "rs2"]),
    ]:
        assert genotypes.filter(**options).variants["id"].tolist() == expected
    assert genotypes.filter().calls is genotypes.calls
    assert noted(genotypes.filter(maf=0.26), "2 variants with a minor allele frequency below 0.26")
    for options in ({"maf": 5}, {"prune": 95}, {"prune": True}, {"max_missing": NA}):
        with pytest.raises(LocalkoError, match="must be"):
            genotypes.filter(**options)
    with pytest.raises(LocalkoError, match="Unknown variant or phenotype 'rs22'"):
        genotypes.filter(keep=["rs22"])


def slow_prune(frame, chromosome, limit, keep, window):
    high = (frame.corr().abs().to_numpy() > limit) & (chromosome == chromosome[:, None])
    kept = []
    for j in range(frame.shape[1]):
        if j in keep or not high[j, kept[-window:] + [k for k in keep if k > j][:window]].any():
            kept.append(j)
    return list(frame.columns[kept])


@pytest.mark.parametrize(("seed", "missing", "window"), [(0, 0, 200), (1, 0.2, 200), (2, 0.1, 3)])
def test_pruning_equals_the_obvious_version(plink, monkeypatch, seed, missing, window):
    monkeypatch.setattr(panel, "_BLOCK_CALLS", 1)
    monkeypatch.setattr(pruning, "WINDOW", window)
    chromosome, keep = np.repeat(["1", "2", "3"], [90, 10, 100]), [5, 6, 66, 150, 199]
    path = plink(linked(150, 200, seed, missing), chromosome=chromosome)
    whole, names = read_genotypes(path), [f"rs{j + 1}" for j in keep]
    for limit in (0.95, 0.7):
        expected = slow_prune(whole.to_frame(), chromosome, limit, keep, window)
        assert 30 < len(expected) < 170
        options = {"prune": limit, "keep": names}
        for pruned in (whole.filter(**options), read_genotypes(path, **options)):
            assert pruned.variants["id"].tolist() == expected
            assert_array_equal(pruned.to_frame(), whole.to_frame()[expected])


def test_reading_joining_and_filtering_make_one_copy(plink, monkeypatch):
    monkeypatch.setattr(panel, "_BLOCK_CALLS", 1)
    calls = np.random.default_rng(0).integers(-1, 3, (3000, 3000), dtype=np.int8)
    path, pheno = plink(calls), pd.Series(1.5, index=[f"s{i}" for i in range(2990)])
    tracemalloc.start()
    try:
        genotypes = read_genotypes(path, pheno=pheno, max_missing=0.27)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 1.5 * genotypes.calls.nbytes


def test_genotypes_too_large_are_refused(plink, monkeypatch):
    monkeypatch.setattr(limits, "memory_limit", lambda: 200_000)
    with pytest.raises(LocalkoError, match=r"500 samples x 500 variants .* would need"):
        read_genotypes(plink(linked(500, 500, 0)))


def test_from_frame(plink):
    genotypes = read_genotypes(plink())
    frame = genotypes.to_frame()
    assert np.isnan(frame.loc["s4", "rs2"])
    for table in (frame, frame.rename_axis("id").reset_index(), frame.convert_dtypes()):
        again = Genotypes.from_frame(
            table.iloc[:, [0, -1, *range(1, table.shape[1] - 1)]], genotypes.variants[::-1]
        )
        assert_array_equal(again.calls, CALLS)
        assert_frame_equal(again.variants, genotypes.variants)
        assert list(again.samples) == IDS
    for table, variants, message in [
        (frame.replace(2, 1.5), None, "rs3 is 1.5 for sample s2"),
        (frame.assign(sex="F"), None, r"1 column of another type \(sex\)"),
        (frame, genotypes.variants[1:], r"map lacks 1 column of the table \(rs1\)"),
        (frame.set_axis(["a"] * 6), None, "duplicate sample id"),
    ]:
        with pytest.raises(LocalkoError, match=message):
            Genotypes.from_frame(table, variants)
    with pytest.raises(LocalkoError, match="int8"):
        Genotypes(CALLS.astype(float), genotypes.samples, genotypes.variants)


def test_mice(data_dir):
    table = read_table(data_dir / "mice" / "geno.csv.gz")
    mice = Genotypes.from_frame(table, data_dir / "mice" / "map.csv")
    mice = mice.with_phenotypes(data_dir / "mice" / "pheno.csv")
    assert mice.shape == (1814, 10346) and mice.phenotypes.shape == (1814, 37)
    assert mice.variants.iloc[1].tolist() == ["rs3707673_G", "1", 100_000, "G", "A"]
    assert_array_equal(mice.calls, table[mice.variants["id"]])


def test_import_loads_no_heavy_library():
    code = "import sys, localko.data.genotypes; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "pandas" in modules and not {"bed_reader", "cyvcf2", "numba"} & set(modules.split())


def test_valid_variations_of_plink_files(plink):
    path = plink()
    fam, bim = path.with_suffix(".fam"), path.with_suffix(".bim")
    fam.write_text("".join(f"f {name} 0 0 1 {k}.5 {k}\n" for k, name in enumerate(IDS, 3)))
    bim.write_text("# by hand\n" + "".join(f"1 rs{j} {j}00 A G\n" for j in (1, 2, 3)))
    genotypes = read_genotypes(path)
    assert genotypes.phenotypes.loc["s2"].tolist() == [1, 4.5, 4]
    assert genotypes.variants["position"].tolist() == [100, 200, 300]


@pytest.mark.parametrize("version", ["4.2", "4.4"])
def test_a_call_that_htslib_cannot_parse_is_an_error_though_no_contig_is_declared(vcf, version):
    for records in ([GOOD.replace("0/0", "NA")], [GOOD, "2 5 b A G . . . GT NA 0/0 1/1"]):
        with pytest.raises(LocalkoError, match=f"malformed at record {len(records)}"):
            read_genotypes(vcf(*records, version=version))


def test_valid_variations_of_a_vcf(vcf):
    path = vcf(
        "1 10 rs1;rs9 A G . . . GT:DS |0|1:0.9 /0/0:0 1/1:1.8",
        "1 20 rs2 A *,G . . . GT 0/2 1/2 0/1",
        "1 30 rs3 A G . . . GT 0/1 0/0 0/0",
        "1 30 . A * . . . GT 0/0 0/1 0/0",
        "1 40 . A <DEL> . . END=90 GT 0/1 0/0 0/0",
        "1 40 . A <DEL> . . END=99 GT 0/0 0/0 0/1",
        version="4.4",
    )
    genotypes = read_genotypes(path, keep="rs9")
    names = ["rs9", "rs2", "rs3", "1:40:A:<DEL>", "1:40:A:<DEL>:2"]
    assert genotypes.variants["id"].tolist() == names
    assert_array_equal(genotypes.calls.T[:2], [[1, 0, 2], [1, 1, 0]])
    assert noted(genotypes, "ignored the dosages at 1 site") and noted(genotypes, "spanning")


def test_other_formats_name_their_conversion(tmp_path):
    assert is_genotype_file("biobank.bgen")
    with pytest.raises(LocalkoError, match=r"plink2 --bgen FILE.bgen .* --make-pgen"):
        read_genotypes(tmp_path / "biobank.bgen")


@pytest.mark.parametrize("name", ["cM", "pos"])
def test_a_map_in_centimorgans_orders_the_markers(name):
    frame = pd.DataFrame(CALLS.clip(0), columns=["a", "b", "c"])
    where = pd.DataFrame({"marker": ["a", "b", "c"], "chr": 1, name: [12.5, 0, 3.25]})
    genotypes = Genotypes.from_frame(frame, where)
    assert genotypes.variants["id"].tolist() == ["b", "c", "a"]
    assert genotypes.variants["position"].tolist() == [0, 3.25, 12.5]
    assert noted(genotypes, "centimorgans")


@pytest.fixture
def on_disk(plink, monkeypatch):
    monkeypatch.setattr(genotypes_module, "MOST_HELD", 0)
    return plink()


def test_large_calls_stay_on_disk_until_they_are_read(on_disk):
    genotypes = read_genotypes(on_disk).with_phenotypes(pd.Series(1.5, IDS[1:])).filter(maf=0.1)
    copy = copy_module.deepcopy(genotypes)
    assert_array_equal(genotypes.calls, CALLS[1:])
    on_disk.unlink()
    assert genotypes.calls is genotypes.calls and copy.shape == (5, 3)
    with pytest.raises(LocalkoError, match=r"cohort\.bed has vanished"):
        copy.to_frame()


def test_a_file_that_is_replaced_is_noticed(on_disk, plink):
    genotypes = read_genotypes(on_disk)
    os.utime(plink(CALLS[::-1]), (0, 0))
    with pytest.raises(LocalkoError, match=r"cohort\.bed has changed"):
        genotypes.to_frame()
