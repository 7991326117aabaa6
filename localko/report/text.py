"""A result as plain text, for the terminal."""

from __future__ import annotations

import textwrap

from localko.errors import listing
from localko.records.findings import COMPARISON_CAVEAT, Findings

_WIDTH = 100
_MOST_SHOWN = 60
_SIGNS = {1: " (+)", -1: " (-)", 0: ""}
_GLUE = "\N{NO-BREAK SPACE}"


def describe(result: Findings) -> str:
    """The settings, each region's discoveries strongest first, and every note and warning."""
    settings, outcome = result.settings, result.outcome
    scope = "over all regions" if settings["control"] == "pooled" else "in each region"
    positive = outcome["positive_class"]
    kind = outcome["family"] + (f", positive class {positive}" if positive else "")
    statistic = settings["statistic"]
    statistics = (
        listing(dict.fromkeys(statistic.values())) if isinstance(statistic, dict) else statistic
    )
    draws = f", {settings['draws']} draws" if settings["draws"] > 1 else ""
    lines = [
        _wrap(f"Local knockoffs for {outcome['name']} ({kind}), FDR {result.fdr:g} {scope}"),
        _wrap(
            f"Knockoffs: {settings['knockoffs']}{draws}. Statistic: {statistics}. "
            f"Seed: {result.seed}."
        ),
        _wrap(f"The guarantee is {result.guarantee}: {result.guarantee_reason}."),
    ]
    found = result.table[result.table["selected"]].sort_values("W", ascending=False, kind="stable")
    for name, region in result.regions.iterrows():
        title = name if name == region["rule"] else f"{name} [{region['rule']}]"
        count = region["n_selected"]
        lines += ["", _wrap(f"{title}: {region['n_rows']:,} rows, {count:,} selected")]
        own = found[found["region"] == name]
        items = (f + _SIGNS[sign] for f, sign in zip(own["feature"], own["sign"], strict=True))
        if count:
            lines.append(_wrap(listing((i.replace(" ", _GLUE) for i in items), _MOST_SHOWN), "  "))
        if region["note"]:
            lines.append(_wrap(f"({region['note']})", "  "))
    closing = [f"Note: {note}" for note in result.notes]
    closing += [f"Warning: {warning}" for warning in result.warnings]
    closing += [COMPARISON_CAVEAT] * (len(result.regions) > 1)
    return "\n".join(lines + [""] * bool(closing) + [_wrap(line) for line in closing])


def _wrap(text: str, indent: str = "") -> str:
    # Control characters in a user's names could move the cursor or recolour the terminal.
    text = "".join(c if c.isprintable() or c == _GLUE else repr(c)[1:-1] for c in text)
    wrapped = textwrap.fill(
        text, _WIDTH, initial_indent=indent, subsequent_indent="  ",
        break_long_words=False, break_on_hyphens=False,
    )  # fmt: skip
    return wrapped.replace(_GLUE, " ")
