"""From the ``knockoffs`` argument to something that draws them, and what it guarantees."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from localko._runtime.parallel import map_tasks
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
from localko.samplers.supplied import from_matrix, from_sampler, takes_groups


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
    wide
        The options that give it wide gaps, if it has any.
    """

    classes: tuple[type, ...]
    chain: bool
    remedy: str
    wide: Mapping[str, Any] | None = None


KINDS = {
    "gaussian": Kind(
        (Gaussian,),
        False,
        "Try knockoffs='sequential', which fits curves and subgroups, or 'hmm' for genotypes.",
        {"method": "wide"},
    ),
    "hmm": Kind(
        (GenotypeHMM, HiddenMarkov),
        True,
        "A GenotypeHMM() with more states may fit better; calibrate shows whether the FDR suffers.",
    ),
    "markov": Kind(
        (MarkovChain,), True, "Try knockoffs='hmm' for genotypes, or else knockoffs='sequential'."
    ),
    "sequential": Kind(
        (Sequential,),
        False,
        "Drop those features, or make them covariates; calibrate shows whether the FDR suffers.",
        {"wide": True},
    ),
}
"""Every built-in sampler, by name. A new one needs only a line here."""

SAMPLERS = ("auto", *KINDS)
CHAINS = tuple(name for name, kind in KINDS.items() if kind.chain)


@dataclass(frozen=True, eq=False)
class Choice:
    """Where knockoffs come from: a ``sampler`` to fit in each region, or one ``supplied`` model.

    `resolve` reads the ``knockoffs`` argument, and `suited_to` then settles what needs the data.

    Attributes
    ----------
    name
        Until the data are seen, it may be ``"auto"``.
    source
        ``"estimated"`` here, ``"fitted"`` by the user, ``"known"`` or ``"unknown"``.
    given
        The user's own object or matrix, or None if they gave a name.
    details, caveats
        A built-in sampler's options, and why its model may not fit.
    """

    name: str
    source: str
    given: Any = None
    sampler: RegionSampler | None = None
    supplied: RegionModel | None = None
    note: str = ""
    thread_safe: bool = True
    details: str | None = None
    caveats: tuple[str, ...] = ()

    @property
    def takes_factors(self) -> bool:
        """Whether numbers may be read as labels. A chain or a user's model needs them as given."""
        return self.given is None and self.name not in CHAINS

    @property
    def is_built_in(self) -> bool:
        """Whether one of localko's own samplers estimates the model."""
        return self.source == "estimated" and self.name in SAMPLERS

    @property
    def by_chromosome(self) -> bool:
        """Whether the model of genotypes can be estimated one chromosome at a time."""
        return self.is_built_in and self.name in ("auto", *CHAINS)

    @property
    def is_estimated(self) -> bool:
        """Whether the model comes from data, here or by the user, and so may be too smooth."""
        return self.source in ("estimated", "fitted")

    @property
    def makes_sets(self) -> bool:
        """Whether it can be told to swap some features together."""
        return self.source == "estimated" or (self.name != "matrix" and takes_groups(self.given))

    def fit_for(self, scope: Scope, seed: int, sets: bool) -> RegionModel:
        """One model. With ``sets``, a supplied sampler is told of the scope's groups."""
        if sets and self.supplied is not None:
            return self.regrouped(self.supplied, scope, seed)
        return self.fit([scope], [seed])[0]

    def regrouped(self, model: RegionModel, scope: Scope, seed: int) -> RegionModel:
        """``model`` for the other groups of ``scope``. It is fitted again unless it can adapt."""
        fit_sets = getattr(self.sampler, "fit_sets", None)
        if fit_sets and self.is_built_in and self.supplied is None:
            return fit_sets(model, scope, seed)
        adapt = getattr(model, "regrouped", None)
        return adapt(scope) if adapt else self.fit([scope], [seed])[0]

    def needs_runs(self, features: Block) -> bool:
        """Chains swap only runs of neighbours, and so should anything else on a chromosome."""
        return self.name in CHAINS or features.columns[0].kind == "genotype"

    def subtasks(self, features: Block) -> int:
        """How many tasks one fit or draw maps of its own."""
        return len({c.chromosome for c in features.columns}) if self.name in CHAINS else 1

    def suited_to(
        self, prepared: Prepared, deciding: Sequence[str] = (), held: Sequence[str] = ()
    ) -> Choice:
        """Given regions read ``deciding``, and all of them hold ``held``."""
        if self.name == "auto":
            return _picked(prepared, held)
        if self.name == "matrix":
            return replace(self, supplied=from_matrix(self.given, prepared, deciding))
        return self if self.sampler is not None else _matched(self, prepared, deciding)

    def widened(self) -> Choice:
        """With the wide gaps that suit copies. A sampler that the user made keeps its options."""
        kind = KINDS[self.name] if self.given is None else None
        if kind is None or kind.wide is None:
            return self
        sampler = kind.classes[0](**kind.wide)
        return replace(self, sampler=sampler, details=repr(sampler))

    def fit(self, scopes: Sequence[Scope], seeds: Sequence[int]) -> list[RegionModel]:
        """A model for each of some scopes of one data set."""
        if self.supplied is not None or not scopes:
            return [self.supplied] * len(scopes)  # type: ignore[list-item]
        # A sampler whose regions all borrow from one fit to every row makes that fit once.
        if self.is_built_in and (together := getattr(self.sampler, "fit_regions", None)):
            return list(together(scopes, seeds))
        tasks, subtasks = list(enumerate(seeds)), self.subtasks(scopes[0].features)
        shared = self.sampler, scopes
        return map_tasks(_fit, shared, tasks, "Fitting feature models", subtasks=subtasks)


