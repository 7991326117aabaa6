import pytest

from localko.r.spelling import in_r


@pytest.mark.parametrize(
    ("python", "r"),
    [
        ("Choose missing='drop' (--missing drop) or not.", 'Choose missing = "drop" or not.'),
        ("Use drop=['id'] or keep=['a', \"b's\"].", 'Use drop = "id" or keep = c("a", "b\'s").'),
        (
            "plink_codes=False, regions=None, fdr=0.2.",
            "plink_codes = FALSE, regions = NULL, fdr = 0.2.",
        ),
        ("Leave it out with drop=.", "Leave it out with drop."),
        ("as in By('sex', 'smoker')", 'as in by("sex", "smoker")'),
        ("regions=lk.Learn(candidates=['a', 'b'])", 'regions = learn(candidates = c("a", "b"))'),
        (
            "knockoffs=lk.samplers.GenotypeHMM(n_states=32)",
            "knockoffs = hmm_sampler(n_states = 32)",
        ),
        ("groups={'a': 1}", 'groups = list("a" = 1)'),
        (
            "It is y=(time, event) with family='cox'.",
            'It is Surv(time, event) with family = "cox".',
        ),
        ("each column's name: keep=['x[None]=1']", 'each column\'s name: keep = "x[None]=1"'),
        ('as in y=(time, "CNSR == 0") (--event).', "as in Surv(time, CNSR == 0)."),
        ("""as in y="s == 'ill'" (--outcome).""", "as in (s == 'ill') ~ features."),
        ("See result.differences.", "See fit$differences."),
    ],
)
def test_advice_is_respelt(python, r):
    assert in_r(python) == r


@pytest.mark.parametrize(
    "text",
    [
        "Unknown column 'drop=[1] (--x)'.",
        "family=='a' & sex == 'F': 60 rows",
        "It does not start with ##fileformat=VCF.",
        "None of them is True (p=0.03).",
        "Run `localko install-r --library DIR`.",
    ],
)
def test_other_text_is_left_alone(text):
    assert in_r(text) == text
