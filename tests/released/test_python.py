"""Each released function, option and attribute, used as the released manual used it."""

import json
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import sparse
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

import localko as lk
from localko.r import crosscheck

pytestmark = pytest.mark.filterwarnings("ignore::localko.LocalkoWarning")
FAST = {"fdr": 0.3, "seed": 1, "n_jobs": 1, "progress": False}


class Shuffle:
    def fit(self, X):
        return self

    def sample(self, X, seed=None):
        return np.random.default_rng(seed).permuted(X, axis=0)


class ShuffleInRegion(Shuffle):
    source, note = "unfitted", "shuffled"

    def fit_region(self, scope, seed):
        assert len(scope.given()) == scope.rows.sum()
        assert len(scope.encoded_groups()) == len(scope.tested)
        return self

    def draw(self, scope, seed):
        return self.sample(scope.originals().encoded(), seed)


def correlation_gap(X, Xk, y, seed, family, covariates):
    real, knockoff = (np.abs(A.T @ (y - y.mean())) / A.std(axis=0) for A in (X, Xk))
    return real - knockoff


def found(result):
    return {feature for features in result.selected.values() for feature in features}


OPTIONS = {
    "column": {"regions": "sex", "covariates": ["age"], "control": "region", "missing": "error"},
    "by": {"regions": lk.By("sex"), "control": "pooled", "membership": "anchored"},
    "rules": {"regions": ["30 <= age < 70 | sex in ('F')", "not (`age` > 70) and sex == 'M'"]},
    "paired": {"regions": {"most": "x9 > -2"}, "membership": "paired"},
    "ball": {"regions": lk.Ball(center={"x9": 0}, radius=3)},
    "auto groups": {"groups": "auto", "resolution": 0.8, "family": "gaussian"},
    "draws": {"draws": 3, "fdr": 0.4},
    "keep": {"drop": ["x9"], "keep": ["age"]},
    "gaussian": {"knockoffs": "gaussian"},
    "sequential": {"knockoffs": "sequential"},
    "own sampler": {"knockoffs": Shuffle(), "drop": ["sex"]},
    "own regional sampler": {"knockoffs": ShuffleInRegion(), "regions": "sex"},
    "estimator": {"statistic": Ridge()},
    "own statistic": {"statistic": correlation_gap},
    "by region": {"regions": {"women": "sex == 'F'"}, "statistic": {"women": "ols"}},
} | {name: {"statistic": name} for name in ("lasso", "lasso_path", "ols", "accuracy_drop")}


@pytest.mark.parametrize("options", OPTIONS.values(), ids=OPTIONS)
def test_options(study, acting, options):
    assert found(lk.local_knockoffs(study, "bp", **FAST | options)) >= acting


@pytest.mark.parametrize("family", ["binomial", "poisson", "multinomial", "cox"])
def test_outcomes(study, acting, family):
    bp = study.pop("bp")
    y = {
        "binomial": np.where(bp > 0, "case", "control"),
        "poisson": np.round(np.exp(bp / 3)),
        "multinomial": pd.qcut(bp, 3, labels=["low", "middle", "high"]).astype(str),
        "cox": (np.exp(-bp), np.arange(400) % 5 > 0),
    }[family]
    result = lk.local_knockoffs(study, y, family=family, **FAST)
    assert found(result) >= acting
    assert result.outcome["family"] == family
    assert {"name", "levels", "positive_class", "event"} <= set(result.outcome)


@pytest.mark.parametrize("missing", ["drop", "impute"])
def test_missing_values(study, acting, missing):
    study.loc[:4, "x9"] = np.nan
    result = lk.local_knockoffs(study, "bp", missing=missing, **FAST)
    assert found(result) >= acting
    assert result.rows["all"].sum() == {"drop": 395, "impute": 400}[missing]
    with pytest.raises(lk.LocalkoError) as caught:
        lk.local_knockoffs(study, "bp")
    assert isinstance(caught.value, ValueError)
    assert issubclass(lk.LocalkoWarning, Warning)


def test_arrays_known_models_and_the_filter_by_hand(study, acting):
    X, y = study.iloc[:, :10].to_numpy(), study["bp"].to_numpy()
    known = lk.samplers.Gaussian(mean=np.zeros(10), covariance=np.eye(10), method="equi")
    exact = lk.local_knockoffs(X, y, knockoffs=known, **FAST)
    assert (exact.guarantee, known.source, known.n_features) == ("exact", "known", 10)
    Xk = lk.samplers.Gaussian().fit(X).sample(X, seed=1, groups=np.arange(10))
    assert found(lk.local_knockoffs(sparse.csr_array(X), y, knockoffs=Xk, **FAST)) >= acting
    assert found(lk.local_knockoffs(X, y > 0, statistic="logistic", **FAST)) >= acting
    grouped = lk.local_knockoffs(X, y, groups=[*range(9), 8], **FAST)
    assert list(grouped.table["members"].iloc[-1]) == ["x8", "x9"]
    options = {"family": "auto", "groups": np.arange(10), "covariates": study[["age"]].to_numpy()}
    W = lk.statistics.compute("lasso", X, Xk, y, seed=1, **options)
    assert (W[:6] >= lk.threshold(W, fdr=0.3, offset=1)).all()
    assert {"lasso", "lasso_path", "logistic", "ols"} < set(lk.statistics.STATISTICS)
    for method in ("maxent", "equi", "sdp"):
        assert lk.samplers.solve_s(np.eye(3), method=method) == pytest.approx([1] * 3, abs=0.01)


