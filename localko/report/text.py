"""A result as plain text, for the terminal."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator

import pandas as pd

from localko.errors import listing
from localko.records.findings import Findings
from localko.report import by_feature, estimates, words

_WIDTH = 100
_MOST_SHOWN, _MOST_EFFECTS = 60, 20
_GLUE = "\N{NO-BREAK SPACE}"


def describe(result: Findings) -> str:
    """The effects first; then each region's discoveries, the settings, the notes and warnings."""
    scope = "over all regions" if result.settings["control"] == "pooled" else "in each region"
    outcome, positive = result.outcome, result.outcome["positive_class"]
    kind = outcome["family"] + (f", positive class {positive}" if positive else "")
    heading = [
        _wrap(f"Local knockoffs for {outcome['name']} ({kind}), FDR {result.fdr:g} {scope}"),
        _wrap(words.sample(result)),
    ]
    blocks = [heading, _effects(result), *_regions(result), _closing(result)]
    return "\n\n".join("\n".join(block) for block in blocks if block)


def _effects(result: Findings) -> list[str]:
    if not (features := estimates.notable(result)):
        return []
    lines = estimates.lines(result, features[:_MOST_EFFECTS])
    # Factors take a line for each level.
    lines = estimates.within(lines, 2 * _MOST_EFFECTS * (len(lines[0].values) + 1))
    body = [] if by_feature.applies(result) else _side_by_side(lines, not words.is_global(result))
    if not body:
        lines = estimates.within(lines, 2 * _MOST_EFFECTS)
        body = _one_below_another(lines)
    measure = estimates.measure(result)
    title = _wrap(f"{measure[0].upper()}{measure[1:]} ({estimates.INTERVAL}); * marks a discovery")
    if rest := len(features) - len({line.feature for line in lines}):
        body.append(f"  and {words.count(rest, 'more feature')}, in result.effects")
    return [title, *body, *filter(None, [_wrap(estimates.differences(result))])]


def _side_by_side(lines: list[estimates.Line], named: bool) -> list[str]:
    """A column for each region, or nothing if they do not fit. A long label has its own line."""
    regions = list(lines[0].values)
    rows = [[_printable(name) for name in ("", *regions, "")]] * named
    for line, verdict in zip(lines, estimates.verdicts(lines), strict=True):
        rows.append([_printable(line.label), *(line.values[r].marked for r in regions), verdict])
    if any(row[-1] for row in rows):
        rows[0][-1] = "Difference"
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    room = _WIDTH - sum(widths[1:]) - 2 * len(widths)
    if room < 0:
        return []
    widths[0] = max(len(row[0]) for row in [[""], *rows] if len(row[0]) <= room)
    body = []
    for label, *cells in rows:
        if len(label) > widths[0]:
            body.append(_wrap(label, "  "))
        padded = map(str.ljust, [label * (len(label) <= widths[0]), *cells], widths)
        body.append(f"  {'  '.join(padded)}".rstrip())
    return body


def _one_below_another(lines: list[estimates.Line]) -> list[str]:
    width, body = min(max(len(r) for line in lines for r in line.values), _WIDTH // 2), []
    for line, verdict in zip(lines, estimates.verdicts(lines, headed=False), strict=True):
        body.append(_wrap(line.label + f" [{verdict}]" * bool(verdict), "  "))
        body += [f"    {_printable(r):{width}}  {v.marked}" for r, v in line.values.items()]
    return body


def _regions(result: Findings) -> Iterator[list[str]]:
    if by_feature.applies(result):
        yield [_wrap(sentence) for sentence in by_feature.sentences(result)]
        yield [_wrap(by_feature.tally(result))]
        return
    found = result.table[result.table["selected"]].sort_values("W", ascending=False, kind="stable")
    # A group's sign is its first member's, which need not be the one whose effect is shown.
    signed = not (result.settings["groups"] and estimates.available(result))
    for fit, (name, region) in zip(result.fits, result.regions.iterrows(), strict=True):
        title = name if name == fit.rule else f"{name} [{fit.rule}]"
        size = words.size(result, region["n_rows"], fit.events)
        block = [_wrap(f"{title}: {size}, {region['n_selected']:,} selected")]
        own = found[found["region"] == name]
        items = [_with_sign(row, signed) for _, row in own.iterrows()]
        if items:
            block.append(_wrap(listing((i.replace(" ", _GLUE) for i in items), _MOST_SHOWN), "  "))
        if region["note"]:
            block.append(_wrap(f"({region['note']})", "  "))
        yield block


def _with_sign(row: pd.Series, signed: bool) -> str:
    """``age (+)``; and for a variant, the allele that the sign is about: ``rs12 (- per G)``."""
    if not (signed and row["sign"]):
        return str(row["feature"])
    allele = row.get("allele")
    per = f" per {allele}" if isinstance(allele, str) and allele not in ("", "?") else ""
    return f"{row['feature']} ({'+' if row['sign'] > 0 else '-'}{per})"


def _closing(result: Findings) -> list[str]:
    settings, copies = result.settings, words.copies(result)
    method = [settings["knockoffs"]]
    method += [f"{words.extent(copies)} copies"] * (copies != [1])
    method += [f"{settings['draws']} draws"] * (settings["draws"] > 1)
    shown = bool(estimates.notable(result))
    lines = [
        f"Knockoffs: {', '.join(method)}. Statistic: {listing(words.statistics(result))}. "
        f"Seed: {result.seed}.",
        f"The guarantee is {result.guarantee}: {result.guarantee_reason}.",
        estimates.caveat(result) if shown else "",
        estimates.comparison_caveat(result),
        *(f"Note: {note}" for note in [*result.notes, *estimates.notes(result) * shown]),
        *(f"Warning: {warning}" for warning in result.warnings),
    ]
    return [_wrap(line) for line in lines if line]


def _printable(text: str) -> str:
    """Control characters in a user's names could move the cursor or recolour the terminal."""
    return "".join(c if c.isprintable() or c == _GLUE else repr(c)[1:-1] for c in text)


def _wrap(text: str, indent: str = "") -> str:
    wrapped = textwrap.fill(
        _printable(text), _WIDTH, initial_indent=indent, subsequent_indent="  ",
        break_long_words=False, break_on_hyphens=False,
    )  # fmt: skip
    return wrapped.replace(_GLUE, " ")
