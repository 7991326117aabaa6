"""Plots along the genome: the evidence everywhere, and a close-up of each locus."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, PercentFormatter

from localko._runtime.arrays import Array, Index
from localko.errors import check_count
from localko.inference.signals import SETTINGS
from localko.records.signal_tables import select_sets
from localko.report import panels, signals, words
from localko.report.canvas import DOWN, FAINT, INK, SOFT, UP, arrange, panel, shorten
from localko.report.choice import Names, choose_regions

if TYPE_CHECKING:
    from localko.records.findings import Findings

_MOST_PANELS, _MOST_NAMED, _MOST_LISTED = 16, 30, 6
# A close-up reaches past the likely variants by this many others on each side.
_FLANK = 10
_WIDTH, _CLOSE_UP = 7.4, (5.2, 1.05)  # Inches.
_CHOSEN = "#009E73"
_DIRECTIONS = {1: ("^", UP), -1: ("v", DOWN), 0: ("o", INK)}


def manhattan(figure: Figure, result: Findings, regions: Names = None) -> None:
    """The statistic of each variant and set at its place, and the signals; a panel a region."""
    names, note = choose_regions(result, regions, _MOST_PANELS)
    score, table = panels.score_of(result), result.table
    placed = table.dropna(subset=["chromosome", "position"])
    axis, (runs, thresholds) = _Axis.of(result, placed), _runs(result, placed, score)
    if result.settings["groups"]:
        placed = placed[placed["members"].map(len) == 1]
    found = result.signals.dropna(subset="position")
    shown = []
    for name, label in names.items():
        axes = panels.region_panel(
            figure, result, name, label, (_WIDTH, 1 + 0.7 * (len(names) < 5))
        )
        shown.append(axes)
        rows, own, leads = (part[part["region"] == name] for part in (placed, runs, found))
        if rows.empty and own.empty:
            panels.leave_empty(axes, "no variant was tested")
            continue
        _evidence(axes, axis, rows, own, score)
        scores = pd.concat([rows.set_index("feature")[score], own.set_index("set")[score]])
        panels.finish(axes, result, name, scores, mirrored=False)
        if np.isfinite(threshold := thresholds.get(name, np.inf)):
            axes.axhline(threshold, color=_CHOSEN, linestyle=":", linewidth=1)
        single = leads["confirmed"] & (not result.settings["groups"])
        leads = leads.assign(
            x=axis.x(leads["chromosome"], leads["position"]),
            y=leads["lead"].where(single, leads["set"]).map(dict(scores.items())),
        )
        _mark_signals(axes, leads)
        axis.label(axes)
    shown[-1].set_xlabel(axis.title)
    if unplaced := table.loc[table["position"].isna(), "feature"].nunique():
        note += f" Not shown: {words.count(unplaced, 'feature')} without a position."
    subtitle = (
        f"Signals at a {words.level(result)}. The counted allele goes with "
        f"▲ higher or ▼ lower {shorten(words.response(result), 40)}.{note}"
    )
    key = _key(result, found, any_runs=len(runs) > 0)
    arrange(figure, shown, 1, "The evidence along the genome", subtitle, key)


def loci(figure: Figure, result: Findings, regions: Names = None, max_loci: int = 12) -> None:
    """A close-up of each signal: its likely variants, with the probability of each."""
    names, note = choose_regions(result, regions, len(result.fits))
    every, known, read = located(result), signals.leads(result), signals.read(result)
    every = every[every["region"].isin(names)].sort_values(["confirmed", "qvalue"], kind="stable")
    rows = every.head(check_count("max_loci", max_loci)).sort_index()
    if len(rows) < len(every):
        note += f" Showing {len(rows):,} of {len(every):,} loci, the unconfirmed first."
    shown = []
    for row in rows.itertuples():
        signal = next(own for own in read[row.region] if own.name == row.lead)
        axes = panel(figure, *_CLOSE_UP)
        where = "" if words.is_global(result) else names[row.region]
        title = where, shorten(signal.label, 36), signal.place
        axes.set_title("   ·   ".join(filter(None, title)), size=9)
        positions = (row.position,) if row.confirmed else known[row.region, row.lead].positions
        _close_up(axes, result, row, np.array(positions, dtype=float))
        shown.append(axes)
    subtitle = (
        f"The likely variants of each signal: a {words.percent(SETTINGS.coverage)} credible set "
        "under a sparse regression, which the FDR does not cover. "
        f"In grey: {'its group' if result.settings['groups'] else 'the variants nearby'}.{note}"
    )
    arrange(figure, shown, 1, "Each locus, close up", subtitle if shown else "There is no signal.")


def located(result: Findings) -> pd.DataFrame:
    """The signals that have a place, and for which the result says which variants are likely."""
    table, known = result.signals.dropna(subset="position"), signals.leads(result)
    led = [key in known for key in zip(table["region"], table["lead"], strict=True)]
    return table[table["confirmed"] | np.array(led, dtype=bool)]


@dataclass(frozen=True, eq=False)
class _Axis:
    """Chromosomes end to end; or the windows of one, where gaps between them would leave a blank.

    ``stretches`` has a row for each, with its ``min``, ``max`` and ``shift`` in the data's units.
    """

    stretches: pd.DataFrame
    windows: bool
    unit: str
    per: float

    @classmethod
    def of(cls, result: Findings, placed: pd.DataFrame) -> _Axis:
        unit, per = _unit(result)
        ends = [placed[name].astype(float) for name in ("position", "end") if name in placed]
        position = pd.concat(ends, ignore_index=True)
        labels = pd.concat([placed["chromosome"].astype(str)] * len(ends), ignore_index=True)
        cuts = _wide_gaps(np.unique(position)) if labels.nunique() == 1 else np.zeros(0)
        if len(cuts):
            spans = position.groupby(np.searchsorted(cuts, position)).agg(["min", "max"])
            spans.index = [
                f"{labels[0]}: {low:.2f} to {high:.2f} {unit}"
                for low, high in spans.to_numpy() / per
            ]
        else:
            spans = position.groupby(labels).agg(["min", "max"])
            spans = spans.sort_index(key=lambda index: index.map(_natural))
        lengths = spans["max"] - spans["min"]
        slots = np.maximum(lengths, 0.02 * lengths.sum()) + max(0.005 * lengths.sum(), 1)
        shift = (slots.cumsum() - slots / 2 - spans.mean(axis=1)) * (len(spans) > 1)
        return cls(spans.assign(shift=shift), len(cuts) > 0, unit, per)

    def stretch(self, chromosome: pd.Series, position: pd.Series) -> Index:
        if self.windows:
            return np.searchsorted(self.stretches["min"][1:], position.astype(float), side="right")
        return np.asarray(self.stretches.index.get_indexer(chromosome.astype(str)))

    def x(self, chromosome: pd.Series, position: pd.Series) -> Array:
        shift = self.stretches["shift"].to_numpy()[self.stretch(chromosome, position)]
        return np.asarray((position.to_numpy(float) + shift) / self.per)

    @property
    def limits(self) -> tuple[float, float]:
        ends = self.stretches[["min", "max"]].add(self.stretches["shift"], axis=0) / self.per
        low, high = ends["min"].min(), ends["max"].max()
        margin = max(0.015 * (high - low), 1e-6)
        return low - margin, high + margin

    @property
    def title(self) -> str:
        if len(self.stretches) != 1:
            return "chromosome"
        return f"position on chromosome {shorten(self.stretches.index[0], 20)} ({self.unit})"

    def label(self, axes: Axes) -> None:
        if len(self.stretches) == 1:
            axes.ticklabel_format(axis="x", useOffset=False, style="plain")
            return
        middles = (self.stretches[["min", "max"]].mean(axis=1) + self.stretches["shift"]) / self.per
        ticks: dict[float, str] = {}
        free = -np.inf
        for name, middle in middles.items():
            label = shorten(str(name).removeprefix("chr"), 28)
            half = (0.04 * len(label) + 0.02) / _WIDTH * np.ptp(self.limits)
            if middle - half >= free:
                ticks[middle], free = label, middle + half
        axes.set_xticks(list(ticks), list(ticks.values()))


def _unit(result: Findings) -> tuple[str, float]:
    return ("cM", 1.0) if words.in_centimorgans(result) else ("Mb", 1e6)


def _wide_gaps(places: Array) -> Array:
    """The last place before each wide gap, if those gaps take up most of the length."""
    wide = np.flatnonzero(np.diff(places) > 0.2 * np.ptp(places))
    enough = len(places) >= 20 and np.diff(places)[wide].sum() > 0.5 * np.ptp(places)
    return places[wide] if enough else places[:0]


def _natural(chromosome: str) -> str:
    """A key that puts 2 before 10, and both before X, Y and MT."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), chromosome).replace("M", "Z")