def test_the_result(study):
    result = lk.local_knockoffs(study, "bp", regions="sex", **FAST)
    assert list(result.table)[:6] == ["region", "feature", "W", "qvalue", "selected", "sign"]
    assert {"rule", "n_rows", "threshold", "n_selected", "note", "not_tested"} <= {*result.regions}
    checks = "credible p_value gap worst similarity n_too_close share_too_close too_close model"
    assert set(checks.split()) <= set(result.diagnostics)
    for region, features in result.selected.items():
        W, threshold = result.W[region].iloc[0], result.regions.loc[region, "threshold"]
        assert list(W.index[threshold <= W]) == features
        assert result.rows[region].sum() == 200
    assert (result.fdr, result.seed, result.at(fdr=0.5).fdr, result.tree) == (0.3, 1, 0.5, None)
    assert (result.guarantee, result.settings["draws"]) == ("approximate", 1)
    assert result.guarantee_reason and "x0" in result.features.index
    assert isinstance(result.notes, list) and isinstance(result.warnings, list)
    assert result.versions["localko"] == lk.__version__
    assert "x0" in repr(result) and "x0" in result._repr_html_()
    result.save("result.csv")
    assert len(pd.read_csv("result.csv")) == len(result.table)
    result.save("result.json")
    assert json.loads(Path("result.json").read_text())["selected"] == result.selected
    assert isinstance(loaded := lk.load("result.json"), lk.Result)
    assert loaded.selected == result.selected


def test_plots(study):
    result = lk.local_knockoffs(study, "bp", regions="sex", draws=2, **FAST | {"fdr": 0.4})
    assert {"evalue", "frequency"} <= set(result.table)
    first = result.regions.index[:1]
    figures = [result.plot(kind, regions=first) for kind in ("w", "diagnostics")]
    figures += [result.plot(max_features=3), result.plot(kind="stability", max_features=3)]
    assert all(isinstance(figure, Figure) for figure in figures)
    plt.close("all")


def test_the_selector(study, acting):
    X, y = study.drop(columns=["sex", "bp"]), study["bp"]
    selector = lk.LocalKnockoffSelector(covariates=["age"], fdr=0.3, random_state=1, n_jobs=1)
    assert make_pipeline(selector, Ridge()).fit(X, y).score(X, y) > 0.7
    assert set(X.columns[selector.support_]) == found(selector.result_) >= acting


@pytest.mark.parametrize("method", ["scan", "greedy", "saliency"])
def test_learning(study, method):
    X = study.iloc[:, :10]
    y = X.iloc[:, :6].sum(axis=1) * (X["x9"] > 0) + study["age"] / 100
    options = {"min_leaf": 40, "fraction": 0.5, "min_evidence": 2, "max_unmasked": 1}
    learner = lk.Learn(method, 1, ["x9"], split_values=[0], **options)
    result = lk.local_knockoffs(X, y, regions=learner, **FAST)
    assert result.tree.root.split.column == "x9"
    assert list(result.regions["not_tested"]) == [["x9"], ["x9"]]
    assert learner.to_dict()["method"] == method
    assert isinstance(result.plot("tree"), Figure)
    plt.close("all")


def test_a_tree_for_other_data(study):
    study["bp"] *= study["x9"] > 0
    learner = lk.Learn("greedy", depth=1, candidates=["x9"], split_values={"x9": [0]})
    columns = {"covariates": ["age"], "drop": ["sex"], "keep": ["x8"], "missing": "error"}
    tree = lk.learn_regions(study, "bp", learner, family="auto", seed=1, n_jobs=1, **columns)
    assert len(tree.rules) == len(tree.balls(radius=2)) == len(tree.root.children) == 2
    assert sum(leaf.n_rows for leaf in tree.leaves) == 400
    assert [(node.rule, node.held) for node, _ in tree.walk()][1][0] == tree.leaves[0].rule
    assert type(tree).from_dict(tree.to_dict()).rules == tree.rules


def test_calibration(study):
    options = {"n_effects": 6, "effect": 1.0, "runs": 3, "family": "gaussian"}
    calibration = lk.calibrate(study.iloc[:, :10], **options, **FAST)
    assert calibration.table.loc["all", "power"] > 0.9
    assert len(calibration.runs) == calibration.settings["runs"] == 3
    assert calibration.verdict and isinstance(calibration.notes, list)


