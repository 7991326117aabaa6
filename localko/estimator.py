"""The filter as a scikit-learn feature selector."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from localko._runtime.arrays import Mask
from localko.data.encoding import as_frame
from localko.errors import LocalkoError
from localko.filter import local_knockoffs


class LocalKnockoffSelector(SelectorMixin, BaseEstimator):
    """Keep the features that are discovered in any region.

    The parameters are those of `local_knockoffs`; ``random_state`` stands in for ``seed``. The FDR
    is controlled in each region, or pooled, and not for the union that `transform` keeps.
    Covariates and held columns are not kept, since they are not discoveries.

    Attributes
    ----------
    result_
        The whole `Result`.
    support_
        For each column of X, whether it is kept.
    """

    def __init__(
        self,
        regions: Any = None,
        *,
        covariates: Any = None,
        groups: Any = None,
        fdr: float = 0.1,
        control: str = "region",
        membership: str = "anchored",
        knockoffs: Any = "auto",
        statistic: Any = "lasso",
        family: str = "auto",
        draws: int = 1,
        missing: str = "error",
        drop: Any = None,
        keep: Any = None,
        resolution: float = 0.7,
        seed: int | None = None,
        random_state: Any = None,
        n_jobs: int | None = None,
        progress: bool | str = "auto",
    ) -> None:
        self.regions = regions
        self.covariates = covariates
        self.groups = groups
        self.fdr = fdr
        self.control = control
        self.membership = membership
        self.knockoffs = knockoffs
        self.statistic = statistic
        self.family = family
        self.draws = draws
        self.missing = missing
        self.drop = drop
        self.keep = keep
        self.resolution = resolution
        self.seed = seed
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress

    def fit(self, X: Any, y: Any) -> Self:
        """Run the filter. A frame may hold text and categorical columns."""
        if hasattr(X, "columns"):
            validate_data(self, X, y, skip_check_array=True)
        else:
            finite: Any = True if self.missing == "error" else "allow-nan"
            X, y = validate_data(
                self, X, y, accept_sparse="csr", ensure_all_finite=finite, multi_output=True
            )
        options = self.get_params(deep=False)
        if (random_state := options.pop("random_state")) is not None:
            if self.seed is not None:
                raise LocalkoError("Give seed or random_state, not both.")
            options["seed"] = _as_seed(random_state)
        self.result_ = local_knockoffs(X, y, **options)
        found = self.result_.table[self.result_.table["selected"]]
        names = found["members"].explode() if "members" in found else found["feature"]
        self.support_ = np.asarray(pd.Index(as_frame(X).columns).isin(names))
        return self

    def _get_support_mask(self) -> Mask:
        check_is_fitted(self)
        return self.support_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self.missing != "error"
        return tags


def _as_seed(random_state: Any) -> int:
    if isinstance(random_state, int | np.integer):
        return int(random_state)
    return int(check_random_state(random_state).randint(2**31 - 1))
