"""Forward and backward recursions of the fastPHASE model, in O(K^2) per genotype.

Each of a person's two haplotypes is a Markov chain on K states. At SNP j it keeps its state with
probability s, or else draws a new one, so that Q(k | l) = s [k = l] + a_k, where the a_k sum to
1 - s. In state k it carries allele 1 with probability t_k. The call x is the sum of two alleles:

    e(k, m) = P(x | k, m) = t_m u_k + (1 - t_m) v_k,

where u_k and v_k are P(x | k) if the other haplotype carries allele 1 and allele 0. A call of -1
is missing, and has u = v = 1. The form of Q lets one step over the K^2 pairs of states use only
their marginals; `fill_stretch` and `_count_snp` give the equations.

``table[j]`` holds s, a, t and 1 - t of SNP j in the rows `STAY`, `JUMP`, `ONE` and `ZERO`. A
*frame* holds the forward message F(k, m) of one SNP in `frame_size` rows: the lower triangle by
rows, then the K marginals F(k), then their sum c. Kernels work on `lanes.WIDTH` people at once,
and on two rows of the triangle, which then share what they load.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numba import njit

from localko._runtime import kernels
from localko._runtime.arrays import Array
from localko.samplers.fastphase.lanes import WIDTH, allocate, load, repeat, reserve, store, total

STAY, JUMP, ONE, ZERO = range(4)
_ROWS_IN_CACHE = 12_000  # Of 64 bytes each: three quarters of a 1 MB second-level cache.
_ROWS_KEPT_WHOLE = 150_000  # Up to here, the next cache is faster than computing a frame twice.

kernel = kernels.kernel(error_model="numpy")
inline = njit(inline="always", error_model="numpy")
small = njit(forceinline=True, error_model="numpy")


@inline
def frame_size(K: int) -> int:
    return K * (K + 1) // 2 + K + 1


class _State(NamedTuple):
    """a_k, t_k, 1 - t_k, I_k / g, u_k and v_k at one SNP. The last three are lanes."""

    jump: float
    one: float
    zero: float
    inflow: Any
    if_one: Any
    if_zero: Any


@small
def _state(table: Array, j: int, k: int, inflow: Any, call: Any) -> _State:
    """``call`` holds the indicators of 0, 1, 2 and missing, or a common multiple of them."""
    one, zero = table[j, ONE, k], table[j, ZERO, k]
    if_one, if_zero = (call[2] * one + call[1] * zero, call[1] * one + call[0] * zero)
    return _State(table[j, JUMP, k], one, zero, inflow, if_one + call[3], if_zero + call[3])


@small
def _indicators(call: Any, times: Any) -> Any:
    return times * (call == 0), times * (call == 1), times * (call == 2), times * (call < 0)


@small
def _prior(earlier: Any, k: _State, m: _State) -> Any:
    return earlier + k.jump * m.inflow + m.jump * k.inflow


@small
def _emission(k: _State, m: _State) -> Any:
    return k.if_one * m.one + k.if_zero * m.zero


@small
def _inflows(table: Array, j: int, frames: Array, before: int, out: Array, first: int) -> Any:
    """Put each I_k / g in ``out``, from row ``first``, and return g = s^2 / c'.

    Taking g out of the prior saves a product for every pair. Its floor is for an s of 0.
    """
    K, stay = table.shape[2], table[j, STAY, 0]
    margins = before + frame_size(K) - K - 1
    keep_one = stay / load(frames, margins + K)
    common = stay * keep_one + 1e-12
    of_margin, of_jump = keep_one / common, 0.5 / common
    for k in range(K):
        store(out, first + k, of_margin * load(frames, margins + k) + of_jump * table[j, JUMP, k])
    return common


@kernel
def workspace(p: int, K: int) -> tuple[Array, Array, int]:
    """Frames for one stretch of SNPs, the frame before each stretch, and a stretch's length.

    Going backward recomputes each stretch, which keeps the frames in cache and bounds memory.
    """
    size = frame_size(K)
    length = max(_ROWS_IN_CACHE // size, int(np.sqrt(p) / 4) + 1)
    length = p if p * size <= _ROWS_KEPT_WHOLE else min(p, length)
    checkpoints = allocate(((p - 1) // length + 1) * size)
    checkpoints[size - 1] = 1.0
    return reserve((length + 1) * size + K), checkpoints, length


@kernel
def spread(X: Array, first: int, calls: Array) -> int:
    """Put the people from row ``first`` into lanes, and count them. Spare lanes are missing."""
    people = min(WIDTH, len(X) - first)
    for j in range(X.shape[1]):
        for lane in range(WIDTH):
            calls[j, lane] = X[first + lane, j] if lane < people else -1
    return people


@small
def _forward(frames: Array, before: int, after: int, pair: int, k: _State, m: _State) -> Any:
    joint = _prior(load(frames, before + pair), k, m) * _emission(k, m)
    store(frames, after + pair, joint)
    return joint


@kernel
def fill_stretch(
    table: Array, calls: Array, frames: Array, checkpoints: Array, length: int, stretch: int
) -> None:
    """Run forward over one stretch. Frame i + 1 belongs to its SNP i.

    With F', F'(k) and c' from the frame before, neither haplotype jumps, one does, or both do:

        prior(k, m) = s^2 F'(k, m) / c' + a_k I_m + a_m I_k,    I_k = s F'(k) / c' + a_k / 2,
        F(k, m) = prior(k, m) e(k, m).

    Dividing by c' keeps the frames from underflowing, and makes c = P(call | the calls before).
    The I_k / g of `_inflows` are the rows ``inflow``, which follow the last frame.
    """
    p, _, K = table.shape
    size = frame_size(K)
    margins, inflow = size - K - 1, len(frames) - K
    for row in range(size):
        store(frames, row, load(checkpoints, stretch * size + row))
    after = 0
    for j in range(stretch * length, min(p, (stretch + 1) * length)):
        before, after = after, after + size
        call = _indicators(load(calls, j), _inflows(table, j, frames, before, frames, inflow))
        if K % 2:
            first = _state(table, j, 0, load(frames, inflow), call)
            store(frames, after + margins, _forward(frames, before, after, 0, first, first))
        for k in range(K % 2, K, 2):
            upper = _state(table, j, k, load(frames, inflow + k), call)
            lower = _state(table, j, k + 1, load(frames, inflow + k + 1), call)
            top, bottom = k * (k + 1) // 2, (k + 1) * (k + 2) // 2
            shared = _forward(frames, before, after, bottom + k, lower, upper)
            above = shared + _forward(frames, before, after, top + k, upper, upper)
            below = shared + _forward(frames, before, after, bottom + k + 1, lower, lower)
            for m in range(k):
                other = _state(table, j, m, load(frames, inflow + m), call)
                x = _forward(frames, before, after, top + m, upper, other)
                y = _forward(frames, before, after, bottom + m, lower, other)
                store(frames, after + margins + m, load(frames, after + margins + m) + (x + y))
                above, below = above + x, below + y
            store(frames, after + margins + k, above)
            store(frames, after + margins + k + 1, below)
        mass = repeat(0.0)
        for k in range(K):
            mass += load(frames, after + margins + k)
        store(frames, after + size - 1, mass)
    if (stretch + 1) * length < p:
        for row in range(size):
            store(checkpoints, (stretch + 1) * size + row, load(frames, after + row))


@kernel
def log_likelihoods(table: Array, X: Array) -> Array:
    """log P(calls) for each row of ``X``: the sum over SNPs of log c."""
    p, _, K = table.shape
    frames, checkpoints, length = workspace(p, K)
    calls, size = allocate(p), frame_size(K)
    logs = np.zeros(len(X))
    for first in range(0, len(X), WIDTH):
        people = spread(X, first, calls)
        for stretch in range((p - 1) // length + 1):
            fill_stretch(table, calls, frames, checkpoints, length, stretch)
            for lane in range(people):
                product = 1.0  # One logarithm serves many SNPs.
                for i in range(min(length, p - stretch * length)):
                    product *= frames[(i + 2) * size - 1, lane]
                    if product < 1e-200:
                        logs[first + lane] += np.log(product)
                        product = 1.0
                logs[first + lane] += np.log(product)
    return logs


@small
def _backward(
    work: Array, pair: int, earlier: Any, carry: Any, ahead: Any, k: _State, m: _State
) -> tuple[Any, Any]:
    """M(k, m), which is stored, and the pair's posterior but for this SNP's call."""
    beta = carry * load(work, pair) + ahead
    message = beta * _emission(k, m)
    store(work, pair, message)
    return message, beta * _prior(earlier, k, m)


@small
def _plus(sums: Any, pair: tuple[Any, Any], m: _State) -> Any:
    """O, J, U and U + V of a state, with the terms of its pair with m."""
    (message, others), (onward, jumps, ones, either) = pair, sums
    onward, jumps = onward + message * m.jump, jumps + message * m.inflow
    return onward, jumps, ones + others * m.one, either + others


@small
def _sums(work: Array, at: int) -> Any:
    return load(work, at), load(work, at + 1), load(work, at + 2), load(work, at + 3)


@small
def _keep(work: Array, at: int, sums: Any) -> None:
    for row in range(4):
        store(work, at + row, sums[row])


@kernel
def _count_snp(
    table: Array, calls: Array, j: int, frames: Array, before: int, work: Array, counts: Array
) -> None:
    """Add the expected counts of SNP j, and move the backward message to SNP j - 1.

    With primes on what belongs to SNP j + 1, the backward message B and its product M with the
    emission are

        B(k, m) = (s'^2 M'(k, m) + L'_k + L'_m) / c,    M(k, m) = B(k, m) e(k, m),
        O_k = sum_m M(k, m) a_m,                        L_k = s O_k + sum_m a_m O_m / 2,

    scaled so that prior(k, m) M(k, m) is the posterior of the pair. With the sums

        J_k = sum_m M(k, m) I_m,
        U_k = sum_m B(k, m) prior(k, m) t_m,    V_k = sum_m B(k, m) prior(k, m) (1 - t_m),

    the two haplotypes together have the expected counts

        jumps into k:    a_k (2 J_k + O_k),
        alleles 1 in k:  2 t_k ([x = 2] U_k + [x = 1] V_k),
        alleles 0 in k:  2 (1 - t_k) ([x = 1] U_k + [x = 0] V_k).

    ``work`` holds the triangle of M, K rows each of L (``later``) and I (``inflow``), and then
    O, J, U and U + V for each state (``sums``). I, J, U and V are divided by the g of `_inflows`.
    The last row marks the lanes that hold a person.
    """
    K = table.shape[2]
    size = frame_size(K)
    later = size - K - 1
    inflow, sums = later + K, later + 2 * K
    stay_next = table[j + 1, STAY, 0] if j + 1 < len(table) else np.float32(0.0)
    common, call = _inflows(table, j, frames, before, work, inflow), _indicators(load(calls, j), 1)
    scale = 1.0 / load(frames, before + 2 * size - 1)
    carry, none = (
        stay_next * stay_next * scale,
        (repeat(0.0), repeat(0.0), repeat(0.0), repeat(0.0)),
    )
    for k in range(K):
        store(work, later + k, load(work, later + k) * scale)
    if K % 2:
        first, ahead = _state(table, j, 0, load(work, inflow), call), load(work, later)
        x = _backward(work, 0, load(frames, before), carry, ahead + ahead, first, first)
        _keep(work, sums, _plus(none, x, first))
    for k in range(K % 2, K, 2):
        upper = _state(table, j, k, load(work, inflow + k), call)
        lower = _state(table, j, k + 1, load(work, inflow + k + 1), call)
        top, bottom = k * (k + 1) // 2, (k + 1) * (k + 2) // 2
        up, down = load(work, later + k), load(work, later + k + 1)
        a, b, c = top + k, bottom + k, bottom + k + 1
        x = _backward(work, a, load(frames, before + a), carry, up + up, upper, upper)
        shared = _backward(work, b, load(frames, before + b), carry, up + down, lower, upper)
        y = _backward(work, c, load(frames, before + c), carry, down + down, lower, lower)
        above = _plus(_plus(none, x, upper), shared, lower)
        below = _plus(_plus(none, y, lower), shared, upper)
        for m in range(k):
            other, ahead = _state(table, j, m, load(work, inflow + m), call), load(work, later + m)
            a, b = top + m, bottom + m
            x = _backward(work, a, load(frames, before + a), carry, up + ahead, upper, other)
            y = _backward(work, b, load(frames, before + b), carry, down + ahead, lower, other)
            above, below = _plus(above, x, other), _plus(below, y, other)
            _keep(work, sums + 4 * m, _plus(_plus(_sums(work, sums + 4 * m), x, upper), y, lower))
        _keep(work, sums + 4 * k, above)
        _keep(work, sums + 4 * k + 4, below)
    both_jump, present = repeat(0.0), load(work, len(work) - 1)
    is_0, is_1, is_2, _ = _indicators(load(calls, j), common)
    for k in range(K):
        onward, J, U, either = _sums(work, sums + 4 * k)
        both_jump, V = both_jump + table[j, JUMP, k] * onward, either - U
        counts[j, 0, k] += table[j, JUMP, k] * total(present * (2 * common * J + onward))
        counts[j, 1, k] += 2 * table[j, ONE, k] * total(is_2 * U + is_1 * V)
        counts[j, 2, k] += 2 * table[j, ZERO, k] * total(is_1 * U + is_0 * V)
    for k in range(K):
        store(work, later + k, table[j, STAY, 0] * load(work, sums + 4 * k) + 0.5 * both_jump)


@kernel
def expected_counts(table: Array, X: Array) -> Array:
    """The E step: for each SNP and state, the jumps into it, and its alleles 1 and 0."""
    p, _, K = table.shape
    frames, checkpoints, length = workspace(p, K)
    calls, size = allocate(p), frame_size(K)
    margins, last = size - K - 1, (p - 1) // length
    work = allocate(margins + 6 * K + 1)
    counts = np.zeros((p, 3, K), np.float32)
    for first in range(0, len(X), WIDTH):
        people = spread(X, first, calls)
        work[:] = 0.0
        work[margins : margins + K] = 0.5
        work[-1, :people] = 1.0
        for stretch in range(last):
            fill_stretch(table, calls, frames, checkpoints, length, stretch)
        for stretch in range(last, -1, -1):
            fill_stretch(table, calls, frames, checkpoints, length, stretch)
            for i in range(min(length, p - stretch * length) - 1, -1, -1):
                _count_snp(table, calls, stretch * length + i, frames, i * size, work, counts)
    return counts
