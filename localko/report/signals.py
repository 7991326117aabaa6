"""The signals as people read them: each one's lead, its effect, and what is sure or only likely."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from localko.errors import listing
from localko.records.findings import Findings
from localko.records.signals import Lead
from localko.report import effect_lines, words

_MOST_MEMBERS, _MOST_LIKELY, _MOST_SHARED = 3, 3, 5


@dataclass(frozen=True)
class Signal:
    """One row of ``result.signals``, in words.

    Attributes
    ----------
    name
        The lead, or the group if the result does not say which member leads it.
    per, place
        For a variant: the counted allele, and where the likely variants lie. Otherwise "".
    guaranteed, probable
        What the FDR covers, and what it does not. Either may be "".
    effects
        The lead's effect, or that of each of its levels, with what it compares.
    """

    region: str
    name: str
    sign: int
    confirmed: bool
    per: str
    place: str
    guaranteed: str
    probable: str
    effects: list[tuple[str, effect_lines.Value]]

    @property
    def label(self) -> str:
        """``age (+)``; and for a variant, the allele that the sign is about: ``rs12 (- per G)``."""
        if not self.sign:
            return self.name
        return f"{self.name} ({'+' if self.sign > 0 else '-'}{f' per {self.per}' * bool(self.per)})"


def read(result: Findings, most: int | None = None) -> dict[str, list[Signal]]:
    """Each region's signals: the strongest ``most`` that are confirmed, and as many others."""
    table = result.signals
    # The FDR covers one claim about a set, and a confirmed member already accounts for it.
    table = table.assign(further=table.duplicated(["region", "set"]))
    if most is not None:
        table = table.groupby(["region", "confirmed"], sort=False).head(most)
    hypotheses = table["set" if result.settings["groups"] else "lead"]
    lines = defaultdict(list)
    for line in effect_lines.lines(result, list(dict.fromkeys(hypotheses))):
        lines[line.feature].append(line)
    members, known = _members(result), leads(result)
    found: dict[str, list[Signal]] = {fit.name: [] for fit in result.fits}
    for row, hypothesis in zip(table.itertuples(), hypotheses, strict=True):
        led = (row.region, row.lead) in known
        own = members.get((row.region, row.set), row.likely)
        found[row.region].append(_signal(result, row, own, led, lines[hypothesis]))
    return found


def leads(result: Findings) -> dict[tuple[str, str], Lead]:
    """By region and lead. A result that an earlier release saved has none."""
    return {(fit.name, lead.likely[0]): lead for fit in result.fits for lead in fit.leads[::-1]}


def marked(result: Findings) -> pd.DataFrame:
    """``result.table``, with ``lead`` true where a feature leads a signal and is not confirmed."""
    table, further = result.table, result.signals[~result.signals["confirmed"]]
    if result.settings["groups"]:
        # An earlier release gave a group the sign of its first member, whatever its signal's was.
        unled = (table["members"].map(len) > 1) & (not leads(result))
        return table.assign(lead=False, sign=table["sign"].mask(unled, 0))
    keys = ["region", "feature"]
    further = further.rename(columns={"lead": "feature"}).set_index(keys)[["qvalue", "sign"]]
    index = pd.MultiIndex.from_frame(table[keys])
    table = table.assign(lead=index.isin(further.index))
    # An exact copy of another feature has no test of its own, and yet it may lead.
    copies = further[~further.index.isin(index)].reset_index()
    if copies.empty:
        return table
    return pd.concat([table, copies.assign(W=0.0, selected=False, lead=True)], ignore_index=True)


def chance(probability: float) -> str:
    """A probability, never rounded to certainty."""
    return ">99%" if probability > 0.99 else "<1%" if probability < 0.01 else f"{probability:.0%}"