def _runs(
    result: Findings, placed: pd.DataFrame, score: str
) -> tuple[pd.DataFrame, dict[str, float]]:
    """The sets or groups, each from its ``position`` to its ``end``; and the sets' thresholds."""
    if result.settings["groups"]:
        return placed[placed["members"].map(len) > 1].rename(columns={"feature": "set"}), {}
    every = select_sets(result.fits, result.fdr, result.settings["control"])
    selections = {fit.name: own for fit, own in zip(result.fits, every, strict=True) if own}
    sets = result.sets
    if score != "W":
        evalues = (np.asarray(own.evalue) for own in selections.values())
        sets = sets.assign(evalue=np.concatenate([np.zeros(0), *evalues]))
    members = result.features[["chromosome", "position"]].loc[sets["members"].explode()]
    members.index = sets["members"].explode().index
    # A copy may lie on another chromosome than the rest of its set.
    first = members["chromosome"].groupby(level=0).transform("first")
    extent = (
        members[members["chromosome"] == first]
        .groupby(level=0)
        .agg(
            chromosome=("chromosome", "first"),
            position=("position", "min"),
            end=("position", "max"),
        )
    )
    thresholds = {name: own.threshold for name, own in selections.items()}
    return sets.join(extent, how="inner"), thresholds


def _evidence(axes: Axes, axis: _Axis, rows: pd.DataFrame, runs: pd.DataFrame, score: str) -> None:
    x = axis.x(rows["chromosome"], rows["position"])
    odd = axis.stretch(rows["chromosome"], rows["position"]) % 2 == 1
    for part, colour in ((~odd, FAINT), (odd, SOFT)):
        axes.plot(x[part], rows[score][part], ".", color=colour, markersize=3, rasterized=True)
    for selected, own in runs.groupby("selected"):
        start, end = (axis.x(own["chromosome"], own[name]) for name in ("position", "end"))
        colour, width = (_CHOSEN, 3) if selected else (FAINT, 1.5)
        axes.hlines(
            own[score], start, end, colour, linewidth=width, capstyle="projecting", zorder=2
        )
    axes.set_xlim(axis.limits)
    axes.margins(y=0.25)


