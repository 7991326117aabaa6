"""The subcommands that concern R. Each imports what it needs only when it runs."""

from __future__ import annotations

import argparse
import sys
from typing import Any


def add_commands(subparsers: Any) -> None:
    """Add ``r``, ``install-r``, ``doctor`` and ``crosscheck`` to the command line."""

    def add(name: str, summary: str, handler: Any) -> Any:
        parser = subparsers.add_parser(name, help=summary, description=summary)
        parser.set_defaults(handler=handler)
        return parser

    run = add("r", "run an R script with localko attached, through rpy2", _run_script)
    run.add_argument("script", help="the R script")
    run.add_argument(
        "arguments", nargs=argparse.REMAINDER, help="what commandArgs(TRUE) gives the script"
    )

    install = add("install-r", "install the R package, with this Python as its default", _install)
    install.add_argument("--library", metavar="DIR", help="default: R's first writable library")
    install.add_argument(
        "--vignette", action="store_true", help="also build the vignette (needs rmarkdown)"
    )

    add("doctor", "say what the R bridges lack, and the command that mends it", _doctor)

    check = add("crosscheck", "compare localko with R's knockoff package", _crosscheck)
    check.add_argument("data", nargs="?", metavar="DATA", help="also compare on this table")
    check.add_argument("--outcome", metavar="COL", help="the outcome column of DATA")
    check.add_argument(
        "--drop", metavar="COL", action="append", default=[], help="leave out a column of DATA"
    )
    check.add_argument(
        "--reference",
        choices=["auto", "live", "recorded"],
        default="auto",
        help="run R now, or use its recorded answers (default: live where knockoff is installed)",
    )
    check.add_argument(
        "--runs", type=int, metavar="N", help="simulations for FDR and power (default: 100)"
    )
    check.add_argument("--report", metavar="FILE", help="write the comparisons as an HTML page")
    check.add_argument("--record", metavar="FILE", help="write R's live answers as JSON")


def _run_script(args: argparse.Namespace) -> int:
    from localko.r import hosting

    return hosting.run_script(args.script, args.arguments)


def _install(args: argparse.Namespace) -> int:
    from localko.r import install

    folder = install.install(args.library, vignette=args.vignette)
    print(f"Installed the R package in {folder}")
    print(f"It uses {sys.executable}, unless RETICULATE_PYTHON names another Python.")
    return 0


def _doctor(args: argparse.Namespace) -> int:
    from localko.r import doctor

    findings = doctor.examine()
    print(doctor.describe(findings))
    return int(any(finding.status == "problem" for finding in findings))


def _crosscheck(args: argparse.Namespace) -> int:
    from localko._runtime import files
    from localko.r import crosscheck

    if args.report:
        files.check_writable(args.report)
    check = crosscheck.run(
        args.data,
        args.outcome,
        drop=args.drop,
        reference=args.reference,
        runs=args.runs,
        record=args.record,
    )
    print(check)
    if args.report:
        check.report(args.report)
        print(f"Wrote {args.report}")
    return 0 if check.agrees else 1
