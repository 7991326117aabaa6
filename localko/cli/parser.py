"""The ``localko`` command. Heavy modules load inside the handlers, so that help is instant."""

from __future__ import annotations

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from localko.errors import LocalkoError, LocalkoWarning
from localko.r.commands import add_commands as add_r_commands
from localko.version import __version__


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
    run.add_argument("--outcome", metavar="COL", required=True, help="the outcome, or the time")
    run.add_argument("--event", metavar="COL", help="for survival: 1 if seen, 0 if censored")
    run.add_argument("--out", metavar="FILE", help=".csv for the table, .json for the whole result")
    run.add_argument("--report", metavar="FILE.html", help="write a report")
    _add_analysis(run)

    calibrate = command("calibrate", "Plant known effects in your data; report FDR and power.")
    calibrate.add_argument("--n-effects", type=int, metavar="N", help="effects in each region")
    calibrate.add_argument("--effect", type=float, metavar="SIZE", help="per standard deviation")
    calibrate.add_argument("--runs", type=int, metavar="N", help="simulated outcomes")
    calibrate.add_argument("--outcome", metavar="COL", help="your real outcome, to leave out")
    _add_analysis(calibrate)

    add_r_commands(commands)
    return parser


def _add_analysis(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", metavar="DATA", nargs="+", help="a table, or .bed or VCF files")
    many: dict[str, Any] = {"action": "append", "default": [], "metavar": "COL"}

    add = parser.add_argument_group("regions (repeat --by or --region for more)").add_argument
    add("--by", **many, help="one region per level")
    add("--region", action="append", default=[], metavar="RULE", help='such as "age > 50"')
    add("--learn", metavar="METHOD", help="find the regions: scan, greedy or saliency")
    add("--depth", type=int, metavar="N", help="with --learn: the depth of the tree (2)")
    add("--candidate", **many, help="with --learn: a column that may be a switch")

    add = parser.add_argument_group("columns (repeat a flag for more)").add_argument
    add("--covariate", **many, help="adjust for it, never test it")
    add("--drop", **many, help="leave it out")
    add("--keep", **many, help="test it, although it looks like an id, a date or text")
    add("--groups", choices=["auto"], help="test correlated features together")
    add("--resolution", type=float, metavar="R", help="the correlation that groups them (0.7)")
    add("--missing", metavar="HOW", help="error (default), drop or impute")

    add = parser.add_argument_group("method").add_argument
    add("--fdr", type=float, metavar="Q", help="the false discovery rate (0.1)")
    add("--control", metavar="HOW", help="region (default) or pooled")
    add("--membership", metavar="HOW", help="anchored (default) or paired")
    add("--knockoffs", metavar="NAME", help="auto (default), gaussian, sequential, hmm or markov")
    add(
        "--statistic",
        metavar="NAME",
        help="lasso (default), lasso_path, logistic, ols, accuracy_drop",
    )
    add(
        "--family",
        metavar="NAME",
        help="auto (default), gaussian, binomial, poisson, multinomial, cox",
    )
    add("--draws", type=int, metavar="N", help="derandomise over N draws of the knockoffs (1)")
    add("--seed", type=int, metavar="N", help="repeat a run exactly")

    add = parser.add_argument_group("computing").add_argument
    add("--n-jobs", type=int, metavar="N", help="cores to use (all)")
    add("--progress", choices=["auto", "true", "false"], help="progress bars (auto)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")

    add = parser.add_argument_group("reading tables (detected where the file allows)").add_argument
    add("--sep", metavar="CHAR", help="the column separator")
    add("--decimal", metavar="CHAR", help="the decimal mark")
    add("--encoding", metavar="NAME", help="such as cp1252")
    add("--header-row", type=int, metavar="N", help="the line with the column names")
    add("--sheet", metavar="NAME", help="the sheet of a workbook")
    add("--na-values", action="append", metavar="TEXT", help="another mark for a missing value")
    add(
        "--no-default-na",
        dest="default_na",
        action="store_const",
        const=False,
        help="NA is a level",
    )
    add("--text", action="append", metavar="COL", help="read this column as text")

    add = parser.add_argument_group("reading genotypes").add_argument
    add("--pheno", metavar="FILE", help="phenotypes, joined on sample id")
    add("--id-column", metavar="COL", help="the sample ids in --pheno")
    add("--maf", type=float, metavar="F", help="the lowest minor allele frequency to keep")
    add("--max-missing", type=float, metavar="F", help="the largest share of missing calls to keep")
    add("--prune", type=float, metavar="R", help="drop variants correlated above R with a kept one")
    add(
        "--keep-allele-order",
        action="store_const",
        const=True,
        help="count A1, not the minor allele",
    )
    add(
        "--no-plink-codes",
        dest="plink_codes",
        action="store_const",
        const=False,
        help="-9 and 1/2 are values",
    )


def _handle(args: argparse.Namespace) -> int:
    from localko.cli import commands

    getattr(commands, args.command)(args)
    return 0


def main(argv: Sequence[str] | None = None) -> int:
    args = build_parser().parse_args(argv)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            # A printed result lists its warnings, so Python need not print them too.
            if args.command in ("demo", "run"):
                warnings.simplefilter("ignore", LocalkoWarning)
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
