"""Effects as people read them: ratios where those apply, sensible digits, regions side by side."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from localko.inference.effects.records import CONFIDENCE
from localko.records.findings import COMPARISON_CAVEAT, Findings
from localko.report import by_feature, words

INTERVAL = f"{words.percent(CONFIDENCE)} interval"
# A log ratio outside this range prints as 1.0000 or as thousands, so it is shown for another unit.
_LEGIBLE = (2e-3, 7.0)


@dataclass(frozen=True)
class Value:
    """One region's estimate and interval, as shown. They are NaN if ``note`` says why."""

    estimate: float
    low: float
    high: float
    selected: bool
    note: str
    ratio: bool = False

    @property
    def known(self) -> bool:
        return not math.isnan(self.estimate)

    @property
    def marked(self) -> str:
        """`text`, with a star if it is a discovery's."""
        return self.text + " *" * self.selected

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
    """One term of one feature, in every region.

    Attributes
    ----------
    detail
        The level and its reference, the leading member, or the unit. It may be "".
    verdict
        Whether the feature's effect differs between regions, or "" if there is one region.
    """

    feature: str
    detail: str
    values: dict[str, Value]
    verdict: str
    differs: bool

    @property
    def label(self) -> str:
        return f"{self.feature}: {self.detail}" if self.detail else self.feature


def available(result: Findings) -> bool:
    """Whether any effect was estimated, or tried."""
    return result.effects is not None and len(result.effects) > 0


def is_ratio(result: Findings) -> bool:
    return words.family(result).ratio is not None


def measure(result: Findings) -> str:
    """What the shown numbers are: ``hazard ratio``, or ``difference in y``."""
    return words.family(result).ratio or f"difference in {result.outcome['name']}"


def compared(result: Findings) -> bool:
    """Whether any feature was tested for a difference between regions."""
    return result.differences is not None and bool(result.differences["p_value"].notna().any())


def differing(result: Findings) -> list[str]:
    """The features whose effects differ between regions, the clearest first."""
    if result.differences is None:
        return []
    found = result.differences[result.differences["differs"]]
    return list(found.sort_values("p_value", kind="stable")["feature"])


def notable(result: Findings) -> list[str]:
    """The features that were discovered or that differ, the largest z-score first."""
    if not available(result):
        return []
    found = result.table.loc[result.table["selected"], "feature"]
    z = _largest_z(result).reindex(list(dict.fromkeys([*found, *differing(result)])))
    return list(z.sort_values(ascending=False, kind="stable").index)


def candidates(result: Findings) -> list[str]:
    """All features, by q-value. Those often tie, and then the z-scores decide."""
    rows = result.table.assign(z=result.table["feature"].map(_largest_z(result)))
    rows = rows.sort_values(["qvalue", "z"], ascending=[True, False])
    return list(dict.fromkeys(rows["feature"]))


def _largest_z(result: Findings) -> pd.Series:
    effects = result.effects
    assert effects is not None
    return (effects["estimate"] / effects["se"]).abs().groupby(effects["feature"]).max()


def differences(result: Findings) -> str:
    """Which effects differ between the regions, in a sentence; or "" if none was tested."""
    if not compared(result):
        return ""
    if not (names := differing(result)):
        return "No effect was shown to differ between the regions."
    subject = "effect of {} differs" if len(names) == 1 else "effects of {} differ"
    return f"The {subject.format(words.series(names, 8))} between the regions."


def caveat(result: Findings) -> str:
    """What the estimates rest on. It is said once, wherever they are shown."""
    text = (
        f"Effects are from a {words.family(result).regression} regression with "
        f"{words.errors(result)} errors, per unit of the feature and adjusted for the others. They "
        "hold in large samples under that model, and the intervals are not adjusted for selection."
    )
    if _slope_misses_a_discovery(result):
        text += " A discovery can act through a curve or an interaction, which a slope misses."
    if result.settings["guard"] == "mask":
        return text + (
            " The regions were learned from these rows, so the effects are descriptions and have "
            "no p-values."
        )
    if compared(result):
        text += (
            " Whether an effect differs depends on the scale, and no evidence of a difference does "
            "not show that there is none."
        )
    return text


def _slope_misses_a_discovery(result: Findings) -> bool:
    if (effects := result.effects) is None:
        return False
    found = effects.merge(result.table.loc[result.table["selected"], ["region", "feature"]])
    flat = (found["low"] < 0) & (found["high"] > 0)
    return bool(flat.groupby([found["region"], found["feature"]]).all().any())


