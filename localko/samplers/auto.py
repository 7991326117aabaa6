"""What ``knockoffs="auto"`` picks, from the column types alone."""

from __future__ import annotations

from localko.data.columns import Block


def pick(features: Block) -> tuple[str, str]:
    """The name of a sampler for these features, and the reason, to follow "because"."""
    kinds = {column.kind for column in features.columns}
    if kinds == {"genotype"}:
        return "hmm", "the features are genotypes"
    if kinds == {"continuous"}:
        return "gaussian", "every feature is continuous"
    return "sequential", "some features are not continuous"
