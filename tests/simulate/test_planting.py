import numpy as np
import pandas as pd
import pytest

from localko._pipeline.options import Options
from localko._pipeline.preparation import Roles, prepare_run
from localko.simulate.planting import Patch, Scenario, non_null, plant


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(3000, 8))).assign(sex=rng.choice(["F", "M"], 3000))
    roles = Roles(covariates="sex")
    return prepare_run(X, rng.random(3000), None, roles, "gaussian", Options.checked())[0].data


def planted(data, shape):
    patch = Patch.of(data, "all", np.ones(data.n, dtype=bool), ())
    scenario = Scenario(shape, False, 4, 0.5)
    signal, (truth,) = plant(data, [patch], scenario, np.random.default_rng(1))
    return signal, truth, data.features.values[:, np.isin(data.features.names, [*truth.acting])]


@pytest.mark.parametrize(
    ("shape", "variance", "linear_share"),
    [
        ("linear", 1, (1, 1)),
        ("curved", 1, (0, 0.7)),
        ("product", 1.5, (0.6, 0.73)),
        ("subgroup", 0.5, (0.4, 0.6)),
    ],
)
def test_each_shape_has_its_size_and_only_part_of_it_is_linear(data, shape, variance, linear_share):
    signal, _, acting = planted(data, shape)
    fitted = acting @ np.linalg.lstsq(acting - acting.mean(axis=0), signal)[0]
    assert signal.var() == pytest.approx(variance, rel=0.15)
    assert linear_share[0] - 1e-9 <= fitted.var() / signal.var() <= linear_share[1] + 1e-9


def test_the_column_that_makes_the_subgroups_is_not_null(data):
    truth = planted(data, "subgroup")[1]
    assert len(truth.modifiers) == 1
    assert non_null(truth.patch.rows, [truth]) == truth.acting | truth.modifiers