def _fit(shared: tuple[Any, Sequence[Scope]], task: tuple[int, int]) -> RegionModel:
    (sampler, scopes), (k, seed) = shared, task
    return sampler.fit_region(scopes[k], seed)


def is_sampler(knockoffs: Any) -> bool:
    """A DataFrame has a ``sample`` method too, and may have a column named ``fit``."""
    return all(callable(getattr(knockoffs, method, None)) for method in ("fit", "sample"))


def resolve(knockoffs: Any) -> Choice:
    """The one place that reads the ``knockoffs`` argument."""
    if isinstance(knockoffs, str):
        name = check_choice("sampler", knockoffs, SAMPLERS)
        return Choice(name, "estimated") if name == "auto" else _named(name)
    if not is_sampler(knockoffs):
        return Choice("matrix", "unknown", knockoffs)
    # A subclass of one of localko's samplers is the user's own.
    ours = next((name for name, kind in KINDS.items() if type(knockoffs) in kind.classes), None)
    name = ours or f"custom({getattr(knockoffs, 'name', type(knockoffs).__name__)})"
    source, details = getattr(knockoffs, "source", None), repr(knockoffs) if ours else None
    # A subclass with a ``sample`` of its own means that to be called.
    own_sample = "sample" in vars(type(knockoffs)) and "fit_region" not in vars(type(knockoffs))
    if isinstance(knockoffs, RegionSampler) and source == "unfitted" and not own_sample:
        return Choice(name, "estimated", knockoffs, knockoffs, details=details)
    return Choice(
        name,
        source if source in ("known", "fitted") else "unknown",
        knockoffs,
        thread_safe=bool(ours or getattr(knockoffs, "thread_safe", False)),
        details=details,
    )


def _named(name: str, note: str = "") -> Choice:
    sampler = build(name)
    return Choice(name, "estimated", sampler=sampler, note=note, details=repr(sampler))


def _picked(prepared: Prepared, held: Sequence[str]) -> Choice:
    data = prepared.data
    # A column that is held everywhere needs no knockoff, so its type does not matter.
    modelled = data.usable & ~np.isin(data.features.names, held)
    features = data.features.take(columns=np.flatnonzero(modelled) if modelled.any() else None)
    name, reason = auto.pick(features, data.covariates, data.clusters)
    note = f"Chose {name} knockoffs, because {reason}."
    if prepared.markers:
        note += (
            " These columns look like genotypes. As Genotypes.from_frame(table, map) (--pheno FILE "
            "--map FILE) they get knockoffs that follow linkage along each chromosome."
        )
    return _named(name, note)


def _matched(choice: Choice, prepared: Prepared, deciding: Sequence[str]) -> Choice:
    """The user's own or fitted sampler, matched to the columns that it models."""
    data = prepared.data
    model, omitted = from_sampler(choice.given, prepared, deciding, choice.name in KINDS)
    caveats = []
    if omitted:
        caveats.append(
            f"it leaves out {listing(omitted)}, so is exact only if the features are independent "
            "of that"
        )
    if data.clusters.declared:
        caveats.append("it is not told of the clusters, so must allow for them itself")
    labelled = any(c.levels for c in data.features.columns if c.name not in omitted)
    if choice.name == "gaussian" and labelled:
        caveats.append("it takes labelled columns for Gaussian")
    return replace(choice, supplied=model, caveats=tuple(caveats))


def build(name: str) -> Any:
    """An unfitted sampler with its default options."""
    return KINDS[name].classes[0]()
