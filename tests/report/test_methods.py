import re

import numpy as np
import pytest
from sklearn.linear_model import Ridge

import localko as lk
from localko.report.methods import paragraph, references
from tests.report.report_cases import run, table

X, y = table()
NUMERIC = X.drop(columns="sex")
KNOWN = lk.samplers.Gaussian(np.zeros(12), np.eye(12))
BALL = lk.Ball({"f11": 0}, 2)


def marginal(X, Xk, y):
    return abs(y @ X) - abs(y @ Xk)


@pytest.mark.parametrize(
    ("options", "said", "unsaid"),
    [
        (
            {},
            "12 features|600 rows|seed 1|anchored|Gaussian|estimated for each region|masked "
            "likelihood|inform the prior|20% in each region|approximate|"
            "linear regression in each region|Wald tests",
            "paired|e-values|learned|imputed|left out|failed|lasso|cross-validated|cluster",
        ),
        (
            {"statistic": "lasso", "effects": False},
            "its knockoff by|cross-validated least-squares lasso|knockoff+",
            "versions|prior|Effects",
        ),
        ({"copies": 3}, "one of 6 exchangeable versions|SeqStep+", "knockoff+|a number chosen"),
        ({"clusters": np.arange(600) // 3}, "one cluster|cluster-robust", "stratified"),
        ({"regions": None, "X": NUMERIC}, "one region|from the data", "membership|each region"),
        ({"control": "pooled"}, "over all regions together", "20% in each"),
        ({"draws": 3, "copies": 3}, "over 3 draws|level of 5%,|Ren and Barber", "knockoff+"),
        ({"draws": 3, "copies": 1}, "cut at a level of 10%, and", "sole rival"),
        ({"knockoffs": "sequential"}, "Kormaksson", "Gaussian"),
        ({"covariates": ["f10", "f11"]}, "10 features|adjusted for f10 and f11", "group"),
        ({"groups": "auto"}, "groups of features|resolution of 0.7", "imputed"),
        ({"y": y > 0, "statistic": "logistic"}, "positive class True|logistic regr", "lasso"),
        (
            {"y": (np.exp(y), np.ones(600)), "statistic": "lasso"},
            "600 events|censored|Cox lasso|Friedman",
            "least-squares",
        ),
        (
            {"y": np.where(np.arange(600) < 7, np.nan, y)},
            "593 rows|left out 7 of the 600",
            "imputed",
        ),
        ({"statistic": Ridge()}, "permuted, using Ridge", "lasso"),
        (
            {"statistic": {"sex == 'F'": "lasso_path", "sex == 'M'": marginal}},
            "in sex == 'F', by the signed maximum|in sex == 'M', by the analyst's own statistic, "
            "marginal",
            "cross-validated",
        ),
        (
            {"regions": {"few": "f0 > 1.8", "none": "f0 > 9"}, "statistic": "ols"},
            "In region few|ridge regression was used|Region none was not tested",
            "lasso",
        ),
        (
            {"X": NUMERIC, "regions": ["f11 > 0"], "membership": "paired", "knockoffs": KNOWN},
            "paired membership|known parameters|is exact",
            "anchored|estimated on|estimated for",
        ),
        (
            {"X": NUMERIC, "regions": {"ball": BALL, "rule": "f11 > 0"}},
            "In ball, a row counted|elsewhere, rows were",
            "learned",
        ),
        (
            {"X": NUMERIC, "regions": None, "knockoffs": table(seed=1)[0].iloc[:, :12] + 2},
            "supplied by the analyst|failed a test of exchangeability",
            "Gaussian",
        ),
        (
            {"X": NUMERIC, "regions": lk.Learn(depth=1)},
            "unordered pair|Gablenz|estimated on all rows",
            "a random|Wald",
        ),
        (
            {"X": NUMERIC, "regions": lk.Learn(depth=1, fraction=0.4), "draws": 2},
            "random 40% of the rows",
            "unordered",
        ),
    ],
)
def test_the_paragraph_says_what_the_run_did(options, said, unsaid):
    text = paragraph(run(**options))
    assert [phrase for phrase in said.split("|") if phrase not in text] == []
    assert [phrase for phrase in unsaid.split("|") if phrase in text] == []
    cited = set(re.findall(r"\((?:after )?(\w+)[^()]*, (\d{4})\)", text))
    assert cited == {re.match(r"(\w+).*?\((\d{4})\)", work).groups() for work in references(text)}
