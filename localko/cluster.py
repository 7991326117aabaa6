"""Running tasks on a Dask cluster."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any
from uuid import uuid4

import joblib

from localko.errors import LocalkoError

_ATTEMPTS = 3


class _Sealed:
    """Hides a value from Dask, which would take lists and dataclasses apart to look for tasks."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _call(function: _Sealed, shared: _Sealed, item: _Sealed) -> Any:
    return function.value(shared.value, item.value)


def map_on_cluster(
    client: Any, function: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any]
) -> Iterator[Any]:
    """Yield ``function(shared, item)`` for each item, in order.

    ``shared`` goes to each worker once. Dask reruns the tasks of a worker that dies; if the last
    copy of ``shared`` dies with it, it is sent again and the unfinished tasks are resubmitted.
    """
    done = 0
    for attempt in range(1, _ATTEMPTS + 1):
        [data] = client.scatter([_Sealed(shared)], hash=False, broadcast=True)
        futures = [
            client.submit(_call, _Sealed(function), data, _Sealed(item), key=f"localko-{uuid4()}")
            for item in items[done:]
        ]
        try:
            for future in futures:
                yield future.result()
                done += 1
        except CancelledError as error:
            if attempt == _ATTEMPTS:
                raise LocalkoError(
                    f"The cluster lost this job's data {attempt} times. Check the workers' logs: "
                    "they may need more memory."
                ) from error
        else:
            return
        finally:
            client.cancel([*futures, data])


@contextmanager
def connect(address: str) -> Iterator[None]:
    """Run the work inside on the Dask scheduler at ``address``."""
    try:
        from distributed import Client
    except ImportError as error:
        raise LocalkoError(
            'A cluster needs Dask. In the localko checkout, run: pip install ".[dask]"'
        ) from error
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise LocalkoError(
            f"No Dask scheduler answers at {address}. Start one, or check the address."
        ) from error
    with client, joblib.parallel_config(backend="dask"):
        yield
