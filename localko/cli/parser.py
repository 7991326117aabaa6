"""The ``localko`` command. Heavy modules load inside the handlers, so that help is instant."""

from __future__ import annotations

import argparse
import atexit
import gc
import importlib.util
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NoReturn

from localko._runtime.progress import notices
from localko.cli import flags
from localko.errors import LocalkoError, LocalkoWarning, NoDiscoveryWarning
from localko.r.commands import add_commands as add_r_commands
from localko.version import __version__

_OUTCOME = "the outcome; its positive class, as in \"status == 'case'\"; or a survival time"
_EVENT = 'for survival: 1 if seen and 0 if censored, or a rule such as "CNSR == 0"'
_ENTRY = "for survival: the time from which a row is at risk, such as the age at entry"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"localko: error: {message}. See '{self.prog} --help'.\n")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="localko",
        description="Find which features matter in which subgroup, with FDR control in each.",
    )
    parser.add_argument("--version", action="version", version=f"localko {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        sub.set_defaults(handler=_handle)
        return sub

    demo = command("demo", "Analyse simulated data whose truth is known.")
    demo.add_argument("--seed", type=int, default=1)
    demo.add_argument("--report", metavar="FILE.html", help="write a report")

    run = command("run", "Run the local knockoff filter on a table or a genotype file.")
    run.add_argument("--outcome", metavar="COL", required=True, help=_OUTCOME)
    run.add_argument("--event", metavar="COL", help=_EVENT)
    run.add_argument("--entry", metavar="COL", help=_ENTRY)
    run.add_argument("--out", metavar="FILE", help=".csv for the table, .json for the whole result")
    run.add_argument("--report", metavar="FILE.html", help="write a report")
    for table, content in flags.RESULT_TABLES.items():
        run.add_argument(f"--{table}", dest=f"{table}_file", metavar="FILE.csv", help=content)
    _add_analysis(run)

    calibrate = command("calibrate", "Plant known effects in your data; report FDR and power.")
    for flag in flags.PLANTING:
        calibrate.add_argument(flag.name, **flag.for_argparse())
    calibrate.add_argument("--outcome", metavar="COL", help="your real outcome, to leave out")
    calibrate.add_argument("--event", metavar="COL", help="your real event, to leave out")
    calibrate.add_argument("--entry", metavar="COL", help=_ENTRY)
    _add_analysis(calibrate)

    add_r_commands(commands)
    return parser


def _add_analysis(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", metavar="DATA", nargs="+", help="a table, or .bed or VCF files")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")
    # Known only so that the answer can say why it is not supported.
    parser.add_argument("--weights", "--weight", help=argparse.SUPPRESS)
    for title, section in flags.SECTIONS.items():
        group = parser.add_argument_group(title)
        for flag in section:
            group.add_argument(flag.name, **flag.for_argparse())


@contextmanager
def _starting_fast() -> Iterator[None]:
    """Spare a fresh process some costs of loading the libraries, which are most of a small run."""
    if "numpy" in sys.modules:  # The process is somebody else's.
        yield
        return
    # localko runs BLAS on one thread, so the pools that it would start are never used.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Modules live until the end, yet the collector would search them again and again.
    gc.disable()
    try:
        _defer_parts_of_numpy()
        yield
    finally:
        gc.freeze()
        gc.set_threshold(100_000)  # Numba goes on loading modules as the kernels are first called.
        gc.enable()
        atexit.register(gc.freeze)


def _defer_parts_of_numpy() -> None:
    """SciPy touches every part of NumPy. These two are slow, and now load only if they are used."""
    import numpy as np

    for part in {"f2py", "testing"}.difference(vars(np)):
        if (spec := importlib.util.find_spec(f"numpy.{part}")) and spec.loader:
            spec.loader = importlib.util.LazyLoader(spec.loader)
            vars(np)[part] = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(vars(np)[part])


def _handle(args: argparse.Namespace) -> int:
    with _starting_fast():
        from localko.cli import commands

    # A command's log should explain a long wait too, so notices do not depend on a terminal.
    told = notices.set(getattr(args, "progress", None) is not False)
    try:
        getattr(commands, args.command)(args)
    finally:
        notices.reset(told)
    return 0


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"localko: warning: {message}", file=sys.stderr, flush=True)


def main(argv: Sequence[str] | None = None) -> int:
    args = build_parser().parse_args(argv)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            # A printed result lists its warnings, so only those that cannot wait are shown now.
            if args.command in ("demo", "run"):
                warnings.simplefilter("ignore", LocalkoWarning)
                warnings.simplefilter("always", NoDiscoveryWarning)
            warnings.showwarning = _show_warning
            status = int(args.handler(args))
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (LocalkoError, OSError) as error:
        print(f"localko: error: {' '.join(str(error).splitlines())}", file=sys.stderr)
        return 1
    except MemoryError:
        print("localko: error: Out of memory. Use fewer columns, or --n-jobs 1.", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("localko: interrupted", file=sys.stderr)
        return 130
    return status
