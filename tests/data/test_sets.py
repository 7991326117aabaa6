"""Forming sets and proxies from X."""

import numpy as np
import pandas as pd
import pytest

from localko import simulate
from localko.data.columns import Block, Column
from localko.data.encoding import encode
from localko.data.sets import formation, resemblance


def sets_of(table, given=None, **options):
    block = encode(table) if isinstance(table, pd.DataFrame) else table
    given = np.empty((len(block.values), 0)) if given is None else given
    labels = resemblance(block, given, **{"runs": False} | options).labels
    groups = pd.Series(block.names).groupby(labels).agg(frozenset)
    return {own for own in groups if len(own) > 1}


def noise(n=600, p=8, seed=0):
    return pd.DataFrame(np.random.default_rng(seed).normal(size=(n, p))).add_prefix("x")


@pytest.mark.parametrize(("rho", "covered"), [(0, 0), (0.5, 0), (0.8, 40)])
def test_only_features_that_others_largely_explain_are_in_sets(rho, covered):
    X = pd.DataFrame(simulate.ar1_features(1_000, 40, rho, np.random.default_rng(0)))
    found = sets_of(X.add_prefix("x"))
    assert abs(sum(map(len, found)) - covered) <= 3 and all(len(own) < 12 for own in found)


def test_no_feature_with_a_proxy_is_left_out_of_the_tight_sets():
    X = pd.DataFrame(simulate.ar1_features(2_000, 30, 0.92, np.random.default_rng(0)))
    found = sets_of(X.add_prefix("x"), tight=True)
    assert sum(map(len, found)) == 30 and len(found) > 5


def test_a_total_joins_all_its_parts_although_it_correlates_little_with_each():
    X = noise(p=20)
    X["total"] = X.iloc[:, :12].sum(axis=1) + 0.1 * noise(seed=1)["x0"]
    assert sets_of(X) == {frozenset([*X.columns[:12], "total"])}


def test_bmi_joins_height_and_weight_and_a_factor_joins_the_number_that_it_cuts():
    X = noise()
    height, bmi = 1.7 + 0.09 * X.pop("x0"), 26 + 5 * X.pop("x1")
    X = X.assign(height=height, bmi=bmi, weight=bmi * height**2)
    X["band"] = pd.cut(X["x2"], [-9, -0.5, 0.5, 9], labels=list("abc")).astype(str)
    assert sets_of(X) == {frozenset(["height", "bmi", "weight"]), frozenset(["x2", "band"])}


def test_what_the_given_columns_explain_makes_no_set():
    X, age = noise(), noise(seed=1)[["x0"]].to_numpy()
    X[["x0", "x1"]] += 3 * age
    assert sets_of(X) == {frozenset(["x0", "x1"])} and not sets_of(X, age)


def test_a_table_too_wide_to_hold_its_correlations_gets_the_same_sets(monkeypatch):
    X = noise(300, 60)
    X.iloc[:, 40:] = X.iloc[:, :20].to_numpy() + 0.3 * X.iloc[:, 40:]
    whole = sets_of(X)
    monkeypatch.setattr(formation, "_MOST_DENSE", 16)
    assert sets_of(X) == whole and len(whole) == 20


def test_a_run_holds_all_that_lies_between_linked_variants_and_ends_with_its_chromosome():
    calls = np.random.default_rng(0).binomial(2, 0.4, (400, 10)).astype(np.int8)
    calls[:, 3], calls[:, 5], calls[:, 8] = calls[:, 1], calls[:, 4], 2 - calls[:, 7]
    columns = tuple(Column(f"v{j}", "genotype", chromosome=str(j // 5)) for j in range(10))
    found = sets_of(Block(calls, columns), runs=True)
    assert found == {frozenset(["v1", "v2", "v3"]), frozenset(["v7", "v8"])}


def test_a_knockoff_is_trusted_only_if_it_is_as_close_to_the_proxies_as_its_feature():
    rng = np.random.default_rng(0)
    base, own, fresh = rng.normal(size=(3, 2_000, 4))
    X = base[:, [0, 0, 1, 2]] + 0.2 * own
    proxies = resemblance(encode(pd.DataFrame(X).add_prefix("x")), X[:, :0], runs=False).proxies
    assert not proxies.untrusted(X, base[:, [0, 0, 1, 2]] + 0.2 * fresh).any()
    loose = proxies.untrusted(X, base[:, [0, 0, 1, 2]] + 0.4 * fresh)
    assert loose.tolist() == [True, True, False, False]


def test_proxies_stay_together_where_one_factor_links_more_columns_than_can_be_held(monkeypatch):
    X = noise(300, 90) + 1.3 * noise(300, seed=1)[["x0"]].to_numpy()
    X.iloc[:, 80:] = X.iloc[:, :10].to_numpy() + 0.02 * X.iloc[:, 80:]
    monkeypatch.setattr(formation, "_MOST_DENSE", 30)
    found = resemblance(encode(X), np.empty((300, 0)), runs=False)
    assert set(found.proxies.column) >= {*range(10), *range(80, 90)}
    assert np.array_equal(found.labels[:10], found.labels[80:])


@pytest.mark.parametrize("runs", [False, True])
def test_rare_proxies_are_found_although_the_sampled_rows_have_no_carrier(runs):
    calls = np.random.default_rng(0).binomial(2, 0.4, (3_000, 8)).astype(np.int8)
    calls[:, [2, 3]], calls[:, 4] = 0, 2
    calls[-12:, 2], calls[-13:, 4], calls[-30:-20, 3] = 1, 1, 1
    sample = Block(calls[:500], tuple(Column(f"v{j}", "genotype") for j in range(8)))
    whole = np.array_split(calls, 3)
    assert not sets_of(sample, runs=runs)
    members = ["v2", "v3", "v4"] if runs else ["v2", "v4"]
    assert sets_of(sample, runs=runs, whole=whole) == {frozenset(members)}
    proxies = resemblance(sample, np.empty((500, 0)), runs=runs, whole=whole).proxies
    assert proxies.column.tolist() == [2, 4] and (proxies.weights.data == -1).all()
