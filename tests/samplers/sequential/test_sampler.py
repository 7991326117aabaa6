from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from localko._runtime.parallel import resources
from localko.data.columns import Block
from localko.data.encoding import as_frame, encode
from localko.diagnostics.exchangeability import diagnose
from localko.errors import LocalkoError
from localko.filter import local_knockoffs
from localko.inference.thresholds import threshold
from localko.samplers.protocol import RegionSampler, Sampler, Scope
from localko.samplers.sequential import sampler as sequential
from localko.samplers.sequential.sampler import Sequential


def mixed_table(n, seed):
    rng = np.random.default_rng(seed)
    z = 0.7 * rng.normal(size=n) + 0.7 * rng.normal(size=(8, n))
    return pd.DataFrame(
        {
            "normal": z[0],
            "skewed": np.exp(z[1]).astype("float32"),
            "count": rng.poisson(np.exp(z[2])),
            "heaped": np.maximum(z[3], 0),
            "flag": z[4] > 0.5,
            "grade": pd.cut(z[5], [-9, -1, 0, 1, 9], labels=["low", "fair", "good", "top"]),
            "site": np.array(["b", "c", "a"])[np.digitize(z[6], [-0.5, 0.5])],
            "nullable": pd.array((z[7] > 0) * 7, dtype="Int64"),
        },
        index=np.arange(n)[::-1] + 100,
    )


def scope_of(X, rows=None, held=(), groups=None, covariates=None):
    features = encode(as_frame(X))
    n, p = features.values.shape
    return Scope(
        features,
        Block(np.zeros((n, 0)), ()) if covariates is None else encode(as_frame(covariates)),
        np.arange(p) if groups is None else np.array(groups),
        np.ones(n, dtype=bool) if rows is None else rows,
        np.setdiff1d(np.arange(p), held),
        np.array(held, dtype=int),
    )


def knockoffs_of(scope, seed=1):
    return Sequential().fit_region(scope, seed).draw(scope, seed)


def autoregressive(rng, n, p, rho):
    Sigma = rho ** np.abs(np.subtract.outer(np.arange(p), np.arange(p)))
    return rng.normal(size=(n, p)) @ np.linalg.cholesky(Sigma).T


def correlation(a, b):
    return np.corrcoef(a, b)[0, 1]


def test_it_follows_both_protocols():
    sampler = Sequential()
    assert isinstance(sampler, Sampler)
    assert isinstance(sampler, RegionSampler)
    assert sampler.source == "unfitted"
    assert sampler.fit(mixed_table(50, 0)).source == "fitted"


@pytest.mark.parametrize("n", [1, 2, 3, 7, 30, 400])
def test_knockoffs_keep_types_labels_and_values(n):
    X = mixed_table(n, n)
    before = X.copy()
    Xk = Sequential().fit(X).sample(X, seed=1)
    pd.testing.assert_frame_equal(X, before)
    pd.testing.assert_series_equal(Xk.dtypes, X.dtypes)
    pd.testing.assert_index_equal(Xk.index, X.index)
    for name in X:
        assert set(Xk[name]) <= set(X[name])
        assert n < 400 or (Xk[name] != X[name]).mean() > 0.15


def test_an_array_gives_an_array_that_depends_on_the_seed_alone():
    X = np.random.default_rng(0).integers(0, 3, (200, 6), dtype=np.int8)
    first, again, other = (Sequential().fit(X).sample(X, seed=seed) for seed in (0, 0, 1))
    assert first.dtype == np.int8
    np.testing.assert_array_equal(first, again)
    assert (first != other).mean() > 0.4


def test_swapping_any_column_leaves_the_correlations_as_they_were():
    scope = scope_of(mixed_table(6000, 1))
    X, Xk = scope.originals().encoded(), knockoffs_of(scope)
    m, owner = X.shape[1], scope.encoded_groups()
    apart = owner[:, None] != owner

    def largest_gap(Xk):
        joint = np.corrcoef(X.T, Xk.T)
        return np.abs([joint[:m, m:], joint[m:, m:]] - joint[:m, :m])[:, apart].max()

    assert largest_gap(Xk) < 0.08
    assert largest_gap(Xk[::-1]) > 0.3
    assert max(correlation(a, b) for a, b in zip(X.T, Xk.T, strict=True)) < 0.7


