import numpy as np
import pandas as pd
import pytest

import localko as lk
from tests.data.preparing import prepared

SITE = np.random.default_rng(1).choice(list("abcd"), 600)


def test_a_full_set_of_dummies_is_named_or_found_as_a_group(cohort):
    table = cohort.join(pd.get_dummies(SITE, prefix="site"))
    table["bp"] += 4 * (SITE == "b")
    [warning] = prepared(table).warnings
    assert warning.startswith("site_a, site_b, site_c, site_d are a full set of dummies")
    assert prepared(table.drop(columns="site_a")).warnings == ()
    result = lk.local_knockoffs(table, "bp", groups="auto", fdr=0.2, seed=1)
    found = result.table.query("selected")["members"].tolist()
    assert ["site_a", "site_b", "site_c", "site_d"] in found


@pytest.mark.parametrize(
    ("options", "start"),
    [
        ({"drop": ["site", "north"]}, "x0, x1, total determine one another."),
        ({"drop": ["site", "north"], "covariates": ["x0", "x1"]}, "total is determined by x0, x1."),
        ({"drop": "total"}, "north is determined by site."),
        ({"drop": "total", "covariates": "site"}, "north is determined by site."),
    ],
)
def test_what_is_determined_is_named(cohort, options, start):
    table = cohort.assign(total=cohort["x0"] + 2 * cohort["x1"], site=SITE, north=SITE < "c")
    [warning] = prepared(table, **options).warnings
    assert warning.startswith(start)


def test_separate_sets_are_separate_groups_and_near_misses_are_none(cohort):
    table = cohort.assign(a=cohort["x0"] + cohort["x1"], b=cohort["x2"] - cohort["x3"])
    found = prepared(table, groups="auto")
    assert {"x0 + x1 + a", "x2 + x3 + b"} <= set(found.data.hypotheses)
    assert (found.warnings, (~found.data.usable).sum()) == ((), 2)
    table.loc[1, "a"] = table.loc[2, "b"] = 5
    assert prepared(table).warnings == ()
