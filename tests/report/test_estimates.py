from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import localko as lk
from localko.report import effect_lines, plots
from localko.report.effect_lines import Value
from localko.report.html import fragment, render
from localko.result import COMPARISON_CAVEAT
from tests.pipeline.test_per_feature import run as run_per_feature
from tests.report.report_cases import genetic, hostile, learned, run, trial


def flat(text):
    return " ".join(text.split())


@pytest.mark.parametrize(
    ("numbers", "ratio", "text"),
    [
        ((0.7012, 0.554, 0.881), True, "0.70 (0.55 to 0.88)"),
        ((0.99652, 0.99511, 0.99793), True, "0.9965 (0.9951 to 0.9979)"),
        ((0.04, 0.0031, 0.52), True, "0.04 (0.0031 to 0.52)"),
        ((1234.5, -0.04, 2469.0), False, "1,234 (0 to 2,469)"),
        ((3e-9, 1e-9, 5e-9), False, "3e-09 (1e-09 to 5e-09)"),
    ],
)
def test_digits_follow_the_interval(numbers, ratio, text):
    assert Value(*numbers, False, "", ratio).text == text


def test_the_signals_come_first_and_then_both_ratios_with_the_verdict():
    result = trial()
    text = repr(result)
    assert text.splitlines()[1].startswith(f"795 rows, {result.outcome['events']} events")
    assert "; 5 of 800 rows dropped" in text.splitlines()[1]
    assert text.index("confirmed") < text.index("Hazard ratio") < text.index("Knockoffs")
    row = next(line for line in text.splitlines() if line.startswith("  marker  "))
    for estimate in result.effects.query("feature == 'marker'")["estimate"]:
        assert f"{np.exp(estimate):.2f} (" in row
    assert "differs (q < 0.001)" in row and "stage: late vs early" in text
    for shown in (text, render(result), fragment(result)):
        assert flat(shown).count("not adjusted for selection") == 1 + ("<h2>Methods" in shown)
        assert "marker differs between the regions" in flat(shown)
        assert COMPARISON_CAVEAT not in flat(shown)


def test_a_ratio_per_tiny_unit_is_shown_per_many():
    (line,) = effect_lines.lines(trial(), ["cells"])
    assert line.detail == "per 100,000"
    estimate = trial().effects.query("feature == 'cells'")["estimate"].iloc[0]
    assert next(iter(line.values.values())).estimate == pytest.approx(np.exp(1e5 * estimate))


def test_without_a_test_of_differences_the_caveat_stands():
    bare = replace(trial(), estimates=None)
    assert COMPARISON_CAVEAT in flat(repr(bare)) and "ratio" not in repr(bare)
    with pytest.raises(lk.LocalkoError, match="effects=True"):
        bare.plot("effects")
    masked = flat(repr(learned()))
    assert COMPARISON_CAVEAT in masked and "descriptions" in masked and "differs (" not in masked


def test_the_forest_plot_draws_each_interval_and_fills_the_discoveries():
    result = trial()
    (axes,) = plots.draw(result, "effects", features="marker").axes
    rows = result.effects.query("feature == 'marker'")
    bars = [line.get_xdata() for line in axes.lines if line.get_label().startswith("_")][:-1]
    np.testing.assert_allclose(bars, np.exp(rows[["low", "high"]]))
    marks = [line.get_label() for line in axes.lines if not line.get_label().startswith("_")]
    found = ["marker" in own for own in result.selected.values()]
    assert marks == ["discovery" if one else "not selected" for one in found]
    assert axes.get_xscale() == "log"


def test_a_genetic_group_names_its_peak_and_spans_only_its_likely_variants():
    base = genetic()
    groups = {name: f"locus{j // 4}" for j, name in enumerate(base.features.index)}
    result = genetic(groups=tuple(groups.items()))
    for shown in (repr(result), fragment(result)):
        assert "chr 2, 9,000,000 bp" in shown and "(locus2) matters" in shown
    assert "locus2: peak rs8 = A vs G, chr 2, 9,000,000 bp" in render(result)


def test_many_regions_go_one_below_another_and_names_stay_text():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(600, 3)), columns=["a\x1b[31m", "b", "c"])
    result = run(X.assign(site=list("uvwxyz") * 100), X.iloc[:, 0] + X["b"] ** 3, regions="site")
    text = repr(result)
    assert "\x1b" not in text and max(map(len, text.splitlines())) <= 100
    assert "\n    site == 'z'  " in text and ">site == &#39;z&#39;</td><td" in fragment(result)
    assert "<script>" not in fragment(hostile())


def test_with_subgroups_for_each_feature_only_its_own_are_shown():
    result = run_per_feature()
    (line,) = effect_lines.lines(result, ["a"])
    assert set(line.values) == {"smoker == 'yes'", "smoker == 'no'"}
    for shown in (repr(result), render(result), fragment(result)):
        assert "a raises y where smoker" in shown and "95% interval" in shown
    assert "Where each feature" in plots.draw(result).texts[0].get_text()


def test_a_variants_sign_is_printed_with_the_counted_allele():
    result = genetic()
    first = result.table.query("selected").iloc[0]
    assert (
        f"{first['feature']} ({'+' if first['sign'] > 0 else '-'} per {first['allele']})"
        in repr(result)
    )