def test_a_model_fitted_to_some_rows_serves_others_with_fewer_levels():
    sampler = Sequential().fit(mixed_table(2000, 2))
    X = mixed_table(3000, 3).query("site != 'a'")
    Xk = sampler.sample(X, seed=1)
    assert set(Xk["site"]) == {"b", "c"}
    expected = correlation(X["site"] == "b", X["normal"])
    assert correlation(Xk["site"] == "b", X["normal"]) == pytest.approx(expected, abs=0.08)


def test_a_column_that_others_determine_gets_a_copy():
    rng = np.random.default_rng(4)
    height, bmi = rng.normal(1.7, 0.1, 1500), rng.lognormal(3.3, 0.2, 1500)
    X = pd.DataFrame({"height": height, "weight": bmi * height**2, "bmi": bmi})
    X["band"] = np.array(["b", "c", "a", "d"])[np.digitize(bmi, [22, 27, 32])]
    X["noise"] = rng.normal(size=1500)
    Xk = Sequential().fit(X).sample(X, seed=1)
    np.testing.assert_allclose(Xk["weight"] / X["height"] ** 2, X["bmi"], rtol=0.01)
    assert (Xk["band"] == X["band"]).mean() > 0.99
    assert abs(correlation(Xk["noise"], X["noise"])) < 0.15


def test_exclusive_mutations_stay_exclusive():
    rng = np.random.default_rng(5)
    residue = rng.choice(4, 1000, p=[0.5, 0.3, 0.15, 0.05])
    X = (residue[:, None] == [1, 2, 3]) * 1
    Xk = Sequential().fit(X).sample(X, seed=1)
    apart = ~np.eye(3, dtype=bool)
    assert (Xk.T @ X)[apart].max() <= 3
    assert (Xk.T @ Xk)[apart].max() <= 3
    assert (X[::-1].T @ X)[apart].max() > 30


def test_rare_unrelated_columns_are_not_copied():
    X = np.random.default_rng(6).random((600, 80)) < 0.01
    Xk = Sequential().fit(X).sample(X, seed=1)
    assert (X & Xk).sum() < 0.15 * X.sum()


def test_weak_dependence_on_many_columns_is_kept():
    rng = np.random.default_rng(7)
    X = 0.4 * rng.normal(size=(400, 1)) + rng.normal(size=(400, 100))
    Xk = Sequential().fit(X).sample(X, seed=1)
    apart = ~np.eye(100, dtype=bool)
    assert (Xk.T @ X)[apart].mean() == pytest.approx((X.T @ X)[apart].mean(), rel=0.05)


def test_a_group_is_drawn_as_a_whole_and_so_further_from_its_originals():
    rng = np.random.default_rng(8)
    X = autoregressive(rng, 3000, 3, 0.5)[:, [0, 1, 2, 0, 1, 2]] + 0.1 * rng.normal(size=(3000, 6))
    alone = knockoffs_of(scope_of(X))
    groups = np.array([5, 2, 9, 5, 2, 9])
    Xk = knockoffs_of(scope_of(X, groups=groups))
    assert correlation(X[:, 0], alone[:, 0]) > 0.95
    assert correlation(X[:, 0], Xk[:, 0]) < 0.4
    np.testing.assert_allclose(np.corrcoef(Xk.T), np.corrcoef(X.T), atol=0.06)
    apart = groups[:, None] != groups
    cross = np.corrcoef(X.T, Xk.T)[:6, 6:]
    np.testing.assert_allclose(cross[apart], np.corrcoef(X.T)[apart], atol=0.06)


