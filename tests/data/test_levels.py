import numpy as np
import pytest

from tests.data.preparing import prepared, region_sizes


@pytest.mark.parametrize("dtype", [object, "category"])
@pytest.mark.parametrize("typo", ["female", "FEMALE", "Female.", " Female "])
def test_spellings_of_a_level_are_one_level(cohort, typo, dtype):
    sex = cohort["sex"].map({"F": "Female", "M": "Male"})
    mistyped = sex.mask((sex == "Female") & (cohort.index < 40), typo).astype(dtype)
    table, expected = cohort.assign(sex=mistyped), region_sizes(cohort.assign(sex=sex), "sex")
    assert region_sizes(table, "sex") == expected
    assert [*region_sizes(table, [f"sex == '{typo}'"]).values()] == [(sex == "Female").sum()]
    assert repr(typo) in prepared(table).notes[0]
    assert prepared(table, "sex").data.outcome.levels == ("Female", "Male")


@pytest.mark.parametrize("levels", [("AA", "Aa", "aa"), ("A", "B", "a"), ("AABB", "AaBb", "x")])
def test_case_that_may_have_a_meaning_is_kept_and_named(cohort, levels):
    found = prepared(cohort.assign(locus=np.resize(levels, 600)))
    assert found.data.column("locus")[0].levels == levels
    assert "differ only in case" in found.warnings[0]


def test_a_name_like_an_id_keeps_case_and_says_so(cohort):
    found = prepared(cohort.assign(sample=np.resize(["Tumour", "tumour", "Normal"], 600)))
    assert len(found.data.column("sample")[0].levels) == 3
    assert "differ only in case" in found.warnings[0]
