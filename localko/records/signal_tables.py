"""The tables of sets and of signals, at one level."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from localko.inference.selection import Selection, select
from localko.records.region import RegionFit
from localko.records.signals import Lead, SetFit

_SETS = {
    "region": str, "set": str, "members": object, "W": float, "qvalue": float, "selected": bool,
}  # fmt: skip
_SIGNALS = {
    "region": str, "lead": str, "likely": object, "set": str, "confirmed": bool, "qvalue": float,
    "sign": int, "probabilities": object, "sharp": bool,
}  # fmt: skip
_GENETIC = {"chromosome": str, "position": object, "start": object, "end": object, "allele": str}
_ESTIMATE = ["estimate", "low", "high"]


def select_sets(fits: Sequence[RegionFit], fdr: float, control: str) -> list[Selection | None]:
    """For each region, the selection among its sets, if it has any."""
    tested = [fit.sets for fit in fits if fit.sets is not None]
    selections = iter(select(tested, fdr, control) if tested else ())
    return [None if fit.sets is None else next(selections) for fit in fits]


def sets_table(fits: Sequence[RegionFit], selections: Sequence[Selection | None]) -> pd.DataFrame:
    rows = [
        (fit.name, *row)
        for fit, own in zip(fits, selections, strict=True)
        if fit.sets is not None and own is not None
        for row in zip(
            fit.sets.names,
            fit.sets.members,
            fit.sets.W.mean(axis=0),
            own.qvalue,
            own.selected,
            strict=True,
        )
    ]
    return pd.DataFrame(rows, columns=list(_SETS)).astype(_SETS)


def signals_table(
    regions: Sequence[tuple[RegionFit, Selection, Selection | None]],
    features: pd.DataFrame,
    effects: pd.DataFrame | None,
    lead_effects: pd.DataFrame | None,
) -> pd.DataFrame:
    """``regions`` holds each fit with its selections of features and of sets."""
    columns = _SIGNALS | (_GENETIC if "chromosome" in features else {})
    rows = [row for region in regions for row in _rows(*region, features)]
    table = pd.DataFrame(rows, columns=list(columns)).astype(columns)
    places = [name for name in ("position", "start", "end") if name in columns]
    table = table.astype(dict.fromkeys(places, features["position"].dtype) if places else {})
    own = signal_effects(table, effects, lead_effects)
    # A factor has an effect for each level, and so none of its own.
    own = own.drop_duplicates(["region", "feature"], keep=False).set_index(["region", "feature"])
    estimates = own[_ESTIMATE].reindex(pd.MultiIndex.from_frame(table[["region", "lead"]]))
    return table.join(estimates.reset_index(drop=True).astype(float))


def signal_effects(
    signals: pd.DataFrame, effects: pd.DataFrame | None, lead_effects: pd.DataFrame | None
) -> pd.DataFrame:
    """The rows of the effects that belong to the signals' leads, in the signals' order."""
    keys = signals[["region", "lead"]].rename(columns={"lead": "feature"}).reset_index()
    if effects is None:
        return keys.iloc[:0].drop(columns="index").reindex(columns=[*keys.columns[1:], *_ESTIMATE])
    # A group of one is named by its label, and its effect by its member.
    single = effects.assign(
        feature=effects["member"].where(effects["member"] != "", effects["feature"])
    )
    confirmed = signals["confirmed"].to_numpy()
    parts = [keys[confirmed].merge(single)]
    if lead_effects is not None:
        parts.append(keys[~confirmed].merge(lead_effects))
    return (
        pd.concat(parts).sort_values("index", kind="stable")[effects.columns].reset_index(drop=True)
    )


def _rows(
    fit: RegionFit, selection: Selection, of_sets: Selection | None, features: pd.DataFrame
) -> Iterator[dict[str, Any]]:
    """The selected features, and then the further signals. Each part has its strongest first."""
    sets = fit.sets or SetFit((), (), np.zeros((1, 0)), np.ones(1, dtype=int))
    home = {
        member: name for name, own in zip(sets.names, sets.members, strict=True) for member in own
    }
    confirmed, selected = set(), {}
    for j in _strongest_first(fit.W, selection):
        name, about = features.index[fit.tested[j]], features.iloc[fit.tested[j]]
        members = about.get("members", [name])
        if len(members) > 1:
            selected[name] = selection.qvalue[j], _whole(name, members, about)
            continue
        where = (
            _place(about["chromosome"], [about["position"]], about["allele"])
            if "chromosome" in about
            else {}
        )
        confirmed.add(members[0])
        lead = Lead(
            name if "members" in about else home.get(name, ""),
            (members[0],),
            (1.0,),
            True,
            int(fit.sign[j]),
        )
        yield _row(fit, lead, selection.qvalue[j], confirmed=True) | where
    if of_sets is not None:
        for j in _strongest_first(sets.W, of_sets):
            selected[sets.names[j]] = of_sets.qvalue[j], _whole(sets.names[j], sets.members[j], {})
    for name, (qvalue, whole) in selected.items():
        for lead in [lead for lead in fit.leads if lead.set == name] or [whole]:
            if confirmed.isdisjoint(lead.likely):
                yield _row(fit, lead, qvalue, confirmed=False)


def _strongest_first(W: Any, selection: Selection) -> list[int]:
    chosen = np.flatnonzero(selection.selected)
    return list(chosen[np.argsort(-W.mean(axis=0)[chosen], kind="stable")])


def _whole(name: str, members: Sequence[str], about: Any) -> Lead:
    """What is known of a group in a result from before there were signals."""
    chances = (1 / len(members),) * len(members)
    if "end" not in about:
        return Lead(name, tuple(members), chances, False, 0)
    span = about["position"], about["end"]
    return Lead(name, tuple(members), chances, False, 0, about["chromosome"], span, about["allele"])


def _row(fit: RegionFit, lead: Lead, qvalue: float, confirmed: bool) -> dict[str, Any]:
    row = {"region": fit.name, "lead": lead.likely[0], "confirmed": confirmed, "qvalue": qvalue}
    row |= {
        name: getattr(lead, name) for name in ("likely", "set", "sign", "probabilities", "sharp")
    }
    return row | (_place(lead.chromosome, lead.positions, lead.allele) if lead.positions else {})


def _place(chromosome: str, positions: Sequence[float], allele: str) -> dict[str, Any]:
    span = {"position": positions[0], "start": min(positions), "end": max(positions)}
    return {"chromosome": chromosome, "allele": allele} | span