def test_a_group_follows_its_own_knockoffs_when_other_rows_guide_it():
    rng = np.random.default_rng(19)
    X = np.repeat(rng.normal(size=(2000, 6)), 2, axis=1) + 0.3 * rng.normal(size=(2000, 12))
    scope = scope_of(X, rows=np.arange(2000) < 200, groups=np.arange(12) // 2)
    model = Sequential().fit_region(scope, 1)
    assert "guided" in model.note
    Xk = model.draw(scope, 1)
    assert np.mean(Xk[:, ::2] * Xk[:, 1::2]) == pytest.approx(1, abs=0.15)
    assert np.mean(Xk * X[:200]) < 0.3


def test_knockoffs_follow_held_columns_and_covariates():
    rng = np.random.default_rng(9)
    held, age, a, b = rng.normal(size=(4, 2000))
    X = np.column_stack([held + a, held, age + b > 0])
    covariates = np.column_stack([age, 2 * age, np.ones(2000)])
    Xk = knockoffs_of(scope_of(X, held=[1], covariates=covariates))
    assert correlation(Xk[:, 0], held) == pytest.approx(correlation(X[:, 0], held), abs=0.04)
    assert correlation(Xk[:, 1], age) == pytest.approx(correlation(X[:, 2], age), abs=0.05)


def test_a_region_unlike_the_rest_gets_its_own_model():
    rng = np.random.default_rng(10)
    X = np.vstack([autoregressive(rng, 300, 30, 0.8), autoregressive(rng, 1200, 30, 0)])
    scope = scope_of(X, rows=np.arange(1500) < 300)

    def credible(Xk):
        return diagnose(X[:300], Xk, np.arange(30), X[:300, :0], scope.features.names, 1).credible

    assert credible(knockoffs_of(scope))
    assert not credible(Sequential().fit(X).sample(X, seed=1)[:300])


def test_a_small_region_like_the_rest_borrows_from_it():
    def mismatch(seed, others):
        X = autoregressive(np.random.default_rng(seed), 1060, 40, 0.3)[: 60 + others]
        scope = scope_of(X, rows=np.arange(len(X)) < 60)
        model = Sequential().fit_region(scope, seed)
        assert ("guided by 1,000 others" in model.note) == bool(others)
        return np.mean((X[:60] - model.draw(scope, seed))[:, :-1] * X[:60, 1:])

    alone, guided = ([mismatch(seed, others) for seed in range(6)] for others in (0, 1000))
    assert abs(np.mean(guided)) < 0.6 * np.mean(alone)


def test_the_fdr_holds_on_dependent_mixed_columns_and_fails_with_shuffled_ones():
    def false_share(X, Xk, y, acts):
        # Marginal covariances, unlike a lasso, do nothing to hide a poor knockoff.
        W = np.abs(y @ X) - np.abs(y @ Xk)
        selected = threshold(W, 0.2) <= W
        return (selected & ~acts).sum() / max(selected.sum(), 1), selected[acts].mean()

    valid, shuffled = [], []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        X = autoregressive(rng, 600, 36, 0.6)
        X[:, ::3], X[:, 1::3] = X[:, ::3] > 0.8, np.exp(0.7 * X[:, 1::3])
        X = (X - X.mean(axis=0)) / X.std(axis=0)
        acts = rng.permutation(36) < 10
        y = X @ (0.4 * acts) + rng.normal(size=600)
        valid.append(false_share(X, Sequential().fit(X).sample(X, seed=seed), y, acts))
        shuffled.append(false_share(X, rng.permuted(X, axis=0), y, acts))
    (fdr, power), error = np.mean(valid, axis=0), np.std(valid, axis=0)[0] / np.sqrt(30)
    assert fdr <= 0.2 + 2 * error
    assert power > 0.7
    assert np.mean(shuffled, axis=0)[0] > 0.4


def test_misuse_is_named():
    X = mixed_table(60, 11)
    with pytest.raises(LocalkoError, match="Call fit"):
        Sequential().sample(X)
    with pytest.raises(LocalkoError, match="Missing values in normal"):
        Sequential().fit(X.assign(normal=np.nan))
    sampler = Sequential().fit(X)
    with pytest.raises(LocalkoError, match="same order"):
        sampler.sample(X.iloc[:, ::-1])
    with pytest.raises(LocalkoError, match="'site' has values"):
        sampler.sample(X.assign(site="new"))
    with pytest.raises(LocalkoError, match=r"2,001\. Use knockoffs="):
        Sequential().fit(np.zeros((3, sequential.MAX_COLUMNS + 1)))


def test_the_filter_takes_a_sampler_that_the_user_fitted():
    X = mixed_table(500, 12)
    y = X["normal"] + (X["site"] == "a") + np.random.default_rng(12).normal(size=500)
    result = local_knockoffs(X, y, knockoffs=Sequential().fit(X), covariates="count", seed=1)
    assert result.diagnostics["credible"].all()
    assert set(result.W["all"].iloc[0].nlargest(2).index) == {"normal", "site"}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(90))
