"""Do rows resemble the rows next to them, as visits, siblings and time series do?"""

from __future__ import annotations

import numpy as np

from localko._runtime.arrays import Array
from localko.data.splits import thin
from localko.diagnostics.comparisons import standardise_pair

# A table that is only sorted, by site or by age, has rows this far apart as alike as neighbours.
_FAR = 25
_MOST_ROWS, _MOST_COLUMNS = 2_000, 60


def neighbour_likeness(X: Array, Xk: Array) -> tuple[float, float]:
    """How much more a typical column correlates with the row before than with a distant one.

    The knockoffs' likeness is subtracted, so what the covariates explain does not count. Returns
    the median over the columns, and the normalised sum over the rows.
    """
    n, m = X.shape
    if n < 4 * _FAR:
        return 0.0, 0.0
    start = max(0, (n - _MOST_ROWS) // 2)
    rows, columns = slice(start, start + _MOST_ROWS), thin(np.arange(m), _MOST_COLUMNS)
    original, knockoff = standardise_pair(X[rows, columns], Xk[rows, columns])
    difference, both = (original - knockoff)[_FAR:], original + knockoff
    terms = difference * (both[_FAR - 1 : -1] - both[:-_FAR])
    # As a share of what the knockoff leaves free: half the mean square of the difference.
    free = np.mean(difference**2, axis=0) / 2
    if not (read := free > 0.1).any():
        return 0.0, 0.0
    totals = terms[:, read].sum(axis=1, dtype=float)
    likeness = np.median(terms[:, read].mean(axis=0) / free[read])
    return float(likeness), float(totals.sum() / np.sqrt(totals @ totals + 1e-12))
