import json

import numpy as np
import pytest

from localko.data.clusters import Clusters
from localko.diagnostics.diagnosis import failures, near_copies, poor_fits
from localko.diagnostics.exchangeability import diagnose
from localko.errors import LocalkoError


def problem(found, region, sampler):
    remark, grave = near_copies({region: found}, sampler, {})
    return " ".join([*failures({region: found}, sampler), *[remark] * grave]) or None


def note(found, region, sampler):
    remark, grave = near_copies({region: found}, sampler, {})
    return " ".join([*poor_fits({region: found}), remark * (not grave)]).strip()


def autoregressive(p, rho):
    return rho ** np.abs(np.subtract.outer(np.arange(p), np.arange(p)))


def normal(rng, n, Sigma):
    return rng.normal(size=(n, len(Sigma))) @ np.linalg.cholesky(Sigma).T


def gaussian_knockoffs(rng, X, Sigma):
    s = min(1, np.linalg.eigvalsh(Sigma)[0])
    shift = s * np.linalg.inv(Sigma)
    return X - X @ shift + normal(rng, len(X), 2 * s * np.eye(len(Sigma)) - s * shift)


def check(X, Xk, groups=None, given=None, **options):
    groups = np.arange(X.shape[1]) if groups is None else groups
    given = np.zeros((len(X), 0)) if given is None else given
    return diagnose(X, Xk, groups, given, [f"x{j}" for j in range(X.shape[1])], 1, **options)


@pytest.mark.parametrize("shape", [np.asarray, lambda x: np.exp(3 * x), lambda x: (x > 2) * 1.0])
def test_exact_knockoffs_keep_the_level_whatever_the_columns_hold(shape):
    rng, Sigma = np.random.default_rng(0), autoregressive(20, 0.6)
    p_values = []
    for _ in range(200):
        X = normal(rng, 150, Sigma)
        p_values.append(check(shape(X), shape(gaussian_knockoffs(rng, X, Sigma))).p_value)
    for level in (0.02, 0.2):
        assert np.mean(np.array(p_values) <= level) <= level


@pytest.mark.parametrize("whole_rows", [False, True])
def test_permuted_columns_are_caught(whole_rows):
    rng = np.random.default_rng(1)
    for _ in range(20):
        X = normal(rng, 300, autoregressive(40, 0.5))
        assert not check(X, rng.permutation(X) if whole_rows else rng.permuted(X, axis=0)).credible


def test_one_gaussian_for_two_correlations_is_caught():
    rng, Sigma = np.random.default_rng(2), autoregressive(60, 0.8)
    for _ in range(10):
        X = np.vstack([normal(rng, 500, Sigma), rng.normal(size=(1500, 60))])
        Xk = gaussian_knockoffs(rng, X, np.cov(X.T))
        assert not check(X[:500], Xk[:500]).credible
        assert check(X[:500], gaussian_knockoffs(rng, X[:500], np.cov(X[:500].T))).credible


def test_knockoffs_that_ignore_each_other_are_caught():
    rng, Sigma = np.random.default_rng(3), autoregressive(10, 0.7)
    X, precision = normal(rng, 1000, Sigma), np.linalg.inv(Sigma)
    variance = 1 / precision.diagonal()
    Xk = X - X @ precision * variance + rng.normal(size=X.shape) * np.sqrt(variance)
    assert not check(X, Xk).credible


def test_weak_dependence_on_many_columns_is_caught():
    rng = np.random.default_rng(4)
    X = 0.25 * rng.normal(size=(600, 1)) + rng.normal(size=(600, 150))
    assert not check(X, rng.permuted(X, axis=0)).credible


