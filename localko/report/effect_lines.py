"""Effects as people read them: ratios where those apply, sensible digits, regions side by side."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from localko.records.findings import Findings
from localko.report import words

# A log ratio outside this range prints as 1.0000 or as thousands, so it is shown for another unit.
_LEGIBLE = (2e-3, 7.0)


@dataclass(frozen=True)
class Value:
    """One region's estimate and interval, as shown. They are NaN if ``note`` says why.

    ``lead`` says that it is the effect of a signal that is not confirmed.
    """

    estimate: float
    low: float
    high: float
    selected: bool
    note: str
    ratio: bool = False
    lead: bool = False

    @property
    def known(self) -> bool:
        return not math.isnan(self.estimate)

    @property
    def marked(self) -> str:
        """`text`, with a star if it is a discovery's, or a word if it is only a lead's."""
        return self.text + (" *" if self.selected else " lead" * self.lead)

    @property
    def text(self) -> str:
        """``0.70 (0.55 to 0.88)``, with about two digits of the interval's width."""
        if not self.known:
            return self.note
        if self.ratio and self.high > 10 * self.low:
            # No one number of decimals suits both ends.
            rounded = (float(f"{x:.2g}") for x in (self.estimate, self.low, self.high))
            return "{:,g} ({:,g} to {:,g})".format(*rounded)
        width = self.high - self.low
        finest = min(width, self.low, 0.1 if self.estimate < 10 else 1) if self.ratio else width
        decimals = max(0, 1 - math.floor(math.log10(finest))) if 0 < finest < math.inf else 2
        form = f",.{decimals}f" if decimals <= 6 and abs(self.estimate) + width < 1e9 else ".3g"
        return f"{self.estimate:z{form}} ({self.low:z{form}} to {self.high:z{form}})"


@dataclass(frozen=True)
class Line:
    """One term of one feature or group, in every region.

    Attributes
    ----------
    member
        The feature whose effect this is.
    term
        The level and its reference, the unit, and the stand-ins that are adjusted for; or "".
    detail
        The same, with a group's leading member, and a variant's alleles and place.
    of_lead, given
        Whether it has only the regions in which the member leads a signal; and whether it is
        adjusted for the other members of its set.
    verdict
        Whether the feature's effect differs between regions, or "" if there is one region.
    """

    feature: str
    member: str
    term: str
    detail: str
    values: dict[str, Value]
    verdict: str = ""
    differs: bool = False
    of_lead: bool = False
    given: bool = False

    @property
    def label(self) -> str:
        return f"{self.feature}: {self.detail}" if self.detail else self.feature


def is_ratio(result: Findings) -> bool:
    return words.family(result).ratio is not None


def key(shown: Sequence[Line]) -> str:
    """What the marks and labels of these lines mean."""
    values = [value for line in shown for value in line.values.values()]
    parts = ["* marks a discovery"]
    if any(value.lead and not value.selected for value in values):
        parts.append('"lead" the likeliest member of a set, not adjusted for its stand-ins')
    text = ", and ".join(parts) + "."
    if any(line.given for line in shown):
        text += (
            ' A feature "given" others is adjusted for those stand-ins, so its size and even its '
            "sign can differ from those of its signal."
        )
    return text


def verdicts(shown: Sequence[Line], headed: bool = True) -> list[str]:
    """Each line's verdict. A factor has one test, so only its first line has one.

    Unless a column is ``headed`` "Difference", each says what it is about.
    """
    before = [None, *(None if line.of_lead else line.feature for line in shown)]
    return [
        "difference: " * (not headed and not line.differs) + line.verdict
        if line.verdict and line.feature != last
        else ""
        for line, last in zip(shown, before, strict=False)
    ]


