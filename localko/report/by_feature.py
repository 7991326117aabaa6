"""A result in which each feature has subgroups of its own, read by feature and not by region."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from localko.errors import check_count
from localko.report import estimates, signals, words

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from localko.records.findings import Findings

_ROW, _BAR = 0.21, 1.5  # Inches.
_PALE = 0.4


@dataclass(frozen=True)
class Place:
    """One subgroup of one feature, and whether it is selected there or only leads a signal."""

    rule: str
    n_rows: int
    selected: bool
    sign: int
    lead: bool


@dataclass(frozen=True)
class Reading:
    """A feature that has a signal somewhere, with all its subgroups, discoveries first."""

    feature: str
    places: tuple[Place, ...]


def readings(result: Findings) -> list[Reading]:
    """The features with a signal: those with subgroups first, and then the strongest."""
    table = signals.marked(result).join(result.regions[["rule", "n_rows"]], on="region")
    found = table.loc[table["selected"] | table["lead"], "feature"]
    table = table[table["feature"].isin(found)]
    table = table.sort_values(["selected", "lead", "W"], ascending=False, kind="stable")
    every = [
        Reading(
            str(feature),
            tuple(
                Place(row.rule, int(row.n_rows), row.selected, int(row.sign), row.lead)
                for row in own.itertuples()
            ),
        )
        for feature, own in table.groupby("feature", sort=False)
    ]
    return sorted(every, key=lambda reading: len(reading.places) == 1)


def verb(result: Findings, sign: int) -> str:
    """``raises the odds of y = 1``, or with no direction ``is linked to y``."""
    if not sign:
        return f"is linked to {words.outcome(result)}"
    response = words.response(result)
    article = "" if response == result.outcome["name"] else "the "
    return f"{'raises' if sign > 0 else 'lowers'} {article}{response}"


def sentences(result: Findings) -> list[str]:
    """One sentence for each discovery and each other signal, or one that says why there is none."""
    lines = []
    for reading in readings(result):
        claims = [
            f"{verb(result, place.sign)} {_where(place.rule, place.n_rows)}"
            for place in reading.places
            if place.selected
        ]
        lines += [f"{reading.feature} {', and '.join(claims)}."] * bool(claims)
    found = (signal for own in signals.read(result).values() for signal in own)
    lines += [_of_set(result, signal) for signal in found if signal.probable]
    if lines:
        return lines
    # The regions share one threshold, and so one reason.
    closest = result.table.sort_values(["qvalue", "W"], ascending=[True, False])["region"]
    region = closest.iloc[0] if len(closest) else result.regions.index[0]
    return [f"Nothing was selected: {result.regions['note'][region]}."]


def _where(rule: str, n_rows: int) -> str:
    where = "in all rows taken together" if rule == "all" else f"where {rule}"
    return f"{where} ({words.count(n_rows, 'row')})"


def _of_set(result: Findings, signal: signals.Signal) -> str:
    region = result.regions.loc[signal.region]
    claims = "; ".join(filter(None, [signal.guaranteed, signal.probable]))
    effects = ", ".join(f"{term} {value.text}".lstrip() for term, value in signal.effects)
    return (
        f"{words.capitalised(_where(region['rule'], region['n_rows']))}, {claims}. As the lead, "
        f"{signal.name} {verb(result, signal.sign)}"
        + f": {estimates.measure(result)} {effects}" * bool(effects)
        + "."
    )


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
            found = place.selected or place.lead
            kind, share = place.sign if found else None, 100 * place.n_rows / total
            axes.barh(y, share, 0.72, left, alpha=_PALE if place.lead else None, **looks[kind])
            mark = f"{looks[kind]['label'][0]} " * found + "lead of a set, " * place.lead
            rule = "all rows" if place.rule == "all" else canvas.shorten(place.rule, 60)
            colour = canvas.INK if found else canvas.SOFT
            axes.text(104, y, f"{mark}{rule} (n = {place.n_rows:,})", va="center", color=colour)
            used.add(kind)
            y, left = y + 1, left + share
        y += 0.5
    axes.set_yticks(starts, canvas.shorten_all((reading.feature for reading in shown), 28))
    axes.set(xlim=(0, 100), ylim=(y - 0.75, -0.75), xticks=[0, 50, 100], xlabel="Share of rows (%)")
    axes.tick_params(axis="y", length=0)
    subtitle = f"At a {words.level(result)}. A feature may also act where it was not found."
    if any(place.lead for reading in shown for place in reading.places):
        subtitle += " A pale bar is the likeliest member of a set, of which some member matters."
    if len(every) > len(shown):
        subtitle += f" These are {len(shown)} of the {len(every):,} features found."
    key = [Patch(**look) for kind, look in looks.items() if kind in used]
    canvas.arrange(figure, [axes], 1, title, subtitle, key)
