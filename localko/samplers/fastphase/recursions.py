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
rows, then the K marginals F(k), then their sum c. Kernels work on `lanes.WIDTH` people at once.
"""

from __future__ import annotations

from typing import Any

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


@inline
def frame_size(K: int) -> int:
    return K * (K + 1) // 2 + K + 1


@inline
def _given_other(call: Any, one: float, zero: float) -> tuple[Any, Any]:
    """P(call | this haplotype's state), if the other haplotype carries allele 1, and allele 0."""
    missing = call < 0
    return (
        (call == 2) * one + (call == 1) * zero + missing,
        (call == 1) * one + (call == 0) * zero + missing,
    )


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


@kernel
def fill_stretch(
    table: Array, calls: Array, frames: Array, checkpoints: Array, length: int, stretch: int
) -> None:
    """Run forward over one stretch. Frame i + 1 belongs to its SNP i.

    With F', F'(k) and c' from the frame before, neither haplotype jumps, one does, or both do:

        prior(k, m) = s^2 F'(k, m) / c' + a_k I_m + a_m I_k,    I_k = s F'(k) / c' + a_k / 2,
        F(k, m) = prior(k, m) e(k, m).

    Dividing by c' keeps the frames from underflowing, and makes c = P(call | the calls before).
    The I_k are the rows ``inflow``, which follow the last frame.
    """
    p, _, K = table.shape
    size = frame_size(K)
    margins, inflow = size - K - 1, len(frames) - K
    for row in range(size):
        store(frames, row, load(checkpoints, stretch * size + row))
    after = 0
    for j in range(stretch * length, min(p, (stretch + 1) * length)):
        before, after = after, after + size
        keep_one = table[j, STAY, 0] / load(frames, before + size - 1)
        keep_both = table[j, STAY, 0] * keep_one
        call, pair = load(calls, j), 0
        for k in range(K):
            jump = table[j, JUMP, k]
            into = keep_one * load(frames, before + margins + k) + 0.5 * repeat(jump)
            store(frames, inflow + k, into)
            if_one, if_zero = _given_other(call, table[j, ONE, k], table[j, ZERO, k])
            margin = repeat(0.0)
            for m in range(k):
                prior = keep_both * load(frames, before + pair)
                prior += jump * load(frames, inflow + m)
                prior += table[j, JUMP, m] * into
                joint = prior * (if_one * table[j, ONE, m] + if_zero * table[j, ZERO, m])
                store(frames, after + pair, joint)
                store(frames, after + margins + m, load(frames, after + margins + m) + joint)
                margin += joint
                pair += 1
            prior = keep_both * load(frames, before + pair) + jump * (into + into)
            joint = prior * (if_one * table[j, ONE, k] + if_zero * table[j, ZERO, k])
            store(frames, after + pair, joint)
            store(frames, after + margins + k, margin + joint)
            pair += 1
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

    ``work`` holds the triangle of M, and then K rows each of L (``later``), I (``inflow``), O
    (``onward``), J (``jumps``), U (``ones``) and V (``zeros``). Its last row marks the lanes that
    hold a person.
    """
    K = table.shape[2]
    size = frame_size(K)
    margins = size - K - 1
    later, inflow, onward = margins, margins + K, margins + 2 * K
    jumps, ones, zeros = margins + 3 * K, margins + 4 * K, margins + 5 * K
    stay = table[j, STAY, 0]
    stay_next = table[j + 1, STAY, 0] if j + 1 < len(table) else np.float32(0.0)
    keep_one = stay / load(frames, before + size - 1)
    keep_both = stay * keep_one
    scale = 1.0 / load(frames, before + 2 * size - 1)
    carry = stay_next * stay_next * scale
    call, pair = load(calls, j), 0
    for k in range(K):
        jump, one, zero = table[j, JUMP, k], table[j, ONE, k], table[j, ZERO, k]
        into = keep_one * load(frames, before + margins + k) + 0.5 * repeat(jump)
        if_one, if_zero = _given_other(call, one, zero)
        ahead = load(work, later + k) * scale
        store(work, later + k, ahead)
        store(work, inflow + k, into)
        sum_onward = sum_jumps = sum_ones = sum_zeros = repeat(0.0)
        for m in range(k + 1):
            jump_m, one_m, zero_m = table[j, JUMP, m], table[j, ONE, m], table[j, ZERO, m]
            into_m = load(work, inflow + m)
            beta = carry * load(work, pair) + ahead + load(work, later + m)
            prior = keep_both * load(frames, before + pair) + jump * into_m + jump_m * into
            message = beta * (if_one * one_m + if_zero * zero_m)
            others = beta * prior  # the posterior of the pair, but for this SNP's call
            store(work, pair, message)
            sum_onward += message * jump_m
            sum_jumps += message * into_m
            sum_ones += others * one_m
            sum_zeros += others * zero_m
            # For m = k these four rows are overwritten below, so the diagonal counts once.
            store(work, onward + m, load(work, onward + m) + message * jump)
            store(work, jumps + m, load(work, jumps + m) + message * into)
            store(work, ones + m, load(work, ones + m) + others * one)
            store(work, zeros + m, load(work, zeros + m) + others * zero)
            pair += 1
        store(work, onward + k, sum_onward)
        store(work, jumps + k, sum_jumps)
        store(work, ones + k, sum_ones)
        store(work, zeros + k, sum_zeros)
    both_jump, present = repeat(0.0), load(work, len(work) - 1)
    is_0, is_1, is_2 = call == 0, call == 1, call == 2
    for k in range(K):
        moving, U, V = load(work, onward + k), load(work, ones + k), load(work, zeros + k)
        both_jump += table[j, JUMP, k] * moving
        counts[j, 0, k] += table[j, JUMP, k] * total(present * (2 * load(work, jumps + k) + moving))
        counts[j, 1, k] += 2 * table[j, ONE, k] * total(is_2 * U + is_1 * V)
        counts[j, 2, k] += 2 * table[j, ZERO, k] * total(is_1 * U + is_0 * V)
    for k in range(K):
        store(work, later + k, stay * load(work, onward + k) + 0.5 * both_jump)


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