def lines(
    result: Findings, features: Sequence[str], regions: Sequence[str] | None = None
) -> list[Line]:
    """A line for each term of these features, in their order. By default, of all tested regions.

    Where a lead's effect is another quantity than the one in ``result.effects``, it has a line of
    its own, and the adjusted one follows only if there are regions to compare.
    """
    effects, table = result.effects, result.differences
    if effects is None or table is None:
        return []
    if regions is None:
        regions = [fit.name for fit in result.fits if not fit.obstacle]
    tested, estimated, tests, leading = (
        _by_feature(rows, features) for rows in (result.table, effects, table, of_leads(result))
    )
    stand_ins, made = _stand_ins(result), []
    for feature in features:
        selected = {row.region: bool(row.selected) for row in tested[feature]}
        rows = [_Effect.of(row) for row in estimated[feature]]
        led = [_Effect.of(row, lead=True) for row in leading[feature] if row.region in regions]
        if feature not in stand_ins:
            rows, led = _with_leads(rows, led)
        for term in _terms(led):
            line = _line(result, feature, term, {row.region: False for row in term})
            made.append(replace(line, of_lead=True))
        if led and not (rows and (len(regions) > 1 or any(selected.values()))):
            continue
        # Where each feature has subgroups of its own, the others' mean nothing to it.
        own = [r for r in regions if r in selected or not words.is_per_feature(result)]
        test, given = next(iter(tests[feature]), None), stand_ins.get(feature, "")
        for term in _terms(rows) or [[]]:
            line = _line(result, feature, term, {r: selected.get(r) for r in own}, given)
            made.append(replace(line, verdict=_verdict(test), differs=bool(test and test.differs)))
    return made


def within(shown: Sequence[Line], rows: int) -> list[Line]:
    """The first features' lines that fit in so many ``rows``, at one for each name and value."""
    kept: list[Line] = []
    for _, group in groupby(shown, lambda line: line.feature):
        own = list(group)
        rows -= sum(len(line.values) + 1 for line in own)
        if rows < 0 and kept:
            break
        kept += own
    return kept


def _by_feature(table: pd.DataFrame, features: Sequence[str]) -> dict[str, list[Any]]:
    rows: dict[str, list[Any]] = {feature: [] for feature in features}
    for row in table[table["feature"].isin(features)].itertuples():
        rows[row.feature].append(row)
    return rows


@dataclass(frozen=True)
class _Effect:
    """A row of a table of effects. ``term`` does not name the ``member``."""

    region: str
    member: str
    term: str
    reference: str
    numbers: tuple[float, float, float]
    se: float
    note: str
    lead: bool

    @classmethod
    def of(cls, row: Any, lead: bool = False) -> _Effect:
        term = row.term
        if row.member and not lead:
            term = term.removeprefix(row.member).removeprefix(" = ").removeprefix(": ")
        about = row.region, row.member or row.feature, term, row.reference
        return cls(*about, (row.estimate, row.low, row.high), row.se, row.note, lead)

    @property
    def contrast(self) -> tuple[str, str, str]:
        return self.member, self.term, self.reference


def of_leads(result: Findings) -> pd.DataFrame:
    """The effects of the signals that are not confirmed. With groups, filed by group."""
    further = result.signals.loc[~result.signals["confirmed"], ["region", "lead", "set"]]
    effects = result.signal_effects
    assert effects is not None
    rows = effects.merge(further, left_on=["region", "feature"], right_on=["region", "lead"])
    rows = rows.assign(member=rows["lead"])
    return rows.assign(feature=rows["set"]) if result.settings["groups"] else rows


def _stand_ins(result: Findings) -> dict[str, str]:
    """For each member of a set, the others that ``result.effects`` adjusts it for, in words."""
    if "position" in result.features:
        return {}
    others: dict[str, dict[str, None]] = {}
    for members in dict.fromkeys(result.sets["members"]):
        for name in members:
            others.setdefault(name, {}).update(dict.fromkeys(m for m in members if m != name))
    return {
        name: f"given {words.series(list(own)) if len(own) < 3 else f'its {len(own):,} stand-ins'}"
        for name, own in others.items()
    }


