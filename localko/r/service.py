"""Python's end of the bridge: one request from R in, one reply out.

``call_python`` in ``r_bridge/R/bridge.R`` is the other end, under reticulate and rpy2 alike.
"""

from __future__ import annotations

import sys
import traceback
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from localko import samplers
from localko.errors import LocalkoError, LocalkoWarning, NoDiscoveryWarning, check_choice
from localko.r import genotypes, wire
from localko.r.callbacks import RFunction
from localko.r.operations import OPERATIONS
from localko.r.spelling import in_r
from localko.regions.given import Ball, By
from localko.regions.learn import Learn
from localko.version import __version__

Callback = Callable[[wire.Node, wire.Node], wire.Node]


def serve(request: list[wire.Node], callback: Callback) -> list[wire.Node]:
    """Answer ``[header, arguments]`` with ``[conditions, value]``.

    The conditions are the errors and warnings, for R to raise as its own. ``callback(key, node)``
    calls one of the R functions among the arguments.
    """
    value, reply = wire.encode(None), dict[str, Any]()
    warned: list[str] = []
    # R has one thread, so no other request can be changing the warning filters meanwhile.
    with warnings.catch_warnings():
        warnings.simplefilter("always", LocalkoWarning)
        warnings.showwarning = partial(_keep, warned)
        try:
            value = wire.encode(_run(request, callback))
        except KeyboardInterrupt:
            reply["interrupted"] = True
        except LocalkoError as error:
            reply["error"] = {"message": in_r(str(error)), "class": ["localko_error"]}
        except Exception as error:  # noqa: BLE001  R raises it again.
            reply["error"] = {
                "message": f"{type(error).__name__} in Python: {error}",
                "class": ["localko_python_error", "localko_error"],
                "traceback": traceback.format_exc(),
            }
    return [wire.encode(reply | {"warnings": wire.strings(dict.fromkeys(warned))}), value]


def _keep(warned: list[str], message: Warning | str, *_: Any, **__: Any) -> None:
    warned.append(in_r(str(message)))
    # R hears of warnings when the call returns, too late to spare a long run that can find nothing.
    if isinstance(message, NoDiscoveryWarning):
        print(warned[-1], file=sys.stderr, flush=True)


def _run(request: list[wire.Node], callback: Callback) -> Any:
    header = wire.decode(request[0])
    if header["version"] != __version__:
        raise LocalkoError(
            f"The R package is version {header['version']}, but Python's localko is "
            f"{__version__}. Run `localko install-r`, and restart R."
        )
    operation = OPERATIONS[check_choice("operation", header["operation"], list(OPERATIONS))]
    # Popped, so that the bytes of a large X are freed before the work starts.
    arguments = wire.decode(request.pop(), partial(_revive, callback))
    return operation(**(arguments or {}))


def _revive(callback: Callback, name: str, arguments: dict[str, Any]) -> Any:
    """The object that R described. Only these can be made."""
    match name:
        case "function":
            send = partial(callback, wire.encode(arguments["key"]))
            return RFunction(arguments["name"], tuple(arguments["parameters"]), send)
        case "Table":
            return pd.DataFrame(arguments["values"], columns=arguments["columns"], copy=False)
        case "By":
            return By(*arguments["columns"])
        case "Ball":
            return Ball(**arguments)
        case "Learn":
            return Learn(**arguments)
        case "Gaussian" | "GenotypeHMM" | "MarkovChain" | "HiddenMarkov":
            sampler = getattr(samplers, name)
            known = arguments.keys() & {"theta", "transitions"}
            return sampler.from_parameters(**arguments) if known else sampler(**arguments)
        case "Genotypes":
            return genotypes.from_r(arguments)
    raise LocalkoError(f"R described an unknown object, {name!r}. Run `localko doctor`.")
