import io
from dataclasses import replace
from itertools import combinations

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from matplotlib.text import Text

from localko.errors import LocalkoError
from localko.report import plots
from localko.report.canvas import shorten_all
from tests.report.report_cases import genetic, hostile, learned, plain, run, shaped, trial

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(autouse=True)
def no_windows():
    matplotlib.use("agg")
    yield
    pyplot.close("all")


def texts(figure):
    return " ".join(" ".join(text.get_text() for text in figure.findobj(Text)).split())


def line(axes, label):
    (found,) = (line for line in axes.lines if line.get_label() == label)
    return found


def marks(axes):
    """{(label across, label down): mark} of a grid."""
    across = [label.get_text().split("\n")[0] for label in axes.get_xticklabels()]
    down = [label.get_text().split("  (n")[0] for label in axes.get_yticklabels()]
    return {
        (across[int(x)], down[int(y)]): line.get_label()
        for line in axes.lines
        for x, y in line.get_xydata()
    }


def test_each_cell_shows_direction_or_not_selected_or_not_tested():
    result = plain()
    cells = marks(result.plot().axes[0])
    assert cells["low", "f0"] == "not tested"
    assert (cells["women", "f0"], cells["women", "f1"]) == ("up", "down")
    shown = {cell for cell, mark in cells.items() if mark in ("up", "down")}
    assert shown == {(region, f) for region, found in result.selected.items() for f in found}


def test_bands_show_every_discovery_once():
    result = shaped(16, 200)
    cells = {}
    for axes in result.plot().axes:
        cells |= marks(axes)
    assert len(cells) == 16 * 200
    found = {(f, region) for region, found in result.selected.items() for f in found}
    assert {cell for cell, mark in cells.items() if mark != "not selected"} == found


@pytest.mark.parametrize(
    ("make", "kind"),
    [
        (lambda: shaped(1, 0), "discoveries"),
        (lambda: shaped(1, 0), "w"),
        (lambda: shaped(1, 200), "discoveries"),
        (lambda: shaped(1, 200), "w"),
        (lambda: shaped(2, 20, True), "discoveries"),
        (lambda: shaped(16, 200, True), "discoveries"),
        (lambda: shaped(16, 200, True), "w"),
        (lambda: shaped(16, 0, True), "diagnostics"),
        (hostile, "stability"),
        (hostile, "w"),
        (hostile, "effects"),
        (trial, "effects"),
        (learned, "tree"),
        (genetic, "manhattan"),
        (genetic, "loci"),
    ],
)
def test_nothing_is_cut_off_and_panels_stay_apart(make, kind):
    figure = plots.draw(make(), kind)
    figure.set_dpi(72)
    content, (width, height) = figure.get_tightbbox(), figure.get_size_inches()
    assert content.x0 >= 0 and content.y0 >= 0 and content.x1 <= width and content.y1 <= height
    assert width < 14
    boxes = [axes.get_tightbbox() for axes in figure.axes]
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))


@pytest.mark.parametrize("kind", ["discoveries", "w", "stability", "diagnostics"])
def test_dollar_signs_stay_text(kind):
    figure, svg = hostile().plot(kind), io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(svg, format="svg")
    assert r"$\men$" in svg.getvalue()
    assert kind == "diagnostics" or ">$x$</text>" in svg.getvalue()


def test_long_names_that_differ_in_the_middle_stay_distinct():
    names = [f"{'a' * 40}{j}{'b' * 40}{k}{'c' * 40}" for j in range(12) for k in range(2)]
    labels = shorten_all(names, 30)
    assert len(set(labels)) == len(names)
    assert max(map(len, labels)) <= 30


@pytest.mark.parametrize(("make", "score"), [(plain, "W"), (hostile, "evalue")])
def test_the_threshold_divides_the_bars_as_the_filter_did(make, score):
    result = make()
    for axes, (name, region) in zip(result.plot("w").axes, result.regions.iterrows(), strict=True):
        heights = np.array([bar[1, 1] for bar in axes.collections[0].get_segments()])
        assert line(axes, "threshold").get_ydata()[0] == region["threshold"]
        assert (heights >= region["threshold"]).sum() == region["n_selected"] > 0
        assert heights.max() == result.table[result.table["region"] == name][score].max()


