"""What `calibrate` returns: its runs, their means, and a verdict."""

from __future__ import annotations

from dataclasses import dataclass
from textwrap import TextWrapper
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from localko.errors import listing
from localko.inference.selection import fewest_discoveries

POOLED, LEARNED = "(pooled)", "(learned regions)"
LAYERS = ("", "sets_", "signals_")
"""What begins the names of the columns for single features, for sets and for signals."""

# Fewer runs than this of one kind of effect give no standard error worth a verdict.
_FEWEST_RUNS = 5
_LOW_POWER = 0.2
_WIDTH = 100
_MEANS = {
    "n_effects": ("n_effects", "mean"),
    "effect": ("effect", "mean"),
    "fdr": ("fdp", "mean"),
    "fdr_se": ("fdp", "sem"),
    "power": ("power", "mean"),
    "power_se": ("power", "sem"),
    "n_selected": ("n_selected", "mean"),
    "not_credible": ("not_credible", "mean"),
} | {
    prefix + name + suffix: (prefix + column, how)
    for prefix in LAYERS[1:]
    for name, column in (("fdr", "fdp"), ("power", "power"))
    for suffix, how in (("", "mean"), ("_se", "sem"))
}


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """What `calibrate` returns.

    Attributes
    ----------
    table
        One row per region: ``n_rows``, and the mean ``n_effects`` and ``effect`` as planted;
        ``fdr`` and ``power`` with their standard errors; the mean ``n_selected``; and
        ``not_credible``, the share of runs in which the diagnostic warned. Those are for single
        features, or for the groups. ``sets_fdr`` and ``sets_power`` are for the sets, whose power
        counts only the effects that lie in one. In ``signals_fdr`` and ``signals_power``, a signal
        stands for its ``likely`` features.
    runs
        One row per run and region, with its ``shape`` and ``amount`` of effects, ``fdp`` and
        ``power``, and the same for the sets and the signals.
    settings
        The options as resolved, with the seed that repeats this calibration.
    notes
        What was done to the data.
    """

    table: pd.DataFrame
    runs: pd.DataFrame
    settings: dict[str, Any]
    notes: list[str]

    @property
    def scenarios(self) -> pd.DataFrame:
        """As `table`, with one row for each shape and amount of effects, over all regions."""
        return self._by(["shape", "amount"])

    def _by(self, keys: list[str]) -> pd.DataFrame:
        runs = self.runs[self.runs["region"] == POOLED] if POOLED in self.table.index else self.runs
        # The regions of one run share its knockoffs' seed and its outcome, so they count once.
        measures = list(dict.fromkeys(column for column, _ in _MEANS.values()))
        each = runs.groupby(["run", *keys], sort=False)[measures].mean()
        return each.groupby(keys, sort=False).agg(runs=("fdp", "size"), **_MEANS)

    @property
    def verdict(self) -> str:
        """Whether the FDR held, allowing for the error of the simulation, and what limits power.

        It judges each region, and each shape and amount of effects.
        """
        q = self.settings["fdr"]
        regions = self.table.loc[[POOLED]] if POOLED in self.table.index else self.table
        parts = [regions.assign(runs=self.settings["runs"]).rename(repr)]
        for key in ("shape", "amount"):
            if len(kinds := self._by([key])) > 1:
                parts.append(kinds[kinds["runs"] >= _FEWEST_RUNS])
        judged = pd.concat(parts)
        quantile = stdtrit(judged["runs"] - 1, 1 - 0.025 / len(judged))
        margin = quantile * judged["fdr_se"]

        def where(flags: pd.Series) -> str:
            names, kinds = (f.index[f] for f in (flags[: len(regions)], flags[len(regions) :]))
            text = f" in {listing(names)}" if len(names) and len(regions) > 1 else ""
            return text + (f" with {' or '.join(kinds)} effects" if len(kinds) else "")

        if (above := judged["fdr"] - margin > q).any():
            text = (
                f"The FDR is above the target of {q:g}{where(above)}. Do not "
                "rely on these settings: try other knockoffs."
            )
        elif (unsure := judged["fdr"] > q).any():
            text = (
                f"The FDR is above the target of {q:g}{where(unsure)}, but by "
                "no more than chance allows. More runs would settle it."
            )
        elif (regions["fdr"] + 2 * regions["fdr_se"] > q).any():
            text = (
                f"The FDR is within the target of {q:g} in these runs, but the margin is less "
                "than two standard errors. More runs would settle it."
            )
        else:
            text = f"The FDR is within the target of {q:g}."
        if (above := judged["sets_fdr"] - quantile * judged["sets_fdr_se"] > q).any():
            text += f" That of the sets is above the target{where(above)}, so do not rely on them."
        elif (unsure := judged["sets_fdr"] > q).any():
            text += f" That of the sets is above it{where(unsure)}, within what chance allows."
        if (weak := judged[["power", "signals_power"]].max(axis=1) < _LOW_POWER).any():
            text += f" Power is low{where(weak)}, so an empty result says little."
            copies = self.settings["copies"]
            needed = 1 if copies == "auto" else fewest_discoveries(q, copies)
            if needed > 1 and (judged["n_effects"][weak] < needed).any():
                text += f" At this fdr the filter finds nothing unless it finds {needed} features."
        return text

    def __repr__(self) -> str:
        settings, scenarios = self.settings, self.scenarios
        title = (
            f"{settings['runs']} simulated {settings['family']} outcomes with "
            f"{listing(settings['shapes'])} effects, {settings['knockoffs']} knockoffs, "
            f"seed {settings['seed']}"
        )
        tables = [_shown(self.table, "rows", self.table["n_rows"])]
        if len(scenarios) > 1:
            scenarios.index = scenarios.index.map(lambda key: ", ".join(filter(None, key)))
            tables.append(_shown(scenarios, "runs", scenarios["runs"]))
        with_sets = bool(self.runs["n_sets"].any())
        if layers := ["sets"] * with_sets + ["signals"] * (
            with_sets or bool(settings.get("groups"))
        ):
            parts = [self.table, *[scenarios] * (len(scenarios) > 1)]
            tables.append(_layers(pd.concat(parts), layers))
        wrap = TextWrapper(_WIDTH, subsequent_indent="  ", break_on_hyphens=False).fill
        ending = map(wrap, [self.verdict, *(f"Note: {note}" for note in self.notes)])
        return "\n\n".join([wrap(title), *tables, "\n".join(ending)])


