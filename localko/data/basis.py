"""An orthogonal basis for the columns that are adjusted for."""

from __future__ import annotations

import numpy as np

from localko.arrays import Array


def orthogonal_basis(columns: Array) -> Array:
    """Centred, orthogonal columns of variance 1 that span ``columns`` along with an intercept.

    Constant and collinear columns add nothing, so the basis may be narrower than the input.
    """
    varying = columns[:, (columns != columns[:1]).any(axis=0)].astype(float)
    if varying.shape[1] == 0:
        return varying
    varying -= varying.mean(axis=0)
    left, singular, _ = np.linalg.svd(varying / varying.std(axis=0), full_matrices=False)
    return left[:, singular > 1e-7 * singular[0]] * np.sqrt(len(columns))
