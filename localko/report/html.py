"""A result as HTML: a whole page to hand on, and a short fragment for notebooks."""

from __future__ import annotations

import json
from dataclasses import dataclass
from typing import Any

import pandas as pd

from localko.inference.selection import fewest_discoveries
from localko.records.findings import Findings
from localko.report import by_feature, estimates, methods, words
from localko.report.page import Cell, Picture, Table, render_page

_MOST_CARDS = 16
_MOST_NAMED, _MOST_NAMED_IN_ALL = 24, 96
_MOST_ROWS = 2_000
_MOST_EFFECTS, _MOST_EFFECTS_IN_BRIEF = 200, 12
_MOST_SIDE_BY_SIDE = 4
_DIRECTIONS = {1: "▲ higher", -1: "▼ lower", 0: ""}
_FEATURE_COLUMNS = {
    "region": "Region",
    "feature": "Feature",
    "direction": "Direction",
    "selected": "Selected",
    "qvalue": "q-value",
    "W": "W",
    "evalue": "e-value",
    "frequency": "Share of draws",
    "chromosome": "Chromosome",
    "position": "Position",
    "end": "End",
    "allele": "Allele",
    "members": "Members",
}
_REGION_COLUMNS = {
    "region": "Region",
    "rule": "Rule",
    "n_rows": "Rows",
    "events": "Events",
    "n_selected": "Discoveries",
    "threshold": "Threshold",
    "copies": "Copies",
    "note": "Note",
}
_CHECK_COLUMNS = {
    "region": "Region",
    "credible": "Passed",
    "p_value": "p-value",
    "similarity": "Likeness",
    "n_too_close": "Near-copies",
    "worst": "Worst features",
    "model": "Feature model",
}


@dataclass(frozen=True)
class _Card:
    """One region in brief. ``features`` are the strongest discoveries: name, sign, estimate."""

    name: str
    rule: str
    size: str
    n_selected: int
    features: list[tuple[str, int, str]]
    note: str
    tested: bool
    doubtful: bool


def render(result: Findings) -> str:
    """One self-contained page, with the finding first."""
    table, paragraph = _by_strength(result), methods.paragraph(result)
    found = table[table["selected"]]
    regions = result.regions.reset_index()
    regions["events"] = pd.array([fit.events for fit in result.fits], dtype="Int64")
    if words.copies(result) == [1]:
        regions = regions.drop(columns="copies")
    if regions["rule"].equals(regions["region"]):
        regions = regions.drop(columns="rule")
    checks = result.diagnostics.reset_index()
    if by_feature.applies(result):
        # All subgroups share one draw of the knockoffs, and so one check.
        checks = checks.dropna(subset="p_value").head(1).drop(columns="region")
    strongest = table.sort_values(["qvalue", "W"], ascending=[True, False], kind="stable")
    return render_page(
        "report.html",
        **_summary(result, _MOST_EFFECTS),
        pictures=_pictures(result, any_found=len(found) > 0),
        found=_feature_table(found.drop(columns="selected"), result),
        tested=_feature_table(strongest.head(_MOST_ROWS), result),
        n_tested=len(table),
        regions=_table(regions, _REGION_COLUMNS),
        checks=_table(checks, _CHECK_COLUMNS),
        paragraph=paragraph,
        references=methods.references(paragraph),
        settings=_settings(result),
        fewest=_fewest(result),
        versions=words.extent([2 * k for k in words.copies(result)]),
    )


def fragment(result: Findings) -> str:
    """The finding and each region's discoveries, with no script and no picture."""
    return render_page("fragment.html", **_summary(result, _MOST_EFFECTS_IN_BRIEF))


