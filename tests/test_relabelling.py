"""The words on a coded column's scale change no number in a result."""

import numpy as np
import pandas as pd
import pytest

import localko as lk
from localko.readers.tables.labels import apply_labels
from tests.data.preparing import region_sizes
from tests.readers.test_labelled import write_catalog

pyreadstat = pytest.importorskip("pyreadstat")
pytestmark = pytest.mark.filterwarnings("ignore::localko.LocalkoWarning")

SCALES = {
    "site": [1, 2, 3],
    "grade": [1, 2, 3, 4, 5],
    "smoker": [1, 2],
    "pain": [0, 10],  # Only the ends of this scale have labels.
    "status": [0, 1],
    "stage": [1, 2, 3],
}
# Each kind of word that means something in a column of text.
WORDS = [
    ["Refused", "Don't know", "Missing", "NA", "Unknown"],
    ["dead", "alive", "censored", "event", "Discharged alive"],
    ["yes", "no", "case", "control", "healthy"],
    ["True", "False"],
    ["Female", "female", "female.", "FEMALE"],
    ["2024-01-01", "2024-02-01", "31/01/2024", "01/02/2024", "1 Jan 2020"],
    ["0", "1", "2", "-99", "999"],
    ["same", "same (1)", "it's `odd`"],
]
RUNS = [
    {"y": "score", "regions": "site"},
    {"y": "status", "regions": "smoker", "covariates": "site"},
    {"y": ("days", "status"), "strata": "smoker"},
    {"y": "stage"},
    {"y": "stage", "family": "gaussian", "categorical": "grade"},
    {"y": "score", "regions": lk.Learn()},
]


@pytest.fixture(scope="module")
def codes():
    rng, n = np.random.default_rng(0), 300
    table = pd.DataFrame({name: rng.choice(scale, n) for name, scale in SCALES.items()})
    table = table.assign(pain=rng.integers(0, 11, n), x=rng.normal(size=n))
    risk = table["x"] * np.where(table["site"] == 2, 3, 0.5) + table["grade"] / 2 - table["smoker"]
    return table.assign(
        score=risk + rng.normal(size=n),
        days=rng.exponential(np.exp(-risk / 2)),
        status=(risk + rng.logistic(size=n) > 0).astype(int),
        stage=1 + np.digitize(risk + rng.normal(size=n), [-1, 1]),
    ).astype(float)


def numbers(folder, codes, writer, labels, run):
    path = str(folder / "t")
    if writer == "xport":
        for name, own in labels.items():
            write_catalog(folder / f"{name}.sas7bcat", name.upper(), own)
        pyreadstat.write_xport(codes, path, variable_format={name: f"{name}." for name in labels})
    else:
        ordinal = {"variable_measure": {"grade": "ordinal"}} if writer == "sav" else {}
        getattr(pyreadstat, f"write_{writer}")(codes, path, variable_value_labels=labels, **ordinal)
    y = np.atleast_1d(run["y"])
    drop = [name for name in ("score", "days", "status", "stage") if name not in y]
    result = lk.local_knockoffs(lk.read_table(path), **run, drop=drop, fdr=0.5, seed=1)
    tables = (result.table, result.effects, result.regions)
    return np.concatenate(
        [t.select_dtypes(["number", "bool"]).to_numpy(float).ravel() for t in tables]
    )


@pytest.mark.parametrize("k", range(len(RUNS)))
def test_relabelling_a_scale_changes_no_number(tmp_path, codes, k):
    rng, writer = np.random.default_rng(k), ["dta", "sav", "xport"][k % 3]
    plain = {name: {code: f"level {code}" for code in scale} for name, scale in SCALES.items()}
    expected = numbers(tmp_path, codes, writer, plain, RUNS[k])
    for shift in range(len(WORDS)):
        labels = {}
        for j, (name, scale) in enumerate(SCALES.items()):
            words = np.resize(rng.permutation(WORDS[(j + shift) % len(WORDS)]), len(scale))
            labels[name] = dict(zip(scale, words.tolist(), strict=True))
        np.testing.assert_array_equal(numbers(tmp_path, codes, writer, labels, RUNS[k]), expected)
    # The same comparison notices a change of codes.
    recoded = codes.assign(smoker=3 - codes["smoker"], site=4 - codes["site"])
    assert not np.array_equal(numbers(tmp_path, recoded, writer, plain, RUNS[k]), expected, True)


def test_a_number_in_a_rule_is_a_code_unless_only_a_label_fits(cohort):
    def size(labels, rule):
        stored = pd.Series(np.repeat([1, 2, 3], [100, 200, 300]))
        dose, _ = apply_labels(stored, dict(enumerate(labels, 1)))
        return region_sizes(cohort.assign(dose=dose), [rule])[rule]

    assert size(["low", "Refused", "high"], "dose >= 2") == 500
    assert size(["10", "20", "30"], "dose == 2") == size(["10", "20", "30"], "dose == 20") == 200
    assert size(["0", "1", "2"], "dose == '1'") == 200
    with pytest.raises(lk.LocalkoError, match="could mean either"):
        size(["0", "1", "2"], "dose == 1")
