"""What ``localko demo``, ``run`` and ``calibrate`` do."""

from __future__ import annotations

from argparse import Namespace
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

from localko import simulate
from localko._runtime import dask_tasks
from localko._runtime.files import check_writable
from localko.errors import LocalkoError
from localko.filter import local_knockoffs
from localko.readers.genotypes.genotypes import Genotypes, is_genotype_file, read_genotypes
from localko.readers.tables.read import read_table
from localko.regions.given import By
from localko.regions.learn.learner import Learn
from localko.regions.rules import parse

_METHOD = (
    "groups", "resolution", "missing", "fdr", "control", "membership", "knockoffs", "statistic",
    "family", "draws", "seed", "n_jobs",
)  # fmt: skip
_TABLE = ("sep", "decimal", "encoding", "header_row", "sheet", "na_values", "default_na", "text")
_GENETIC = ("pheno", "id_column", "maf", "max_missing", "prune", "keep_allele_order", "plink_codes")


def demo(args: Namespace) -> None:
    _check_outputs([args.report], [])
    truth = simulate.switch_design(seed=args.seed)
    result = local_knockoffs(
        truth.X, truth.y, regions=truth.regions(), knockoffs=truth.sampler, fdr=0.2, seed=args.seed
    )
    print(
        f"The switch design: {len(truth.X):,} rows and {truth.X.shape[1]} features. The switches "
        f"{', '.join(truth.switches)} form four\nsubgroups, and in each of them 10 other features "
        "act on a binary outcome.\n"
    )
    print(result)
    print("\nAgainst the truth (the FDR is the mean of fdp over many such data sets):\n")
    print(truth.score(result).rename_axis(None).round(2).to_string())
    if args.report:
        result.report(args.report)
        print(f"\nWrote {args.report}")


def run(args: Namespace) -> None:
    if args.out and Path(args.out).suffix.lower() not in (".csv", ".json"):
        raise LocalkoError(f"--out must end in .csv (the table) or .json (all); got {args.out}.")
    _check_outputs([args.out, args.report], [*args.data, args.pheno])
    options = _options(args)
    y = (args.outcome, args.event) if args.event else args.outcome
    with _workers(args):
        result = local_knockoffs(_read(args), y, **options)
    # The files come first, so that a closed pipe cannot cost the result.
    if args.out:
        result.save(args.out)
    if args.report:
        result.report(args.report)
    print(result)
    for path in filter(None, (args.out, args.report)):
        print(f"Wrote {path}")


def calibrate(args: Namespace) -> None:
    from localko.simulate.calibration import calibrate

    options = _options(args) | _given(args, ("n_effects", "effect", "runs"))
    if args.outcome:
        options["drop"] = [*args.drop, args.outcome]
    with _workers(args):
        print(calibrate(_read(args), **options))


def _given(args: Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    """The flags that were given, so that each default is stated once, in the function."""
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def _options(args: Namespace) -> dict[str, Any]:
    columns = {"covariates": args.covariate, "drop": args.drop, "keep": args.keep}
    progress = {"true": True, "false": False}.get(args.progress, "auto")
    return _given(args, _METHOD) | columns | {"regions": _regions(args), "progress": progress}


def _regions(args: Namespace) -> Any:
    if sum(map(bool, (args.by, args.region, args.learn))) > 1:
        raise LocalkoError("Give only one of --by, --region and --learn.")
    if args.learn:
        return Learn(args.learn, candidates=args.candidate or None, **_given(args, ("depth",)))
    if args.candidate or args.depth is not None:
        raise LocalkoError("--depth and --candidate need --learn.")
    return By(*args.by) if args.by else args.region or None


def _read(args: Namespace) -> Any:
    table, genetic = _given(args, _TABLE), _given(args, _GENETIC)
    named = [*args.by, *args.covariate, *args.candidate]
    named += [name for rule in args.region for name in parse(rule).columns]
    if all(map(is_genotype_file, args.data)):
        return read_genotypes(args.data, keep=named, outcome=args.outcome, **genetic, **table)
    if len(args.data) > 1:
        raise LocalkoError("Give one table. Only genotype files can be given several at a time.")
    if not genetic:
        return read_table(args.data[0], **table)
    if "pheno" not in genetic:
        flag = next(iter(genetic)).replace("_", "-")
        raise LocalkoError(f"--{flag} is for genotypes: a .bed or VCF, or a table with --pheno.")
    # A table of 0, 1 and 2 with its phenotypes in another file.
    joining = _given(args, ("id_column", "plink_codes"))
    genotypes = Genotypes.from_frame(read_table(args.data[0], **table))
    genotypes = genotypes.with_phenotypes(args.pheno, outcome=args.outcome, **joining, **table)
    return genotypes.filter(keep=named, **_given(args, ("maf", "max_missing", "prune")))


def _workers(args: Namespace) -> AbstractContextManager[None]:
    return dask_tasks.connect(args.scheduler) if args.scheduler else nullcontext()


def _check_outputs(outputs: list[str | None], inputs: list[str | None]) -> None:
    """Fail before the work, not after it; and never write over the data."""
    taken = {Path(path).expanduser().resolve() for path in inputs if path}
    for path in filter(None, outputs):
        if (target := check_writable(path)) in taken:
            raise LocalkoError(f"{path} is already an input or output. Choose another name.")
        taken.add(target)