def test_manhattan_puts_chromosomes_in_their_natural_order():
    result = genetic()
    axes = result.plot("manhattan").axes[0]
    assert [label.get_text() for label in axes.get_xticklabels()] == ["2", "10", "X"]
    points = np.vstack([own.get_xydata() for own in axes.lines if own.get_label() == "confirmed"])
    x, y = points[points[:, 0].argsort()].T
    assert result.table[result.table["selected"]]["chromosome"].nunique() == 3
    assert len(x) >= 8 and (np.diff(x) > 0).all()
    np.testing.assert_array_equal(y, result.table[result.table["selected"]]["W"])


def test_manhattan_closes_the_gap_between_distant_windows():
    result = genetic()
    k = np.arange(len(result.features))
    places = result.features.assign(chromosome="19", position=1e7 + 1e4 * k + 3e7 * (k >= 10))
    axes = replace(result, features=places).plot("manhattan").axes[0]
    assert axes.get_xticklabels()[0].get_text() == "19: 10.00 to 10.09 Mb"
    assert np.ptp(axes.get_xlim()) < 10


def test_stability_shades_by_frequency():
    result = hostile()
    axes = result.plot("stability").axes[0]
    row = [label.get_text() for label in axes.get_yticklabels()].index("$x$")
    expected = result.table[result.table["feature"] == "$x$"]["frequency"]
    np.testing.assert_array_equal(axes.collections[0].get_array()[row], expected)


def test_the_tree_names_each_leaf_with_its_own_rows():
    result = learned()
    heights = {
        text.get_text(): text.get_position()[1] for text in result.plot("tree").axes[0].texts
    }
    assert len(result.regions) == 2
    for rule, region in result.regions.iterrows():
        facts = f"n = {region['n_rows']:,}; {region['n_signals']} signals"
        assert heights[rule] == heights[facts]


def test_diagnostics_tell_failed_from_unchecked():
    shifted = np.random.default_rng(1).normal(2, 1, (600, 12))
    X = np.random.default_rng(0).normal(size=(600, 12))
    result = run(X, regions={"most": "x0 < 1", "few": "x0 > 3"}, knockoffs=shifted)
    verdicts = [text.get_text() for text in result.plot("diagnostics").axes[1].texts]
    assert verdicts == ["FAILED", "not checked"]


def test_what_is_left_out_is_said():
    assert "strongest 5 of 200 features" in texts(shaped(1, 200).plot(max_features=5))
    assert "32 of 40 regions" in texts(shaped(40, 200).plot(max_features=5))
    assert "fewer than 5 candidates" in texts(shaped(1, 0).plot())
    assert len(plain().plot("w", regions="women").axes) == 1


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("manhatan", {}, "Did you mean 'manhattan'"),
        ("manhattan", {}, "needs genotypes"),
        ("loci", {}, "needs genotypes"),
        ("tree", {}, "no regions were learned"),
        ("stability", {}, "draws="),
        ("w", {"region": "low"}, "Did you mean 'regions'"),
        ("w", {"regions": ["woman"]}, "Did you mean 'women'"),
        ("w", {"regions": []}, "regions is empty"),
        ("discoveries", {"max_features": 0}, "max_features"),
    ],
)
def test_a_plot_that_cannot_be_made_says_why_and_leaves_no_figure(kind, options, message):
    with pytest.raises(LocalkoError, match=message):
        plain().plot(kind, **options)
    assert pyplot.get_fignums() == []


def test_a_script_can_show_the_figure_and_keeps_its_own_style():
    before = dict(matplotlib.rcParams)
    figure = plain().plot()
    assert isinstance(figure, Figure) and pyplot.gcf() is figure
    assert dict(matplotlib.rcParams) == before


def test_a_notebook_shows_each_plot_once(tmp_path, monkeypatch):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    pytest.importorskip("ipykernel")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    plain().save(tmp_path / "result.json")
    expected = {
        "import localko; result = localko.load('result.json'); result": 0,
        "result.plot()": 1,
        "figure = result.plot()": 1,
        "figure": 1,
        "result.plot('diagnostics'); result.plot()": 2,
        "result.report('page.html')": 0,
    }
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(c) for c in expected])
    nbclient.execute(notebook, cwd=str(tmp_path))
    outputs = [[output.get("data", {}) for output in cell.outputs] for cell in notebook.cells]
    assert [sum("image/png" in data for data in cell) for cell in outputs] == [*expected.values()]
    assert "women" in outputs[0][0]["text/html"]


def test_a_region_with_no_test_is_not_said_to_have_no_discoveries():
    figure = run(regions={"all": "f0 < 9", "empty": "f0 > 9"}).plot("w")
    assert figure.axes[1].get_title("left").endswith("n = 0; not tested")
