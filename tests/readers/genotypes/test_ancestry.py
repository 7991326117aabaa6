import numpy as np
import pandas as pd
import pytest

from localko.errors import LocalkoError
from localko.readers.genotypes.ancestry import kinship
from localko.readers.genotypes.genotypes import Genotypes
from tests.readers.genotypes.genotype_cases import sibships


def test_principal_components_are_those_of_a_full_decomposition():
    rng = np.random.default_rng(0)
    frequency = rng.uniform(0.3, 0.7, 300) + rng.normal(0, 0.07, (3, 300))
    calls = rng.binomial(2, np.repeat(frequency, [150, 100, 50], axis=0))
    genotypes = Genotypes.from_frame(pd.DataFrame(calls)).with_principal_components(2)
    expected = np.linalg.svd((calls - calls.mean(axis=0)) / calls.std(axis=0))[0][:, :2]
    agreement = np.abs(genotypes.phenotypes.to_numpy().T @ expected) / np.sqrt(300)
    np.testing.assert_allclose(agreement, np.eye(2), atol=0.02)
    with pytest.raises(LocalkoError, match="have PC1 already"):
        genotypes.with_principal_components(1)
    with pytest.raises(LocalkoError, match="Ask for fewer"):
        Genotypes.from_frame(pd.DataFrame(calls[:, :3])).with_principal_components(4)


@pytest.mark.parametrize("missing", [0, 0.2])
def test_kinship_and_families_of_siblings(missing):
    calls, family = sibships(30, 3, 2_000, seed=0)
    calls[np.random.default_rng(1).random(calls.shape) < missing] = -1
    phi, same = kinship(calls, calls), family[:, None] == family
    assert np.allclose(np.diag(phi), 0.5) and abs(phi[~same].mean()) < 0.01
    assert abs(phi[same & ~np.eye(90, dtype=bool)].mean() - 0.25) < 0.01
    table = pd.DataFrame(calls).replace(-1, np.nan)
    found = Genotypes.from_frame(table).with_families().phenotypes["family"].to_numpy()
    assert np.array_equal(found[:, None] == found, same)
