"""The R that rpy2 embeds in this process. Only this module imports rpy2."""

from __future__ import annotations

import atexit
import importlib
import os
import sys
import threading
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from localko.errors import LocalkoError
from localko.r import install, requirements, wire
from localko.r.callbacks import RError, RFunction

# R has one thread. The lock is re-entrant because R and Python may call each other in turn.
_lock = threading.RLock()
_LIBRARY_PATH = "LD_LIBRARY_PATH"


def _import_rpy2() -> ModuleType:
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
def _started() -> ModuleType:
    # rpy2 exports R's library path, on which a child Python can find another Python's libpython.
    own = os.environ.get(_LIBRARY_PATH)
    try:
        rinterface = _import_rpy2()
        if not rinterface.embedded.isready():
            rinterface.initr()
    finally:
        os.environ.pop(_LIBRARY_PATH, None)
        if own is not None:
            os.environ[_LIBRARY_PATH] = own
    return rinterface


def _text(*items: object) -> Any:
    return _started().StrSexpVector([str(item) for item in items])


def _call(function: Any, *arguments: Any, **named: Any) -> Any:
    rinterface = _started()
    try:
        with _lock:
            return function(*arguments, **named)
    except rinterface.embedded.RRuntimeError as error:
        raise RError(" ".join(str(error).split())) from None


def _to_r(node: Any) -> Any:
    if isinstance(node, list):
        return _started().ListSexpVector([_to_r(part) for part in node])
    return _started().ByteSexpVector.from_memoryview(memoryview(node))


def _from_r(node: Any) -> Any:
    if isinstance(node, _started().ListSexpVector):
        return [_from_r(part) for part in node]
    return bytearray(np.asarray(node).data) if len(node) else bytearray()


def _serve(request: Any, callback: Any) -> Any:
    from localko.r import service

    def back(key: wire.Node, node: wire.Node) -> wire.Node:
        return _from_r(_call(callback, _to_r(key), _to_r(node)))

    return _to_r(service.serve(_from_r(request), back))


@cache
def _package() -> tuple[Any, Any]:
    """The R package's namespace, and the function through which it reaches this Python.

    The package is installed afresh for the session, so it cannot differ from this localko.
    """
    rinterface = _started()
    base = rinterface.baseenv
    if base["isNamespaceLoaded"](_text("localko"))[0]:
        namespace = base["asNamespace"](_text("localko"))
    else:
        library = Path(base["tempdir"]()[0], "localko-library")
        install.install(library, quick=True)
        namespace = _call(base["loadNamespace"], _text("localko"), **{"lib.loc": _text(library)})
    # The cache keeps this alive: R holds no reference that Python would count.
    transport = rinterface.rternalize(_serve)
    atexit.register(_package.cache_clear)  # rpy2 cannot release it once Python is half gone.
    _call(namespace["use_transport"], transport)
    return namespace, transport


def _internal(name: str, *arguments: Any) -> Any:
    with _lock:
        return _call(_package()[0][name], *arguments)


def attach() -> None:
    """Put the package on the search path of the embedded R."""
    _internal("attach_self")


def find_function(function: Any) -> RFunction:
    """An R function, given as rpy2's object for it or by name."""
    with _lock:
        if isinstance(function, str):
            name = function
            found = _internal("find_function", _to_r(wire.encode(name)))
            if isinstance(found, _started().StrSexpVector):
                raise LocalkoError(found[0])
        elif isinstance(function, _import_rpy2().SexpClosure):
            name, found = "R function", function
        else:
            raise LocalkoError(
                'Give an R function, or its name as in "knockoff::create.second_order"; '
                f"got a {type(function).__name__}."
            )
        parameters = tuple(_internal("parameters_of", found))

    def send(node: wire.Node) -> wire.Node:
        with _lock:
            return _from_r(_internal("answer", found, _to_r(node)))

    return RFunction(name, parameters, send)


def define(source: Path) -> dict[str, RFunction]:
    """Run one of localko's own R files in an environment of its own, and return its functions."""
    with _lock:
        base = _started().baseenv
        environment = base["new.env"](parent=base)
        _call(base["sys.source"], _text(source), envir=environment)
        return {name: find_function(environment[name]) for name in environment}


def run_script(script: str, arguments: Sequence[str] = ()) -> int:
    """Run an R script as Rscript would, with the package attached. Returns the exit status."""
    if not Path(script).is_file():
        raise LocalkoError(f"There is no script {script}. Check the name and the folder.")
    rinterface = _import_rpy2()
    callbacks = importlib.import_module("rpy2.rinterface_lib.callbacks")

    def write_error(text: str) -> None:
        sys.stdout.flush()
        sys.stderr.write(text)

    def leave(save: int, status: int, run_last: int) -> None:
        # After quit(), R would otherwise end the process with status 0 whatever was asked.
        rinterface.endr(0)
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(status)

    vars(callbacks).update(consolewrite_warnerror=write_error, cleanup=leave)
    if rinterface.embedded.isready():
        raise LocalkoError("R is already running here. Use localko.r.attach(), then source().")
    options = ["rpy2", "--quiet", "--no-save", "--no-restore", f"--file={script}", "--args"]
    rinterface.embedded.set_initoptions(tuple(map(_Argument, [*options, *arguments])))
    rinterface.initr(interactive=False)
    return int(_internal("run_script", _text(script))[0])


class _Argument(str):
    """A word of R's command line. rpy2 would encode it as ASCII, and fail on other text."""

    def encode(self, encoding: str = "utf-8", errors: str = "strict") -> bytes:
        return os.fsencode(str(self))
