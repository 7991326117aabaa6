"""Plots of each region's evidence: by rank, and of the knockoffs' quality."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from localko.diagnostics.exchangeability import TOLERANCE, TOO_CLOSE
from localko.report import words
from localko.report.canvas import (
    DOWN,
    FAINT,
    INK,
    SOFT,
    UP,
    WASH,
    arrange,
    panel,
    shorten_all,
    wrap,
)
from localko.report.choice import Names, choose_regions

if TYPE_CHECKING:
    from localko.records.findings import Findings

_MOST_PANELS = 16
_MOST_ROWS = 48
# Inches: of a row of panels, and of the room that a slanted name needs.
_WIDTH, _NAME_WIDTH = 7.4, 0.148


def statistics(figure: Figure, result: Findings, regions: Names = None) -> None:
    """The largest statistics of each region as named bars, with the threshold to be reached."""
    names, note = choose_regions(result, regions, _MOST_PANELS)
    columns = 1 if len(names) <= 4 else 2
    width = (_WIDTH - 0.7 * (columns - 1)) / columns
    room, score = int(width / _NAME_WIDTH), score_of(result)
    panels, cut = [], False
    for name, label in names.items():
        axes = region_panel(figure, result, name, label, (width, 1.6 if len(names) < 3 else 1.15))
        panels.append(axes)
        rows = result.table[(result.table["region"] == name) & (result.table[score] != 0)]
        if rows.empty:
            leave_empty(axes, "no evidence to show")
            continue
        rows = rows.iloc[np.lexsort((-rows["W"], -rows[score].abs()))]
        last_selected = np.flatnonzero(rows["selected"]).max(initial=0)
        rows = rows.head(max(room * 4 // 5, min(room, last_selected + 5), last_selected + 2))
        ranks = np.arange(1, len(rows) + 1)
        colours = [DOWN if selected else FAINT for selected in rows["selected"]]
        slots = max(len(rows), 14)
        axes.vlines(ranks, 0, rows[score], colours, linewidth=max(0.7 * 72 * width / slots, 0.5))
        axes.set_xlim(0.3, slots + 0.7)
        finish(axes, result, name, rows[score], mirrored=score == "W")
        step = -(-len(rows) // room)
        cut |= step > 1
        labels = shorten_all(rows["feature"], 28 // columns + 6 * (columns - 1))[::step]
        slant: dict[str, Any] = {"rotation": 60, "rotation_mode": "anchor"}
        axes.set_xticks(ranks[::step], labels, ha="right", va="center", **slant)
    copies = words.copies(result)
    if score != "W":
        subtitle = f"E-values combine the evidence of {words.n_draws(result):,} knockoff draws."
    elif copies == [1]:
        subtitle = (
            "W is positive where a feature beats its knockoff. Bars below the lower line estimate "
            "how many of those above the upper line are false. The largest are shown."
        )
    else:
        subtitle = (
            "W is positive where a feature beats its knockoff and copies. A null feature does that "
            f"1 time in {words.extent([2 * k for k in copies])}. The largest are shown."
        )
    note += " The sets are tested apart, and are not shown." * (len(result.sets) > 0)
    note += " Where the bars are too many, only some are named." * cut
    key = [Patch(color=DOWN, label="selected"), Patch(color=FAINT, label="not selected")]
    title = "The evidence for each feature"
    arrange(figure, panels, columns, title, subtitle + note, [*key, _threshold_key(result)])


def diagnostics(figure: Figure, result: Findings, regions: Names = None) -> None:
    """How close the knockoffs are to the originals, and whether the two can be told apart."""
    names, note = choose_regions(result, regions, _MOST_ROWS)
    checks = result.diagnostics.reindex(list(names))
    labels = [wrap(label, 42) for label in names.values()]
    height = len(names) * (0.12 + 0.145 * max(label.count("\n") + 1 for label in labels))
    places = np.arange(len(names))
    panels = []
    for column, limit, title, meaning in (
        ("similarity", TOO_CLOSE, "Likeness to the originals", "correlation (near 1: no power)"),
        ("gap", TOLERANCE, "Largest significant flaw", "on the scale of a correlation"),
    ):
        axes = panel(figure, 2, height)
        values = checks[column].astype(float)
        axes.axvline(limit, color=INK, linestyle="--", linewidth=0.9)
        top = 1 if column == "similarity" else 1.1 * max(0.3, values.fillna(0).max())
        axes.hlines(places, -1, top, WASH, linewidth=5, zorder=0)
        for part, marker, colour in ((values <= limit, "o", DOWN), (values > limit, "X", UP)):
            if part.any():
                axes.plot(values[part], places[part], marker, color=colour, clip_on=False, zorder=3)
        axes.set(xlim=(min(0, values.min()), top), ylim=(len(names) - 0.5, -0.5))
        axes.set(title=title, xlabel=meaning, yticks=[])
        panels.append(axes)
    panels[0].set_yticks(places, labels)
    for place, (credible, p) in enumerate(zip(checks["credible"], checks["p_value"], strict=True)):
        failed = not pd.isna(p) and not credible
        verdict = "not checked" if pd.isna(p) else "FAILED" if failed else "passed"
        panels[1].text(
            1.05,
            place,
            verdict,
            transform=panels[1].get_yaxis_transform(),
            va="center",
            color=UP if failed else SOFT,
            fontweight="bold" if failed else "normal",
        )
    subtitle = (
        "Good knockoffs are not copies of the features, yet cannot be told from them. Both marks "
        f"should lie left of the dashed line.{note}"
    )
    arrange(figure, panels, 2, "Do the knockoffs pass their checks?", subtitle)


def score_of(result: Findings) -> str:
    """The column that the threshold applies to."""
    return "W" if words.n_draws(result) == 1 else "evalue"


def region_panel(
    figure: Figure, result: Findings, name: str, label: str, size: tuple[float, float]
) -> Axes:
    """Axes of ``size`` inches, headed by a region's label, rows and signals."""
    axes, width = panel(figure, *size), size[0]
    facts = words.tally(result, name)
    label = wrap(label, int(width * 14))
    separator = "   ·   " if len(label) + len(facts) + 7 < width * 13 else "\n"
    axes.set_title(label + separator + facts)
    return axes


