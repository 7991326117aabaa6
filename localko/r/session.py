"""The R that rpy2 embeds in this process, and its functions as Python calls them.

Nothing here imports the filter, which can therefore wrap an rpy2 function that it is given.
"""

from __future__ import annotations

import atexit
import importlib
import os
import sys
import threading
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from localko.errors import LocalkoError
from localko.r import install, requirements, wire
from localko.r.callbacks import RError, RFunction, RSampler, RStatistic

# R has one thread. The lock is re-entrant because R and Python may call each other in turn.
_lock = threading.RLock()
_LIBRARY_PATH = "LD_LIBRARY_PATH"


def import_rpy2() -> ModuleType:
    if "rpy2.rinterface" not in sys.modules and requirements.find_program("R") is None:
        raise LocalkoError(f"This needs R, which was not found. To get it: {install.how_to_get()}")
    try:
        return importlib.import_module("rpy2.rinterface")
    except Exception as error:
        # An rpy2 built for another R fails here in many ways.
        reason = " ".join(str(error).split())
        raise LocalkoError(
            f"This needs rpy2, which cannot be imported ({reason}). "
            "Run `localko doctor` for the command that mends it."
        ) from error


@cache
def started() -> ModuleType:
    # rpy2 exports R's library path, on which a child Python can find another Python's libpython.
    own = os.environ.get(_LIBRARY_PATH)
    try:
        rinterface = import_rpy2()
        if not rinterface.embedded.isready():
            rinterface.initr()
    finally:
        os.environ.pop(_LIBRARY_PATH, None)
        if own is not None:
            os.environ[_LIBRARY_PATH] = own
    return rinterface


def text(*items: object) -> Any:
    return started().StrSexpVector([str(item) for item in items])


def call(function: Any, *arguments: Any, **named: Any) -> Any:
    rinterface = started()
    try:
        with _lock:
            return function(*arguments, **named)
    except rinterface.embedded.RRuntimeError as error:
        raise RError(" ".join(str(error).split())) from None


def to_r(node: Any) -> Any:
    if isinstance(node, list):
        return started().ListSexpVector([to_r(part) for part in node])
    return started().ByteSexpVector.from_memoryview(memoryview(node))


def from_r(node: Any) -> Any:
    if isinstance(node, started().ListSexpVector):
        return [from_r(part) for part in node]
    return bytearray(np.asarray(node).data) if len(node) else bytearray()


@cache
def _namespace() -> Any:
    """The R package, installed afresh for this process so that it cannot differ from localko."""
    atexit.register(_namespace.cache_clear)  # rpy2 cannot release it once Python is half gone.
    base = started().baseenv
    if base["isNamespaceLoaded"](text("localko"))[0]:
        return base["asNamespace"](text("localko"))
    library = Path(base["tempdir"]()[0], "localko-library")
    install.install(library, quick=True)
    return call(base["loadNamespace"], text("localko"), **{"lib.loc": text(library)})


def internal(name: str, *arguments: Any) -> Any:
    """Call one of the R package's own functions."""
    with _lock:
        return call(_namespace()[name], *arguments)


def find_function(function: Any) -> RFunction:
    """An R function, given as rpy2's object for it or by name."""
    with _lock:
        if isinstance(function, str):
            name = function
            found = internal("find_function", to_r(wire.encode(name)))
            if isinstance(found, started().StrSexpVector):
                raise LocalkoError(found[0])
        elif isinstance(function, import_rpy2().SexpClosure):
            name, found = "R function", function
        else:
            raise LocalkoError(
                'Give an R function, or its name as in "knockoff::create.second_order"; '
                f"got a {type(function).__name__}."
            )
        parameters = tuple(internal("parameters_of", found))

    def send(node: wire.Node) -> wire.Node:
        with _lock:
            return from_r(internal("answer", found, to_r(node)))

    return RFunction(name, parameters, send)


def sampler(function: Any, arguments: Mapping[str, Any] | None = None) -> RSampler:
    return RSampler(find_function(function), arguments or {})


def statistic(function: Any, arguments: Mapping[str, Any] | None = None) -> RStatistic:
    return RStatistic(find_function(function), arguments)


def define(source: Path) -> dict[str, RFunction]:
    """Run one of localko's own R files in an environment of its own, and return its functions."""
    with _lock:
        base = started().baseenv
        environment = base["new.env"](parent=base)
        call(base["sys.source"], text(source), envir=environment)
        return {name: find_function(environment[name]) for name in environment}
