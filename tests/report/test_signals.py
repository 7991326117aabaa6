from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from sklearn.datasets import load_diabetes

import localko as lk
from localko.inference.signals import SETTINGS
from localko.report import by_feature, effect_lines, plots, signals
from localko.report.html import fragment, render
from localko.report.methods import paragraph, references
from tests.report.report_cases import linked, run, tangled
from tests.report.test_html import Page


def flat(text):
    return " ".join(text.split())


def test_each_line_says_what_is_guaranteed_and_has_the_leads_own_effect():
    result = tangled()
    found = signals.read(result)
    for row in result.signals.itertuples():
        (signal,) = (own for own in found[row.region] if own.name == row.lead)
        ((_, value),) = signal.effects
        assert value.estimate == row.estimate
        assert (signal.guaranteed == "confirmed") == row.confirmed == (not signal.probable)
    for shown in (flat(repr(result)), Page(fragment(result)).text):
        assert "Found to matter in both regions: dose; total or near." in shown
        assert shown.count("total or near matters") == 2 and "0 selected" not in shown
        assert shown.count("held, not tested: sex") == 1 and "near-copies" not in shown


def test_an_effect_that_is_adjusted_for_stand_ins_says_so():
    result = tangled()
    leads = result.signals.query("not confirmed").set_index(["region", "lead"])["estimate"]
    lines = effect_lines.lines(result, ["total", "near"])
    assert {line.of_lead for line in lines} == {True, False}
    for line in lines:
        for region, value in line.values.items():
            assert "given" in line.label or value.estimate == leads[region, line.feature]


def test_the_grid_shows_a_lead_as_an_open_mark():
    labels = {
        line.get_label() for line in plots.draw(tangled()).axes[0].lines if len(line.get_xdata())
    }
    assert {"lead, up", "down"} <= labels


def test_the_paragraph_describes_sets_only_if_there_are_any():
    text = paragraph(tangled())
    assert f"{SETTINGS.coverage:.0%} credible sets" in text and "without the outcome" in text
    assert any(work.startswith("Wang G") for work in references(text))
    assert " sets" not in paragraph(tangled(sets=False))


def test_subgroups_for_each_feature_show_their_sets():
    result = tangled(regions=lk.Learn(per_feature=True, candidates=["sex"]))
    assert "(600 rows), total or near matters; likely" in by_feature.sentences(result)[-1]
    rows = [text.get_text() for text in plots.draw(result, "subgroups").axes[0].texts]
    assert "▲ lead of a set, all rows (n = 600)" in rows


@pytest.mark.parametrize("options", [{}, {"groups": "auto"}, {"draws": 2}])
def test_a_locus_has_one_sign_and_the_span_of_its_likely_variants(options):
    result = linked(**options)
    signal = result.signals.query("position == 10_000").iloc[0]
    assert signal["likely"][:2] == ("rs9", "rs10") and "rs8" not in signal["likely"]
    assert "rs9 (- per A)" in repr(result) and "chr 7, 10,000 to 1" in repr(result)
    row = result.table.set_index("feature").loc[signal["set" if "groups" in options else "lead"]]
    (mark,) = (
        line
        for line in plots.draw(result, "manhattan").axes[0].lines
        if line.get_label() == "lead" and 0.01 in line.get_xdata()
    )
    (line,) = effect_lines.lines(result, [row.name])
    assert (row["sign"], mark.get_marker()) == (-1, "v") and mark.get_ydata().max() > 0
    assert line.values["all"].estimate == signal["estimate"] < 0


def test_a_close_up_has_each_likely_variant_at_its_probability():
    result = linked()
    signal = result.signals.query("position == 10_000").iloc[0]
    (axes,) = (own for own in plots.draw(result, "loci").axes if "rs9 " in own.get_title("left"))
    likely, lead = axes.lines
    places = result.features.loc[list(signal["likely"]), "position"] / 1e6
    np.testing.assert_allclose(
        np.vstack([lead.get_xydata(), likely.get_xydata()]),
        np.column_stack([places, signal["probabilities"]]),
    )


def test_a_group_with_no_lead_claims_no_member():
    """As in a result that an earlier release saved."""
    new = linked(groups="auto")
    fits = tuple(replace(fit, leads=()) for fit in new.fits)
    old = replace(new, fits=fits, estimates=replace(new.estimates, of_leads=None))
    page = render(old)
    assert "peak rs9" in repr(old) and "likely" not in repr(old)
    assert page.index("in the genome") < page.index('id="signals"') and 'id="loci"' not in page


@pytest.mark.parametrize(
    "path", sorted((Path(__file__).parents[1] / "saved").glob("*.json")), ids=lambda p: p.name
)
def test_every_saved_file_shows_its_signals(path):
    result = lk.load(path)
    names = [own.name for found in signals.read(result, 1).values() for own in found]
    assert names and all(
        name in repr(result) and name in Page(fragment(result)).text for name in names
    )


def test_signals_that_are_too_many_for_a_line_each_are_still_named():
    X = np.random.default_rng(0).normal(size=(300, 30))
    result = run(X, X.sum(axis=1), regions=None, statistic="ols", effects=False)
    text = repr(result)
    assert "also confirmed" in text and all(
        f"{name} (+)" in text for name in result.selected["all"]
    )


def test_a_lead_is_not_adjusted_for_another_set_that_all_but_determines_it():
    """HDL (s3) goes with less progression, and total cholesterol less LDL is nearly HDL."""
    table = load_diabetes(as_frame=True, scaled=False).frame.query("sex == 1").drop(columns="sex")
    runs = [run(table, "target", regions=None, seed=seed).signals for seed in range(3)]
    highs = [high for own in runs for high in own.query("lead == 's3' and not confirmed")["high"]]
    assert highs and max(highs) < 0
