"""What to say of a region beside its discoveries: above all, why it has none."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from localko.errors import listing
from localko.inference.selection import Selection, fewest_discoveries
from localko.records.region import RegionFit
from localko.statistics.versions import copies_for_one

_CANDIDATES = 3


def region_note(
    fit: RegionFit,
    selection: Selection,
    family: Sequence[tuple[RegionFit, Selection]],
    names: pd.Index,
    settings: Mapping[str, Any],
) -> str:
    """``family`` holds the regions that share this one's threshold, itself among them."""
    names, parts = names[fit.tested], [fit.obstacle]
    missed = [name for name in fit.indistinct if name not in names[selection.selected]]
    if not fit.obstacle and not selection.selected.any():
        cause, remedy = _cause(family, settings)
        parts += [cause, _candidates(fit, selection, names), "" if missed else remedy]
    if missed:
        remedy = "a lower resolution" if settings["groups"] == "auto" else "groups='auto'"
        parts.append(
            f"clear predictors that cannot be told from the features correlated with them: "
            f"{listing(missed, 4)} ({remedy} tests such features together)"
        )
    parts += [f"held, not tested: {listing(fit.held)}" if fit.held else "", fit.note]
    return "; ".join(filter(None, parts))


def _candidates(fit: RegionFit, selection: Selection, names: pd.Index) -> str:
    W = fit.W.mean(axis=0)
    best = [j for j in np.lexsort((-np.abs(W), selection.qvalue)) if W[j]][:_CANDIDATES]
    shown = (f"{names[j]} (q = {selection.qvalue[j]:.2g})" for j in best)
    return f"strongest candidates: {listing(shown)}" if best else ""


def _cause(
    family: Sequence[tuple[RegionFit, Selection]], settings: Mapping[str, Any]
) -> tuple[str, str]:
    """Why nothing was selected, and what could help."""
    fdr, W = settings["fdr"], np.hstack([fit.W for fit, _ in family])
    copies = int(max(fit.copies.max() for fit, _ in family))
    needed, winners = fewest_discoveries(fdr, copies), int((W > 0).sum(axis=1).max())
    remedy = "weak effects need more data, or a higher fdr chosen in advance"
    if settings["draws"] == 1 and settings["copies"] == "auto":
        remedy += ", and draws=20 depends less on the seed"
    if any(selection.selected.any() for _, selection in family):
        return "no feature here passed the pooled threshold", remedy
    if needed > 1 and settings["copies"] == "auto":
        # The copies suit many effects, or another level than the one that `at` now shows.
        rule = f"with copies={copies} the filter makes no discovery or at least {needed}"
        remedy = f"one is enough if you run again with fdr={fdr:g} and copies={copies_for_one(fdr)}"
        return f"at fdr {fdr:g}, {rule}", remedy
    if needed == 1:
        return f"no feature beat its knockoffs clearly enough for fdr {fdr:g}", remedy
    method = "the classical filter" if copies == 1 else f"the filter with {copies} copies"
    rule = f"at fdr {fdr:g} {method} makes no discovery or at least {needed}"
    remedy = "with statistic='auto' and copies='auto', one clear effect is enough"
    if W.shape[1] < needed:
        return f"fewer than {needed} candidates: {rule}, and only {W.shape[1]} were tested", remedy
    if winners < needed:
        return f"fewer than {needed} candidates: {rule}, and {winners} beat their knockoffs", remedy
    if settings["draws"] > 1:
        rule = f"with several draws {method} needs about {2 * needed} discoveries"
    return f"too few features clearly beat their knockoffs: {rule}", remedy
