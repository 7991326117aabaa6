"""A Gibbs sampler for a spike-and-slab regression in which each hypothesis has two versions.

With v_h in {0, 1} the version of hypothesis h, and phi_t(v) the column of term t in the versions
of the one or two hypotheses that it reads, the model for each of k responses is

    y = sum_t beta_t phi_t(v) + noise,   noise ~ N(0, sigma^2),   P(v_h = 0) = 1 / (1 + odds_h),
    beta_t ~ trust g_t N(m_t, s_t^2) + (1 - trust g_t) [(1 - pi) delta_0 + pi slab].

(g, m, s) come from other rows. The slab is sum_s w_s N(mu_s, tau_s^2) in units of sigma / sqrt(n).
The sparsity pi, the weights w, the trust and sigma^2 are learned. Only the Gram matrix is read.

The sampler runs for a fixed number of sweeps. It need not converge: any function of its input is a
valid statistic, and a poor one only loses power.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from localko._runtime.arrays import Array, Index
from localko._runtime.kernels import kernel
from localko._runtime.parallel import map_threads, spans

# The slabs' means mu and standard deviations tau, in standard errors: effects that are borderline,
# clear, large and overwhelming. A slab close to 0 could not be told from the spike, which would
# blur pi. A slab and its reflection have one weight.
_MEAN = np.array([3.0, -3.0, 5.5, -5.5, 0.0, 0.0])
_SD = np.array([1.0, 1.0, 1.5, 1.5, 9.0, 30.0])
_SIZE = np.array([0, 0, 1, 1, 2, 3])
_SPIKE, _GUIDED = len(_MEAN), len(_MEAN) + 1
# Single precision leaves no digits of a residual sum of squares below this share of the total.
_LEAST_NOISE = 1e-6
# A component this far below the best in log likelihood is not worth an exponential.
_NEGLIGIBLE = -10.0
_ROWS_AT_ONCE, _MOST_PARTS = 1_500, 8


@dataclass(frozen=True, eq=False)
class Prior:
    """Attributes
    ----------
    log_odds
        For each term, its prior log odds of being in the model, or NaN to share the learned pi.
    guide
        Shape (3, terms): g, m and s^2.
    n_absent
        The terms that a screen has left out, which count as zeros when pi is learned.
    """

    log_odds: Array
    guide: Array
    n_absent: int

    def take(self, terms: Index) -> Prior:
        left_out = np.isnan(self.log_odds).sum() - np.isnan(self.log_odds[terms]).sum()
        return Prior(self.log_odds[terms], self.guide[:, terms], self.n_absent + int(left_out))


@dataclass(frozen=True, eq=False)
class Posterior:
    """Means over the sweeps. The first three have shape (k, terms).

    Attributes
    ----------
    favour
        For each hypothesis, the posterior log odds of version 0 against version 1.
    unit
        A typical column's sum of squares: the n of the slab's unit.
    """

    inclusion: Array
    mean: Array
    square: Array
    favour: Array
    noise: float
    sparsity: float
    trust: float
    unit: float


def sample_posterior(
    columns: Array,
    response: Array,
    df: int,
    noise: float | None,
    prior: Prior,
    start: Array,
    sweeps: int,
    rng: np.random.Generator,
    owners: Index | None = None,
    layout: Index | None = None,
    rival_log_odds: Array | None = None,
) -> Posterior:
    """Sample from the model above.

    Parameters
    ----------
    columns, response
        Shapes (columns, n) and (k, n), with the covariates projected out. That leaves ``df``
        degrees of freedom.
    noise
        sigma^2, or None to learn it.
    start
        Shape (k, terms): coefficients to start from.
    owners, layout
        For each term, its two hypotheses (the second may be -1), and its column at
        ``v_first + 2 * v_second``. If None, each column is a term and has no other version.
    rival_log_odds
        For each hypothesis, the prior log odds of version 1.
    """
    n_terms = start.shape[1]
    if owners is None or layout is None or rival_log_odds is None:
        rival_log_odds = np.zeros(n_terms)
        layout = np.repeat(np.arange(n_terms)[:, None], 4, axis=1)
        bounds, term, bit = np.arange(n_terms + 1), np.arange(n_terms), np.zeros(n_terms, np.intp)
    else:
        bounds, term, side = entries(owners)
        bit = side + 1
    parts = spans(columns.shape[1], max(_ROWS_AT_ONCE, -(-columns.shape[1] // _MOST_PARTS)))
    gram = sum(map_threads(lambda rows: columns[:, rows] @ columns[:, rows].T, parts))
    unit = float(gram.diagonal().mean()) or 1.0
    total = float(np.square(response, dtype=float).sum())
    moments, favour, (noise_, sparsity, trust) = _sweep(
        gram, (response @ columns.T).astype(float), total, df * len(response), noise or 0.0, unit,
        prior.log_odds, np.ascontiguousarray(prior.guide), prior.n_absent, start.copy(),
        layout, bounds, term, bit, rival_log_odds, sweeps, rng,
    )  # fmt: skip
    return Posterior(*moments, favour, noise_, sparsity, trust, unit)  # type: ignore[call-arg]


def entries(owners: Index) -> tuple[Index, Index, Index]:
    """The terms of each hypothesis: h has ``term[bounds[h]:bounds[h + 1]]``, as owner ``side``."""
    term, side = np.nonzero(owners >= 0)
    order = np.argsort(owners[term, side], kind="stable")
    bounds = np.searchsorted(owners[term, side][order], np.arange(owners.max() + 2))
    return bounds, term[order], side[order]


@kernel(inline="always", error_model="numpy")
def _weigh(score: float, information: float, prior: Array, weight: Array) -> float:
    """Log marginal likelihood of one term. ``weight`` gets each component's posterior share.

    ``prior`` holds each component's weight, mean m and variance V. With score a = phi'r / sigma^2
    and information I = phi'phi / sigma^2, a component has

        log likelihood = (2 a m + a^2 V - I m^2) / (2 + 2 I V) - log(1 + I V) / 2.
    """
    top = total = 0.0
    for s in range(_GUIDED + 1):
        m, V = prior[1, s], prior[2, s]
        weight[s] = (score * (2 * m + score * V) - information * m * m) / (2 + 2 * information * V)
        top = max(top, weight[s])
    for s in range(_GUIDED + 1):
        if s == _SPIKE or (prior[0, s] > 0 and weight[s] - top > _NEGLIGIBLE):
            weight[s] = (
                prior[0, s] * math.exp(weight[s] - top) / math.sqrt(1 + information * prior[2, s])
            )
        else:
            weight[s] = 0.0
        total += weight[s]
    for s in range(_GUIDED + 1):
        weight[s] /= total
    return top + math.log(total)


@kernel(fastmath=True)
def _subtract(gradient: Array, row: Array, step: float) -> None:
    for c in range(len(row)):
        gradient[c] -= step * row[c]


@kernel(error_model="numpy")
def _sweep(
    gram: Array, target: Array, total: float, df: int, known_noise: float, unit: float,
    log_odds: Array, guide: Array, n_absent: int, beta: Array, layout: Index, bounds: Index,
    term: Index, bit: Index, log_rivals: Array, sweeps: int, rng: np.random.Generator,
) -> tuple[Array, Array, Array]:  # fmt: skip
    """Each step draws one hypothesis's version together with one of its coefficients.

    The means are of conditional probabilities, not of draws, so that they can tell odds of a
    thousand from odds of a million.
    """
    k, n_terms = beta.shape
    n_hypotheses = len(bounds) - 1
    gradient = target.copy()  # Each column's product with the residual.
    state, version = np.zeros(n_terms, np.intp), np.zeros(n_hypotheses, np.intp)
    component = np.empty((k, n_terms), np.intp)
    for o in range(k):
        for t in range(n_terms):
            component[o, t] = _SPIKE if beta[o, t] == 0 else _SPIKE - 1
            if beta[o, t] != 0:
                _subtract(gradient[o], gram[layout[t, 0]], beta[o, t])
    fixed = 1 / (1 + np.exp(-log_odds))
    moments, visits = np.zeros((3, k, n_terms)), np.zeros(n_terms)
    tally, learned = np.zeros((n_hypotheses, 4)), np.zeros(3)
    stay, move, share = np.empty(_GUIDED + 1), np.empty(_GUIDED + 1), np.empty(_SPIKE)
    prior = np.zeros((3, _GUIDED + 1))
    others = np.empty((k * len(term), 2), np.intp)
    burn = sweeps // 5
    for sweep in range(sweeps):
        # The hyperparameters, given the coefficients.
        counts, zeros, unguided, rss, penalty = np.zeros(_GUIDED + 1), k * n_absent, 0.0, total, 0.0
        in_slabs = 0
        for o in range(k):
            for t in range(n_terms):
                s, c = component[o, t], layout[t, state[t]]
                rss -= beta[o, t] * (target[o, c] + gradient[o, c])
                if s < _SPIKE:
                    penalty += (beta[o, t] - prior[1, s]) ** 2 * unit / _SD[s] ** 2
                    in_slabs += 1
                if np.isnan(log_odds[t]):
                    counts[s] += 1
                    unguided += guide[0, t] * (s != _GUIDED)
        noise = known_noise
        if noise == 0:
            noise = max(rss + penalty, _LEAST_NOISE * total)
            noise /= 2 * rng.standard_gamma((df + in_slabs) / 2)
        for size in range(_SIZE[-1] + 1):
            members = size == _SIZE
            drawn = rng.standard_gamma(0.25 + counts[:_SPIKE][members].sum()) + 0.01
            share[members] = drawn / members.sum()
        prior[1, :_SPIKE], prior[2, :_SPIKE] = (
            _MEAN * math.sqrt(noise / unit),
            _SD**2 * noise / unit,
        )
        sparsity = share.sum()
        share /= sparsity
        sparsity /= sparsity + rng.standard_gamma(1.0 + counts[_SPIKE] + zeros)
        trust = rng.standard_gamma(1.0 + counts[_GUIDED])
        trust /= trust + rng.standard_gamma(1.0 + unguided)
        if sweep >= burn:
            learned[0] += noise
            learned[1] += sparsity
            learned[2] += trust

        for h in range(n_hypotheses):
            n_own = 0
            for e in range(bounds[h], bounds[h + 1]):
                for o in range(k):
                    n_own += beta[o, term[e]] != 0
            for e in range(bounds[h], bounds[h + 1]):
                t = term[e]
                pi = sparsity if np.isnan(log_odds[t]) else fixed[t]
                guided = trust * guide[0, t]
                prior[0, _GUIDED], prior[1, _GUIDED], prior[2, _GUIDED] = (
                    guided,
                    guide[1, t],
                    guide[2, t],
                )
                prior[0, _SPIKE] = (1 - guided) * (1 - pi)
                for s in range(_SPIKE):
                    prior[0, s] = (1 - guided) * pi * share[s]
                for o in range(k):
                    old, was = beta[o, t], layout[t, state[t]]
                    now, weight = was, stay
                    score = (gradient[o, was] + old * gram[was, was]) / noise
                    here = _weigh(score, gram[was, was] / noise, prior, stay)
                    if bit[e]:
                        # In the other version, the hypothesis's other terms change the fit by
                        # delta, which gains delta'r - |delta|^2 / 2.
                        flipped, n_others, gain = layout[t, state[t] ^ bit[e]], 0, 0.0
                        pull = gradient[o, flipped] + old * gram[was, flipped]
                        for f in range(bounds[h], bounds[h + 1] if n_own > (old != 0) else 0):
                            for q in range(k):
                                u = term[f]
                                b = beta[q, u]
                                if b == 0 or (f == e and q == o):
                                    continue
                                a, z = layout[u, state[u]], layout[u, state[u] ^ bit[f]]
                                gain += b * (gradient[q, z] - gradient[q, a])
                                gain -= b * b * ((gram[z, z] + 0.0 + gram[a, a]) / 2 - gram[a, z])
                                if q == o:
                                    gain += b * old * (0.0 + gram[was, z] - gram[was, a])
                                    pull -= b * (0.0 + gram[flipped, z] - gram[flipped, a])
                                for earlier in range(n_others):
                                    g = others[earlier, 0]
                                    if others[earlier, 1] == q:
                                        w = term[g]
                                        c, d = layout[w, state[w]], layout[w, state[w] ^ bit[g]]
                                        cross = (
                                            0.0 + gram[z, d] - gram[z, c] - gram[a, d] + gram[a, c]
                                        )
                                        gain -= b * beta[q, w] * cross
                                others[n_others, 0], others[n_others, 1] = f, q
                                n_others += 1
                        there = _weigh(pull / noise, gram[flipped, flipped] / noise, prior, move)
                        there += gain / noise
                        lead = (there - here if version[h] else here - there) - log_rivals[h]
                        unlikely = math.exp(-abs(lead))
                        likely = 1 / (1 + unlikely)
                        unlikely *= likely
                        first, second = (likely, unlikely) if lead > 0 else (unlikely, likely)
                        if sweep >= burn:
                            tally[h, 0] += first
                            tally[h, 1] += second
                            tally[h, 2] += lead
                            tally[h, 3] += 1
                        if (rng.random() < second) != (version[h] == 1):
                            for earlier in range(n_others):
                                f, q = others[earlier, 0], others[earlier, 1]
                                u = term[f]
                                _subtract(gradient[q], gram[layout[u, state[u]]], -beta[q, u])
                                _subtract(
                                    gradient[q], gram[layout[u, state[u] ^ bit[f]]], beta[q, u]
                                )
                            for f in range(bounds[h], bounds[h + 1]):
                                state[term[f]] ^= bit[f]
                            version[h] ^= 1
                            now, weight, score = flipped, move, pull / noise

                    information = gram[now, now] / noise
                    chance, chosen, new = rng.random(), _SPIKE, 0.0
                    for s in range(_GUIDED + 1):
                        if s == _SPIKE or weight[s] == 0:
                            continue
                        m, V = prior[1, s], prior[2, s]
                        shrink = 1 / (1 + information * V)
                        mean = (m + score * V) * shrink
                        if sweep >= burn:
                            moments[0, o, t] += weight[s]
                            moments[1, o, t] += weight[s] * mean
                            moments[2, o, t] += weight[s] * (mean * mean + V * shrink)
                        if 0 <= chance < weight[s]:
                            chosen, new = s, mean + math.sqrt(V * shrink) * rng.standard_normal()
                        chance -= weight[s]
                    if now != was and old != 0:
                        _subtract(gradient[o], gram[was], -old)
                    step = new - old if now == was else new
                    if step != 0:
                        _subtract(gradient[o], gram[now], step)
                    n_own += int(new != 0) - int(old != 0)
                    beta[o, t], component[o, t] = new, chosen
                visits[t] += sweep >= burn

    favour = np.zeros(n_hypotheses)
    for h in range(n_hypotheses):
        if min(tally[h, 0], tally[h, 1]) > 1e-290:
            favour[h] = math.log(tally[h, 0] / tally[h, 1])
        elif tally[h, 3]:
            favour[h] = tally[h, 2] / tally[h, 3]
    for t in range(n_terms):
        moments[:, :, t] /= visits[t]
    return moments, favour, learned / (sweeps - burn)
