import numpy as np
from scipy import stats

from localko.inference import single_effects
from localko.inference.single_effects import credible_set, single_effect, sum_of_single_effects


def columns(rng, n=200, blocks=4, size=5):
    Z = np.repeat(rng.normal(size=(blocks, n)), size, axis=0) + 0.3 * rng.normal(size=(20, n))
    return Z / np.linalg.norm(Z, axis=1, keepdims=True)


def test_one_effect_has_the_posterior_that_the_densities_give(monkeypatch):
    monkeypatch.setattr(single_effects, "_VARIANCES", np.array([9.0]))
    rng = np.random.default_rng(0)
    Z = columns(rng, n=30)
    y = 4 * Z[2] + rng.normal(size=30)
    density = [stats.multivariate_normal(cov=np.eye(30) + 9 * np.outer(z, z)).pdf(y) for z in Z]
    found = single_effect(Z, np.arange(20), y[None], 1.0)
    np.testing.assert_allclose(found.probability, density / np.sum(density), rtol=1e-8)
    factor = np.mean(density) / stats.multivariate_normal(cov=np.eye(30)).pdf(y)
    np.testing.assert_allclose(found.log_bayes_factor, np.log(factor))


def test_credible_sets_cover_and_the_most_probable_member_alone_does_not():
    covered = []
    for seed in range(150):
        rng = np.random.default_rng(seed)
        Z, acting = columns(rng), [rng.integers(5), 5 + rng.integers(5)]
        y = 6 * Z[acting].sum(axis=0) + rng.normal(size=200)
        effects = sum_of_single_effects(Z, np.arange(20), y[None], 200, None, 10)[0][:2]
        covered += [
            [
                np.isin(acting, credible_set(effect.probability, share)).any()
                for share in (0.95, 0.01)
            ]
            for effect in effects
        ]
    whole, lead = np.mean(covered, axis=0)
    assert whole > 0.95 - 2.5 * np.sqrt(0.95 * 0.05 / len(covered)) > lead


def test_copies_enter_a_credible_set_together():
    assert credible_set(np.array([0.02, 0.9, 0.04, 0.04]), 0.92).tolist() == [1, 2, 3]
