"""Random streams that depend on the user's seed and the task, and on nothing else.

People simulate data with ``default_rng(0)`` and then pass ``seed=0``. Knockoff noise from that
same stream would *be* the data, so every stream here carries localko's own spawn key.
"""

from __future__ import annotations

import hashlib
import secrets

import numpy as np

from localko.errors import check_count

_SPAWN_KEY = int.from_bytes(b"lcko")


def resolve(seed: int | None) -> int:
    """The user's seed, or a fresh one that is small enough for an R integer."""
    return secrets.randbits(31) if seed is None else check_count("seed", seed, least=0)


def _sequence(seed: int | None, task: tuple[object, ...]) -> np.random.SeedSequence:
    words = [int.from_bytes(hashlib.sha256(str(part).encode()).digest()[:4]) for part in task]
    return np.random.SeedSequence(resolve(seed), spawn_key=(_SPAWN_KEY, *words))


def generator(seed: int | None, *task: object) -> np.random.Generator:
    """The random stream of one task, named by any strings and integers."""
    return np.random.Generator(np.random.SFC64(_sequence(seed, task)))


def derive(seed: int | None, *task: object) -> int:
    """A seed to hand to a subtask."""
    return int(_sequence(seed, task).generate_state(1, np.uint64)[0])


def foreign(seed: int | None, *task: object) -> int:
    """A 31-bit seed, for scikit-learn, R and users' own code."""
    return derive(seed, *task) >> 33
