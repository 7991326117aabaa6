"""What the diagnostic found in one region, and what the user is told of all the regions."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any

from localko.errors import listing
from localko.samplers.registry import CHAINS, KINDS

# With this share of near-copies, an empty result says little about the table as a whole.
_MOSTLY_COPIES = 0.5
_NAMED = 5

_FAULTS = {
    "shape": "they are not distributed as their features are",
    "given": "they do not follow {culprit} as the features do",
    "correlation": "they are not correlated with other features as the originals are",
    "clusters": "they do not vary within and between clusters as the features do",
    "serial": "within a cluster the features drift from row to row, and the knockoffs do not",
    "subgroups": "the features are correlated differently in the levels of {culprit}",
    "tails": "the features have heavy tails together, which the knockoffs lack",
    "curves": "the features curve with {culprit}, and the knockoffs do not",
}
_REMEDIES = {
    "subgroups": "Splitting into regions by {culprit} gives each level a model of its own.",
    "curves": "Make {culprit} a covariate.",
    "tails": "Transform the features to shorter tails, by logarithms or ranks.",
}


@dataclass(frozen=True)
class Diagnosis:
    """One row of ``result.diagnostics``.

    Attributes
    ----------
    similarity
        The mean correlation between a feature and its knockoff. Near 1 there is no power.
    n_too_close, share_too_close, too_close
        The hypotheses whose similarity is above 0.95: their number, share and first names.
    p_value
        Of the hypothesis that features and knockoffs are exchangeable. It is conservative.
    gap
        The largest significant departure, on the scale of a correlation; 0 if there is none.
    share_failing, worst
        The share of the hypotheses that have a significant departure above 0.12, and the first
        names of those, worst first.
    cause, culprit
        The commonest kind of departure, and the column behind it if there is one.
    credible
        False if the FDR is at risk: a tenth of the hypotheses fail (half, among genotypes).
    near_copies
        All the names of which ``too_close`` has the first.
    """

    similarity: float
    n_too_close: int
    p_value: float
    credible: bool
    worst: str
    gap: float = 0.0
    share_too_close: float = 0.0
    too_close: str = ""
    share_failing: float = 0.0
    cause: str = ""
    culprit: str = ""
    near_copies: tuple[str, ...] = ()

    @property
    def rejected(self) -> bool:
        """Whether the model is shown to be wrong, however slightly, and so cannot be exact."""
        return self.gap > 0 or not self.credible

    def row(self) -> dict[str, Any]:
        """What a result keeps."""
        return {name: value for name, value in asdict(self).items() if name != "near_copies"}

    def fault(self) -> str:
        """What is wrong with the knockoffs that fail."""
        return _FAULTS[self.cause].format(culprit=self.culprit or "a covariate")

    def remedy(self, sampler_name: str) -> str:
        """What to try. The check never sees the outcome, so acting on it keeps the guarantee."""
        if self.cause == "serial":
            return (
                "Make the time a covariate, or analyse fewer rows of each cluster, further apart."
            )
        if self.cause == "clusters" and sampler_name != "sequential":
            return (
                "A fitted or known model is not told of the clusters: give a sampler by name, such "
                "as knockoffs='sequential'."
            )
        general = KINDS.get(sampler_name, KINDS["gaussian"]).remedy
        special = _REMEDIES.get(self.cause, "").format(culprit=self.culprit or "that covariate")
        if sampler_name == "sequential":
            return special or general
        return f"{general} {special}".strip()


def failures(diagnoses: Mapping[str, Diagnosis], sampler_name: str) -> Iterator[str]:
    """A warning for each cause that puts the FDR at risk, however many regions have it."""
    for where, worst, several in _by_cause(diagnoses, lambda own: not own.credible):
        yield (
            f"In {where} the knockoffs can be told from the originals for "
            f"{'up to ' * several}{worst.share_failing:.0%} of the features "
            f"(p = {worst.p_value:.1g}): {worst.fault()}. So the FDR may be above its target. "
            f"Worst features: {worst.worst}. {worst.remedy(sampler_name)}"
        )


def poor_fits(diagnoses: Mapping[str, Diagnosis]) -> Iterator[str]:
    """A note for each cause that is worth knowing, but does not put the FDR at risk."""
    for where, worst, several in _by_cause(diagnoses, lambda own: own.credible and own.worst != ""):
        whose = f"some features, such as {worst.worst}," if several else worst.worst
        yield (
            f"In {where} the knockoffs of {whose} fit poorly: {worst.fault()}. They are too few to "
            "move the FDR much, but treat a discovery of one with caution."
        )


def near_copies(
    diagnoses: Mapping[str, Diagnosis], sampler_name: str, in_sets: Mapping[str, Collection[str]]
) -> tuple[str, bool]:
    """A remark on the features that have no power, or ""; and whether it should be a warning.

    ``in_sets`` has each region's features that a set speaks for, of which this is to be expected.
    """
    lost, shares = {}, [0.0]
    for region, own in diagnoses.items():
        if names := [name for name in own.near_copies if name not in in_sets.get(region, ())]:
            lost[region] = names
            shares.append(own.share_too_close * len(names) / own.n_too_close)
    if not lost:
        return "", False
    names = list(dict.fromkeys(name for own in lost.values() for name in own))
    remark = (
        f"In {_regions(lost)} the knockoffs of {listing(names, _NAMED)} are near-copies, because "
        "other columns almost determine them, so a weak effect there may be missed."
    )
    # Along a chromosome they are linkage, which every user of genotypes expects.
    return remark, max(shares) >= _MOSTLY_COPIES and sampler_name not in CHAINS


def _by_cause(
    diagnoses: Mapping[str, Diagnosis], concerned: Callable[[Diagnosis], bool]
) -> Iterator[tuple[str, Diagnosis, bool]]:
    """For each cause: its regions in words, the worst of them, and whether there are several."""
    causes: dict[tuple[str, str], dict[str, Diagnosis]] = {}
    for region, own in diagnoses.items():
        if concerned(own):
            causes.setdefault((own.cause, own.culprit), {})[region] = own
    for alike in causes.values():
        yield _regions(alike), max(alike.values(), key=lambda d: d.share_failing), len(alike) > 1


def _regions(names: Collection[str]) -> str:
    return f"region{'s' * (len(names) > 1)} {listing(map(repr, names), _NAMED)}"
