"""Phrases that the plots and the page must say alike."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from localko.records.findings import Findings


def count(number: int, noun: str, plural: str = "") -> str:
    """``1 row``, ``2,000 rows``."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def percent(share: float) -> str:
    return f"{100 * share:.6g}%"


def series(items: Sequence[str], most: int = 12) -> str:
    """``a, b and c``, cut short after ``most``."""
    items = list(items)
    if len(items) > most:
        items = [*items[:most], f"{len(items) - most:,} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def n_draws(result: Findings) -> int:
    return int(result.settings["draws"])


def is_pooled(result: Findings) -> bool:
    return bool(result.settings["control"] == "pooled") and len(result.regions) > 1


def level(result: Findings) -> str:
    """The target, and what it applies to."""
    scope = " over all regions together" if is_pooled(result) else " in each region"
    return f"false discovery rate of {percent(result.fdr)}{scope * (len(result.regions) > 1)}"


def outcome(result: Findings) -> str:
    """What the features are linked to."""
    described = result.outcome
    if described["family"] == "cox":
        return f"time to event ({described['name']})"
    return str(described["name"])


def response(result: Findings) -> str:
    """The quantity that a positive sign raises."""
    described = result.outcome
    if described["family"] == "binomial":
        return f"odds of {described['name']} = {described['positive_class']}"
    return "hazard of the event" if described["family"] == "cox" else str(described["name"])


def is_global(result: Findings) -> bool:
    """Whether there is one region, and no rule narrows it."""
    return list(result.regions["rule"]) == ["all"]


def tested(result: Findings) -> str:
    """How many hypotheses were tested, in any region."""
    number = result.table["feature"].nunique()
    if result.settings["groups"]:
        return count(number, "group of features", "groups of features")
    return count(number, "feature")


def doubtful(result: Findings) -> list[str]:
    """The regions whose knockoffs failed their check."""
    return list(result.regions.index[~result.diagnostics["credible"].fillna(True)])


def tally(result: Findings, name: str) -> str:
    """A region's rows and discoveries. One that had no test is not said to have none."""
    region = result.regions.loc[name]
    found = count(region["n_selected"], "discovery", "discoveries")
    was_tested = (result.table["region"] == name).any()
    return f"n = {region['n_rows']:,}; {found if was_tested else 'not tested'}"
