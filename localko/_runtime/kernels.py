"""Compiling loops with Numba, also where nothing can be written to disk."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import cache, partial
from typing import Any

from numba import njit
from numba.core import event

from localko._runtime.progress import announce


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """A decorator like ``njit(cache=True, nogil=True, **options)``, with or without options."""
    if function is None:
        return partial(kernel, **options)
    # Nothing calls a kernel from C, and a wrapper for that takes time to compile and to load.
    options |= {"nogil": True, "no_cfunc_wrapper": True}
    try:
        return njit(cache=True, **options)(function)
    except RuntimeError as error:
        if "cannot cache" not in str(error):
            raise
    # A shared temporary folder is no place for a cache, since Numba runs what it finds there.
    _warn_of_no_cache()
    return njit(**options)(function)


@cache
def _warn_of_no_cache() -> None:
    warnings.warn(
        "Neither localko's folder nor your home is writable, so its kernels are compiled anew in "
        "each session. Set NUMBA_CACHE_DIR to a writable folder to keep them.",
        RuntimeWarning,
        stacklevel=3,
    )


class _FirstCompilation(event.Listener):
    """Numba tells its listeners when it compiles, and not when it loads from its cache."""

    told = False

    def on_start(self, started: Any) -> None:
        if not self.told and started.data["dispatcher"].py_func.__module__.startswith("localko."):
            type(self).told = announce("Compiling for this machine. Later runs will start faster.")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _FirstCompilation())