def _with_leads(rows: list[_Effect], led: list[_Effect]) -> tuple[list[_Effect], list[_Effect]]:
    """``rows`` with the leads' figures, so that one quantity has one; and the leads left over."""
    spare = {(row.region, row.contrast): row for row in led}
    rows = [spare.pop((row.region, row.contrast), row) for row in rows]
    return rows, list(spare.values())


def _terms(rows: Sequence[_Effect]) -> list[list[_Effect]]:
    terms: dict[tuple[str, str, str], list[_Effect]] = {}
    for row in rows:
        terms.setdefault(row.contrast, []).append(row)
    return list(terms.values())


def _line(
    result: Findings,
    feature: str,
    rows: Sequence[_Effect],
    selected: dict[str, bool | None],
    given: str = "",
) -> Line:
    """``selected`` has the regions to show, with None where the feature was not tested."""
    ratio, by_region = is_ratio(result), {row.region: row for row in rows}
    units = _units(rows) if ratio else 1.0
    values = {r: _value(by_region.get(r), own, units, ratio) for r, own in selected.items()}
    member, term, detail = feature, "", ""
    if rows:
        member, (term, detail) = rows[0].member, _term(result, feature, rows[0])
    rest = [f"per {units:,.10g}" * (units != 1), given]
    term = ", ".join(filter(None, [term, *rest]))
    detail = ", ".join(filter(None, [detail, *rest, _span(result, feature, member)]))
    return Line(feature, member, term, detail, values, given=bool(given))


def _value(row: _Effect | None, selected: bool | None, units: float, ratio: bool) -> Value:
    if row is None:
        note = "not tested" if selected is None else "not estimated"
        return Value(math.nan, math.nan, math.nan, bool(selected), note)
    numbers = np.array(row.numbers) * units
    estimate, low, high = np.exp(numbers.clip(-700, 700)) if ratio else numbers
    return Value(estimate, low, high, bool(selected), row.note, ratio, row.lead)


def _units(rows: Sequence[_Effect]) -> float:
    """The power of ten of the feature's units for which a ratio is shown: 1 if that is legible."""
    sizes = [abs(row.numbers[0]) + row.se for row in rows if row.se > 0 and not row.reference]
    if not sizes or _LEGIBLE[0] < (size := float(np.median(sizes))) < _LEGIBLE[1]:
        return 1.0
    return float(10.0 ** -math.ceil(math.log10(size)))


def _term(result: Findings, feature: str, row: _Effect) -> tuple[str, str]:
    """What a row compares: briefly, and with a variant's alleles and its part in a group."""
    brief = full = row.term
    genetic = "position" in result.features
    if row.reference:
        # Where the outcome has many classes, the two that are compared follow a colon.
        level, *classes = [full] if words.family(result).signed else full.rsplit(": ", 1)
        full = ": ".join([f"{level} vs {row.reference}", *classes])
        brief = "" if genetic and not classes else full
    if row.member != feature:
        several = len(result.features.at[feature, "members"]) > 1
        role = ("peak " if genetic else "led by ") * several
        full = role + " = ".join(filter(None, [row.member, full]))
    return brief, full


def _span(result: Findings, feature: str, member: str) -> str:
    """Where a variant lies; or a group's likely variants, or failing those all of them. Else ""."""
    about = result.features.loc[feature]
    if pd.isna(about.get("position")) or pd.isna(about["chromosome"]):
        return ""
    start, end, signals = about["position"], about.get("end", about["position"]), result.signals
    if "end" in about and len(own := signals[signals["lead"] == member]):
        start, end = own["start"].min(), own["end"].max()
    return words.place(result, about["chromosome"], start, end)


def _verdict(test: Any) -> str:
    if test is None:
        return ""
    if math.isnan(test.qvalue):
        return "not tested"
    q = "q < 0.001" if test.qvalue < 0.001 else f"q = {test.qvalue:.2g}"
    return f"{'differs' if test.differs else 'no evidence'} ({q})"
