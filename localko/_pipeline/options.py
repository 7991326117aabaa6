"""The scalar options of a run, checked at the door."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

from localko._runtime.limits import MAX_DRAWS
from localko._runtime.seeds import resolve
from localko.errors import LocalkoError, check_choice, check_count, listing, unknown
from localko.inference.thresholds import check_fdr
from localko.statistics.dispatch import Statistic, as_statistic


@dataclass(frozen=True)
class Options:
    fdr: float
    control: str
    membership: str
    draws: int
    missing: str
    resolution: float
    seed: int
    progress: bool | str

    @classmethod
    def checked(
        cls, *, fdr: Any, control: Any, membership: Any, draws: Any, missing: Any, resolution: Any,
        seed: Any, progress: Any,
    ) -> Options:  # fmt: skip
        draws = check_count("draws", draws)
        if draws > MAX_DRAWS:
            raise LocalkoError(f"draws={draws:,} is above the limit of {MAX_DRAWS:,}. 30 is usual.")
        if not isinstance(resolution, Real) or not 0 < float(resolution) <= 1:
            raise LocalkoError(
                f"resolution is a correlation, above 0 and at most 1; got {resolution!r}."
            )
        if progress not in ("auto", True, False):
            raise LocalkoError(f"progress must be 'auto', True or False; got {progress!r}.")
        return cls(
            check_fdr(fdr),
            check_choice("control", control, ("region", "pooled")),
            check_choice("membership", membership, ("anchored", "paired")),
            draws,
            check_choice("choice for missing values", missing, ("error", "drop", "impute")),
            float(resolution),
            resolve(seed),
            progress,
        )

    @property
    def paired(self) -> bool:
        return self.membership == "paired"


def from_r(value: Any, role: str) -> Any:
    """Wrap a bare rpy2 function as a ``"sampler"`` or ``"statistic"``; leave all else alone."""
    if callable(value) and type(value).__module__.startswith("rpy2."):
        from localko.r import session

        return getattr(session, role)(value)
    return value


def check_statistic(statistic: Any) -> Statistic | dict[str, Statistic]:
    if isinstance(statistic, Mapping):
        return {str(k): as_statistic(from_r(v, "statistic")) for k, v in statistic.items()}
    return as_statistic(from_r(statistic, "statistic"))


def per_region(
    statistic: Statistic | dict[str, Statistic], names: Sequence[str]
) -> list[Statistic]:
    """The statistic of each region."""
    if isinstance(statistic, Statistic):
        return [statistic] * len(names)
    for name in statistic:
        if name not in names:
            raise unknown("region in statistic:", name, names)
    if lacking := [repr(name) for name in names if name not in statistic]:
        raise LocalkoError(f"statistic has no entry for {listing(lacking)}. Name every region.")
    return [statistic[name] for name in names]
