"""Which columns of a `Source` are tested, which are adjusted for, and which are left out."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from localko._runtime.arrays import Mask
from localko.data.columns import Block
from localko.data.encoding import encode
from localko.data.remarks import Remarks
from localko.data.screening import constant, first_copies, suspects
from localko.data.source import Source
from localko.errors import LocalkoError, listing


def assign_columns(
    source: Source, deciding: Sequence[str], wanted: Sequence[str], said: Remarks
) -> tuple[list[str], list[str], list[str]]:
    """The features, the covariates, and those features that only a rule may read."""
    covariates = list(dict.fromkeys(source.covariates + source.in_outcome))
    read, declared = [*deciding, *wanted], source.keep + source.roles.categorical
    if source.genotypes is not None:
        covariates += [n for n in dict.fromkeys(read) if n in source.table and n not in covariates]
        return source.features, covariates, []
    looks = suspects(source.table[source.features])
    looks |= {name: part for name, part in source.behind_outcome.items() if name in source.features}
    looks = {name: look for name, look in looks.items() if name not in declared}
    for name, look in looks.items():
        if name in read:
            said.notes.append(
                f"{name!r} looks like {look}, so it decides regions but is not tested."
            )
        else:
            said.warnings.append(
                f"{name!r} looks like {look}, so it was left out. Confirm with drop=[{name!r}] "
                f"(--drop), or test it with keep=[{name!r}] (--keep)."
            )
    features = [name for name in source.features if name not in looks or name in deciding]
    covariates += [name for name in looks if name in wanted]
    if not features:
        raise LocalkoError("X has no column left to test. " + " ".join(said.warnings[:3]))
    return features, covariates, list(looks)


def usable_features(
    features: Block, source: Source, rows: Mask, said: Remarks
) -> tuple[Mask, dict[int, int]]:
    """The features that are neither constant nor a copy, and what each copy equals."""
    names = np.array(features.names, dtype=object)
    flat, first = constant(features.values), first_copies(features.values)
    duplicates = ~flat & (first != np.arange(len(names)))
    if flat.any():
        said.warnings.append(f"Constant, so not tested: {listing(names[flat], most=20)}.")
    # Only a column that rises and falls with the outcome over a few rows needs a full comparison.
    head = encode(source.response[rows][:32]).values[:, :1]
    rises = np.diff(features.values[:32], axis=0) > 0
    alike = (rises == (np.diff(head, axis=0) > 0)).all(axis=0)
    for name in filter(source.is_outcome, names[alike & ~flat]):
        said.warnings.append(f"{name!r} equals the outcome. Pass y={name!r}, or drop it.")
    return ~flat & ~duplicates, {int(j): int(first[j]) for j in np.flatnonzero(duplicates)}