def comparison_caveat(result: Findings) -> str:
    """The warning against comparing lists of discoveries, where no test takes its place."""
    if by_feature.applies(result):
        return by_feature.CAVEAT
    return COMPARISON_CAVEAT if len(result.regions) > 1 and not compared(result) else ""


def verdicts(shown: Sequence[Line], headed: bool = True) -> list[str]:
    """Each line's verdict. A factor has one test, so only its first line has one.

    Unless a column is ``headed`` "Difference", each says what it is about.
    """
    before = [None, *(line.feature for line in shown)]
    return [
        "difference: " * (not headed and not line.differs) + line.verdict
        if line.verdict and line.feature != last
        else ""
        for line, last in zip(shown, before, strict=False)
    ]


def notes(result: Findings) -> list[str]:
    """How the estimates were made, where that was not by the plain regression."""
    return [] if result.estimates is None else list(result.estimates.notes)


def lines(
    result: Findings, features: Sequence[str], regions: Sequence[str] | None = None
) -> list[Line]:
    """A line for each term of these features, in their order. By default, of all tested regions."""
    effects, table = result.effects, result.differences
    if effects is None or table is None:
        return []
    if regions is None:
        regions = [fit.name for fit in result.fits if not fit.obstacle]
    tested, estimated, tests = (
        _by_feature(rows, features) for rows in (result.table, effects, table)
    )
    made = []
    for feature in features:
        selected = {row.region: bool(row.selected) for row in tested[feature]}
        # Where each feature has subgroups of its own, the others' mean nothing to it.
        own = [r for r in regions if r in selected or not by_feature.applies(result)]
        test = next(iter(tests[feature]), None)
        for term in dict.fromkeys(row.term for row in estimated[feature]) or [""]:
            rows = {row.region: row for row in estimated[feature] if row.term == term}
            units = _units(list(rows.values())) if is_ratio(result) else 1.0
            values = {r: _value(rows.get(r), selected.get(r), units, is_ratio(result)) for r in own}
            detail = _detail(result, feature, next(iter(rows.values()), None), units)
            made.append(Line(feature, detail, values, _verdict(test), bool(test and test.differs)))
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


def _value(row: Any, selected: bool | None, units: float, ratio: bool) -> Value:
    if row is None:
        note = "not tested" if selected is None else "not estimated"
        return Value(math.nan, math.nan, math.nan, bool(selected), note)
    numbers = np.array([row.estimate, row.low, row.high]) * units
    estimate, low, high = np.exp(numbers.clip(-700, 700)) if ratio else numbers
    return Value(estimate, low, high, bool(selected), row.note, ratio)


def _units(rows: Sequence[Any]) -> float:
    """The power of ten of the feature's units for which a ratio is shown: 1 if that is legible."""
    sizes = [abs(row.estimate) + row.se for row in rows if row.se > 0 and not row.reference]
    if not sizes or _LEGIBLE[0] < (size := float(np.median(sizes))) < _LEGIBLE[1]:
        return 1.0
    return float(10.0 ** -math.ceil(math.log10(size)))


def _detail(result: Findings, feature: str, row: Any, units: float) -> str:
    term = "" if row is None else _term(result, feature, row)
    per = f"per {units:,.10g}" * (units != 1)
    return ", ".join(filter(None, [term, per, words.span(result, feature)]))


def _term(result: Findings, feature: str, row: Any) -> str:
    """A row's term, with the reference level and with what its member is to the group."""
    term = str(row.term)
    if row.reference:
        # Where the outcome has many classes, the two that are compared follow a colon.
        level, *classes = [term] if words.family(result).signed else term.rsplit(": ", 1)
        term = ": ".join([f"{level} vs {row.reference}", *classes])
    if row.member and len(result.features.at[feature, "members"]) > 1:
        term = f"{'peak' if 'position' in result.features else 'led by'} {term}"
    return term


def _verdict(test: Any) -> str:
    if test is None:
        return ""
    if math.isnan(test.qvalue):
        return "not tested"
    q = "q < 0.001" if test.qvalue < 0.001 else f"q = {test.qvalue:.2g}"
    return f"{'differs' if test.differs else 'no evidence'} ({q})"
