"""What the diagnostic found in one region, and what the user is told of it."""

from __future__ import annotations

from dataclasses import dataclass

from localko.samplers.registry import CHAINS, KINDS

# With this share of near-copies, an empty result says little about the table as a whole.
_MOSTLY_COPIES = 0.5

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
        The commonest kind of departure, and the column behind it if there is one. The cause is
        ``"neighbours"`` if rows resemble those next to them.
    credible
        False if the FDR is at risk: a tenth of the hypotheses fail (half, among genotypes), or
        rows look dependent.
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

    @property
    def rejected(self) -> bool:
        """Whether the model is shown to be wrong, however slightly, and so cannot be exact."""
        return self.gap > 0 or not self.credible

    def problem(self, region: str, sampler_name: str) -> str | None:
        """The warning that the user should see, if any."""
        sentences = []
        if self.cause == "neighbours":
            sentences.append(
                f"In region {region!r} each row resembles the next, as repeated measures, "
                "relatives and time series do. The filter takes rows for independent, so "
                "the FDR may be above its target. Give each row's person, family or period as "
                "clusters= (--cluster)."
            )
        elif not self.credible:
            sentences.append(
                f"In region {region!r} the knockoffs can be told from the originals for "
                f"{self.share_failing:.0%} of the features (p = {self.p_value:.1g}): "
                f"{self._fault()}. So the FDR may be above its target. "
                f"Worst features: {self.worst}. {self._remedy(sampler_name)}"
            )
        if self._mostly_copies(sampler_name):
            sentences.append(self._near_copies(region))
        return " ".join(sentences) or None

    def note(self, region: str, sampler_name: str) -> str:
        """What is worth knowing but does not put the FDR at risk, or ""."""
        sentences = []
        if self.credible and self.worst:
            sentences.append(
                f"In region {region!r} the knockoffs of {self.worst} fit poorly: {self._fault()}. "
                "They are too few to move the FDR much, but treat a discovery of one with caution."
            )
        if self.n_too_close and not self._mostly_copies(sampler_name):
            sentences.append(self._near_copies(region))
        return " ".join(sentences)

    def _mostly_copies(self, sampler_name: str) -> bool:
        # Along a chromosome they are linkage, which every user of genotypes expects.
        return self.share_too_close >= _MOSTLY_COPIES and sampler_name not in CHAINS

    def _near_copies(self, region: str) -> str:
        return (
            f"In region {region!r} the knockoffs of {self.too_close} are near-copies, because "
            "other columns almost determine them, so a weak effect there may be missed. "
            "Drop redundant columns, or test them together with groups='auto' (--groups auto)."
        )

    def _fault(self) -> str:
        return _FAULTS[self.cause].format(culprit=self.culprit or "a covariate")

    def _remedy(self, sampler_name: str) -> str:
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
