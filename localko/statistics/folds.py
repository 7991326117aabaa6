"""Cross-validation folds that leave every class, and some events, in every training set.

Only the outcome is read here, so a feature and its knockoff are treated alike.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from localko._runtime import seeds
from localko._runtime.arrays import Index
from localko.data.clusters import Clusters
from localko.data.splits import folds
from localko.models.outcome import Outcome


def pool_rare_classes(outcome: Outcome, least: int = 3) -> tuple[Outcome, str]:
    """Merge the smallest classes until each has ``least`` rows, or two are left.

    Returns the outcome, with classes numbered from 0 if it is multinomial, and a note on any merge.
    """
    if outcome.model.signed:
        return outcome, ""
    _, labels, counts = np.unique(outcome.values, return_inverse=True, return_counts=True)
    before = len(counts)
    while len(counts) > 2 and counts.min() < least:
        rarest, second = np.argsort(counts, kind="stable")[:2]
        merged = np.where(labels == rarest, second, labels)
        _, labels, counts = np.unique(merged, return_inverse=True, return_counts=True)
    note = f"classes with fewer than {least} rows were merged with the next rarest"
    pooled = replace(outcome, values=labels.astype(float), levels=None)
    return pooled, note if len(counts) < before else ""


def scarcity(outcome: Outcome) -> str:
    """Why no model of this outcome can be checked on held-out rows, or "" if one can."""
    if outcome.event is not None:
        return "fewer than 2 events, so no model was fitted" if outcome.event.sum() < 2 else ""
    _, counts = np.unique(outcome.values, return_counts=True)
    if counts.sum() - counts.max() < 2:
        return "the outcome is the same in all rows but at most one, so no model was fitted"
    return ""


def assign_folds(outcome: Outcome, n_folds: int, seed: int, clusters: Index | None = None) -> Index:
    """The fold of each row, from 0 to at most ``n_folds - 1``, stratified by the outcome."""
    rng, labels = seeds.generator(seed, "folds"), outcome.model.fold_labels()
    return folds(Clusters(len(labels), clusters), n_folds, rng, labels)
