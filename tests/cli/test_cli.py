import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import localko as lk
from localko.cli.parser import build_parser, main


@pytest.fixture
def data(cohort, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cohort.round(4).to_csv("d.csv", index=False)
    return lk.read_table("d.csv")


def test_run_equals_the_python_call(data, capsys):
    flags = "--by sex --covariate age --drop x23 --fdr 0.2 --seed 1 --draws 2 --progress true"
    assert main(f"run d.csv --outcome bp {flags} --out r.json --report r.html".split()) == 0
    expected = lk.local_knockoffs(
        data, "bp", regions="sex", covariates="age", drop="x23", fdr=0.2, seed=1, draws=2
    )
    printed = capsys.readouterr()
    assert lk.load("r.json").table.equals(expected.table)
    assert str(expected) in printed.out
    assert "Testing" in printed.err


def test_rules_learning_and_survival(data):
    data.assign(days=np.exp(-data.pop("bp")), seen=1).to_csv("s.csv", index=False)
    survival = ["run", "s.csv", "--outcome", "days", "--event", "seen", "--seed", "1"]
    assert (
        main([*survival, "--region", "age > 50", "--region", "sex == 'F'", "--out", "r.csv"]) == 0
    )
    assert set(pd.read_csv("r.csv")["region"]) == {"age > 50", "sex == 'F'"}
    assert main([*survival, "--learn", "scan", "--candidate", "sex", "--out", "r.json"]) == 0
    assert lk.load("r.json").tree.root.split.column == "sex"


def test_genotypes_with_phenotypes(data_dir, tmp_path):
    genotypes = lk.read_genotypes(data_dir / "lct" / "LCT.bed")
    rng = np.random.default_rng(0)
    table = {"IID": genotypes.samples, "y": rng.normal(size=503), "age": rng.normal(size=503)}
    pd.DataFrame(table)[::-1].to_csv(tmp_path / "p.csv", index=False)
    flags = ["--outcome", "y", "--covariate", "age", "--groups", "auto", "--seed", "1"]
    flags += ["--pheno", str(tmp_path / "p.csv"), "--out", str(tmp_path / "r.json")]
    assert (
        main(["run", str(data_dir / "lct" / "LCT.bed"), "--region", "rs4988235 >= 1", *flags]) == 0
    )
    result = lk.load(tmp_path / "r.json")
    assert result.settings["knockoffs"] == "hmm"
    assert {"members", "chromosome", "position", "allele"} <= set(result.table)
    assert "rs4988235" not in set(result.table["members"].explode())


def test_a_table_of_markers_with_a_map_a_case_status_and_components(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ids, calls = [f"s{i}" for i in range(120)], np.random.default_rng(0).binomial(2, 0.4, (120, 12))
    pd.DataFrame(calls, pd.Index(ids, name="IID")).add_prefix("rs").to_csv("g.csv")
    where = {"id": [f"rs{j}" for j in range(12)], "chromosome": np.arange(12) // 6 + 1}
    pd.DataFrame(where).to_csv("m.csv", index=False)
    pd.DataFrame({"IID": ids, "T2D": [1, 2, 0] * 40}).to_csv("p.csv", index=False)
    flags = "--pheno p.csv --map m.csv --pcs 2 --outcome T2D --knockoffs gaussian --out r.json"
    assert main(f"run g.csv {flags}".split()) == 0
    result = lk.load("r.json")
    assert (result.outcome["family"], result.settings["rows_used"]) == ("binomial", 80)
    assert result.settings["covariates"] == ["PC1", "PC2"]
    assert result.table["chromosome"].nunique() == 2


def test_effects_and_differences_go_to_their_files(data):
    data.assign(ward=np.arange(600) // 3).to_csv("d.csv", index=False)
    flags = "--by sex --cluster ward --copies 3 --no-borrow --effects e.csv --differences f.csv"
    assert main(f"run d.csv --outcome bp --out r.json {flags}".split()) == 0
    result = lk.load("r.json")
    assert [result.settings[name] for name in ("clusters", "copies", "borrow")] == [
        ["ward"],
        3,
        False,
    ]
    assert np.allclose(pd.read_csv("e.csv")["estimate"], result.effects["estimate"])
    assert pd.read_csv("f.csv")["differs"].tolist() == result.differences["differs"].tolist()


def test_sets_and_signals_go_to_their_files_and_names_stay_text(data):
    table = data.rename(columns={"x0": "=1+1"})
    table.assign(**{"@twin": data["x0"] + 1e-3 * data["x23"][::-1].to_numpy()}).to_csv("d.csv")
    run = "run d.csv --outcome bp --by sex --seed 1 --no-effects --out r.json --signals g.csv"
    assert main(f"{run} --sets s.csv".split()) == 0
    result, sets, signals = lk.load("r.json"), pd.read_csv("s.csv"), pd.read_csv("g.csv")
    assert set(sets["members"]) == {"'=1+1; @twin"}
    assert sets["selected"].tolist() == result.sets["selected"].tolist()
    further = signals[~signals["confirmed"]].iloc[0]
    assert further["lead"] in ("'=1+1", "'@twin") and further["likely"].startswith(further["lead"])
    assert sum(map(float, further["probabilities"].split("; "))) == pytest.approx(1, abs=0.05)
    assert main(f"{run} --no-sets".split()) == 0
    assert pd.read_csv("g.csv")["confirmed"].all() and lk.load("r.json").sets.empty


def test_a_hopeless_run_is_announced_at_once(data, capsys):
    assert main(["run", "d.csv", "--outcome", "bp", "--copies", "1", "--fdr", "0.01"]) == 0
    assert "localko: warning: No discovery is possible" in capsys.readouterr().err


def test_per_feature_implies_learning(data):
    assert (
        main(
            [
                "run",
                "d.csv",
                "--outcome",
                "bp",
                "--per-feature",
                "--candidate",
                "sex",
                "--out",
                "r.json",
            ]
        )
        == 0
    )
    assert lk.load("r.json").settings["learn"]["per_feature"]


def test_every_option_of_calibrate_has_a_flag():
    flags = vars(build_parser().parse_args(["calibrate", "d.csv"]))
    assert set(lk.calibrate.__kwdefaults__) <= set(flags)


def test_every_option_of_the_filter_has_a_flag():
    flags = vars(build_parser().parse_args(["run", "d.csv", "--outcome", "y"]))
    assert set(lk.local_knockoffs.__kwdefaults__) - set(flags) == {"regions"}


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("absent.csv --outcome bp", "absent.csv"),
        ("d.csv --outcome pb", "outcome"),
        ("d.csv --outcome bp --fdr 2", "fdr"),
        ("d.csv --outcome bp --by sex --learn scan", "only one"),
        ("d.csv --outcome bp --weights age", "weights are not supported"),
        ("d.csv --outcome bp --depth 1", "--depth needs --learn"),
        ("d.csv --outcome bp --strata sex", "survival"),
        ("d.csv --outcome bp --effects e.csv --no-effects", "Give one"),
        ("d.csv --outcome bp --sets s.csv --no-sets", "Give one"),
        ("d.csv --outcome bp --effects r.csv", "already"),
        ("d.csv --outcome bp --maf 0.1", "genotypes"),
        ("d.csv --outcome bp --out d.csv", "input"),
        ("d.csv --outcome bp --out no/r.csv", "folder"),
        ("d.csv --outcome bp --out r.xlsx", ".csv"),
    ],
)
def test_an_error_is_one_line_and_spares_the_old_output(data, tmp_path, capsys, flags, cause):
    (tmp_path / "r.csv").write_text("old")
    assert main(["run", "--out", "r.csv", *flags.split()]) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert cause in line
    assert (tmp_path / "r.csv").read_text() == "old"


def test_demo(capsys):
    assert main(["demo"]) == 0
    assert capsys.readouterr().out.count(" signals\n") == 4


def test_a_default_run_loads_no_library_that_it_does_not_need(data):
    code = "import sys, localko.cli; localko.cli.main(sys.argv[1:]); print(*sys.modules)"
    command = [sys.executable, "-c", code, "run", "d.csv", "--outcome", "bp", "--by", "sex"]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert "numba" in loaded
    assert not {"sklearn", "statsmodels", "matplotlib", "glmnet", "scipy.stats"} & set(loaded)
    assert not {"scipy.fft", "numpy.f2py.f2py2e"} & set(loaded)


def test_import_and_help_load_nothing_heavy():
    code = "import sys, localko.cli; localko.cli.build_parser().format_help(); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert "localko.cli" in loaded.stdout.split()
    assert not {"numpy", "pandas", "rpy2", "numba"} & set(loaded.stdout.split())
