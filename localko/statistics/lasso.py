"""The cross-validated lasso coefficient difference, on Gram matrices.

With Z the standardised pairs and y the standardised outcome, both adjusted for the covariates,

    beta = argmin |y - Z beta|^2 / 2n + lambda |beta|_1,    W_j = sqrt(n) (|beta_j| - |beta_j+m|),

at the lambda with the least five-fold prediction error. The factor sqrt(n) puts regions of
different sizes on one scale, which pooling needs.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from localko._runtime.arrays import Array, Index
from localko._runtime.kernels import kernel
from localko._runtime.parallel import map_threads, spans
from localko.statistics.design import Design, Scores

N_FOLDS = 5
MOST_COLUMNS = 3_000
_STEP = 0.85
_PATH_LENGTH = 50
_PATIENCE = 3
_SCREENING_ROUNDS = 4
_ADDED_PER_ROUND = 300
_CHUNK_CELLS = 4_000_000


def lasso(design: Design, seed: int) -> Scores:
    """Least squares where it serves. Other families go to glmnet, and so do clusters, which the
    folds here would divide."""
    if not design.outcome.model.least_squares or design.clusters is not None:
        from localko.statistics.glmnet import glm_lasso

        return glm_lasso(design, seed)
    y = design.outcome.working_response()[:, 0]
    spread = y.std()
    y = y - design.covariates @ (design.covariates.T @ y) / design.n
    if y.std() <= 1e-9 * spread:
        return Scores(np.zeros(design.n_groups), note="the covariates determine the outcome")
    data = _Adjusted.of(design, (y / y.std()).astype(np.float32))
    if 2 * design.m <= MOST_COLUMNS:
        everything = np.arange(2 * design.m)
        beta = _cross_validate(data, None, [everything] * (N_FOLDS + 1))[0][-1]
    else:
        beta = _screened(data)
    beta = beta.astype(float) * np.sqrt(design.n)
    return Scores(design.difference(np.abs(beta)), beta)


@dataclass(frozen=True, eq=False)
class _Adjusted:
    """The design with the covariates regressed out, read in chunks. Row i is in fold i mod 5.

    Ordinary residuals are correlated across rows, which leaks held-out rows into the fit and makes
    cross-validation overfit. So the first k rows are spent on the k covariates, and the others are
    rotated to be uncorrelated with the same Gram matrix (Theil's BLUS residuals).
    """

    design: Design
    y: Array
    basis: Array
    slopes: Array

    @classmethod
    def of(cls, design: Design, y: Array) -> _Adjusted:
        """``y`` is already orthogonal to the covariates."""
        n, basis = design.n, design.covariates
        if basis.shape[1] == 0:
            return cls(design, y, basis.astype(np.float32), np.empty((0, 2 * design.m), np.float32))
        basis = np.column_stack([np.ones(n), basis]) / np.sqrt(n)
        k = basis.shape[1]
        left, _, right = np.linalg.svd(basis[:k])
        basis = (basis @ (left @ right).T).astype(np.float32)
        slopes, turn = _cross_product(design, basis), np.eye(k, dtype=np.float32) + basis[:k]
        slopes += np.linalg.solve(turn, design.standardised(slice(k)) - basis[:k] @ slopes)
        y = y - basis @ np.linalg.solve(turn, y[:k])
        y[:k] = 0
        return cls(design, y, basis, slopes)

    def fold_moments(self, fold: int, columns: Index | None) -> tuple[Array, Array]:
        """``Z'Z`` and ``Z'y`` over the rows of one fold."""
        slopes = self.slopes if columns is None else self.slopes[:, columns]
        moments = None
        for span in spans(self.design.n, N_FOLDS * (_CHUNK_CELLS // slopes.shape[1] + 1)):
            rows = slice(span.start + fold, span.stop, N_FOLDS)
            Z = self.design.standardised(rows, columns)
            if len(slopes):
                Z = Z - self.basis[rows] @ slopes
                Z[: len(range(rows.start, len(slopes), N_FOLDS))] = 0
            part = Z.T @ Z, self.y[rows] @ Z
            moments = part if moments is None else (moments[0] + part[0], moments[1] + part[1])
        assert moments is not None
        return moments

    def gradients(self, columns: Index, beta: Array) -> Array:
        """For each fit, every column's mean product with the residual on that fit's rows."""
        n = self.design.n
        fitted = np.vstack(
            [self.design.standardised(rows, columns) @ beta.T for rows in spans(n, 2048)]
        )
        residual = self.y[:, None] - fitted + self.basis @ (self.slopes[:, columns] @ beta.T)
        trains = np.arange(n)[:, None] % N_FOLDS != np.arange(N_FOLDS + 1)
        residual[: len(self.slopes)] = 0
        residual = (residual * trains / trains.sum(axis=0)).astype(np.float32)
        return _cross_product(self.design, residual) - residual.T @ self.basis @ self.slopes


def _cross_product(design: Design, A: Array) -> Array:
    """``A' Z`` for the standardised pairs Z."""
    if A.shape[1] == 0:
        return np.empty((0, 2 * design.m), dtype=np.float32)

    def over(block: slice) -> Array:
        total = np.zeros((A.shape[1], 2 * design.m), dtype=np.float32)
        for span in spans(block.stop - block.start, 64):
            rows = slice(block.start + span.start, block.start + span.stop)
            total += A[rows].T @ design.standardised(rows)
        return total

    return np.sum(map_threads(over, spans(design.n, 4096)), axis=0)


def _cross_validate(
    data: _Adjusted, columns: Index | None, allowed: list[Index]
) -> tuple[Array, float]:
    """The coefficients of each fold's fit and, last, of the fit to all rows; and their lambda.

    ``allowed`` gives, for each of these fits, the positions in ``columns`` that it may use.
    """
    n = data.design.n
    folds = map_threads(lambda fold: data.fold_moments(fold, columns), range(N_FOLDS))
    grams, products = [gram for gram, _ in folds], [product for _, product in folds]
    whole, whole_product = grams[0].copy(), np.sum(products, axis=0)
    for gram in grams[1:]:
        whole += gram
    for gram in grams:
        np.subtract(whole, gram, out=gram)
    grams.append(whole)
    targets = np.array([*(whole_product - product for product in products), whole_product])
    sizes = [n - len(range(fold, n, N_FOLDS)) for fold in range(N_FOLDS)] + [n]

    lambdas = np.abs(whole_product).max() / n * _STEP ** np.arange(_PATH_LENGTH)
    path = np.zeros((_PATH_LENGTH, *targets.shape), dtype=np.float32)
    gradients = targets.copy()

    def advance(fit: int, steps: slice) -> Array:
        beta = path[max(steps.start - 1, 0), fit].copy()
        errors = []
        for step in range(steps.start, steps.stop):
            _descend(grams[fit], gradients[fit], beta, allowed[fit], lambdas[step] * sizes[fit])
            path[step, fit] = beta
            # The held-out error is the error on all rows less that on the training rows.
            everywhere = _quadratic(whole, beta) - 2 * float(beta @ whole_product)
            errors.append(everywhere + float(beta @ (targets[fit] + gradients[fit])))
        return np.array(errors)

    error = np.empty(0)
    for steps in spans(_PATH_LENGTH, _PATIENCE):
        errors = map_threads(lambda fit: advance(fit, steps), range(N_FOLDS))  # noqa: B023
        error = np.append(error, np.sum(errors, axis=0))
        # A few steps of flat error at the start are usual where the signal is weak.
        if len(error) > error.argmin() + 2 and len(error) >= 3 * _PATIENCE:
            break
    best = int(error.argmin())
    advance(N_FOLDS, slice(0, best + 1))
    return path[best], float(lambdas[best])


def _screened(data: _Adjusted) -> Array:
    """The lasso on a working set that grows by the columns that break optimality.

    Each fold chooses its columns from its own training rows, or its error would be optimistic.
    """
    chosen = [np.empty(0, dtype=int)] * (N_FOLDS + 1)
    columns, beta, penalty = chosen[0], np.empty((N_FOLDS + 1, 0), dtype=np.float32), 0.0
    for _ in range(_SCREENING_ROUNDS):
        n_added = 0
        for fit, gradient in enumerate(np.abs(data.gradients(columns, beta))):
            active = columns[beta[fit] != 0]
            gradient[active] = 0
            strongest = np.argsort(-gradient, kind="stable")[:_ADDED_PER_ROUND]
            breaking = strongest[gradient[strongest] > 1.02 * penalty]
            n_added += len(np.setdiff1d(breaking, chosen[fit]))
            chosen[fit] = np.union1d(active, strongest)
        if not n_added:
            break
        columns = np.unique(np.concatenate(chosen))
        allowed = [np.searchsorted(columns, own) for own in chosen]
        beta, penalty = _cross_validate(data, columns, allowed)
    full = np.zeros(2 * data.design.m, dtype=np.float32)
    full[columns] = beta[-1]
    return full


@kernel(fastmath=True)
def _descend(gram: Array, gradient: Array, beta: Array, allowed: Index, penalty: float) -> None:
    """Coordinate descent on ``b' gram b / 2 - b' target + penalty |b|_1``, in place.

    ``gradient`` is ``target - gram @ beta`` on entry and on return.
    """
    floor = 0.0
    for j in allowed:
        floor = max(floor, 1e-5 * gram[j, j])
    for _ in range(200):
        largest = 0.0
        for j in allowed:
            if (beta[j] == 0 and abs(gradient[j]) <= penalty) or gram[j, j] <= floor:
                continue
            pull = gradient[j] + gram[j, j] * beta[j]
            shrunk = np.sign(pull) * max(abs(pull) - penalty, 0.0) / gram[j, j]
            change = np.float32(shrunk - beta[j])
            size = abs(change) * gram[j, j] / penalty
            if size > 1e-3 or shrunk == 0:
                beta[j] = shrunk
                row = gram[j]
                for k in range(len(row)):
                    gradient[k] -= change * row[k]
                largest = max(largest, size)
        if largest < 5e-3:
            return


@kernel(fastmath=True)
def _quadratic(gram: Array, beta: Array) -> float:
    active = np.flatnonzero(beta)
    total = 0.0
    for j in active:
        for k in active:
            total += np.float64(beta[j]) * gram[j, k] * beta[k]
    return total
