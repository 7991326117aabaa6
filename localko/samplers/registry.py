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
from localko.samplers.fastphase.sampler import GenotypeHMM
from localko.samplers.gaussian.sampler import Gaussian
from localko.samplers.markov.hidden import HiddenMarkov
from localko.samplers.markov.sampler import MarkovChain
from localko.samplers.protocol import RegionModel, RegionSampler, Scope
from localko.samplers.sequential.sampler import Sequential
from localko.samplers.supplied import from_matrix, from_sampler


@dataclass(frozen=True)
class Kind:
    """A built-in sampler.

    Attributes
    ----------
    classes
        The first is what the name stands for. Objects of any of them go by that name.
    chain
        Whether it runs along each chromosome, and so swaps only runs of neighbours.
    remedy
        What to try if its knockoffs fail the diagnostic.
    """

    classes: tuple[type, ...]
    chain: bool
    remedy: str


KINDS = {
    "gaussian": Kind(
        (Gaussian,),
        False,
        "Try knockoffs='sequential', which fits curves and subgroups, or 'hmm' for genotypes.",
    ),
    "hmm": Kind(
        (GenotypeHMM, HiddenMarkov),
        True,
        "Test groups of neighbouring variants with groups='auto' (--groups auto), or adjust for "
        "ancestry.",
    ),
    "markov": Kind(
        (MarkovChain,), True, "Try knockoffs='hmm' for genotypes, or else knockoffs='sequential'."
    ),
    "sequential": Kind(
        (Sequential,),
        False,
        "Group or drop those features, or make them covariates; calibrate shows whether the FDR "
        "suffers.",
    ),
}
"""Every built-in sampler, by name. A new one needs only a line here."""

SAMPLERS = ("auto", *KINDS)
CHAINS = tuple(name for name, kind in KINDS.items() if kind.chain)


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


def built_in_name(knockoffs: Any) -> str | None:
    """The name of one of localko's own samplers. A subclass of one has none."""
    return next((name for name, kind in KINDS.items() if type(knockoffs) in kind.classes), None)


def is_built_in(knockoffs: Any) -> bool:
    return built_in_name(knockoffs) is not None


def is_thread_safe(knockoffs: Any) -> bool:
    """Whether draws may run side by side. A user's sampler must say so."""
    ours = not is_sampler(knockoffs) or is_built_in(knockoffs)
    return ours or bool(getattr(knockoffs, "thread_safe", False))


def needs_contiguous_groups(knockoffs: Any, features: Block) -> bool:
    """Chains swap only runs of neighbours, and so should anything else on a chromosome."""
    name = knockoffs if isinstance(knockoffs, str) else built_in_name(knockoffs)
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
            features = data.features.take(columns=columns)
            name, reason = auto.pick(features, data.covariates, data.clusters)
            note = f"Chose {name} knockoffs, because {reason}."
        sampler = build(name)
        return Choice(name, "estimated", sampler, note=note, details=repr(sampler))
    if not is_sampler(knockoffs):
        return Choice("matrix", "unknown", supplied=from_matrix(knockoffs, prepared))
    label = getattr(knockoffs, "name", type(knockoffs).__name__)
    name = built_in_name(knockoffs) or f"custom({label})"
    built_in = name in KINDS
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
    if data.clusters is not None:
        caveats.append("it is not told of the clusters, so must allow for them itself")
    if name == "gaussian" and any(c.levels for c in data.features.columns if c.name not in omitted):
        caveats.append("it takes labelled columns for Gaussian")
    return Choice(
        name,
        source if source in ("known", "fitted") else "unknown",
        supplied=model,
        caveats=tuple(caveats),
        thread_safe=is_thread_safe(knockoffs),
        details=details,
    )


def build(name: str) -> Any:
    """An unfitted sampler with its default options."""
    return KINDS[name].classes[0]()
