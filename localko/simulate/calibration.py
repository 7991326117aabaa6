"""The FDR and power that a user's settings reach on their own features, by simulation."""

from __future__ import annotations

import inspect
import math
import threading
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from localko._pipeline.options import Options, check_statistic, from_r
from localko._pipeline.preparation import Roles, prepare_run
from localko._runtime import seeds
from localko._runtime.arrays import Mask
from localko._runtime.parallel import map_tasks, resources
from localko.data.encoding import as_frame
from localko.data.outcome import FAMILIES
from localko.data.prepare import Prepared
from localko.errors import LocalkoError, LocalkoWarning, check_choice, check_count, listing, unknown
from localko.filter import local_knockoffs
from localko.readers.genotypes.genotypes import Genotypes
from localko.regions.given import Given
from localko.result import Result
from localko.samplers.registry import is_thread_safe
from localko.simulate.designs import respond
from localko.simulate.planting import Patch, lay_out, non_null, plant

_POOLED, _LEARNED = "(pooled)", "(learned regions)"
_WARNING_FILTERS = threading.RLock()


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """What `calibrate` returns.

    Attributes
    ----------
    table
        One row per region: ``n_rows``, ``n_effects`` and ``effect`` as planted; ``fdr`` and
        ``power`` with their standard errors; the mean ``n_selected``; and ``not_credible``, the
        share of runs in which the diagnostic failed.
    runs
        One row per run and region, with its ``fdp`` and ``power``.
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
    def verdict(self) -> str:
        """Whether the FDR held, allowing for the error of the simulation, and what limits power."""
        q, runs = self.settings["fdr"], self.settings["runs"]
        judged = self.table.loc[[_POOLED]] if _POOLED in self.table.index else self.table
        above = judged["fdr"] - stdtrit(runs - 1, 1 - 0.025 / len(judged)) * judged["fdr_se"] > q
        unsure = judged["fdr"] > q

        def where(regions: pd.Series) -> str:
            return f" in {listing(map(repr, judged.index[regions]))}" if len(judged) > 1 else ""

        if above.any():
            text = (
                f"The FDR is above the target of {q:g}{where(above)}. Do not "
                "rely on these settings: try other knockoffs, or groups='auto'."
            )
        elif unsure.any():
            text = (
                f"The FDR is above the target of {q:g}{where(unsure)}, but by "
                "no more than chance allows. More runs would settle it."
            )
        elif (judged["fdr"] + 2 * judged["fdr_se"] > q).any():
            text = f"The FDR is within the target of {q:g}, by less than two standard errors."
        else:
            text = f"The FDR is within the target of {q:g}."
        weak = judged["power"] < 0.2
        if weak.any():
            text += f" Power is low{where(weak)}, so an empty result says little."
            if (judged["n_effects"][weak] < (needed := math.ceil(1 / q - 1e-9))).any():
                text += f" At this fdr the filter finds nothing unless it finds {needed} features."
        return text

    def __repr__(self) -> str:
        table, settings = self.table, self.settings

        def with_error(name: str) -> list[str]:
            pairs = zip(table[name], table[f"{name}_se"], strict=True)
            return ["-" if np.isnan(mean) else f"{mean:.3f} ({se:.3f})" for mean, se in pairs]

        shown = pd.DataFrame(
            {
                "rows": table["n_rows"].round().astype(int),
                "effects": table["n_effects"].round().astype(int),
                "size": table["effect"].map("{:.2g}".format),
                "FDR (s.e.)": with_error("fdr"),
                "power (s.e.)": with_error("power"),
                "not credible": table["not_credible"].map("{:.0%}".format),
            }
        )
        title = (
            f"{settings['runs']} simulated {settings['family']} outcomes with linear effects, "
            f"{settings['knockoffs']} knockoffs, seed {settings['seed']}"
        )
        lines = [title, "", shown.rename_axis(None).to_string(), "", self.verdict]
        return "\n".join([*lines, *(f"Note: {note}" for note in self.notes)])


def calibrate(
    X: Any,
    *,
    n_effects: int | None = None,
    effect: float | None = None,
    runs: int = 50,
    family: str = "gaussian",
    seed: int | None = None,
    **options: Any,
) -> Calibration:
    """Plant known effects on X, and report the FDR and power that these settings reach.

    Each run draws new features to act in each region, with random signs, simulates an outcome,
    and calls `local_knockoffs`. With ``regions=Learn(...)``, each run splits the rows on a random
    switch and plants other effects on each side.

    Parameters
    ----------
    X
        As for `local_knockoffs`. Leave a real outcome out with ``drop``.
    n_effects
        Features that act in each region. By default 20, or half of them if that is less.
    effect
        Their size, per standard deviation within the region: in units of the noise if Gaussian,
        and else as log odds, log rate or log hazard. By default about five standard errors.
    runs
        The number of simulated outcomes.
    family
        Of the simulated outcome. ``"auto"`` is Gaussian.
    **options
        Any other option of `local_knockoffs`.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(500, 40))
    >>> list(calibrate(X, fdr=0.2, runs=5, seed=1).table.index)
    ['all']
    """
    runs = check_count("runs", runs, least=2)
    n_effects = None if n_effects is None else check_count("n_effects", n_effects, least=0)
    if effect is not None and not (isinstance(effect, Real) and 0 <= float(effect) < math.inf):
        raise LocalkoError(f"effect must be a finite size, 0 or more; got {effect!r}.")
    family = check_choice("family", family, FAMILIES).replace("auto", "gaussian")
    options = _with_defaults(options) | {"family": family, "seed": seed}
    scalars = Options.checked(**{name: options[name] for name in Options.__dataclass_fields__})
    with resources(options["n_jobs"], scalars.progress):
        prepared, given = _prepare(X, options, scalars)
        layout = partial(lay_out, prepared.data, n_effects=n_effects, effect=effect, family=family)
        regions = given.locate(prepared.data, scalars.paired)
        patches = [layout(region.name, region.rows, region.rule.columns) for region in regions]
        own = options | {"seed": scalars.seed, "n_jobs": None, "progress": False}
        job = _Job(X, own, prepared, patches, layout)
        # Each run would repeat the same warnings. The table and the notes carry them instead.
        with _WARNING_FILTERS, warnings.catch_warnings():
            warnings.simplefilter("ignore", LocalkoWarning)
            serial = not _thread_safe(options)
            outputs = map_tasks(_one_run, job, range(runs), "Calibrating", serial=serial)
    scores = pd.DataFrame([row for rows, _ in outputs for row in rows])
    settings = outputs[0][1] | {"seed": scalars.seed, "runs": runs}
    return Calibration(_summarise(scores), scores, settings, [*prepared.warnings, *prepared.notes])


def _with_defaults(options: Mapping[str, Any]) -> dict[str, Any]:
    if "y" in options:
        raise LocalkoError("calibrate simulates the outcome. Leave a real one out with drop=.")
    parameters = inspect.signature(local_knockoffs).parameters.values()
    defaults = {p.name: p.default for p in parameters if p.kind is p.KEYWORD_ONLY}
    for name in options.keys() - defaults.keys():
        raise unknown("option", name, [*defaults, "n_effects", "effect", "runs"])
    return defaults | dict(options)


def _prepare(X: Any, options: Mapping[str, Any], scalars: Options) -> tuple[Prepared, Given]:
    """The rows and columns that the filter will use, found with a stand-in for the outcome."""
    n = len(X.samples if isinstance(X, Genotypes) else as_frame(X))
    stand_in = seeds.generator(0, "stand-in").random(n)
    roles = Roles(**{name: options[name] for name in Roles.__dataclass_fields__})
    return prepare_run(X, stand_in, options["regions"], roles, "gaussian", scalars)


def _thread_safe(options: Mapping[str, Any]) -> bool:
    statistic = check_statistic(options["statistic"])
    statistics = statistic.values() if isinstance(statistic, dict) else [statistic]
    knockoffs = from_r(options["knockoffs"], "sampler")
    return is_thread_safe(knockoffs) and all(each.thread_safe for each in statistics)


@dataclass(frozen=True, eq=False)
class _Job:
    X: Any
    options: dict[str, Any]
    prepared: Prepared
    patches: Sequence[Patch]
    layout: partial[Patch]


def _one_run(job: _Job, run: int) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    seed, used = job.options["seed"], job.prepared.rows
    rng = seeds.generator(seed, "calibrate", run)
    patches = job.patches or _random_split(job, rng)
    signal = np.zeros(len(used))
    signal[used], acting = plant(job.prepared.data, patches, rng)
    y = respond(signal, job.options["family"], rng)
    options: dict[str, Any] = job.options | {"seed": seeds.foreign(seed, "run", run)}
    result = local_knockoffs(job.X, y, **options)

    scores = []
    for k, (name, rows) in enumerate(result.rows.items()):
        if job.patches:
            rows, weights = patches[k].rows, [float(patch is patches[k]) for patch in patches]
        else:
            rows = rows[used]
            weights = [float((rows & patch.rows).sum()) for patch in patches]
        scores.append(_score(result, name, rows, weights, patches, acting))
    if result.settings["control"] == "pooled":
        together = _together(scores, _POOLED)
        together["fdp"] = sum(s["n_false"] for s in scores) / max(together["n_selected"], 1)
        scores = [*(scores if job.patches else ()), together]
    elif not job.patches:
        scores = [_together(scores, _LEARNED)]
    return [{"run": run} | score for score in scores], result.settings


def _random_split(job: _Job, rng: np.random.Generator) -> list[Patch]:
    """Two patches, from the most even cut of a random switch."""
    data = job.prepared.data
    names = job.options["regions"].candidates or np.array(data.features.names)[data.usable]
    best: tuple[float, str, Mask] | None = None
    for name in map(str, rng.permutation(names)):
        values = data.column(name)[1]
        levels, counts = np.unique(values, return_counts=True)
        low = values <= levels[np.abs(counts.cumsum() - data.n / 2).argmin()]
        if best is None or abs(low.mean() - 0.5) < best[0]:
            best = abs(low.mean() - 0.5), name, low
        if best[0] <= 0.25:
            break
    assert best is not None
    _, name, low = best
    return [job.layout(name, rows, [name]) for rows in (low, ~low)]


def _score(
    result: Result,
    name: str,
    rows: Mask,
    weights: Sequence[float],
    patches: Sequence[Patch],
    acting: Sequence[set[str]],
) -> dict[str, Any]:
    """One region of one run. ``weights`` say whose planted effects it is expected to find."""
    members = result.features.get("members")
    found = [{h} if members is None else set(members[h]) for h in result.selected[name]]
    real, covered = non_null(rows, patches, acting), set().union(*found)
    n_false = sum(not group & real for group in found)
    powers = [len(own & covered) / len(own) if own else np.nan for own in acting]
    return {
        "region": name,
        "n_rows": int(rows.sum()),
        "n_effects": _mean([len(own) for own in acting], weights),
        "effect": _mean([patch.effect for patch in patches], weights),
        "n_selected": len(found),
        "n_false": n_false,
        "fdp": n_false / max(len(found), 1),
        "power": _mean(powers, weights),
        "not_credible": not result.diagnostics["credible"].fillna(True)[name],
    }


def _together(scores: Sequence[dict[str, Any]], name: str) -> dict[str, Any]:
    frame = pd.DataFrame(scores)
    totals = frame[["n_rows", "n_effects", "n_selected", "n_false"]].sum().to_dict()
    means = {column: _mean(frame[column], frame["n_rows"]) for column in ("effect", "power")}
    rest = {"fdp": frame["fdp"].mean(), "not_credible": bool(frame["not_credible"].any())}
    return {"region": name} | totals | means | rest


def _mean(values: Sequence[float], weights: Sequence[float]) -> float:
    """The weighted mean of the values that are not NaN, or NaN if there is none."""
    counted = (np.asarray(weights) > 0) & ~np.isnan(values)
    if not counted.any():
        return math.nan
    return float(np.average(np.asarray(values)[counted], weights=np.asarray(weights)[counted]))


def _summarise(scores: pd.DataFrame) -> pd.DataFrame:
    return scores.groupby("region", sort=False).agg(
        n_rows=("n_rows", "mean"),
        n_effects=("n_effects", "mean"),
        effect=("effect", "mean"),
        fdr=("fdp", "mean"),
        fdr_se=("fdp", "sem"),
        power=("power", "mean"),
        power_se=("power", "sem"),
        n_selected=("n_selected", "mean"),
        not_credible=("not_credible", "mean"),
    )
