"""Random draws from the fastPHASE model: hidden paths, their knockoffs, and genotypes.

Knockoffs take three steps (Sesia, Sabatti and Candes, 2019; with groups, Sesia et al., 2020):
draw the two hidden paths given the calls, draw a knockoff of each path, and emit calls from those.
The two paths are independent Markov chains, so each has a knockoff of its own, at O(K) per SNP.

Kernels take their randomness as uniform numbers of shape (blocks, `UNIFORMS`, p, `lanes.WIDTH`).
"""

from __future__ import annotations

import numpy as np

from localko._runtime.arrays import Array, Index, Mask
from localko.samplers.fastphase.lanes import WIDTH, allocate, load, repeat, store
from localko.samplers.fastphase.recursions import (
    JUMP,
    ONE,
    STAY,
    fill_stretch,
    frame_size,
    inline,
    kernel,
    spread,
    workspace,
)

UNIFORMS = 6  # For each call: three for the pair of paths, one for each copy, one to emit.


def uniforms(rng: np.random.Generator, n: int, p: int) -> Array:
    """The random numbers that a kernel needs for ``n`` people."""
    # Two from each raw number: several times as fast as `Generator.random`, and as fine.
    bits = rng.bit_generator.random_raw((-(-n // WIDTH), UNIFORMS, p, WIDTH // 2)).view(np.uint32)
    bits >>= 8
    random = bits.view(np.int32).astype(np.float32)
    random *= 2.0**-24
    return random


@inline
def _pair(k: int, m: int) -> int:
    return max(k, m) * (max(k, m) + 1) // 2 + min(k, m)


@kernel
def _draw_paths(
    table: Array, calls: Array, space: tuple[Array, Array, int], random: Array, paths: Array
) -> None:
    """Fill ``paths``, of shape (2, p, WIDTH), from P(paths | calls), last SNP first.

    Given the states (k, m) at SNP j + 1, with its s and a, and the frame F of SNP j:

        neither jumped:   s^2 F(k, m),   and the states at j are (k, m);
        the first did:    s a_k F(m),    and its state is drawn from F(., m);
        the second did:   s a_m F(k),    and its state is drawn from F(k, .);
        both did:         a_k a_m c,     and the pair is drawn from F.
    """
    p, _, K = table.shape
    frames, checkpoints, length = space
    size, last = frame_size(K), (p - 1) // length
    for stretch in range(last):
        fill_stretch(table, calls, frames, checkpoints, length, stretch)
    for stretch in range(last, -1, -1):
        fill_stretch(table, calls, frames, checkpoints, length, stretch)
        for j in range(min(p, (stretch + 1) * length) - 1, stretch * length - 1, -1):
            frame = (j - stretch * length + 1) * size
            margins = frame + size - K - 1
            for lane in range(WIDTH):
                first = second = 0
                first_jumped = second_jumped = True
                mass = frames[margins + K, lane]
                if j + 1 < p:
                    first, second = int(paths[0, j + 1, lane]), int(paths[1, j + 1, lane])
                    stay = np.float64(table[j + 1, STAY, 0])
                    to_first = np.float64(table[j + 1, JUMP, first])
                    to_second = np.float64(table[j + 1, JUMP, second])
                    # Running sums of the chances that neither, the first, the second, both jumped.
                    neither = stay * stay * frames[frame + _pair(first, second), lane]
                    one = neither + stay * to_first * frames[margins + second, lane]
                    either = one + stay * to_second * frames[margins + first, lane]
                    u = random[0, j, lane] * (either + to_first * to_second * mass)
                    first_jumped, second_jumped = neither <= u < one or u >= either, u >= one
                if first_jumped and second_jumped:
                    rest, first = random[1, j, lane] * mass, 0
                    for k in range(K - 1):
                        rest -= frames[margins + k, lane]
                        first += rest >= 0
                if first_jumped or second_jumped:
                    known, drawn = first if second_jumped else second, 0
                    rest = random[2, j, lane] * frames[margins + known, lane]
                    for k in range(K - 1):
                        rest -= frames[frame + _pair(known, k), lane]
                        drawn += rest >= 0
                    first, second = (first, drawn) if second_jumped else (drawn, second)
                paths[0, j, lane], paths[1, j, lane] = first, second


@kernel
def _knock_off_path(
    table: Array, ends: Index, path: Array, random: Array, work: Array, copy: Array
) -> None:
    """Fill ``copy`` with a knockoff of one hidden ``path``, a group of SNPs at a time.

    The group from SNP a to SNP b is drawn with weight

        Q(copy[a] | path[a-1]) Q(copy[a] | copy[a-1]) / N(copy[a])
        * Q(copy[a+1] | copy[a]) ... Q(copy[b] | copy[b-1]) * Q(path[b+1] | copy[b]),

    and the sum of these weights, as a function of ``path[b+1]``, is the next group's N.
    """
    p, _, K = table.shape
    start, normaliser = 0, 0
    for end in ends:
        mass = repeat(0.0)
        for k in range(K):
            weight = repeat(table[start, JUMP, k])
            if start > 0:
                stay = table[start, STAY, 0]
                from_path = weight + stay * (load(path, start - 1) == k)
                from_copy = weight + stay * (load(copy, start - 1) == k)
                weight = from_path * from_copy / load(work, normaliser + k)
            store(work, k, weight)
            mass += weight
        scale = 1.0 / mass
        for k in range(K):
            store(work, k, load(work, k) * scale)
        for j in range(start + 1, min(end + 1, p)):
            row = (j - start) * K
            for k in range(K):
                carried = table[j, STAY, 0] * load(work, row - K + k)
                store(work, row + k, carried + table[j, JUMP, k])
        normaliser = (end - start) * K
        for j in range(end - 1, start - 1, -1):
            row = (j - start) * K
            target, stay, jump, kept = repeat(-1.0), np.float32(0.0), repeat(1.0), repeat(0.0)
            if j + 1 < p:
                target = load(path, j + 1) if j + 1 == end else load(copy, j + 1)
                stay, jump = table[j + 1, STAY, 0], repeat(0.0)
                for k in range(K):
                    jump += (target == k) * table[j + 1, JUMP, k]
                    kept += (target == k) * load(work, row + k)
            point = load(random, j) * (jump + stay * kept)
            running = state = repeat(0.0)
            for k in range(K - 1):
                running += load(work, row + k) * (jump + stay * (target == k))
                state += running < point
            store(copy, j, state)
        start = end


@inline
def _emit(table: Array, j: int, paths: Array, lane: int, haploid: bool, u: float) -> int:
    first = table[j, ONE, int(paths[0, j, lane])]
    if haploid:
        return 2 * (u < first)
    second = table[j, ONE, int(paths[1, j, lane])]
    return int(u < first * second) + int(u < first + second - first * second)


@kernel
def knockoffs(table: Array, ends: Index, X: Array, haploid: Mask, random: Array) -> Array:
    """Knockoffs of the rows of ``X``, for groups of SNPs that stop before each of ``ends``.

    A ``haploid`` row has one haplotype, written as 0 and 2. Given such calls the two paths are
    independent draws from that haplotype's posterior, so the first of them serves. Its stray 1s
    are errors of calling, and are copied.
    """
    p, _, K = table.shape
    longest = ends[0]
    for group in range(1, len(ends)):
        longest = max(longest, ends[group] - ends[group - 1])
    space, calls, work = workspace(p, K), allocate(p), allocate((longest + 1) * K)
    paths, copies = allocate(2 * p).reshape(2, p, WIDTH), allocate(2 * p).reshape(2, p, WIDTH)
    Xk = np.empty_like(X)
    for block in range(len(random)):
        people = spread(X, block * WIDTH, calls)
        _draw_paths(table, calls, space, random[block], paths)
        for side in range(2):
            _knock_off_path(table, ends, paths[side], random[block, 3 + side], work, copies[side])
        for j in range(p):
            for lane in range(people):
                i = block * WIDTH + lane
                call = _emit(table, j, copies, lane, haploid[i], random[block, 5, j, lane])
                Xk[i, j] = 1 if haploid[i] and X[i, j] == 1 else call
    return Xk


@kernel
def completed(table: Array, X: Array, haploid: Mask, random: Array) -> Array:
    """``X`` with its missing calls drawn jointly, given the others."""
    p, _, K = table.shape
    space, calls, paths = workspace(p, K), allocate(p), allocate(2 * p).reshape(2, p, WIDTH)
    filled = X.copy()
    for block in range(len(random)):
        people = spread(X, block * WIDTH, calls)
        _draw_paths(table, calls, space, random[block], paths)
        for lane in range(people):
            i = block * WIDTH + lane
            for j in range(p):
                if X[i, j] < 0:
                    u = random[block, 5, j, lane]
                    filled[i, j] = _emit(table, j, paths, lane, haploid[i], u)
    return filled


@kernel
def simulated(table: Array, random: Array) -> Array:
    """Genotypes from the model, from uniform numbers of shape (n, 2 haplotypes, p, 2)."""
    p, _, K = table.shape
    X = np.zeros((len(random), p), np.int8)
    for i in range(len(random)):
        for side in range(2):
            state = 0
            for j in range(p):
                rest = random[i, side, j, 0] - table[j, STAY, 0]
                if rest >= 0:
                    state = 0
                    for k in range(K - 1):
                        rest -= table[j, JUMP, k]
                        state += rest >= 0
                X[i, j] += random[i, side, j, 1] < table[j, ONE, state]
    return X
