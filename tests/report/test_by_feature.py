from dataclasses import replace

import numpy as np
import pytest

from localko.report import by_feature, plots
from tests.pipeline.test_per_feature import SMOKERS, TABLE, WOMEN, Y, run

pytestmark = pytest.mark.filterwarnings("ignore::localko.LocalkoWarning")


@pytest.fixture(scope="module")
def result():
    return run(TABLE.rename(columns={"a": "<a>$"}))


def test_each_discovery_reads_as_a_sentence_with_its_direction_and_subgroup(result):
    smokers, women = (TABLE.smoker == "yes").sum(), (TABLE.sex == "F").sum()
    lines = by_feature.sentences(result)
    assert f"<a>$ raises y where {SMOKERS} ({smokers} rows)." in lines
    assert f"b lowers y where {WOMEN} ({women} rows)." in lines
    assert f"site is linked to y where {WOMEN} ({women} rows)." in lines
    assert lines.index("c raises y in all rows taken together (1,200 rows).") >= 3
    assert lines[0] in repr(result)
    assert "Of 6 features tested, 3 had subgroups" in by_feature.tally(result)


def test_a_binary_outcome_is_read_on_the_odds(result):
    outcome = result.outcome | {"family": "binomial", "positive_class": "ill"}
    assert by_feature.verb(replace(result, outcome=outcome), 1) == "raises the odds of y = ill"


def test_the_plot_fills_the_share_of_rows_in_which_each_feature_was_found(result):
    axes = plots.draw(result, "subgroups", max_features=3).axes[0]
    assert {label.get_text() for label in axes.get_yticklabels()} == {"<a>$", "b", "site"}
    filled = [bar.get_width() for bar in axes.patches if bar.get_facecolor()[0] < 0.9]
    shares = [np.mean(TABLE.smoker == "yes"), *[np.mean(TABLE.sex == "F")] * 2]
    np.testing.assert_allclose(sorted(filled), 100 * np.sort(shares))


def test_the_report_has_the_section_and_keeps_names_as_text(result, tmp_path):
    result.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "Where each feature acts" in page
    assert "&lt;a&gt;$ raises y" in page and "<a>$" not in page


def test_an_empty_result_says_why():
    empty = run(y=np.random.default_rng(5).permutation(Y), fdr=0.01)
    (line,) = by_feature.sentences(empty)
    assert line.startswith("Nothing was selected: no sign of any signal")
    assert "No discovery" in plots.draw(empty, "subgroups").texts[1].get_text()
