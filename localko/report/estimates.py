"""Which effects are worth showing, and what is said about them."""

from __future__ import annotations

import pandas as pd

from localko.inference.effects.records import CONFIDENCE
from localko.records.findings import COMPARISON_CAVEAT, Findings
from localko.report import effect_lines, words

INTERVAL = f"{words.percent(CONFIDENCE)} interval"
_PER_FEATURE_CAVEAT = (
    "A feature found in one subgroup may act in the others too, even as strongly. The subgroups "
    "were chosen from the data, and no error rate covers that choice."
)


def available(result: Findings) -> bool:
    """Whether any effect was estimated, or tried."""
    return result.effects is not None and len(result.effects) > 0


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
    names = list(found.sort_values("p_value", kind="stable")["feature"])
    if "position" not in result.features:
        return names
    # Each variant's effect is that of its locus, so a set's signals or its clearest speak for it.
    home = {member: row.set for row in result.sets.itertuples() for member in row.members}
    leads = set(result.signals["lead"])
    spoken = {home.get(name, name) for name in leads.intersection(names)}
    clearest = {home.get(name, name): name for name in names[::-1]}
    kept = leads | {name for own, name in clearest.items() if own not in spoken}
    return [name for name in names if name in kept]


def notable(result: Findings) -> list[str]:
    """The features or groups that have a signal or that differ, the largest z-score first."""
    if not available(result):
        return []
    found = result.signals["set" if result.settings["groups"] else "lead"]
    z = _largest_z(result).reindex(list(dict.fromkeys([*found, *differing(result)])))
    return list(z.sort_values(ascending=False, kind="stable").index)


def candidates(result: Findings) -> list[str]:
    """All features, by q-value. Those often tie, and then the z-scores decide."""
    rows = result.table.assign(z=result.table["feature"].map(_largest_z(result)))
    rows = rows.sort_values(["qvalue", "z"], ascending=[True, False])
    return list(dict.fromkeys(rows["feature"]))


def _largest_z(result: Findings) -> pd.Series:
    effects = pd.concat([result.effects, effect_lines.of_leads(result)])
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
    others = "the others" + " outside its locus" * ("position" in result.features)
    text = (
        f"Effects are from a {words.family(result).regression} regression with "
        f"{words.errors(result)} errors, per unit of the feature and adjusted for {others}. They "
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
    if words.is_per_feature(result):
        return _PER_FEATURE_CAVEAT
    return COMPARISON_CAVEAT if len(result.regions) > 1 and not compared(result) else ""


def notes(result: Findings) -> list[str]:
    """How the estimates were made, where that was not by the plain regression."""
    return [] if result.estimates is None else list(result.estimates.notes)
