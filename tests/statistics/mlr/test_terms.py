import numpy as np

from localko.statistics.mlr.terms import Curve


def test_a_curve_is_the_line_between_its_knots_and_flat_beyond():
    rng = np.random.default_rng(0)
    knots = np.sort(rng.normal(size=9).astype(np.float32)).astype(float)
    heights, values = rng.normal(size=9), 2 * rng.normal(size=500).astype(np.float32)
    curve = Curve(0, 0, knots, heights, 0.0)
    np.testing.assert_allclose(curve(values), np.interp(values, knots, heights), atol=1e-5)