def everywhere(result: Findings) -> str:
    """What every one of several regions found, in a sentence; or ""."""
    table, n_regions = result.signals, len(result.fits)
    if n_regions < 2 or words.is_per_feature(result):
        return ""

    def in_all(rows: pd.DataFrame, column: str) -> list[str]:
        regions = rows.groupby(column, sort=False)["region"].nunique()
        return [name for name in regions.index[regions == n_regions] if name]

    features = in_all(table[table["confirmed"]], "lead")
    named = table.loc[table["lead"].isin(features), "set"]
    members, first = _members(result), result.fits[0].name
    parts = [listing(features)] * bool(features)
    sets = in_all(table[~table["set"].isin(named)], "set")
    for name in sets[:_MOST_SHARED]:
        row = table[table["set"] == name].iloc[0]
        on = "" if pd.isna(row.get("position")) else words.place(result, row["chromosome"], 0, 0)
        parts.append(_some_member(result, name, members[first, name]) + f" on {on}" * bool(on))
    parts += [f"and {len(sets) - _MOST_SHARED:,} more"] * (len(sets) > _MOST_SHARED)
    if not parts:
        return ""
    where = "both regions" if n_regions == 2 else f"all {n_regions:,} regions"
    return f"Found to matter in {where}: {'; '.join(parts)}."


def key(result: Findings) -> str:
    """How to read the signals."""
    what = "group" if result.settings["groups"] else "set"
    confirmed = "a confirmed feature matters, given all the others"
    if result.signals["confirmed"].all():
        return f"Guaranteed, at this FDR: {confirmed}."
    text = (
        f"Guaranteed, at this FDR: {confirmed}; and where a {what} of features is named, at least "
        "one of them does."
    )
    if not leads(result):
        return text
    return (
        f"{text} Only probable: which one. The likeliest, the lead, heads the line, and is not "
        "adjusted for the members that stand in for it."
    )


def _members(result: Findings) -> dict[tuple[str, str], Sequence[str]]:
    """By region and set, or group."""
    if result.settings["groups"]:
        rows = result.table[result.table["selected"]].rename(columns={"feature": "set"})
    else:
        rows = result.sets
    return dict(zip(zip(rows["region"], rows["set"], strict=True), rows["members"], strict=True))


def _signal(
    result: Findings,
    row: Any,
    members: Sequence[str],
    led: bool,
    lines: Sequence[effect_lines.Line],
) -> Signal:
    guaranteed, probable = "confirmed", ""
    if not row.confirmed:
        guaranteed = f"{_some_member(result, row.set, members)} matters" * (not row.further)
        further = f"probably a further signal in {row.set}" * row.further
        probable = "; ".join(filter(None, [further, _likely(row) * led]))
    whole = not (row.confirmed or led)
    effects = list(_effects(row, whole, lines))
    # The effect of a whole group says where it lies, and which variant it is that of.
    placed = not (pd.isna(getattr(row, "position", None)) or (whole and effects))
    allele = getattr(row, "allele", "")
    return Signal(
        region=row.region,
        name=row.set if whole else row.lead,
        sign=row.sign,
        confirmed=row.confirmed,
        per=allele if placed and allele != "?" else "",
        place=words.place(result, row.chromosome, row.start, row.end) if placed else "",
        guaranteed=guaranteed,
        probable=probable,
        effects=effects,
    )


def _effects(
    row: Any, whole: bool, lines: Sequence[effect_lines.Line]
) -> Iterator[tuple[str, effect_lines.Value]]:
    for line in lines:
        if (value := line.values.get(row.region)) is None:
            continue
        if whole or (value.lead != row.confirmed and line.member == row.lead):
            yield line.detail if whole else line.term, value


def _some_member(result: Findings, name: str, members: Sequence[str]) -> str:
    """``a or b``, or ``one of 15 features (a + 14 more)``."""
    if len(members) > _MOST_MEMBERS:
        noun = "variants" if "position" in result.features else "features"
        return f"one of {len(members):,} {noun} ({name})"
    labelled = result.settings["groups"] and result.settings["groups"] != "auto"
    return words.series(members, joined="or") + f" ({name})" * bool(labelled)


def _likely(row: Any) -> str:
    pairs = zip(row.likely, row.probabilities, strict=True)
    shown = listing((f"{name} ({chance(own)})" for name, own in pairs), _MOST_LIKELY)
    return f"likely {shown}" if row.sharp else f"unclear which: {shown}"