def test_the_features_at_fault_are_named():
    rng = np.random.default_rng(5)
    X, Xk = rng.normal(size=(2, 1500, 8))
    age = rng.normal(size=1500)
    X[:, 2] = (X[:, 2] + age) / np.sqrt(2)
    X[:, 5] = np.sign(X[:, 5])
    assert check(X, Xk).worst == "x5"
    given = np.column_stack([np.ones(1500), age, 1e9 + age])
    found = check(X, Xk, given=given, given_names=["one", "age", "age"])
    assert found.worst == "x2, x5"
    text = problem(found, "women", "gaussian")
    assert "'women'" in text
    assert "x2, x5" in text
    assert "knockoffs='sequential'" in text
    assert "do not follow age" in text
    assert "knockoffs='sequential'" not in problem(found, "women", "sequential")


def test_columns_of_a_group_are_swapped_together():
    rng = np.random.default_rng(6)
    X, Xk = np.repeat(rng.normal(size=(2, 500, 4)), 2, axis=2) + rng.normal(size=(2, 500, 8)) / 3
    assert check(X, Xk, groups=np.arange(8) // 2).credible
    assert not check(X, Xk).credible


def test_a_significant_but_slight_misfit_is_no_cause_for_a_warning():
    X, Xk = np.random.default_rng(7).normal(size=(2, 2500, 1))
    found = check(X, Xk - Xk.mean() + X.mean() + 0.14)
    assert found.p_value < 0.001
    assert found.credible


def test_near_copies_are_counted_and_said():
    X, Xk = np.random.default_rng(8).normal(size=(2, 400, 5))
    assert problem(check(X, Xk), "all", "gaussian") is None
    Xk[:, 1], Xk[:, 3] = X[:, 1], 0.99 * X[:, 3] + 0.14 * Xk[:, 3]
    found = check(X, Xk)
    assert (found.credible, found.n_too_close, found.too_close) == (True, 2, "x1, x3")
    assert found.similarity == pytest.approx(0.4, abs=0.05)
    assert problem(found, "all", "gaussian") is None
    assert "x1, x3 are near-copies" in note(found, "all", "gaussian")
    Xk[:, 0] = X[:, 0]
    most = check(X, Xk)
    assert "x0, x1, x3 are near-copies" in problem(most, "all", "gaussian")
    assert note(most, "all", "gaussian") == ""
    assert problem(most, "all", "hmm") is None


def test_units_and_offsets_do_not_matter():
    rng = np.random.default_rng(9)
    X = normal(rng, 200, autoregressive(6, 0.5))
    Xk = rng.permutation(X)
    plain, moved = check(X, Xk), check(1e9 + X / 100, 1e9 + Xk / 100)
    assert moved.p_value == pytest.approx(plain.p_value, rel=0.01)
    assert check(1e100 * X, 1e100 * Xk).p_value == pytest.approx(plain.p_value, rel=0.01)
    assert moved.worst == plain.worst != ""


def test_a_fault_at_the_far_end_of_wide_genotypes_is_found():
    X, Xk = np.random.default_rng(10).integers(0, 3, (2, 1200, 3000), dtype=np.int8)
    assert check(X, Xk).credible
    X[:, -1] = X[:, -2]
    found = check(X, Xk)
    assert set(found.worst.split(", ")) == {"x2998", "x2999"}
    # Two of 3,000 cannot move the FDR, but they do show that the model is not exact.
    assert problem(found, "all", "hmm") is None
    assert found.rejected
    assert "x2998" in note(found, "all", "hmm")


@pytest.mark.parametrize("tested", [False, True])
def test_correlations_that_differ_within_levels_are_caught_and_the_column_named(tested):
    rng = np.random.default_rng(11)
    g, Sigmas = rng.random((2000, 1)) < 0.4, [autoregressive(12, rho) for rho in (0.7, 0.1)]
    X = np.where(g, *(normal(rng, 2000, Sigma) for Sigma in Sigmas))

    def diagnosis(Xk):
        if tested:
            return check(np.c_[X, g], np.c_[Xk, g])
        return check(X, Xk, given=np.c_[X[::-1, 0], g], given_names=["age", "x12"])

    found = diagnosis(gaussian_knockoffs(rng, X, np.cov(X.T)))
    assert (found.credible, found.cause, found.culprit) == (False, "subgroups", "x12")
    assert "in the levels of x12" in problem(found, "all", "gaussian")
    assert not diagnosis(np.where(g, *(gaussian_knockoffs(rng, X, S) for S in Sigmas))).rejected


def test_curves_and_shared_tails_are_named():
    rng = np.random.default_rng(12)
    X, Xk = rng.normal(size=(2, 1500, 20))
    tails = check(*(A * np.exp(0.4 * rng.normal(size=(1500, 1))) for A in (X, Xk)))
    assert (tails.credible, tails.cause) == (False, "tails")
    X[:, :5] = 0.8 * X[:, :5] + 0.6 * (np.abs(X[:, [9]]) - 0.8) / 0.6
    curves = check(X, gaussian_knockoffs(rng, X, np.cov(X.T)))
    assert (curves.credible, curves.cause, curves.culprit) == (False, "curves", "x9")
    assert "Make x9 a covariate" in problem(curves, "all", "sequential")


def visits(rng, who, p=20):
    return 0.8 * rng.normal(size=(who.max() + 1, p))[who] + 0.6 * rng.normal(size=(len(who), p))


def test_clusters_are_swapped_whole():
    rng, who = np.random.default_rng(13), np.repeat(np.arange(100), 10)
    pairs = [(visits(rng, who), visits(rng, who)) for _ in range(10)]
    assert not any(check(*pair, clusters=Clusters.of(who)).rejected for pair in pairs)
    assert all(check(*pair).rejected for pair in pairs)
    found = check(pairs[0][0], rng.normal(size=(1000, 20)), clusters=Clusters.of(who))
    assert (found.credible, found.cause) == (False, "clusters")


def test_a_drift_within_clusters_is_named():
    rng, who = np.random.default_rng(15), np.tile(np.arange(100), 20)
    X = normal(rng, 100 * 8, autoregressive(20, 0.9)).T.reshape(2000, 8)
    Xk = np.sqrt(0.55) * rng.normal(size=(100, 8))[who] + np.sqrt(0.45) * rng.normal(size=X.shape)
    found = check(X, Xk, clusters=Clusters.of(who))
    assert (found.credible, found.cause) == (False, "serial")
    assert "Make the time a covariate" in problem(found, "all", "gaussian")


@pytest.mark.parametrize("shape", [(0, 3), (5, 0), (1, 1), (40, 3)])
@pytest.mark.filterwarnings("error")
def test_empty_and_constant_input_gives_a_plain_row(shape):
    found = check(np.ones(shape), np.ones(shape), given=np.ones((shape[0], 2)))
    assert found.credible
    assert json.loads(json.dumps(found.row(), allow_nan=False)) == found.row()


def test_unequal_shapes_are_refused():
    with pytest.raises(LocalkoError, match="same shape"):
        check(np.ones((4, 3)), np.ones((4, 2)))


def test_regions_with_one_fault_share_a_warning_and_members_of_sets_need_none():
    X, Xk = np.random.default_rng(8).normal(size=(2, 400, 5))
    shifted = check(X, Xk + 1)
    (warning,) = failures({"a": shifted, "b": shifted, "c": check(X, Xk)}, "gaussian")
    assert warning.startswith("In regions 'a', 'b' the knockoffs can be told")
    Xk[:, :3] = X[:, :3]
    both = dict.fromkeys("ab", check(X, Xk))
    remark, grave = near_copies(both, "gaussian", {"a": {"x0", "x1", "x2"}, "b": {"x0", "x1"}})
    assert remark.startswith("In region 'b' the knockoffs of x2 are") and not grave
    assert near_copies(both, "gaussian", dict.fromkeys("ab", ("x0", "x1", "x2"))) == ("", False)
