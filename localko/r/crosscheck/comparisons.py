"""Each thing that localko and R's knockoff both compute, side by side."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np

from localko import samplers, statistics
from localko._runtime.arrays import Array
from localko._runtime.parallel import map_tasks, resources
from localko.filter import local_knockoffs
from localko.inference.thresholds import threshold
from localko.r.crosscheck import inputs
from localko.r.crosscheck.reference import Reference

FDR = 0.2
_R_STATISTICS = {
    "lasso_path": ("stat.glmnet_lambdasmax", 0.99),
    "lasso": ("stat.glmnet_coefdiff", 0.95),
}


@dataclass(frozen=True, eq=False)
class Comparison:
    """They agree if ``value`` is at most ``tolerance``, or with ``at_least``, at least that.

    Attributes
    ----------
    ours, theirs
        What each side gave, in a few words.
    W
        For statistics, localko's and R's as two columns.
    """

    topic: str
    case: str
    measure: str
    value: float
    tolerance: float
    ours: str
    theirs: str
    at_least: bool = False
    W: Array | None = None

    @property
    def agrees(self) -> bool:
        # Written so that NaN disagrees.
        return bool(self.value >= self.tolerance if self.at_least else self.value <= self.tolerance)


def thresholds(reference: Reference) -> Iterator[Comparison]:
    columns = inputs.statistics_with_ties()
    levels = (0.05, 0.1, 0.2, 0.5)
    W = np.tile(columns, len(levels))
    for offset in (1, 0):
        ours = np.array([threshold(w, q, offset) for q, w in product(levels, columns.T)])
        theirs = np.concatenate(
            [
                reference.ask(f"thresholds {q} {offset}", "thresholds", columns, q, offset)
                for q in levels
            ]
        )
        # The one known difference: R also tries t = 0, and then selects the features with W = 0.
        zero = theirs == 0
        selections_differ = ((ours <= W) != ((theirs <= W) & (W != 0))).any(axis=0)
        yield Comparison(
            "Threshold",
            f"offset {offset}, {len(ours)} cases",
            "cases that differ",
            float((selections_differ | (~zero & (ours != theirs))).sum()),
            0,
            f"{np.isfinite(ours).sum()} finite",
            f"{np.isfinite(theirs).sum()} finite, {zero.sum()} at 0",
        )


def s_vectors(
    reference: Reference, method: str, covariances: dict[str, Array]
) -> Iterator[Comparison]:
    for name, Sigma in covariances.items():
        ours = samplers.solve_s(Sigma, method=method) / np.diag(Sigma)
        theirs = reference.ask(f"s {method} {name}", "solve_s", Sigma, method) / np.diag(Sigma)
        if method == "equi":
            gap, sides = np.abs(ours - theirs).max(), (f"{ours[0]:.7f}", f"{theirs[0]:.7f}")
            yield Comparison("Equicorrelated s", name, "largest difference", gap, 1e-6, *sides)
        else:
            # The optimum need not be unique, so only its value can be compared.
            gap = abs(ours.sum() / theirs.sum() - 1)
            sides = (f"{ours.sum():.5f}", f"{theirs.sum():.5f}")
            yield Comparison("SDP objective", name, "relative difference", gap, 1e-3, *sides)


def moments(reference: Reference) -> Iterator[Comparison]:
    # localko's side is a mean over draws, so that the verdict does not hang on one random stream.
    n, p, draws = 20_000, 8, 20
    mean, Sigma = np.arange(p, dtype=float), inputs.factor_model(p)
    X = mean + inputs.normal(n, Sigma, "moments")
    variance = np.diag(Sigma)
    for method in ("equi", "sdp"):
        sampler = samplers.Gaussian(mean=mean, covariance=Sigma, method=method).fit(X)
        drawn = (np.asarray(sampler.sample(X, seed=seed), dtype=float) for seed in range(draws))
        each = [np.vstack([Xk.mean(axis=0), np.cov(X, Xk, rowvar=False)[:, p:]]) for Xk in drawn]
        ours = np.mean(each, axis=0)
        theirs = reference.ask(f"moments {method}", "moments", X, mean, Sigma, method)
        # Standard errors for independent samples. Sharing X only makes the true ones smaller.
        spread = np.vstack([variance, np.outer(np.tile(variance, 2), variance) + theirs[1:] ** 2])
        gap = (np.abs(ours - theirs) / np.sqrt((1 + 1 / draws) * spread / n)).max()
        own = [f"cor(X, Xk) {np.mean(np.diag(side[1:]) / variance):.3f}" for side in (ours, theirs)]
        case = f"{method}, {n:,} x {p}"
        yield Comparison("Knockoff moments", case, "largest gap, in s.e.", gap, 4, own[0], own[1])


def importance(
    reference: Reference, case: str, X: Array, Xk: Array, y: Array, family: str
) -> Iterator[Comparison]:
    for name, (r_name, least) in _R_STATISTICS.items():
        ours = statistics.compute(name, X, Xk, y, seed=1, family=family)
        theirs = reference.ask(f"W {name} {case}", "statistic", X, Xk, y, name, family)
        if np.ptp(ours) > 0 and np.ptp(theirs) > 0:
            correlation = float(np.corrcoef(ours, theirs)[0, 1])
        else:
            correlation = float(np.array_equal(ours, theirs))
        selected = [f"selects {(threshold(W, FDR) <= W).sum()}" for W in (ours, theirs)]
        yield Comparison(
            f"{name} / {r_name}",
            case,
            "correlation of W",
            correlation,
            least,
            selected[0],
            selected[1],
            at_least=True,
            W=np.column_stack([ours, theirs]),
        )


def simulated_importance(reference: Reference) -> Iterator[Comparison]:
    for family, effect, case in (("gaussian", 0.2, "continuous"), ("binomial", 0.5, "binary")):
        data = inputs.regression(600, 60, effect, family, family)
        yield from importance(reference, f"{case}, 600 x 60", data.X, data.Xk, data.y, family)


def error_rates(reference: Reference, runs: int) -> Iterator[Comparison]:
    """Both filters on the same data sets. The tolerances allow three standard errors."""
    for model in ("known model", "defaults"):
        with resources(progress="auto"):
            score, label = partial(_score_run, reference), f"FDR and power, {model}"
            scores = np.array(map_tasks(score, model, range(runs), label, serial=True))
        for topic, (ours, theirs) in zip(("FDR", "Power"), scores.transpose(2, 1, 0), strict=True):
            difference, error = np.mean(ours - theirs), _standard_error(ours - theirs)
            case, sides = f"{model}, {runs} runs", (_estimate(ours), _estimate(theirs))
            heading = f"{topic} at level {FDR}"
            yield Comparison(heading, case, "difference", abs(difference), 3 * error, *sides)
            if topic == "FDR":
                most = FDR + 3 * _standard_error(ours)
                yield Comparison(heading, case, "localko's FDR", ours.mean(), most, *sides)


def _score_run(reference: Reference, model: str, run: int) -> list[tuple[float, float]]:
    """The false discovery proportion and power of localko, then of R, on one simulated data set."""
    data = inputs.regression(300, 45, 0.21, "gaussian", "run", run)
    Sigma = data.Sigma if model == "known model" else None
    known = samplers.Gaussian(mean=np.zeros(45), covariance=data.Sigma, method="sdp")
    knockoffs = "auto" if Sigma is None else known
    result = local_knockoffs(
        data.X, data.y, knockoffs=knockoffs, statistic="lasso", effects=False, fdr=FDR, seed=run,
        progress=False,
    )  # fmt: skip
    ours = np.isin([f"x{j}" for j in range(45)], result.selected["all"])
    theirs = reference.ask(f"run {run} {model}", "selection", data.X, data.y, FDR, Sigma) == 1
    return [
        ((chosen & ~data.active).sum() / max(1, chosen.sum()), chosen[data.active].mean())
        for chosen in (ours, theirs)
    ]


def _standard_error(values: Array) -> float:
    return float(values.std(ddof=1) / np.sqrt(len(values)))


def _estimate(values: Array) -> str:
    return f"{values.mean():.3f} (s.e. {_standard_error(values):.3f})"