def _look(sign: int, confirmed: bool) -> dict[str, Any]:
    marker, colour = _DIRECTIONS[sign]
    face = colour if confirmed else "white"
    return {"marker": marker, "color": colour, "markerfacecolor": face, "linestyle": ""}


def _mark_signals(axes: Axes, leads: pd.DataFrame) -> None:
    """Mark each lead, and name the highest, passing over any whose name would run into another."""
    for (sign, confirmed), own in leads.groupby(["sign", "confirmed"]):
        label = "confirmed" if confirmed else "lead"
        axes.plot(own["x"], own["y"], zorder=4, label=label, **_look(sign, confirmed))
    low, high = axes.get_xlim()
    taken: list[tuple[float, float]] = []
    for row in leads.sort_values("y", ascending=False, kind="stable")[:_MOST_NAMED].itertuples():
        label = shorten(row.lead, 24)
        length = (0.068 * len(label) + 0.1) / _WIDTH * (high - low)
        start = np.clip(row.x - length / 2, low, high - length)
        if all(start > end or start + length < begin for begin, end in taken):
            taken.append((start, start + length))
            at = (start + length / 2, row.y)
            axes.annotate(label, at, (0, 6), textcoords="offset points", ha="center", fontsize=7.5)


def _key(result: Findings, found: pd.DataFrame, any_runs: bool) -> list[Artist]:
    what = "group" if result.settings["groups"] else "set"
    mark: dict[str, Any] = {"marker": "^", "color": INK, "linestyle": ""}
    reached = bool(np.isfinite(result.regions["threshold"]).any())
    looks: dict[str, tuple[bool, dict[str, Any]]] = {
        "confirmed variant": (found["confirmed"].any(), mark),
        f"lead of a {what}": (not found["confirmed"].all(), mark | {"markerfacecolor": "white"}),
        f"selected {what}": (any_runs, {"color": _CHOSEN, "linewidth": 3}),
        f"other {what}": (any_runs, {"color": FAINT}),
        "variant": (True, {"marker": ".", "color": FAINT, "linestyle": ""}),
        "threshold": (reached, {"color": INK, "linestyle": "--", "linewidth": 0.9}),
        "threshold of the sets": (
            result.sets["selected"].any(),
            {"color": _CHOSEN, "linestyle": ":"},
        ),
    }
    return [Line2D([], [], label=label, **look) for label, (used, look) in looks.items() if used]


def _close_up(axes: Axes, result: Findings, row: Any, positions: Array) -> None:
    unit, per = _unit(result)
    features = result.features
    if result.settings["groups"]:
        start, end = features.loc[row.set, ["position", "end"]] / per
        axes.hlines(-0.1, start, end, FAINT, linewidth=3)
    else:
        places = np.unique(features.loc[features["chromosome"] == row.chromosome, "position"])
        first, last = np.searchsorted(places, [positions.min(), positions.max()])
        places = places[max(first - _FLANK, 0) : last + _FLANK + 1].astype(float)
        axes.vlines(places / per, -0.14, -0.05, FAINT, linewidth=0.6)
    look, chances = _look(row.sign, row.confirmed), np.array(row.probabilities)
    axes.vlines(positions / per, 0, chances, SOFT, linewidth=1)
    axes.plot(positions[1:] / per, chances[1:], ".", color=SOFT, label="likely")
    axes.plot(positions[0] / per, chances[0], zorder=3, label="lead", **look)
    axes.set(ylim=(-0.14, 1.1), yticks=[0, 0.5, 1], ylabel="probability")
    axes.set_xlabel(f"position ({unit})", labelpad=1)
    axes.xaxis.set_major_locator(MaxNLocator(6))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.ticklabel_format(axis="x", useOffset=False, style="plain")
    pairs = zip(row.likely[:_MOST_LISTED], chances, strict=False)
    listed = [f"{shorten(name, 24)}  {signals.chance(own)}" for name, own in pairs]
    if row.confirmed:
        listed = [f"{shorten(row.lead, 24)} is confirmed"]
    if rest := len(row.likely[_MOST_LISTED:]):
        listed.append(f"and {rest:,} more")
    listed += ["None stands out."] * (not row.sharp)
    axes.text(1.03, 1, "\n".join(listed), transform=axes.transAxes, va="top", size=8.5)
