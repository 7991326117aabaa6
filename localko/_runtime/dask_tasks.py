"""Running tasks on a Dask cluster."""

from __future__ import annotations

import io
import pickle
import weakref
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any
from uuid import uuid4

import joblib
import numpy as np

from localko._runtime.arrays import Array
from localko.errors import LocalkoError

# Data that are lost this often are lost for a reason, usually the workers' memory.
_ATTEMPTS = 3
# A smaller array is cheaper to send again than to keep track of.
_LARGE_BYTES = 100_000

Sent = dict[int, tuple["weakref.ref[Array]", Any]]
"""The large arrays of one run that the workers have: by id, the array and its Dask future."""


def map_on_cluster(
    client: Any, function: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any], sent: Sent
) -> Iterator[Any]:
    """Yield ``function(shared, item)`` for each item, in order.

    Each large array in ``shared`` goes to each worker once, however many calls use it. Dask reruns
    the tasks of a worker that dies. If the last copy of an array dies with it, the arrays are sent
    again and the unfinished tasks resubmitted.
    """
    done = 0
    for _ in range(_ATTEMPTS):
        outline, arrays = _take_apart((function, shared))
        parts = [_send(client, np.frombuffer(outline, np.uint8), {})]
        parts += [_send(client, array, sent) for array in arrays]
        futures = [
            client.submit(_call, _Sealed(item), *parts, key=f"localko-{uuid4()}")
            for item in items[done:]
        ]
        try:
            for future in futures:
                yield future.result()
                done += 1
            return
        except CancelledError:
            sent.clear()
        finally:
            client.cancel(futures)
    raise LocalkoError(
        f"The cluster lost this job's data {_ATTEMPTS} times. Check the workers' logs: they may "
        "need more memory."
    )


def on_worker() -> bool:
    """Whether the calling thread is running a task of a Dask cluster."""
    from distributed import get_worker

    try:
        get_worker()
    except ValueError:
        return False
    return True


class _Sealed:
    """Hides a value from Dask, which would take lists and dataclasses apart to look for tasks."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _send(client: Any, array: Array, sent: Sent) -> Any:
    if (key := id(array)) not in sent:
        [future] = client.scatter([array], hash=False, broadcast=True)
        # Once the array is gone its id may be reused, and the workers can free their copies.
        sent[key] = weakref.ref(array, lambda _: sent.pop(key, None)), future
    return sent[key][1]


def _take_apart(value: Any) -> tuple[bytes, list[Array]]:
    """``value`` serialised for the wire without its large arrays, and those arrays."""
    import cloudpickle

    arrays: list[Array] = []

    class Outliner(cloudpickle.Pickler):
        def persistent_id(self, part: Any) -> int | None:
            if type(part) is not np.ndarray or part.nbytes < _LARGE_BYTES or part.dtype.hasobject:
                return None
            arrays.append(part)
            return len(arrays) - 1

    Outliner(outline := io.BytesIO()).dump(value)
    return outline.getvalue(), arrays


def _call(item: _Sealed, outline: Array, *arrays: Array) -> Any:
    class Filler(pickle.Unpickler):
        def persistent_load(self, position: int) -> Array:
            return arrays[position]

    function, shared = Filler(io.BytesIO(outline.tobytes())).load()
    return function(shared, item.value)


@contextmanager
def connect(address: str) -> Iterator[None]:
    """Run the work inside on the Dask scheduler at ``address``."""
    try:
        from distributed import Client
    except ImportError as error:
        raise LocalkoError(
            'A cluster needs Dask. In a clone of localko, run: pip install ".[dask]"'
        ) from error
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise LocalkoError(
            f"No Dask scheduler answers at {address}. Start one, or check the address."
        ) from error
    with client, joblib.parallel_config(backend="dask"):
        yield
