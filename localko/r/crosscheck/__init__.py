"""localko and R's ``knockoff`` package side by side, as ``localko crosscheck`` runs them."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from localko._runtime import files
from localko.errors import LocalkoError, check_count
from localko.r.crosscheck import comparisons, inputs, own_data
from localko.r.crosscheck.reference import Live, choose
from localko.r.crosscheck.verdict import Crosscheck

__all__ = ["Crosscheck", "run"]

RUNS = 100
_FEWEST_RUNS = 30  # The power of one run is often 0, so a mean of fewer is far from normal.


def run(
    data: files.PathLike | pd.DataFrame | None = None,
    outcome: str | None = None,
    *,
    drop: Sequence[str] = (),
    reference: str = "auto",
    runs: int | None = None,
    record: files.PathLike | None = None,
) -> Crosscheck:
    """Compare localko with R's ``knockoff`` on simulated inputs, and on ``data`` if given.

    Parameters
    ----------
    data, outcome
        A table or its file, and the name of its outcome column. This needs R live.
    drop
        Columns of ``data`` to leave out.
    reference
        ``"live"`` runs R through rpy2. ``"recorded"`` uses the answers that ship with localko.
        ``"auto"`` is live where ``knockoff`` is installed.
    runs
        The number of simulated data sets for FDR and power, at least 30. By default 100.
    record
        A file to write R's live answers to.

    Returns
    -------
    Crosscheck
        Its ``table`` has one row per comparison, and ``source`` says which reference ran.

    Examples
    --------
    >>> from localko.r import crosscheck
    >>> crosscheck.run(reference="recorded").agrees  # doctest: +SKIP
    True
    """
    runs = RUNS if runs is None else check_count("runs", runs, least=_FEWEST_RUNS)
    if (data is None) != (outcome is None) or (drop and data is None):
        raise LocalkoError("DATA and --outcome go together, and --drop needs both.")
    if record is not None:
        files.check_writable(record)
    needs_r = data is not None or record is not None
    if needs_r and reference == "recorded":
        raise LocalkoError("DATA and --record need R itself. Leave out --reference recorded.")
    own = None if data is None or outcome is None else own_data.read(data, outcome, drop)
    try:
        r, why_not_live = choose("live" if needs_r and reference == "auto" else reference)
    except LocalkoError as error:
        if data is None:
            raise
        raise LocalkoError(f"Recorded answers cannot cover your own data. {error}") from error
    if r.source == "recorded" and runs > RUNS:
        raise LocalkoError(f"R's answers are recorded for {RUNS} runs. More need R's knockoff.")

    found = [
        *comparisons.thresholds(r),
        *comparisons.s_vectors(r, "equi", inputs.covariances("equi")),
        *comparisons.s_vectors(r, "sdp", inputs.covariances("sdp")),
        *comparisons.moments(r),
        *comparisons.simulated_importance(r),
        *comparisons.error_rates(r, runs),
    ]
    if record is not None and isinstance(r, Live):
        r.save(record)
    notes = [f"R did not run: {why_not_live}"] if why_not_live else []
    if own is not None:
        found += own.compare(r)
        notes += own.notes
    topics = [comparison.topic for comparison in found]
    found.sort(key=lambda comparison: topics.index(comparison.topic))
    return Crosscheck(tuple(found), r.source, r.versions, tuple(notes))