def _summary(result: Findings, most_effects: int) -> dict[str, Any]:
    table = _by_strength(result)
    found = table[table["selected"]]
    shown = result.regions["n_selected"].nlargest(_MOST_CARDS).index
    doubtful = words.doubtful(result)
    most = min(_MOST_NAMED, _MOST_NAMED_IN_ALL // len(shown))
    cards = []
    for fit in result.fits:
        if fit.name in shown:
            own, region = found[found["region"] == fit.name], result.regions.loc[fit.name]
            signs = dict(zip(own["feature"][:most], own["sign"], strict=False))
            cards.append(
                _Card(
                    name=fit.name,
                    rule=fit.rule,
                    size=words.size(result, region["n_rows"], fit.events),
                    n_selected=len(own),
                    features=_chips(result, fit.name, signs),
                    note=region["note"],
                    tested=not fit.obstacle,
                    doubtful=fit.name in doubtful,
                )
            )
    notable = estimates.notable(result)
    return {
        "result": result,
        "by_feature": by_feature,
        "estimates": estimates,
        "effects": _effects_table(result, notable[:most_effects]) if notable else None,
        "more_effects": len(notable[most_effects:]),
        "words": words,
        "finding": f"{_finding(result, found)} {estimates.differences(result)}".rstrip(),
        "cards": cards,
        "n_found": len(found),
        "signed": bool((found["sign"] != 0).any()),
        "n_doubtful": len(doubtful),
        "caveat": estimates.comparison_caveat(result),
    }


def _chips(result: Findings, region: str, signs: dict[str, int]) -> list[tuple[str, int, str]]:
    """Each discovery with its estimate, and that estimate's direction, if it has just one."""
    lines, chips = estimates.lines(result, list(signs), [region]), []
    for feature, sign in signs.items():
        values = [line.values[region] for line in lines if line.feature == feature]
        if len(values) == 1 and values[0].known:
            up = values[0].estimate > estimates.is_ratio(result)
            detail = next(line.detail for line in lines if line.feature == feature)
            chips.append(
                (feature, 1 if up else -1, " ".join(filter(None, [values[0].text, detail])))
            )
        else:
            chips.append((feature, sign, ""))
    return chips


def _effects_table(result: Findings, features: list[str]) -> Table:
    """The regions side by side if they are few, and else a row for each."""
    lines = estimates.lines(result, features)
    regions = [fit.name for fit in result.fits if not fit.obstacle]
    measure = estimates.measure(result)
    measure = f"{measure[0].upper()}{measure[1:]} ({estimates.INTERVAL})"

    def cell(value: estimates.Value) -> Cell:
        key = repr(float(value.estimate)) if value.known else None
        return Cell(value.marked, key)

    if len(regions) <= _MOST_SIDE_BY_SIDE and not by_feature.applies(result):
        headings = ["Feature", *([measure] if words.is_global(result) else regions), "Difference"]
        numeric = [False, *[True] * len(regions), False]
        rows = [
            [Cell(line.label), *(cell(line.values[r]) for r in regions), Cell(line.verdict)]
            for line in lines
        ]
    else:
        headings, numeric = (
            ["Feature", "Region", measure, "Difference"],
            [False, False, True, False],
        )
        rows = [
            [Cell(line.label), Cell(region), cell(value), Cell(line.verdict)]
            for line in lines
            for region, value in line.values.items()
        ]
    kept = slice(None if any(line.verdict for line in lines) else -1)
    return Table(headings[kept], numeric[kept], [row[kept] for row in rows])


def _fewest(result: Findings) -> int:
    """The fewest discoveries that the settings allow, short of none."""
    copies = result.settings["copies"]
    return 1 if copies == "auto" else fewest_discoveries(result.fdr, copies)


def _finding(result: Findings, found: pd.DataFrame) -> str:
    """The answer in two sentences, with no term of art left unexplained."""
    outcome, n_regions = words.outcome(result), len(result.regions)
    if result.table.empty:
        return "No region could be tested, so this run says nothing about any feature."
    tested = words.tested(result)
    if found.empty:
        return (
            f"Of {tested} tested, none could be linked to {outcome} at a {words.level(result)}. "
            "That does not show that none matters: the data may be too few to tell."
        )
    linked = found["feature"].nunique()
    text = (
        f"Of {tested} tested, {linked:,} {'is' if linked == 1 else 'are'} linked to {outcome}, "
        "beyond what the other features explain"
    )
    if n_regions > 1:
        text += f", in at least one of {n_regions:,} regions (subgroups of the data)"
    whose = "each region's" if n_regions > 1 and not words.is_pooled(result) else "these"
    share = f"on average at most {words.percent(result.fdr)} of {whose} discoveries"
    if result.guarantee == "exact" and not words.doubtful(result):
        return f"{text}. The method is built so that {share} are false."
    if result.settings["model"] == "unknown":
        return f"{text}. If the supplied knockoffs are valid, {share} are false."
    return f"{text}. If the model of the features is right, {share} are false."


def _by_strength(result: Findings) -> pd.DataFrame:
    """The table in the regions' own order, and within each the strongest evidence first."""
    table = result.table.assign(order=result.regions.index.get_indexer(result.table["region"]))
    return table.sort_values(["order", "qvalue", "W"], ascending=[True, True, False], kind="stable")


def _feature_table(rows: pd.DataFrame, result: Findings) -> Table:
    rows = rows.assign(direction=rows["sign"].map(_DIRECTIONS))
    if "members" in rows and estimates.available(result):
        # That is the first member's, and could contradict the leading member's effect.
        rows = rows.drop(columns="direction")
    if "members" in rows:
        rows = rows.assign(members=[words.series(members, 30) for members in rows["members"]])
    return _table(rows.drop(columns=["region"] * words.is_global(result)), _FEATURE_COLUMNS)


def _table(frame: pd.DataFrame, headings: dict[str, str]) -> Table:
    """The columns of ``headings`` that have anything to show."""
    filled = [name for name in frame if any(Cell.of(value).text for value in frame[name])]
    return Table.of(frame[filled], headings)


def _pictures(result: Findings, any_found: bool) -> dict[str, Picture]:
    from localko.report import plots

    descriptions = {
        "effects": "A forest plot of the effects by region. The table of effects has its figures.",
        "discoveries": "Discoveries by region. The table of discoveries lists them too.",
        "subgroups": "Each discovered feature's subgroups. The list above says the same.",
        "tree": "The tree of learned regions. The table of regions gives their rules.",
        "manhattan": "Each variant's evidence by its position in the genome.",
        "w": "The strongest features of each region, with the threshold.",
        "stability": "The share of knockoff draws that select each feature.",
        "diagnostics": "Checks of the knockoffs by region. The table below gives the figures.",
    }
    left_out = {"discoveries", "w", "diagnostics"} if by_feature.applies(result) else set()
    if not any_found:
        left_out |= {"discoveries", "subgroups"}
    if not estimates.notable(result):
        left_out.add("effects")
    return {
        kind: Picture.of(plots.draw(result, kind), description)
        for kind, description in descriptions.items()
        if not (result.table.empty or kind in left_out or plots.obstacle(result, kind))
    }


def _settings(result: Findings) -> dict[str, str]:
    return {
        name: value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
        for name, value in result.settings.items()
        if value not in (None, [], {})
    }
