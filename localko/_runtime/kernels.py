"""Compiling loops with Numba, also where nothing can be written to disk."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from pickle import UnpicklingError
from typing import Any

from numba import njit
from numba.core import event
from numba.core.caching import FunctionCache

from localko._runtime.progress import announce


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """A decorator like ``njit(cache=True, nogil=True, **options)``, with or without options."""
    if function is None:
        return partial(kernel, **options)
    # Nothing calls a kernel from C, and a wrapper for that takes time to compile and to load.
    options |= {"nogil": True, "no_cfunc_wrapper": True}
    compiled = njit(**options)(function)
    try:
        compiled._cache = _OptionalCache(function)  # As cache=True sets Numba's own.
    except RuntimeError as error:
        if "cannot cache" not in str(error):
            raise
        # A shared temporary folder is no place for a cache, since Numba runs what it finds there.
        _warn_of_no_cache("neither localko's folder nor your home is writable")
    return compiled


class _OptionalCache(FunctionCache):
    """Numba's cache, whose faults cost a compilation and never the run."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except (OSError, EOFError, UnpicklingError):
            self._forget()  # Saving will mend it, or warn.
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except (OSError, EOFError, UnpicklingError) as error:
            # The index is written first, and may now point to the code of an earlier version.
            self._forget()
            _warn_of_no_cache(getattr(error, "strerror", None) or "the cache is damaged")

    def _forget(self) -> None:
        with suppress(OSError):  # An index that cannot be removed was not changed either.
            Path(self._cache_file._index_path).unlink()


@cache
def _warn_of_no_cache(cause: str) -> None:
    warnings.warn(
        f"localko cannot keep its compiled kernels ({cause}), so each session compiles them anew. "
        "Set NUMBA_CACHE_DIR to a writable folder with free space.",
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
