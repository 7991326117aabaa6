import numpy as np
import pytest
from bed_reader import to_bed

from localko.readers.genotypes.genotypes import read_genotypes
from tests.readers.genotypes.genotype_cases import CALLS, IDS


@pytest.fixture
def plink(tmp_path):
    def write(calls=CALLS, name="cohort", **properties):
        n, p = calls.shape
        defaults = {
            "iid": [f"s{i + 1}" for i in range(n)],
            "sid": [f"rs{j + 1}" for j in range(p)],
            "chromosome": ["1"] * p,
            "bp_position": 100 * np.arange(1, p + 1),
            "allele_1": ["A"] * p,
            "allele_2": ["G"] * p,
        }
        path = tmp_path / f"{name}.bed"
        to_bed(path, np.where(calls < 0, -127, calls).astype(np.int8), defaults | properties)
        return path

    return write


@pytest.fixture
def vcf(tmp_path):
    pytest.importorskip("cyvcf2")

    def write(*records, samples="a b c", version="4.2"):
        lines = [f"#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT {samples}".strip(), *records]
        path = tmp_path / "calls.vcf"
        body = "\n".join(lines).replace(" ", "\t")
        path.write_text(f"##fileformat=VCFv{version}\n{body}\n")
        return path

    return write


@pytest.fixture
def joined(plink, tmp_path):
    def join(text, iid=IDS, **options):
        (tmp_path / "pheno.txt").write_text(text)
        return read_genotypes(plink(iid=iid), pheno=tmp_path / "pheno.txt", **options)

    return join
