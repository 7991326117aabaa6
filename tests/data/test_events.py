import numpy as np
import pandas as pd
import pytest

import localko as lk
from localko.readers.tables.labels import apply_labels
from tests.data.preparing import prepared

SEEN = np.arange(120) % 3 > 0
WORDS = ["Dead", "Alive", "Censored", "Discharged alive", "In hospital", "Yes", "No", "Control"]


def study(**columns):
    rng = np.random.default_rng(0)
    return pd.DataFrame(rng.normal(size=(120, 2))).add_prefix("x").assign(**columns)


def survival(event, **columns):
    table = study(days=np.random.default_rng(1).exponential(size=120), **columns)
    return prepared(table, ("days", event))


def labelled(codes, labels):
    return apply_labels(pd.Series(codes, name="out"), labels)[0]


@pytest.mark.parametrize(
    ("event", "columns", "condition"),
    [
        ("cens", {"cens": SEEN * 1}, "cens == 1"),
        ("uncensored", {"uncensored": SEEN}, "uncensored is true"),
        ("CNSR == 0", {"CNSR": ~SEEN * (1 + np.arange(120) % 2)}, "CNSR == 0"),
        ("not censored", {"censored": ~SEEN}, "not censored"),
        ("s == 1", {"s == 1": SEEN * 1, "s": np.arange(120) % 2}, "`s == 1` == 1"),
        ("s", {"s": np.where(SEEN, "Dead", "Alive with disease")}, "s == 'Dead'"),
        ("s", {"s": np.where(SEEN, "not censored", "censored")}, "s == 'not censored'"),
        ("s", {"s": np.where(SEEN, "stroke", "lost or censored")}, "s == 'stroke'"),
        ("s", {"s": np.where(SEEN, "1:Progressed", "0:DiseaseFree")}, "s == '1:Progressed'"),
        ("s == 'ill'", {"s": np.where(SEEN, ["Ill", "ill", "ill."] * 40, "well")}, "s == 'ill'"),
        ("a == 1 | b == 1", {"a": SEEN * ([0, 1] * 60), "b": SEEN * ([1, 0] * 60)}, None),
        ("s", {"s": labelled(SEEN + 1, {1: "Alive", 2: "Dead"})}, "s == 2, labelled 'Dead'"),
        ("s == 1", {"s": labelled(2 - SEEN, {1: "Alive", 2: "Dead"})}, "s == 1"),
        ("s == 'Home'", {"s": labelled(2 - SEEN, {1: "Home", 2: "Ward"})}, "s == 'Home'"),
    ],
)
def test_the_event_is_read_without_a_warning_and_named(event, columns, condition):
    found = survival(event, **columns)
    assert np.array_equal(found.data.outcome.event, SEEN)
    assert found.data.outcome.condition == (condition or event)
    assert found.warnings == ()
    assert {"x0", "x1"} <= set(found.data.features.names) <= {"x0", "x1", "s"}


@pytest.mark.parametrize(
    ("name", "values", "advice"),
    [
        ("CNSR", SEEN * 1, "CNSR == 0"),
        ("os_censored", SEEN, "os_censored == FALSE"),
        ("Still alive", np.where(SEEN, "Y", "N"), "`Still alive` == 'N'"),
        ("s", labelled(SEEN * 1, {0: "Died", 1: "Censored"}), "s == 0"),
        ("s", np.where(SEEN, "Death", "Lost"), "s == 'Death'"),
    ],
)
def test_a_name_or_label_that_leaves_doubt_gets_advice_that_works(name, values, advice):
    found = survival(name, **{name: values})
    assert np.array_equal(found.data.outcome.event, SEEN)
    assert f'"{advice}"' in found.warnings[0]
    assert survival(advice, **{name: values}).warnings == ()


