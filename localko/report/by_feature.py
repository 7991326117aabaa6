"""A result in which each feature has subgroups of its own, read by feature and not by region."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from localko.errors import check_count
from localko.report import words

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from localko.records.findings import Findings

CAVEAT = (
    "A feature found in one subgroup may act in the others too, even as strongly. The subgroups "
    "were chosen from the data, and no error rate covers that choice."
)
_ROW, _BAR = 0.21, 1.5  # Inches.


@dataclass(frozen=True)
class Place:
    """One subgroup of one feature, and what the test there showed."""

    rule: str
    n_rows: int
    selected: bool
    sign: int
    qvalue: float

    @property
    def where(self) -> str:
        return "in all rows taken together" if self.rule == "all" else f"where {self.rule}"


@dataclass(frozen=True)
class Reading:
    """A feature that was discovered somewhere, with all its subgroups, discoveries first."""

    feature: str
    places: tuple[Place, ...]

    @property
    def found(self) -> list[Place]:
        return [place for place in self.places if place.selected]

    @property
    def missed(self) -> list[Place]:
        return [place for place in self.places if not place.selected]


def applies(result: Findings) -> bool:
    """Whether the regions were learned for each feature."""
    return bool((result.settings["learn"] or {}).get("per_feature"))


def readings(result: Findings) -> list[Reading]:
    """The discovered features: those with subgroups first, and then the strongest."""
    table = result.table.join(result.regions[["rule", "n_rows"]], on="region")
    table = table[table["feature"].isin(table.loc[table["selected"], "feature"])]
    table = table.sort_values(["selected", "W"], ascending=False, kind="stable")
    found = [
        Reading(
            str(feature),
            tuple(
                Place(row.rule, int(row.n_rows), bool(row.selected), int(row.sign), row.qvalue)
                for row in own.itertuples()
            ),
        )
        for feature, own in table.groupby("feature", sort=False)
    ]
    return sorted(found, key=lambda reading: len(reading.places) == 1)


def verb(result: Findings, sign: int) -> str:
    """``raises the odds of y = 1``, or with no direction ``is linked to y``."""
    if not sign:
        return f"is linked to {words.outcome(result)}"
    response = words.response(result)
    article = "" if response == result.outcome["name"] else "the "
    return f"{'raises' if sign > 0 else 'lowers'} {article}{response}"


def sentences(result: Findings) -> list[str]:
    """One sentence for each discovered feature, or one that says why there is none."""
    lines = []
    for reading in readings(result):
        claims = (
            f"{verb(result, place.sign)} {place.where} ({words.count(place.n_rows, 'row')})"
            for place in reading.found
        )
        lines.append(f"{reading.feature} {', and '.join(claims)}.")
    if lines:
        return lines
    # The regions share one threshold, and so one reason.
    closest = result.table.sort_values(["qvalue", "W"], ascending=[True, False])["region"]
    region = closest.iloc[0] if len(closest) else result.regions.index[0]
    return [f"Nothing was selected: {result.regions['note'][region]}."]


def tally(result: Findings) -> str:
    """How many features were tested, how many in subgroups, and which only served as switches."""
    counts = result.table["feature"].value_counts()
    divided = int((counts > 1).sum())
    text = f"Of {words.tested(result)} tested, {divided or 'none'} had subgroups."
    if divided < len(counts):
        text += f" {'The others' if divided else 'All'} were tested in all rows together."
    held = dict.fromkeys(name for fit in result.fits for name in fit.held if name not in counts)
    return text + f" Used as switches, so not tested: {words.series(list(held))}." * bool(held)


def subgroups(figure: Figure, result: Findings, max_features: int = 15) -> None:
    """Each discovered feature's subgroups as shares of the rows, filled where it is found."""
    from matplotlib.patches import Patch

    from localko.report import canvas

    every = readings(result)
    shown = every[: check_count("max_features", max_features)]
    title = f"Where each feature is linked to {canvas.shorten(words.outcome(result), 40)}"
    if not shown:
        canvas.arrange(figure, [], 1, title, f"No discovery at a {words.level(result)}.")
        return
    looks: dict[int | None, dict[str, Any]] = {
        1: {"color": canvas.UP, "label": "▲ higher"},
        -1: {"color": canvas.DOWN, "label": "▼ lower"},
        0: {"color": canvas.SOFT, "label": "● found"},
        None: {"facecolor": canvas.WASH, "edgecolor": canvas.FAINT, "label": "not found"},
    }
    height = sum(len(reading.places) + 0.5 for reading in shown)
    axes = canvas.panel(figure, _BAR, _ROW * height)
    y, starts, used = 0.0, [], set()
    for reading in shown:
        starts.append(y)
        left, total = 0.0, sum(place.n_rows for place in reading.places)
        for place in reading.places:
            kind, share = place.sign if place.selected else None, 100 * place.n_rows / total
            axes.barh(y, share, 0.72, left, **looks[kind])
            mark = f"{looks[kind]['label'][0]} " * place.selected
            rule = "all rows" if place.rule == "all" else canvas.shorten(place.rule, 60)
            colour = canvas.INK if place.selected else canvas.SOFT
            axes.text(104, y, f"{mark}{rule} (n = {place.n_rows:,})", va="center", color=colour)
            used.add(kind)
            y, left = y + 1, left + share
        y += 0.5
    axes.set_yticks(starts, canvas.shorten_all((reading.feature for reading in shown), 28))
    axes.set(xlim=(0, 100), ylim=(y - 0.75, -0.75), xticks=[0, 50, 100], xlabel="Share of rows (%)")
    axes.tick_params(axis="y", length=0)
    subtitle = f"At a {words.level(result)}. A feature may also act where it was not found."
    if len(every) > len(shown):
        subtitle += f" These are {len(shown)} of the {len(every):,} features found."
    key = [Patch(**look) for kind, look in looks.items() if kind in used]
    canvas.arrange(figure, [axes], 1, title, subtitle, key)
