import numpy as np
import pandas as pd
import pytest

import localko as lk
from tests.data.preparing import prepared


@pytest.mark.parametrize(
    ("kind", "code"),
    [("pressure", -999), ("pressure", 9999), ("pressure", 5000), ("status", -9), ("status", 9),
     ("income", -1)],
)  # fmt: skip
def test_a_code_for_missing_in_the_outcome_is_named(cohort, kind, code):
    z = cohort.pop("bp")
    y = {"pressure": (120 + 5 * z).round(), "status": (z > 0) * 1, "income": np.exp(z)}[kind]
    assert prepared(cohort, y).warnings == ()
    [warning] = prepared(cohort, y.mask(y.index < 15, code)).warnings
    assert f"is {code} in 15 rows" in warning
    assert ("two classes" in warning) == (kind == "status")


def test_ordinary_outcomes_raise_no_alarm(cohort):
    rng = np.random.default_rng(0)
    for _ in range(5):
        for y in (
            rng.negative_binomial(0.3, 0.05, 600), rng.standard_cauchy(600).round(),
            rng.integers(-1, 2, 600), rng.integers(1, 10, 600),
            (rng.random(600) < 0.3) * rng.normal(100, 5, 600),
        ):  # fmt: skip
            assert prepared(cohort.iloc[:, :3], y).warnings == ()


def test_codes_in_a_feature_are_named(cohort):
    cohort.loc[:5, "age"], cohort.loc[6:9, "age"] = 999, 998
    assert "998 or 999 in age" in prepared(cohort).warnings[0]


def test_an_outcome_of_0_1_and_2_must_be_confirmed(cohort):
    y = np.arange(600) % 3
    assert "PLINK" in prepared(cohort, y).warnings[0]
    assert prepared(cohort, y, family="gaussian").warnings == ()


def test_survival_outcomes_in_other_forms(cohort):
    time, seen = np.exp(cohort.pop("bp")).to_numpy(), np.arange(600) % 3 > 0
    structured = np.rec.fromarrays([seen, time], names="status,days")
    words = [("dead", "alive"), ("Relapse", "Censored"), ("yes", "no"), ("Death", "Lost")]
    for y in (structured, pd.DataFrame(structured), *((time, np.where(seen, *w)) for w in words)):
        outcome = prepared(cohort, y).data.outcome
        assert np.array_equal(outcome.values, time)
        assert np.array_equal(outcome.event, seen)
    for cause, y in {
        "must be 1 where": (time, np.where(seen, "a", "b")),
        "successes and failures": (seen * 3, 5 - seen * 3),
        "two sides of one": (seen * 1, 1 - seen),
    }.items():
        with pytest.raises(lk.LocalkoError, match=cause):
            prepared(cohort, y)
