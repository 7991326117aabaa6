"""Sharing a run's cores between nested pieces of work.

Whoever has work does it, and offers it to idle cores meanwhile. So nothing waits for a thread to
start, and a core that has finished its own region helps with the pieces of another.
"""

from __future__ import annotations

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, partial
from typing import TypeVar

Output = TypeVar("Output")

_MOST_THREADS = 4_096  # They start only as needed, and each `Scheduler` limits how many work.


@cache
def _pool() -> ThreadPoolExecutor:
    """Threads are kept, since a new one takes some milliseconds to reach a core of its own."""
    return ThreadPoolExecutor(_MOST_THREADS, "localko")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def _in_background(job: Callable[[], None]) -> bool:
    """Start ``job`` on another thread, unless Python starts no more.

    Python closes every pool when the main thread ends, though other threads may still be at work.
    """
    for start in (_pool().submit, lambda job: threading.Thread(target=job).start()):
        try:
            start(job)
        except RuntimeError as error:
            if "shutdown" not in str(error):
                raise
        else:
            return True
    return False


@cache
def all_cores() -> int:
    """Those that this process may use, also in a container or a cluster's job."""
    import joblib

    return int(joblib.cpu_count())


class Scheduler:
    """A number of cores, or None for all. The calling thread has one of them."""

    def __init__(self, cores: int | None) -> None:
        self._cores, self._busy = cores, 1
        self._offers: list[Callable[[], None]] = []
        self._lock = threading.Lock()

    @property
    def cores(self) -> int:
        return self._cores or all_cores()

    @contextmanager
    def start(
        self, jobs: Sequence[Callable[[], Output]], helpers: int
    ) -> Iterator[Iterator[Output]]:
        """The jobs' outputs, in order. Up to ``helpers`` other cores begin on them at once.

        The caller does the jobs that are left as it asks for outputs. After an error no further job
        begins, and none is still running when the block ends.
        """
        futures: list[Future[Output]] = [Future() for _ in jobs]
        waiting = deque(zip(jobs, futures, strict=True))

        def work(until: Future[Output] | None = None) -> None:
            while not (until and until.done()):
                with self._lock:
                    if not waiting:
                        return
                    job, future = waiting.popleft()
                    future.set_running_or_notify_cancel()
                try:
                    future.set_result(job())
                except BaseException as error:  # noqa: BLE001  The caller raises it.
                    with self._lock:
                        waiting.clear()
                    future.set_exception(error)

        def outputs() -> Iterator[Output]:
            for future in futures:
                work(until=future)
                self._wait(future)
                yield future.result()

        try:
            self._dispatch(0, [work] * helpers)
            yield outputs()
        finally:
            with self._lock:
                waiting.clear()
                self._offers = [offer for offer in self._offers if offer is not work]
            for future in filter(Future.running, futures):
                self._wait(future)

    def _wait(self, future: Future[Output]) -> None:
        """Lend this thread's core until the job is done."""
        if not future.done():
            try:
                self._dispatch(1)
                future.exception()
            finally:
                self._dispatch(-1)

    def _dispatch(self, freed: int, offers: Sequence[Callable[[], None]] = ()) -> None:
        with self._lock:
            self._busy -= freed
            self._offers += offers
            while self._offers and self._busy < self.cores:
                self._busy += _in_background(partial(self._help, self._offers.pop(0)))

    def _help(self, work: Callable[[], None]) -> None:
        try:
            work()
        finally:
            self._dispatch(1)
