"""Parallel work whose result does not depend on how it is spread.

BLAS rounds differently on different numbers of threads, so it always runs on one. The cores are
used by tasks instead, and the way work is cut into tasks never depends on ``n_jobs``.
"""

from __future__ import annotations

import contextvars
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial
from numbers import Integral
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from localko._runtime.limits import explaining_limits
from localko._runtime.progress import bars, collect, is_shown, notices
from localko._runtime.threads import Scheduler, all_cores
from localko.errors import LocalkoError

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Output = TypeVar("Output")

_CELLS_WORTH_A_THREAD = 200_000

_scheduler: contextvars.ContextVar[Scheduler | None] = contextvars.ContextVar(
    "scheduler", default=None
)
_inside_task: contextvars.ContextVar[bool] = contextvars.ContextVar("inside_task", default=False)
_sent: contextvars.ContextVar[dict[int, Any] | None] = contextvars.ContextVar("sent", default=None)


@cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  SciPy has a BLAS of its own, which must be loaded to be found.

    return ThreadpoolController()


class _OneBlasThread:
    """The limit is for the whole process, so it lasts until the last thread that needs it ends."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.users = 0

    def __enter__(self) -> None:
        with self.lock:
            if not self.users:
                self.limit = _blas().limit(limits=1, user_api="blas")
            self.users += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.users -= 1
            if not self.users:
                self.limit.restore_original_limits()


_one_blas_thread = _OneBlasThread()


def _scheduler_of(n_jobs: int | None) -> Scheduler:
    if n_jobs is None:
        return _scheduler.get() or Scheduler(None)
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise LocalkoError(
            f"n_jobs must be a number of cores, or None or -1 for all of them; got {n_jobs!r}."
        )
    return Scheduler(int(n_jobs) if n_jobs > 0 else max(1, all_cores() + 1 + int(n_jobs)))


@contextmanager
def resources(n_jobs: int | None = None, progress: bool | str | None = None) -> Iterator[None]:
    """Set the cores and progress bars of the work inside. None keeps the enclosing setting."""
    scheduler = _scheduler.set(_scheduler_of(n_jobs))
    shown = bars.set(bars.get() if progress is None else progress)
    told = notices.set(notices.get() or is_shown(bars.get()))
    sent = _sent.set({} if _sent.get() is None else _sent.get())
    try:
        with explaining_limits(), _one_blas_thread:
            yield
    finally:
        _sent.reset(sent)
        notices.reset(told)
        bars.reset(shown)
        _scheduler.reset(scheduler)


def spans(length: int, size: int) -> list[slice]:
    """Cut ``range(length)`` into consecutive slices of at most ``size``."""
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]


def map_threads(
    function: Callable[[Item], Output],
    items: Iterable[Item],
    label: str | None = None,
    at_once: int | None = None,
) -> list[Output]:
    """Apply ``function`` to each item, in order, on whichever of the run's cores are free.

    For pieces of one array operation: the function may write to its own part of a shared array.
    """
    items, scheduler = list(items), _scheduler_of(None)
    workers = min(scheduler.cores, len(items), at_once or len(items)) if len(items) > 1 else 1
    if workers <= 1:
        return collect(map(function, items), len(items), label)
    jobs = [_as_task(scheduler, function, item) for item in items]
    with scheduler.start(jobs, workers - 1) as outputs:
        return collect(outputs, len(items), label)


def map_columns(
    function: Callable[[Item], Output], items: Sequence[Item], rows: int
) -> list[Output]:
    """`map_threads` for work on columns of so many ``rows``. Short ones go several to a piece."""
    pieces = spans(len(items), max(1, _CELLS_WORTH_A_THREAD // max(rows, 1)))
    outputs = map_threads(lambda piece: [function(item) for item in items[piece]], pieces)
    return [output for piece in outputs for output in piece]


@contextmanager
def meanwhile(
    function: Callable[[], Output], *, serial: bool = False
) -> Iterator[Callable[[], Output]]:
    """Let a free core call ``function`` during the block, which may ask once for its output.

    With ``serial`` the call waits for that. A block that runs R needs this, since any thread can
    collect garbage, and so free R's objects.
    """
    scheduler = _scheduler_of(None)
    helpers = int(not serial and scheduler.cores > 1)
    with scheduler.start([_as_task(scheduler, function)], helpers) as outputs:
        yield outputs.__next__


def map_tasks(
    function: Callable[[Shared, Item], Output],
    shared: Shared,
    items: Sequence[Item],
    label: str | None = None,
    *,
    serial: bool = False,
    subtasks: int = 1,
    at_once: int | None = None,
) -> list[Output]:
    """Return ``[function(shared, item) for item in items]``, on threads or on a Dask cluster.

    Tasks must be pure. ``shared`` holds the large data, which reach each worker once.
    ``serial`` keeps the tasks on the calling thread, for code that is not thread-safe. If each
    task maps more ``subtasks`` than there are items, a cluster is given those instead. Of tasks
    that need much memory, this machine runs only so many ``at_once``, and its other cores help
    with their pieces; a cluster still spreads them.
    """
    client = None if _inside_task.get() else _dask_client()
    in_turn = at_once == 1 if client is None else subtasks > len(items)
    if serial or in_turn or len(items) <= 1:
        return collect((function(shared, item) for item in items), len(items), label)
    if client is None:
        return map_threads(partial(function, shared), items, label, at_once)
    from localko._runtime.dask_tasks import map_on_cluster

    sent = _sent.get()
    task = partial(_on_worker, function)
    outputs = map_on_cluster(client, task, shared, items, {} if sent is None else sent)
    return collect(outputs, len(items), label)


def _dask_client() -> Any:
    if "joblib" not in sys.modules:  # Nobody can have chosen a backend, then.
        return None
    from joblib.parallel import get_active_backend

    backend, _ = get_active_backend()
    client = getattr(backend, "client", None)
    if client is None:
        return None
    from localko._runtime.dask_tasks import on_worker

    # A task that waits for further tasks holds the thread that they need, as in cross-validation.
    return None if on_worker() else client


def _as_task(
    scheduler: Scheduler, function: Callable[..., Output], *arguments: Any
) -> Callable[[], Output]:
    """The call, with this thread's settings, to be made on any thread."""

    def call() -> Output:
        _scheduler.set(scheduler)
        bars.set(False)
        _inside_task.set(True)
        return function(*arguments)

    return partial(contextvars.copy_context().run, call)


def _on_worker(function: Callable[[Shared, Item], Output], shared: Shared, item: Item) -> Output:
    with _one_blas_thread:
        return _as_task(Scheduler(1), function, shared, item)()