def test_any_awkward_region_gets_only_its_own_values(seed):
    rng = np.random.default_rng(seed)
    n = rng.choice([12, 40, 150])
    z = rng.normal(size=n)
    makers = [
        lambda: z,
        lambda: np.ones(n),
        lambda: 1e12 + rng.integers(0, 9, n),
        lambda: 1e-9 * np.exp(z),
        lambda: np.exp(8 * rng.normal(size=n)),
        lambda: z > 0,
        lambda: np.arange(n) == 3,
        lambda: np.clip(z, -0.5, 0.5),
        lambda: np.minimum(np.arange(n) % 9, 4),
        lambda: np.maximum(z, 1) - 1,
        lambda: rng.standard_cauchy(n),
        lambda: rng.choice(list("abcdefghijklmno"), n),
    ]
    X = pd.DataFrame({f"c{j}": makers[k]() for j, k in enumerate(rng.choice(len(makers), 8))})
    rows = np.argsort(np.argsort(z)) >= n - max(10, rng.integers(n))
    scope = scope_of(X, rows=rows, held=[0], groups=rng.integers(0, 6, 8))
    if seed % 3 == 0:
        scope = replace(scope, clusters=rng.integers(rng.choice([1, 3, n // 2]), size=n))
    original = scope.originals()
    drawn = original.decode(knockoffs_of(scope, seed))
    for knockoff, x in zip(drawn.values.T, original.values.T, strict=True):
        assert np.isin(knockoff, x).all()


@pytest.mark.parametrize("curve", [np.square, np.abs, lambda x: np.sin(2 * x)])
def test_knockoffs_follow_curves_in_both_directions(curve):
    X = np.random.default_rng(13).normal(size=(2000, 8))
    u = curve(X[:, 0]) / curve(X[:, 0]).std()
    X[:, 1:4] += u[:, None]
    Xk = knockoffs_of(scope_of(X))
    assert correlation(Xk[:, 1], u) == pytest.approx(correlation(X[:, 1], u), abs=0.04)
    assert correlation(curve(Xk[:, 0]), X[:, 1]) > 0.8 * correlation(u, X[:, 1])
    assert correlation(Xk[:, 0], X[:, 0]) < 0.5


@pytest.mark.parametrize("tested", [False, True])
@pytest.mark.parametrize("rhos", [(0.7, 0.2), (0.5, -0.5)])
def test_a_categorical_column_may_change_correlations(rhos, tested):
    rng = np.random.default_rng(14)
    g = rng.random(1500) < 0.5
    X = np.where(g[:, None], *(autoregressive(rng, 1500, 15, rho) for rho in rhos))
    scope = scope_of(np.c_[X, g]) if tested else scope_of(X, covariates=g[:, None])
    Xk = knockoffs_of(scope)[:, :15]
    for rows, rho in zip((g, ~g), rhos, strict=True):
        assert np.mean(Xk[rows, 1:] * X[rows, :-1]) == pytest.approx(rho, abs=0.05)
        assert np.mean(Xk[rows, 1:] * Xk[rows, :-1]) == pytest.approx(rho, abs=0.05)


def test_a_row_of_large_values_gets_large_knockoffs():
    rng = np.random.default_rng(15)
    scale = np.exp(0.6 * rng.normal(size=(1000, 1)))
    X = scale * rng.normal(size=(1000, 30))
    Xk = knockoffs_of(scope_of(X))
    for rows in (scale[:, 0] > 2, scale[:, 0] < 0.6):
        assert np.abs(Xk[rows]).mean() == pytest.approx(np.abs(X[rows]).mean(), rel=0.2)


def test_rows_are_drawn_independently_so_totals_vary_as_chance_has_it():
    X = (np.random.default_rng(16).random((400, 60)) < 0.5) * 1.0
    gaps = (knockoffs_of(scope_of(X)) - X).sum(axis=0)
    assert 0.7 < gaps.std() / np.sqrt(400 / 4) < 1.3


def test_the_order_of_the_rows_does_not_reach_the_knockoffs():
    x = np.sort(np.random.default_rng(17).normal(size=(2000, 1)), axis=0)
    assert abs(correlation(knockoffs_of(scope_of(x))[:, 0], x[:, 0])) < 0.08


@pytest.mark.parametrize("clustered", [False, True])
def test_a_long_table_is_drawn_in_parts_whatever_the_cores(clustered):
    who = np.arange(24_000) // (1 + clustered)
    X = autoregressive(np.random.default_rng(18), 24_000, 3, 0.6)[who]
    scope = replace(scope_of(X), clusters=who if clustered else None)
    with resources(1):
        Xk = knockoffs_of(scope)
    with resources(2):
        np.testing.assert_array_equal(knockoffs_of(scope), Xk)
    assert correlation(Xk[:, 0], X[:, 1]) == pytest.approx(0.6, abs=0.03)
    assert (Xk[::2] == Xk[1::2]).all() == clustered
