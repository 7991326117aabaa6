import numpy as np
import pandas as pd
import pytest

from localko.errors import LocalkoError
from localko.readers.genotypes.genotypes import is_genotype_file, read_genotypes
from tests.readers.genotypes.genotype_cases import assert_equals_raw, linked, noted, run_plink

pytest.importorskip("pgenlib")


def exported(source, folder):
    run_plink("plink2", *source, "--export", "A", "--out", folder / "export")
    return pd.read_csv(folder / "export.raw", sep="\t", index_col="IID").iloc[:, 5:]


@pytest.fixture
def pgen(plink, tmp_path):
    def convert(make="--make-pgen"):
        properties = {"sex": [1, 2] * 35, "pheno": ["1", "2", "0", "1", "1"] * 14}
        calls = linked(70, 90, seed=0, missing=0.05)
        bed = plink(calls, fid=["f"] * 70, chromosome=["1"] * 80 + ["X"] * 10, **properties)
        run_plink("plink2", "--bfile", bed.with_suffix(""), make, "--out", tmp_path / "two")
        return tmp_path / "two"

    return convert


@pytest.mark.parametrize(
    ("make", "flag"), [("--make-pgen", "--pfile"), ("--make-bpgen", "--bpfile")]
)
def test_calls_equal_plink2_export_a(pgen, tmp_path, make, flag):
    stem = pgen(make)
    raw = exported((flag, stem), tmp_path)
    assert is_genotype_file(stem)
    genotypes = read_genotypes(stem)
    assert_equals_raw(genotypes, raw)
    np.testing.assert_array_equal(genotypes.phenotypes.iloc[:3], [[1, 0], [2, 1], [1, np.nan]])
    assert not noted(genotypes, "dosages")
    some = read_genotypes(f"{stem}.pgen", pheno=pd.Series(1.5, raw.index[::2]))
    assert_equals_raw(some, raw[::2])


@pytest.mark.parametrize(
    ("first", "flags", "note"),
    [
        ("1 10 rs1 A G,T . . . GT 0/2 0/1 1/1", [], "1 multi-allelic site (rs1)"),
        (
            "1 10 rs1 A G . . . GT:DS 0/0:0.05 0/0:0 0/1:0.5",
            ["dosage=DS"],
            "ignored the file's dos",
        ),
    ],
)
def test_what_is_not_read_is_mentioned(vcf, tmp_path, first, flags, note):
    path = vcf(first, "1 20 rs2 A G . . . GT 0/0 0/1 ./.")
    header = '##FORMAT=<ID=DS,Number=A,Type=Float,Description="Dosage">\n#CHROM'
    path.write_text(path.read_text().replace("#CHROM", header))
    run_plink("plink2", "--vcf", path, *flags, "--make-pgen", "--out", tmp_path / "two")
    genotypes = read_genotypes(tmp_path / "two.pvar")
    assert genotypes.calls.tolist() == [[2], [1], [-1]] and list(genotypes.samples) == list("abc")
    assert noted(genotypes, note)


@pytest.mark.parametrize(
    ("suffix", "change", "message"),
    [
        (".pgen", lambda data: data[:-9], "truncated or damaged"),
        (".pgen", lambda data: b"text", "truncated or damaged"),
        (".psam", lambda data: b"".join(data.splitlines(True)[:-1]), "69 samples"),
        (".pvar", lambda data: b"".join(data.splitlines(True)[:-1]), "89 variants"),
        (".pvar", lambda data: data.replace(b"REF", b"A1"), "lacks the columns REF"),
        (".psam", None, "two.psam is missing"),
    ],
)
def test_bad_files(pgen, suffix, change, message):
    file = pgen().with_suffix(suffix)
    file.write_bytes(change(file.read_bytes())) if change else file.unlink()
    with pytest.raises(LocalkoError, match=message):
        read_genotypes(file.with_suffix(".pgen"))


def test_a_compressed_pvar_is_read_whole_or_not_at_all(pgen, tmp_path):
    stem = pgen()
    run_plink("plink2", "--pfile", stem, "--make-pgen", "vzs", "--out", tmp_path / "z")
    packed = tmp_path / "z.pvar.zst"
    for name in (tmp_path / "z", packed):
        pd.testing.assert_frame_equal(read_genotypes(name).variants, read_genotypes(stem).variants)
    for content in (packed.read_bytes()[:-9], b"#CHROM\n"):
        packed.write_bytes(content)
        with pytest.raises(LocalkoError, match=r"z\.pvar\.zst.*Copy"):
            read_genotypes(packed)


@pytest.fixture
def psam(pgen):
    stem = pgen()

    def write(header, row):
        stem.with_suffix(".psam").write_text("\n".join([header, *map(row, range(70))]) + "\n")
        return stem

    return write


def test_sex_is_read_as_plink2_reads_it(psam, tmp_path):
    codes = ["1", "M", "m", "2", "F", "f", "0", "NA", "male", "3"]
    stem = psam("##made by hand\n#IID SEX", lambda i: f"p{i} {codes[i % 10]} spare")
    run_plink("plink2", "--pfile", stem, "--make-just-psam", "--out", tmp_path / "own")
    expected = pd.read_csv(tmp_path / "own.psam", sep="\t")["SEX"]
    for pheno in (None, stem.with_suffix(".psam")):
        genotypes = read_genotypes(stem, pheno=pheno)
        np.testing.assert_array_equal(genotypes.phenotypes["sex"], expected)
        assert noted(genotypes, "'male', '3' as unknown sex") and noted(genotypes, "in 70 lines")


def test_samples_that_differ_only_in_sid(psam):
    stem = psam("#IID SID", lambda i: f"p{i // 2} {'ab'[i % 2]}")
    genotypes = read_genotypes(stem)
    assert list(genotypes.samples[:3]) == ["p0_a", "p0_b", "p1_a"]
    assert noted(genotypes, "not independent")
    by_person = pd.DataFrame({"IID": ["p1", "p0"], "y": [1.5, 0.5]})
    assert genotypes.with_phenotypes(by_person).phenotypes["y"].tolist() == [0.5, 0.5, 1.5, 1.5]
    by_sample = genotypes.with_phenotypes(by_person.assign(SID=["a", "b"]))
    assert by_sample.phenotypes.to_dict() == {"y": {"p0_b": 0.5, "p1_a": 1.5}}
