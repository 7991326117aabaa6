"""From the ``knockoffs`` argument to something that draws them, and what it guarantees."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from localko.data.columns import Block
from localko.data.prepare import Prepared
from localko.errors import check_choice, listing
from localko.samplers import auto
from localko.samplers.fastphase.sampler import default_genotype_sampler
from localko.samplers.gaussian.sampler import Gaussian
from localko.samplers.markov.sampler import MarkovChain
from localko.samplers.protocol import RegionModel, RegionSampler, Scope
from localko.samplers.sequential.sampler import Sequential
from localko.samplers.supplied import from_matrix, from_sampler

SAMPLERS = ("auto", "gaussian", "hmm", "markov", "sequential")
CHAINS = ("hmm", "markov")
_NAMES = {
    "Gaussian": "gaussian",
    "GenotypeHMM": "hmm",
    "HiddenMarkov": "hmm",
    "MarkovChain": "markov",
    "Sequential": "sequential",
}


@dataclass(frozen=True, eq=False)
class Choice:
    """Where knockoffs come from: a ``sampler`` to fit in each region, or one ``supplied`` model.

    ``source`` is ``"estimated"`` here, ``"fitted"`` by the user, ``"known"`` or ``"unknown"``.
    ``details`` gives a built-in sampler's options, and ``caveats`` why its model may not fit.
    """

    name: str
    source: str
    sampler: RegionSampler | None = None
    supplied: RegionModel | None = None
    note: str = ""
    thread_safe: bool = True
    details: str | None = None
    caveats: tuple[str, ...] = ()

    def fit(self, scope: Scope, seed: int) -> RegionModel:
        if self.supplied is not None:
            return self.supplied
        assert self.sampler is not None
        return self.sampler.fit_region(scope, seed)


def is_sampler(knockoffs: Any) -> bool:
    """A DataFrame has a ``sample`` method too, and may have a column named ``fit``."""
    return all(callable(getattr(knockoffs, method, None)) for method in ("fit", "sample"))


def is_built_in(knockoffs: Any) -> bool:
    """Whether this is one of localko's own samplers, and no subclass of one."""
    return type(knockoffs).__module__.startswith("localko.samplers.")


def needs_contiguous_groups(knockoffs: Any, features: Block) -> bool:
    """Chains swap only runs of neighbours, and so should anything else on a chromosome."""
    name = knockoffs if isinstance(knockoffs, str) else _NAMES.get(type(knockoffs).__name__)
    return name in CHAINS or features.columns[0].kind == "genotype"


def choose(
    knockoffs: Any, prepared: Prepared, deciding: Sequence[str] = (), held: Sequence[str] = ()
) -> Choice:
    """Resolve the argument. Given regions read ``deciding``, and all of them hold ``held``."""
    data = prepared.data
    if isinstance(knockoffs, str):
        name, note = check_choice("sampler", knockoffs, SAMPLERS), ""
        if name == "auto":
            # A column that is held everywhere needs no knockoff, so its type does not matter.
            modelled = data.usable & ~np.isin(data.features.names, held)
            columns = np.flatnonzero(modelled) if modelled.any() else None
            name, reason = auto.pick(data.features.take(columns=columns))
            note = f"Chose {name} knockoffs, because {reason}."
        sampler = build(name)
        return Choice(name, "estimated", sampler, note=note, details=repr(sampler))
    if not is_sampler(knockoffs):
        return Choice("matrix", "unknown", supplied=from_matrix(knockoffs, prepared))
    built_in = is_built_in(knockoffs)
    label = getattr(knockoffs, "name", type(knockoffs).__name__)
    name = _NAMES[type(knockoffs).__name__] if built_in else f"custom({label})"
    source, details = getattr(knockoffs, "source", None), repr(knockoffs) if built_in else None
    # A subclass with a ``sample`` of its own means that to be called.
    own_sample = "sample" in vars(type(knockoffs)) and "fit_region" not in vars(type(knockoffs))
    if isinstance(knockoffs, RegionSampler) and source == "unfitted" and not own_sample:
        return Choice(name, "estimated", knockoffs, details=details)
    model, omitted = from_sampler(knockoffs, prepared, deciding, built_in)
    caveats = []
    if omitted:
        caveats.append(
            f"it leaves out {listing(omitted)}, so is exact only if the features are independent "
            "of that"
        )
    if name == "gaussian" and any(c.levels for c in data.features.columns if c.name not in omitted):
        caveats.append("it takes labelled columns for Gaussian")
    return Choice(
        name,
        source if source in ("known", "fitted") else "unknown",
        supplied=model,
        caveats=tuple(caveats),
        thread_safe=bool(getattr(knockoffs, "thread_safe", built_in)),
        details=details,
    )


def build(name: str) -> RegionSampler:
    if name == "hmm":
        return default_genotype_sampler()
    if name == "markov":
        return MarkovChain()
    return Gaussian() if name == "gaussian" else Sequential()