def test_samplers_of_sequences():
    samplers, start, step = lk.samplers, [0.5, 0.5], [[0.7, 0.3], [0.3, 0.7]]
    theta = np.tile([0.2, 0.8], (10, 1))
    hmm = samplers.GenotypeHMM.from_parameters(np.ones(10), np.full((10, 2), 0.5), theta)
    X = hmm.simulate(300, seed=1)
    models = [
        hmm,
        samplers.GenotypeHMM(n_states=2),
        samplers.MarkovChain(),
        samplers.MarkovChain.from_parameters(np.full(3, 1 / 3), np.full((3, 3), 1 / 3)),
        samplers.HiddenMarkov.from_parameters(start, step, [[0.6, 0.3, 0.1], [0.1, 0.3, 0.6]]),
    ]
    for model in models:
        assert isinstance(model, samplers.Sampler)
        Xk = model.fit(X).sample(X, seed=1, groups=np.arange(10) // 2)
        assert Xk.shape == X.shape and set(np.unique(Xk)) == {0, 1, 2}
        assert model.source in ("known", "fitted") and model.n_features in (10, None)
    assert set(np.unique(samplers.Sequential().fit(X).sample(X, seed=1))) == {0, 1, 2}
    y = X[:, :6].sum(axis=1) + np.random.default_rng(0).normal(size=300)
    for name in ("hmm", "markov"):
        assert "x0" in found(lk.local_knockoffs(X, y, knockoffs=name, **FAST))


def test_simulations(study):
    simulate, rng = lk.simulate, np.random.default_rng(0)
    options = {"effect": 1.0, "n_effects": 6, "family": "gaussian", "same_effects": True}
    sim = simulate.switch_design(600, 27, features="gaussian", seed=1, **options)
    result = lk.local_knockoffs(sim.X, sim.y, regions=sim.regions(4), knockoffs=sim.sampler, **FAST)
    assert list(sim.score(result)) == ["n_selected", "n_false", "fdp", "power"]
    assert sim.power(result) > 0.9
    assert (len(sim.switches), sim.cut, sim.effects.shape) == (3, 0, (4, 27))
    assert isinstance(sim, simulate.Simulation) and len(sim.acting(sim.leaf == 0)) == 6
    assert simulate.switch_design(50, 43, features="hmm", seed=1).cut == 1.5
    X, y, acting = simulate.linear_design(50, 5, 2, 1.0, rho=0.2, family="binomial", seed=1)
    assert (X.shape, set(y), len(acting)) == ((50, 5), {0, 1}, 2)
    assert (simulate.fdp("ab", "b"), simulate.power("a", "abcd")) == (0.5, 0.25)
    assert simulate.ar1_covariance(3, 0.5)[0, 2] == 0.25
    assert simulate.respond(simulate.ar1_features(9, 3, 0.5, rng)[:, 0], "gaussian", rng).size == 9


def test_reading_a_table(study, untidy):
    untidy(study)
    layout = {"sep": ";", "decimal": ",", "encoding": "cp1252", "header_row": 2, "sheet": None}
    values = {"na_values": ["unknown"], "default_na": False, "text": ["code"]}
    table = lk.read_table("untidy.txt", **layout, **values)
    assert table["bp"].to_numpy() == pytest.approx(study["bp"].to_numpy())
    assert (set(table["zone"]), table["code"].iloc[1]) == ({"NA", "Süd"}, "1")
    assert table["x9"].isna().sum() == 1 and isinstance(table.attrs["notes"], list)


def test_genotypes(calls):
    filters = {"maf": 0.01, "max_missing": 0.1, "prune": 0.9, "keep": ["rs11"]}
    joining = {"id_column": "person", "outcome": "height", "plink_codes": True}
    read = lk.read_genotypes(
        ["cohort.bed"], pheno="pheno.csv", keep_allele_order=True, sep=",", **filters, **joining
    )
    assert read.shape == (300, 12) and list(read.samples) == list(calls.index)
    assert (read.calls == calls.to_numpy()).all() and (read.to_frame() == calls).all(axis=None)
    assert {"id", "chromosome", "position", "allele", "other_allele"} <= set(read.variants)
    same = lk.Genotypes(read.calls, read.samples, read.variants, read.phenotypes, read.notes)
    framed = lk.Genotypes.from_frame(calls, variants=read.variants).filter(**filters)
    assert framed.with_phenotypes("pheno.csv", **joining).phenotypes["height"].size == 300
    result = lk.local_knockoffs(same, "height", **FAST)
    assert found(result) >= {f"rs{j}" for j in range(6)}
    assert {"chromosome", "position", "allele"} <= set(result.table)
    assert isinstance(result.plot("manhattan"), Figure)
    plt.close("all")


def test_the_cross_check_keeps_its_parts():
    """A whole cross-check takes too long here, and tests/r runs one."""
    for part in ("agrees", "plot", "provenance", "report", "table", "verdict"):
        assert hasattr(crosscheck.Crosscheck, part)
    with pytest.raises(lk.LocalkoError, match="runs"):
        crosscheck.run(None, None, drop=(), reference="recorded", runs=1, record=None)
