"""Plots of regions against features: the discoveries, and their stability over draws."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from localko._runtime.parallel import spans
from localko.errors import check_count
from localko.report import signals, words
from localko.report.canvas import (
    DOWN,
    FAINT,
    INK,
    SOFT,
    UP,
    WASH,
    arrange,
    panel,
    shorten,
    shorten_all,
    wrap,
)
from localko.report.choice import Names, choose_regions

if TYPE_CHECKING:
    from localko.records.findings import Findings

_MOST_REGIONS = 32
_FEATURES_PER_BAND = 53
_MOST_EXPLAINED = 4
_CELL = 0.175
_OFTEN = 0.25
_SHADES = LinearSegmentedColormap.from_list("frequency", ["#FFFFFF", "#B9DCF0", "#3D9BD1"])
_MARKS: dict[str, dict[str, Any]] = {
    "up": {"marker": "^", "color": UP, "markersize": 7.5},
    "down": {"marker": "v", "color": DOWN, "markersize": 7.5},
    "selected": {"marker": "o", "color": INK, "markersize": 5.5},
    "lead, up": {"marker": "^", "color": UP, "markersize": 7, "markerfacecolor": "white"},
    "lead, down": {"marker": "v", "color": DOWN, "markersize": 7, "markerfacecolor": "white"},
    "lead": {"marker": "o", "color": INK, "markersize": 5.5, "markerfacecolor": "white"},
    "not selected": {"marker": "o", "color": FAINT, "markersize": 1.8},
    "not tested": {"marker": "x", "color": SOFT, "markersize": 5},
}


def discoveries(
    figure: Figure, result: Findings, regions: Names = None, max_features: int = 264
) -> None:
    """Mark each discovery and lead in each region: its direction, not selected, or not tested."""
    shown, regions_note = choose_regions(result, regions, _MOST_REGIONS)
    names = list(shown)
    table = signals.marked(result)
    table = table[table["region"].isin(names)]
    features, features_note = _order(table[table["selected"] | table["lead"]], names, max_features)
    title = f"Features linked to {shorten(words.outcome(result), 60)}"
    if not features:
        subtitle = f"None was made at a {words.level(result)}."
        for name in names[:_MOST_EXPLAINED]:
            subtitle += f" In {shown[name]}: {shorten(result.regions.at[name, 'note'], 200)}."
        if len(names) > _MOST_EXPLAINED:
            subtitle += " result.regions gives the reason for each of the others."
        arrange(figure, [], 1, "No discoveries", subtitle)
        return
    firm = table["sign"].map({1: "up", -1: "down", 0: "selected"})
    likely = table["sign"].map({1: "lead, up", -1: "lead, down", 0: "lead"})
    mark = np.select([table["selected"], table["lead"]], [firm, likely], "not selected")
    table = table.assign(mark=mark)
    marks = _cells(table, "mark", names, features).fillna("not tested")
    response = shorten(words.response(result), 40)
    labels = {
        "up": f"higher {response}",
        "down": f"lower {response}",
        "selected": "selected, no single direction",
        "lead, up": "lead, higher",
        "lead, down": "lead, lower",
        "lead": "lead, no single direction",
    }
    subtitle = f"Selected at a {words.level(result)}.{regions_note}{features_note}"
    if table["lead"].any():
        subtitle += " An open mark is the likeliest member of a set, of which some member matters."
    if result.settings["groups"] and signals.leads(result):
        subtitle += " A group takes the direction of its likeliest member."
    if len(names) > 1:
        subtitle += " A feature that is not selected in a region may still act there."
    panels = _bands(figure, result, shown, marks)
    arrange(figure, panels, 1, title, subtitle, _key(marks, labels))


def stability(
    figure: Figure, result: Findings, regions: Names = None, max_features: int = 264
) -> None:
    """Shade each cell by the share of draws that select its feature, and mark the discoveries."""
    shown, regions_note = choose_regions(result, regions, _MOST_REGIONS)
    names = list(shown)
    table = result.table[result.table["region"].isin(names)]
    often = table[table["selected"] | (table["frequency"] >= _OFTEN)]
    features, features_note = _order(often, names, max_features)
    title = f"Stability over {words.n_draws(result):,} knockoff draws"
    if not features:
        subtitle = f"No feature was selected in {words.percent(_OFTEN)} of the draws or more."
        arrange(figure, [], 1, title, subtitle)
        return
    table = table.assign(mark=np.where(table["selected"], "selected", ""))
    marks = _cells(table, "mark", names, features).fillna("not tested")
    shares = [
        Patch(facecolor=_SHADES(share), edgecolor=FAINT, label=words.percent(share))
        for share in (0.0, 0.5, 1.0)
    ]
    subtitle = (
        "Shade: the share of single draws that select the feature. That share carries no "
        f"guarantee; the discoveries do.{regions_note}{features_note}"
    )
    panels = _bands(figure, result, shown, marks, _cells(table, "frequency", names, features))
    arrange(figure, panels, 1, title, subtitle, shares + _key(marks, {"selected": "discovery"}))


def _order(rows: pd.DataFrame, regions: list[str], most: int) -> tuple[list[str], str]:
    """The strongest features, with those found in the same regions side by side."""
    most = check_count("max_features", most)
    strongest = rows.sort_values(["qvalue", "W"], ascending=[True, False], kind="stable")
    features = list(dict.fromkeys(strongest["feature"]))
    note = f" Showing the strongest {most:,} of {len(features):,} features."
    found = set(zip(rows["region"], rows["feature"], strict=True))

    def pattern(feature: str) -> list[bool]:
        return [(region, feature) not in found for region in regions]

    return sorted(features[:most], key=pattern), note if len(features) > most else ""


def _cells(table: pd.DataFrame, value: str, regions: list[str], features: list[str]) -> Any:
    """Regions by features, with NaN where there was no test."""
    shown = table[table["feature"].isin(features)]
    cells = shown.pivot(index="region", columns="feature", values=value)
    return cells.reindex(index=regions, columns=features).astype(object)


def _key(marks: pd.DataFrame, labels: dict[str, str]) -> list[Artist]:
    present = set(marks.to_numpy().ravel())
    return [
        Line2D([], [], linestyle="", label=labels.get(mark, mark), **look)
        for mark, look in _MARKS.items()
        if mark in present
    ]


def _bands(
    figure: Figure,
    result: Findings,
    labels: dict[str, str],
    marks: pd.DataFrame,
    shade: pd.DataFrame | None = None,
) -> list[Axes]:
    """One upright grid if it is small, else regions as rows, in as many bands as are needed."""
    n_regions, n_features = marks.shape
    rows = result.regions["n_rows"]
    if n_regions <= 4 and n_features <= 24:
        axes = panel(figure, 1.25 * n_regions, 0.22 * n_features)
        _fill(axes, marks.T, None if shade is None else shade.T)
        regions = [f"{wrap(labels[name], 17)}\nn = {rows[name]:,}" for name in marks.index]
        axes.set_xticks(range(n_regions), regions)
        axes.set_yticks(range(n_features), shorten_all(marks.columns, 50))
        axes.tick_params(labeltop=True, labelbottom=False, length=0)
        return [axes]

    regions = [f"{wrap(labels[name], 42)}  (n = {rows[name]:,})" for name in marks.index]
    features = shorten_all(marks.columns, 32)
    height = (0.11 if n_regions <= 8 else 0.05) + 0.145 * max(
        label.count("\n") + 1 for label in regions
    )
    cell = float(np.clip(4 / n_features, _CELL, 0.4))
    n_bands = -(-n_features // _FEATURES_PER_BAND)
    panels = []
    for band in spans(n_features, -(-n_features // n_bands)):
        part = marks.iloc[:, band]
        axes = panel(figure, cell * part.shape[1], height * n_regions)
        _fill(axes, part, None if shade is None else shade.iloc[:, band])
        axes.set_xticks(
            range(part.shape[1]),
            features[band],
            rotation=60,
            rotation_mode="anchor",
            ha="right",
            va="center",
        )
        axes.set_yticks(range(n_regions), regions)
        axes.tick_params(length=0, pad=5)
        panels.append(axes)
    return panels


def _fill(axes: Axes, marks: pd.DataFrame, shade: pd.DataFrame | None) -> None:
    n_rows, n_columns = marks.shape
    values = np.zeros(marks.shape) if shade is None else shade.to_numpy(float)
    axes.pcolormesh(
        np.arange(n_columns + 1) - 0.5,
        np.arange(n_rows + 1) - 0.5,
        values,
        cmap=ListedColormap([WASH]) if shade is None else _SHADES,
        vmin=0,
        vmax=1,
        edgecolors="white" if shade is None else WASH,
        linewidth=1,
    )
    for mark, look in _MARKS.items():
        down, across = np.nonzero(marks.to_numpy() == mark)
        axes.plot(across, down, linestyle="", label=mark, **look)
    axes.set(xlim=(-0.5, n_columns - 0.5), ylim=(n_rows - 0.5, -0.5))
    axes.spines[:].set_visible(False)
