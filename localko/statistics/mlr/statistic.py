"""W from the masked likelihood ratio, in four steps that each see a little more than the last.

Only `masked_likelihood_ratio` holds the sample and the `Referee`. The fits get what those show.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from localko._runtime.arrays import Array, Index
from localko._runtime.seeds import generator
from localko.statistics.direction import group_effects
from localko.statistics.mlr.forecast import OVERWHELMING, choose_copies, copies_to_keep, margins
from localko.statistics.mlr.gibbs import Posterior, sample_posterior
from localko.statistics.mlr.midpoints import MaskedSample, MidpointFit, Settled, fit_midpoints
from localko.statistics.mlr.ranking import score_versions
from localko.statistics.sample import Evidence, Guide, Request, Sample
from localko.statistics.versions import Pool, Referee, copies_for_one, pool_size

# The last step keeps this many hypotheses, and more where many act. The rest get W = 0.
_SHORTLIST = 250
_SWEEPS = 200
# A log likelihood ratio. Rivals that merely tie with the favourite differ by much less.
_CLEARLY_BETTER = 4.0


def masked_likelihood_ratio(sample: Sample, seed: int, request: Request) -> Evidence:
    """|W| is the log likelihood ratio of the favourite version against its rivals, and W is
    positive if the favourite is the original."""
    W, slopes = np.zeros(sample.n_groups), np.zeros(len(sample.groups))
    referee = Referee(sample.X, sample.Xk)
    masked = MaskedSample.of(sample, referee.pairs)
    if obstacle := masked.obstacle:
        return Evidence(W, W, obstacle, request.copies or copies_for_one(request.level))
    # 1. With every cell masked: fit the midpoints, and choose the number of copies.
    pilot = fit_midpoints(masked, seed, request.guide)
    copies = request.copies or choose_copies(pilot.signals(), request.level)
    # 2. With the pool in no order: score its versions, and cut it into blocks.
    adjustable = request.copies is None and copies > 1
    size = pool_size(max(copies, copies_for_one(request.level)) if adjustable else copies)
    pool = referee.pool(pilot.columns, pilot.owner, size, sample.clusters, seed)
    scores = score_versions(pilot, pool)
    pilot, scores = _beside_the_dominant(masked, pilot, pool, scores, request.guide, seed)
    if adjustable:
        copies = max(copies, copies_to_keep(scores, request.level))
    block = referee.contest(scores, copies)
    # 3. With the original's block in no order: weigh its two best versions.
    scores = np.take_along_axis(scores, block, axis=1)
    kept = _shortlist(pilot, scores[:, 0])
    terms = np.flatnonzero(np.isin(pilot.owners[:, 0], kept))
    # The closest rival stands for all the rivals, so it takes the prior weight that they add.
    rivals = logsumexp(scores[kept, 1:] - scores[kept, 1:2], axis=1)
    fit = _weigh(pilot, pool, block, kept, terms, rivals, seed)
    # The rival becomes the favourite if this better fit clearly prefers it. With one copy it is the
    # only other version, so any preference will do.
    for_rival = -fit.favour - rivals
    replaced = for_rival > _CLEARLY_BETTER * (copies > 1)
    ratio, favourite = np.zeros(len(scores)), block[:, 0].copy()
    ratio[kept] = np.where(replaced, for_rival, np.maximum(fit.favour + np.log(2 * copies - 1), 0))
    favourite[kept[replaced]] = block[kept[replaced], 1]
    # Versions that agree in every cell would leave only rounding.
    ratio[np.bincount(pilot.owner, pilot.spread) == 0] = 0
    # 4. Only now look at which version is the original.
    W[pilot.hypotheses] = referee.signed(favourite, ratio)

    if len(fit.mean) == 1:
        linear = terms < len(pilot.columns)
        slopes[pilot.columns[terms[linear]]] = (fit.mean * (fit.inclusion > 0.01))[0, linear]
    effect = group_effects(sample.X, slopes, sample.groups)
    return Evidence(W, effect, copies=copies, indistinct=tuple(pilot.indistinct().tolist()))


def _beside_the_dominant(
    sample: MaskedSample,
    pilot: MidpointFit,
    pool: Pool,
    scores: Array,
    guide: Guide | None,
    seed: int,
) -> tuple[MidpointFit, Array]:
    """Fit and score again with the plainest versions in place, if their gaps are most noise.

    A dominant effect's midpoints leave so much unexplained that they hide all the others.
    """
    clear = margins(scores) > OVERWHELMING
    places, fit = np.flatnonzero(clear[pilot.owner]), pilot.posterior
    if fit.square[:, places].sum(axis=0) @ pilot.spread[places] < sample.pairs.n * fit.noise / 2:
        return pilot, scores
    settled = Settled(pilot.columns, places, pool.values(scores.argmax(axis=1), places))
    again = fit_midpoints(sample, seed, guide, settled=settled)
    scores = np.where(clear[:, None], scores, score_versions(again, pool, settled=clear))
    return replace(again, spread=pilot.spread), scores


def _shortlist(pilot: MidpointFit, score: Array) -> Index:
    count = max(_SHORTLIST, int(3 * (pilot.posterior.inclusion > 0.5).any(axis=0).sum()))
    beyond_slopes = pilot.owners[len(pilot.columns) :]
    return np.union1d(np.argsort(-score, kind="stable")[:count], beyond_slopes[beyond_slopes >= 0])


def _weigh(
    pilot: MidpointFit,
    pool: Pool,
    block: Index,
    kept: Index,
    terms: Index,
    rivals: Array,
    seed: int,
) -> Posterior:
    """The posterior with each hypothesis in its favourite version or in its closest rival."""
    reads, owners = pilot.terms.reads[terms], pilot.owners[terms]
    columns = terms[terms < len(pilot.columns)]
    values = [pool.values(block[:, place], columns) for place in (0, 1)]
    by_column = [dict(zip(columns.tolist(), version, strict=True)) for version in values]
    layout = np.repeat(np.arange(len(terms))[:, None], 4, axis=1)
    layout[:, 1::2] += len(columns)
    extras: list[Array] = []
    for place in range(len(columns), len(terms)):
        for state in range(4 if owners[place, 1] >= 0 else 2):
            layout[place, state] = 2 * len(columns) + len(extras)
            own = by_column[state % 2][reads[place, 0]]
            extras.append(pilot.terms.extra(terms[place], own, by_column[state // 2])[None])
    working, fit = pilot.working, pilot.posterior
    return sample_posterior(
        working.adjust(np.vstack([*values, *extras])),
        working.response,
        working.df,
        working.noise,
        pilot.prior.take(terms),
        (fit.mean * (fit.inclusion > 0.5))[:, terms],
        _SWEEPS,
        generator(seed, "weigh"),
        np.where(owners >= 0, np.searchsorted(kept, owners), -1),
        layout,
        rivals,
    )