@pytest.mark.parametrize(
    ("event", "values", "cause"),
    [
        ("s", np.arange(120) % 3, "s == 2.*cause-specific"),
        ("s", SEEN + 1, "s == 2"),
        ("s", labelled(2 - SEEN, {1: "Dead", 2: "Alive"}), '"s == 1"'),
        ("s", np.where(SEEN, "Discharged alive", "In hospital"), "Say which is the event"),
        ("s", 0, "No row used has an event"),
        ("s == 7", SEEN * 1, "holds in none"),
        ("s = 1", SEEN * 1, "write =="),
        ("t == 1", SEEN * 1, "Unknown outcome column 't'"),
        ("s == 'ded'", np.where(SEEN, "dead", "alive"), "Did you mean 'dead'"),
        ("s == __import__('os')", SEEN * 1, "Cannot read the rule"),
    ],
)
def test_an_event_that_is_not_clear_is_refused(event, values, cause):
    with pytest.raises(lk.LocalkoError, match=cause):
        survival(event, s=values)


def test_no_label_changes_the_event_or_the_positive_class():
    rng = np.random.default_rng(0)
    for _ in range(20):
        s = labelled(SEEN * 1, dict(enumerate(rng.choice(WORDS, 2, replace=False))))
        assert np.array_equal(survival("s", s=s).data.outcome.event, SEEN)
        assert np.array_equal(prepared(study(s=s), "s").data.outcome.values, SEEN)


def test_one_cause_censors_the_others_and_a_missing_cause_is_not_censored():
    cause = np.where(np.arange(120) < 6, np.nan, np.arange(120) % 3)
    found = survival("cause == 2", cause=cause)
    assert np.array_equal(found.data.outcome.event, cause[6:] == 2)
    assert "0, 1 count as censored" in found.notes[0]
    assert "Dropped 6 of 120" in found.warnings[0]


def test_a_composite_event_needs_only_one_of_its_parts():
    died, stroke = SEEN * 1, np.where(np.arange(120) < 6, np.nan, 0)
    found = survival("died == 1 | stroke == 1", died=died, stroke=stroke)
    assert list(np.flatnonzero(~found.rows)) == [0, 3]


def test_the_positive_class_can_be_stated():
    table = study(s=labelled(2 - SEEN, {1: "Yes", 2: "No"}))
    assert 'y="s == 1"' in prepared(table, "s").warnings[0]
    found = prepared(table, "s == 'Yes'")
    assert np.array_equal(found.data.outcome.values, SEEN) and found.warnings == ()
    assert found.data.outcome.record()["positive_class"] == "Yes"
    with pytest.raises(lk.LocalkoError, match="cannot depend on the outcome"):
        prepared(table, "s == 'Yes'", regions="s")


def test_a_rule_on_a_plink_status_leaves_its_zeros_missing(tmp_path):
    ids, status = [f"s{i}" for i in range(120)], np.arange(120) % 3
    pd.DataFrame({"FID": 0, "IID": ids, "T2D": status}).to_csv(
        tmp_path / "p.tsv", sep="\t", index=False
    )
    calls = pd.DataFrame(np.random.default_rng(0).binomial(2, 0.3, (120, 5)), ids).add_prefix("rs")
    found = prepared(lk.Genotypes.from_frame(calls).with_phenotypes(tmp_path / "p.tsv"), "T2D == 2")
    assert np.array_equal(found.rows, status > 0)
    assert np.array_equal(found.data.outcome.values, status[status > 0] == 2)


def test_labelled_counts_are_their_codes():
    counts = np.arange(120) % 3 * 2
    table = study(kids=labelled(counts, {0: "none", 2: "two", 4: "1"}))
    assert np.array_equal(prepared(table, "kids", family="poisson").data.outcome.values, counts)
    with pytest.raises(lk.LocalkoError, match="quasipoisson"):
        prepared(study(), counts / 3, family="poisson")
    assert prepared(study(), counts / 3, family="quasipoisson").data.outcome.family == "poisson"
