"""Limits on the size of a job, checked before the work starts."""

from __future__ import annotations

from pathlib import Path

import psutil

from localko.errors import LocalkoError

MAX_REGIONS = 1_000
MAX_DRAWS = 10_000
MAX_RULE_NESTING = 50
MAX_RULE_LENGTH = 100_000

_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


def memory_limit() -> int:
    """Bytes of memory on this machine, or in this container if that is less."""
    total = int(psutil.virtual_memory().total)
    cap = _CONTAINER_LIMIT.read_text().strip() if _CONTAINER_LIMIT.is_file() else ""
    return min(total, int(cap)) if cap.isdigit() else total


def check_memory(job: str, needed: float, remedy: str) -> None:
    """Refuse a ``job`` that needs more bytes than there are, rather than be killed midway."""
    limit = memory_limit()
    if needed > limit:
        raise LocalkoError(
            f"{job} would need about {needed / 1e9:,.1f} GB of memory, and this machine has "
            f"{limit / 1e9:,.1f} GB. {remedy}"
        )