def by_region(runs: pd.DataFrame) -> pd.DataFrame:
    """`Calibration.table`, from `Calibration.runs`."""
    return runs.groupby("region", sort=False).agg(n_rows=("n_rows", "mean"), **_MEANS)


def _with_error(table: pd.DataFrame, name: str) -> list[str]:
    pairs = zip(table[name], table[f"{name}_se"], strict=True)
    return [
        "-" if np.isnan(mean) else f"{mean:.3f}" + (f" ({se:.3f})" if se >= 0 else "")
        for mean, se in pairs
    ]


def _shown(table: pd.DataFrame, label: str, counts: pd.Series) -> str:
    shown = {
        label: counts.round().astype(int),
        "effects": table["n_effects"].round().astype(int),
        "size": table["effect"].map("{:.2g}".format),
        "FDR (s.e.)": _with_error(table, "fdr"),
        "power (s.e.)": _with_error(table, "power"),
        "warned": table["not_credible"].map("{:.0%}".format),
    }
    return str(pd.DataFrame(shown).rename_axis(None).to_string())


def _layers(table: pd.DataFrame, layers: list[str]) -> str:
    shown = {
        f"{layer}: {heading}": _with_error(table, f"{layer}_{heading.lower()}")
        for layer in layers
        for heading in ("FDR", "power")
    }
    return (
        f"{pd.DataFrame(shown, list(table.index)).to_string()}\n"
        "A signal is false if none of its likely features acts. The target does not bound that."
    )
