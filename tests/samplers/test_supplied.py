import numpy as np
import pandas as pd
import pytest

from localko._pipeline.options import Options
from localko._pipeline.preparation import Roles, prepare_run
from localko.errors import LocalkoError
from localko.samplers.supplied import from_matrix


def test_a_matrix_of_floats_is_matched_to_numbered_levels_by_value():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"sex": rng.integers(1, 3, 60), "site": 10 * rng.integers(1, 4, 60)})
    roles = Roles(categorical=["sex", "site"])
    prepared = prepare_run(X, rng.random(60), None, roles, "gaussian", Options.checked())[0]
    encoded = prepared.data.features.encoded()
    np.testing.assert_array_equal(from_matrix(X.to_numpy(float), prepared).values, encoded)
    between = from_matrix(X.to_numpy(float) + np.array([0.25, 0]), prepared).values
    np.testing.assert_allclose(between[:, 0], encoded[:, 0] + 0.25)
    with pytest.raises(LocalkoError, match="'site' must take its levels"):
        from_matrix(X.to_numpy(float) + 0.25, prepared)
