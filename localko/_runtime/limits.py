"""Limits on the size of a job, checked before the work starts."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import psutil

from localko.errors import LocalkoError

# Far beyond any real use. They turn a slip, such as regions by an id, into a message.
MAX_REGIONS = 1_000
MAX_DRAWS = 10_000
MAX_RULE_NESTING = 50
MAX_RULE_LENGTH = 100_000


class OutOfMemory(LocalkoError, MemoryError):
    """A job that does not fit in the memory that this process may use."""


def memory_limit() -> int:
    """Bytes of memory that this process may use: the machine's, or less under a limit."""
    return _tightest_limit()[0]


def check_memory(job: str, needed: float, remedy: str) -> None:
    """Refuse a ``job`` that needs more bytes than there are, rather than be killed midway."""
    if needed > memory_limit():
        raise OutOfMemory(
            f"{job} would need about {needed / 1e9:,.1f} GB of memory, and {_allowance()}. {remedy}"
        )


@contextmanager
def explaining_limits() -> Iterator[None]:
    """Name the limit and a remedy if the work inside runs out of memory or of threads."""
    try:
        yield
    except OutOfMemory:
        raise
    except MemoryError as error:
        raise OutOfMemory(
            f"The job ran out of memory: {_allowance()}. Ask for more, or use fewer rows, columns "
            "or cores (n_jobs=1, --n-jobs 1)."
        ) from error
    except RuntimeError as error:
        if "can't start new thread" not in str(error):
            raise
        raise LocalkoError(
            "This process may start no more threads (see ulimit -u and ulimit -v). Raise the "
            "limit, or use n_jobs=1 (--n-jobs 1)."
        ) from error


def _allowance() -> str:
    limit, holder = _tightest_limit()
    return f"{holder} {limit / 1e9:,.1f} GB"


def _tightest_limit() -> tuple[int, str]:
    limits = [(int(psutil.virtual_memory().total), "this machine has")]
    limits += [(cap, "this job's or container's cgroup allows") for cap in _cgroup_limits()]
    return min(limits + _ulimits())


@cache
def _cgroup_limits(root: Path = Path("/")) -> list[int]:
    """The memory limits of this process's control group and of those above it, in both versions.

    A container's limit is at the top of the tree that it sees. Slurm's is on the job, a few levels
    above the task.
    """
    membership, mount = root / "proc/self/cgroup", root / "sys/fs/cgroup"
    files = []
    for line in membership.read_text().splitlines() if membership.is_file() else ():
        _, controllers, path = line.split(":", 2)
        group = Path(path.lstrip("/"))
        for level in (group, *group.parents):
            if not controllers:
                files.append(mount / level / "memory.max")
            elif "memory" in controllers.split(","):
                files.append(mount / "memory" / level / "memory.limit_in_bytes")
    caps = (file.read_text().strip() for file in files if os.access(file, os.R_OK))
    return [int(cap) for cap in caps if cap.isdigit()]


def _ulimits() -> list[tuple[int, str]]:
    """What ``ulimit`` leaves. It counts address space, much of which the libraries hold already."""
    if not hasattr(psutil, "RLIMIT_AS"):  # Windows has no such limit, and macOS enforces none.
        return []
    process, left = psutil.Process(), []
    for limit, used, flag in ((psutil.RLIMIT_AS, "vms", "-v"), (psutil.RLIMIT_DATA, "data", "-d")):
        if (cap := process.rlimit(limit)[0]) != psutil.RLIM_INFINITY:
            free = max(0, cap - getattr(process.memory_info(), used))
            left.append((free, f"ulimit {flag} leaves this process"))
    return left
