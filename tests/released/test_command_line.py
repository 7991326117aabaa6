"""Each released command and flag."""

import shlex
from pathlib import Path

import pandas as pd
import pytest

import localko as lk
from localko.cli import build_parser, main

pytestmark = pytest.mark.filterwarnings("ignore::localko.LocalkoWarning")
FAST = "--fdr 0.3 --seed 1 --n-jobs 1 --progress false"
ANALYSIS = f"""
    {FAST} --covariate age --drop x8 --keep x7 --groups auto --resolution 0.8 --control pooled
    --membership anchored --knockoffs gaussian --statistic lasso --family gaussian --draws 1
    --sep ';' --decimal , --encoding cp1252 --header-row 2 --na-values unknown --no-default-na
    --text code --drop code --missing drop --by sex
"""
GENETIC = """
    --pheno pheno.csv --id-column person --maf 0.01 --max-missing 0.1 --prune 0.9
    --keep-allele-order --no-plink-codes
"""
LEARNING = "--learn scan --depth 1 --candidate sex"


def localko(command):
    assert main(shlex.split(command)) == 0


def test_run_and_calibrate_on_a_table(study, untidy, acting, capsys):
    untidy(study)
    localko(f"run untidy.txt --outcome bp --out bp.json --report bp.html {ANALYSIS}")
    result = lk.load("bp.json")
    assert all(set(features) >= acting for features in result.selected.values())
    assert (result.fdr, result.seed, result.settings["control"]) == (0.3, 1, "pooled")
    assert "x0" in capsys.readouterr().out and "x0" in Path("bp.html").read_text("utf-8")
    localko(f"calibrate untidy.txt --outcome bp --n-effects 4 --effect 1 --runs 2 {ANALYSIS}")
    assert "power" in capsys.readouterr().out.lower()


def test_survival_in_a_workbook(study, acting):
    pytest.importorskip("openpyxl")
    study["days"], study["died"] = 2 ** -study.pop("bp"), (study.index % 5 > 0).astype(int)
    study.to_excel("trial.xlsx", sheet_name="wave 2", index=False)
    flags = "--sheet 'wave 2' --outcome days --event died --region 'age > 30' --out days.csv"
    localko(f"run trial.xlsx {flags} {FAST}")
    assert set(pd.read_csv("days.csv").query("selected")["feature"]) >= acting


def test_learning(study):
    study.assign(bp=study["bp"] * study["sex"].map({"F": 1, "M": -1})).to_csv("d.csv", index=False)
    localko(f"run d.csv --outcome bp --out bp.json {LEARNING} {FAST}")
    assert lk.load("bp.json").tree.root.split.column == "sex"


def test_genotypes(calls):
    localko(f"run cohort.bed --outcome height --out height.json {GENETIC} {FAST}")
    assert set(lk.load("height.json").selected["all"]) >= set(calls.columns[:6])


def test_the_version(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out.split() == ["localko", lk.__version__]


@pytest.mark.parametrize(
    "command",
    [
        "demo --seed 1 --report demo.html",
        "run d.csv --outcome y --scheduler ADDRESS",
        f"calibrate a.bed b.bed --region 'a > 0' --sheet 1 --scheduler ADDRESS {GENETIC}",
        f"calibrate d.csv {LEARNING}",
        "r script.R an --argument",
        "install-r --library DIR --vignette",
        "doctor",
        "crosscheck d.csv --outcome y --drop id --reference live --runs 30 --report a --record b",
    ],
)
def test_commands_that_are_slow_or_need_r_or_a_cluster_still_parse(command):
    words = shlex.split(command)
    assert build_parser().parse_args(words).command == words[0]