def leave_empty(axes: Axes, reason: str) -> None:
    """Say in a panel why it has nothing to show."""
    axes.set(xticks=[], yticks=[])
    axes.text(0.5, 0.5, reason, color=SOFT, ha="center", transform=axes.transAxes)


def finish(axes: Axes, result: Findings, name: str, scores: pd.Series, mirrored: bool) -> None:
    """Give a region's panel its scale and its threshold."""
    axes.axhline(0, color=FAINT, linewidth=0.6)
    axes.set_ylabel("W" if score_of(result) == "W" else "e-value")
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    # A log likelihood ratio of 5 can be a discovery, beside one of 500.
    if score_of(result) == "W" and "mlr" in words.statistics(result) and scores.abs().max() > 30:
        axes.set_yscale("symlog", linthresh=1, linscale=0.5)
        low, high = min(2 * scores.min(), -1), max(3 * scores.max(), 1)
        powers = 10.0 ** np.arange(1, 7)
        ticks = [tick for tick in (*-powers, 0, *powers) if low <= tick <= high]
        axes.set_yticks(ticks, [f"{tick:,.0f}" for tick in ticks])
        axes.set_ylim(low, high)
        axes.minorticks_off()
        axes.set_ylabel("W (log scale)")
    threshold = result.regions.at[name, "threshold"]
    if np.isfinite(threshold):
        axes.axhline(threshold, color=INK, linestyle="--", linewidth=0.9, label="threshold")
        if mirrored:
            axes.axhline(-threshold, color=INK, linestyle="--", linewidth=0.9)


def _threshold_key(result: Findings) -> Artist:
    label = f"threshold for FDR {words.percent(result.fdr)}, where one is reached"
    return Line2D([], [], color=INK, linestyle="--", linewidth=0.9, label=label)
