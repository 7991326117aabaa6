"""Python as the host of the R package: inside rpy2, its functions call back into this process."""

from __future__ import annotations

import atexit
import importlib
import os
import sys
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

from localko.errors import LocalkoError
from localko.r import session, wire


def _serve(request: Any, callback: Any) -> Any:
    from localko.r import service

    def back(key: wire.Node, node: wire.Node) -> wire.Node:
        return session.from_r(session.call(callback, session.to_r(key), session.to_r(node)))

    return session.to_r(service.serve(session.from_r(request), back))


@cache
def connect() -> Any:
    """Give the R package the function through which it reaches this Python."""
    # The cache keeps this alive: R holds no reference that Python would count.
    transport = session.started().rternalize(_serve)
    atexit.register(connect.cache_clear)  # rpy2 cannot release it once Python is half gone.
    session.internal("use_transport", transport)
    return transport


def attach() -> None:
    """Put the package on the search path of the embedded R."""
    connect()
    session.internal("attach_self")


def run_script(script: str, arguments: Sequence[str] = ()) -> int:
    """Run an R script as Rscript would, with the package attached. Returns the exit status."""
    if not Path(script).is_file():
        raise LocalkoError(f"There is no script {script}. Check the name and the folder.")
    rinterface = session.import_rpy2()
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
    connect()
    return int(session.internal("run_script", session.text(script))[0])


class _Argument(str):
    """A word of R's command line. rpy2 would encode it as ASCII, and fail on other text."""

    def encode(self, encoding: str = "utf-8", errors: str = "strict") -> bytes:
        return os.fsencode(str(self))
