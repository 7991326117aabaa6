import numpy as np
import pytest

from localko.models.forward import forward_selection


def select(Z, y, entry, fixed=0, most=50):
    return forward_selection(Z.T @ Z, Z.T @ y, 0 * entry, entry, fixed, most, y @ y, len(y), 1e-12)


@pytest.mark.parametrize("seed", range(5))
def test_it_takes_the_steps_of_plain_forward_selection(seed):
    rng = np.random.default_rng(seed)
    Z = rng.normal(size=(120, 12)) + rng.normal(size=(120, 1))
    y = Z[:, :5] @ rng.normal(size=5) + rng.normal(size=120)

    def squares(columns):
        return np.linalg.lstsq(Z[:, columns], y)[1][0]

    expected = [0]
    while True:
        best = min(set(range(12)) - set(expected), key=lambda j: squares([*expected, j]))
        before, after = squares(expected), squares([*expected, best])
        if (before - after) / (before / (120 - len(expected))) <= 4:
            break
        expected.append(best)
    chosen, beta, unexplained = select(Z, y, np.full(12, 4.0), fixed=1)
    assert list(chosen) == expected
    np.testing.assert_allclose(beta, np.linalg.lstsq(Z[:, expected], y)[0])
    assert unexplained == pytest.approx(squares(expected))


def test_barred_constant_and_repeated_predictors_are_not_chosen():
    x, z, noise = np.random.default_rng(1).normal(size=(3, 200))
    y = x + 2 * z + 0.1 * noise
    chosen, beta, _ = select(np.c_[y, 0 * x, x, x, z], y, np.array([0.0, 2, 2, 2, 2]))
    assert list(chosen) == [4, 2]
    np.testing.assert_allclose(beta, [2, 1], atol=0.03)
