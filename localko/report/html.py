"""A result as HTML: a whole page to hand on, and a short fragment for notebooks."""

from __future__ import annotations

import json
import math
from dataclasses import dataclass
from typing import Any

import pandas as pd

from localko.records.findings import COMPARISON_CAVEAT, Findings
from localko.report import methods, words
from localko.report.page import Cell, Picture, Table, render_page

_MOST_CARDS = 16
_MOST_NAMED, _MOST_NAMED_IN_ALL = 24, 96
_MOST_ROWS = 2_000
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
    "allele": "Allele",
    "members": "Members",
}
_REGION_COLUMNS = {
    "region": "Region",
    "rule": "Rule",
    "n_rows": "Rows",
    "n_selected": "Discoveries",
    "threshold": "Threshold",
    "note": "Note",
}
_CHECK_COLUMNS = {
    "region": "Region",
    "credible": "Credible",
    "p_value": "p-value",
    "similarity": "Likeness",
    "n_too_close": "Near-copies",
    "worst": "Worst features",
    "model": "Feature model",
}


@dataclass(frozen=True)
class _Card:
    """One region in brief. ``features`` are the strongest discoveries, each with its sign."""

    name: str
    rule: str
    n_rows: int
    n_selected: int
    features: list[tuple[str, int]]
    note: str
    tested: bool
    doubtful: bool


def render(result: Findings) -> str:
    """One self-contained page, with the finding first."""
    table, paragraph = _by_strength(result), methods.paragraph(result)
    found = table[table["selected"]]
    regions = result.regions.reset_index()
    if regions["rule"].equals(regions["region"]):
        regions = regions.drop(columns="rule")
    strongest = table.sort_values(["qvalue", "W"], ascending=[True, False], kind="stable")
    return render_page(
        "report.html",
        **_summary(result),
        pictures=_pictures(result, any_found=len(found) > 0),
        found=_feature_table(found.drop(columns="selected"), result),
        tested=_feature_table(strongest.head(_MOST_ROWS), result),
        n_tested=len(table),
        regions=_table(regions, _REGION_COLUMNS),
        checks=_table(result.diagnostics.reset_index(), _CHECK_COLUMNS),
        paragraph=paragraph,
        references=methods.references(paragraph),
        settings=_settings(result),
        fewest=math.ceil(1 / result.fdr - 1e-9),
    )


def fragment(result: Findings) -> str:
    """The finding and each region's discoveries, with no script and no picture."""
    return render_page("fragment.html", **_summary(result))


def _summary(result: Findings) -> dict[str, Any]:
    table = _by_strength(result)
    found = table[table["selected"]]
    shown = result.regions["n_selected"].nlargest(_MOST_CARDS).index
    doubtful = words.doubtful(result)
    most = min(_MOST_NAMED, _MOST_NAMED_IN_ALL // len(shown))
    cards = []
    for fit in result.fits:
        if fit.name in shown:
            own, region = found[found["region"] == fit.name], result.regions.loc[fit.name]
            features = list(zip(own["feature"], own["sign"], strict=True))[:most]
            cards.append(
                _Card(
                    name=fit.name,
                    rule=fit.rule,
                    n_rows=region["n_rows"],
                    n_selected=len(own),
                    features=features,
                    note=region["note"],
                    tested=not fit.obstacle,
                    doubtful=fit.name in doubtful,
                )
            )
    return {
        "result": result,
        "words": words,
        "finding": _finding(result, found),
        "cards": cards,
        "n_found": len(found),
        "signed": bool((found["sign"] != 0).any()),
        "n_doubtful": len(doubtful),
        "caveat": COMPARISON_CAVEAT if len(result.regions) > 1 else "",
    }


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
        "discoveries": "Discoveries by region. The table of discoveries lists them too.",
        "tree": "The tree of learned regions. The table of regions gives their rules.",
        "manhattan": "Each variant's evidence by its position in the genome.",
        "w": "The strongest features of each region, with the threshold.",
        "stability": "The share of knockoff draws that select each feature.",
        "diagnostics": "Checks of the knockoffs by region. The table below gives the figures.",
    }
    return {
        kind: Picture.of(plots.draw(result, kind), description)
        for kind, description in descriptions.items()
        if not (result.table.empty or plots.obstacle(result, kind))
        and (any_found or kind != "discoveries")
    }


def _settings(result: Findings) -> dict[str, str]:
    return {
        name: value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
        for name, value in result.settings.items()
        if value not in (None, [], {})
    }
