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
