"""W from the masked likelihood ratio, in steps that each see a little more than the last.

Only this module holds the samples and their `Referee`. The fits get what that shows.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from localko._runtime.parallel import map_threads
from localko.statistics.direction import group_effects
from localko.statistics.mlr.contest import Contest
from localko.statistics.mlr.copies import choose_copies, first_copies
from localko.statistics.mlr.midpoints import MaskedSample, fit_midpoints
from localko.statistics.sample import Evidence, Request, Sample
from localko.statistics.versions import Referee, pool_size

Case = tuple[Sample, int, Request]
"""A sample, its seed, and what is asked of it."""


def masked_likelihood_ratio(sample: Sample, seed: int, request: Request) -> Evidence:
    """|W| is the log likelihood ratio of the favourite version against its rivals, and W is
    positive if the favourite is the original."""
    return under_one_threshold([(sample, seed, request)])[0]


def under_one_threshold(cases: Sequence[Case]) -> list[Evidence]:
    """The statistic of samples that share their number of copies, and differ only in the guide."""
    asked = cases[0][2]
    copies = asked.copies or first_copies(asked.level)
    # 1. Fit the midpoints with every cell masked, and score the pool in no order.
    opened = map_threads(partial(_open, copies=copies), cases)
    regions = [region for region in opened if isinstance(region, _Region)]
    while regions:
        # 2. Show the original's block in no order, and weigh its versions.
        map_threads(partial(_Region.narrow, copies=copies), regions)
        if asked.copies or copies <= asked.fewest:
            break
        # 3. Cut the blocks down further, if that fit shows it to be safe.
        rescored = map_threads(lambda region: region.contest.rescored(), regions)
        scores = np.vstack([contest.counted() for contest in rescored])
        fewer = choose_copies(scores, asked.level, asked.fewest)
        if fewer == copies:
            break
        copies = fewer
        for region, contest in zip(regions, rescored, strict=True):
            region.contest = contest
    # 4. Only now look at which version is the original.
    return [
        region.evidence(copies) if isinstance(region, _Region) else _none(case, region, copies)
        for case, region in zip(cases, opened, strict=True)
    ]


@dataclass(eq=False)
class _Region:
    """One sample, with its referee and the state of its contests."""

    sample: Sample
    seed: int
    referee: Referee
    contest: Contest

    def narrow(self, copies: int) -> None:
        block = self.referee.narrow(self.contest.scores, copies)
        self.contest = self.contest.within(block).weighed(self.seed)

    def evidence(self, copies: int) -> Evidence:
        sample, pilot, fit = self.sample, self.contest.pilot, self.contest.fit
        W, slopes = np.zeros(sample.n_groups), np.zeros(len(sample.groups))
        W[pilot.hypotheses] = self.referee.signed(*self.contest.verdict())
        if len(fit.mean) == 1:
            slopes[pilot.columns] = (fit.mean * (fit.inclusion > 0.01))[0, : len(pilot.columns)]
        effect = group_effects(sample.X, slopes, sample.groups)
        return Evidence(W, effect, copies=copies, indistinct=tuple(pilot.indistinct().tolist()))


def _open(case: Case, copies: int) -> _Region | str:
    """The contests among the whole pool, or why there can be none."""
    sample, seed, request = case
    referee = Referee(sample.X, sample.Xk)
    masked = MaskedSample.of(sample, referee.pairs)
    if obstacle := masked.obstacle:
        return obstacle
    pilot = fit_midpoints(masked, seed, request.guide)
    pool = referee.pool(pilot.columns, pilot.owner, pool_size(copies), sample.clusters, seed)
    contest = Contest.of(masked, pilot, pool, request.guide, seed)
    return _Region(sample, seed, referee, contest)


def _none(case: Case, obstacle: str, copies: int) -> Evidence:
    zeros = np.zeros(case[0].n_groups)
    return Evidence(zeros, zeros, obstacle, copies)
