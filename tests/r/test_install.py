"""The installed R package, in a plain Rscript."""

import subprocess
import sys

import pandas as pd
import pytest

import localko as lk
from localko.r.spelling import in_r


def test_rscript_gets_pythons_result_and_a_new_session_reads_it(rscript, tmp_path):
    rscript("""
        library(localko)
        set.seed(1)
        d <- data.frame(matrix(round(rnorm(6000) * 1024) / 1024, 300), sex = c("F", "M"))
        d$y <- rowSums(d[1:8]) + round(rnorm(300) * 64) / 64
        write.csv(d, "d.csv", row.names = FALSE)
        fit <- local_knockoffs(y ~ ., data = d, regions = "sex", fdr = 0.2, seed = 4)
        saveRDS(fit, "fit.rds")
    """)
    printed = rscript("""
        library(localko)
        fit <- readRDS("fit.rds")
        print(fit)
        stopifnot(!isNamespaceLoaded("reticulate"))
        save_result(at(fit, 0.3), "fit.json")
    """)
    table = pd.read_csv(tmp_path / "d.csv")
    expected = lk.local_knockoffs(table, "y", regions="sex", fdr=0.2, seed=4)
    assert printed == in_r(f"{expected!r}\n")
    pd.testing.assert_frame_equal(lk.load(tmp_path / "fit.json").table, expected.at(0.3).table)


@pytest.mark.filterwarnings("ignore::localko.LocalkoWarning")
def test_rscript_gets_pythons_indinavir_table(rscript, data_dir, tmp_path):
    path = data_dir / "hiv" / "hiv_indinavir.csv"
    rscript(
        """
        d <- read.csv(Sys.getenv("DATA"), check.names = FALSE)
        fit <- localko::local_knockoffs(
          log_resistance ~ ., data = d, regions = "P90.M", fdr = 0.2, seed = 1
        )
        write.csv(fit$table, "table.csv", row.names = FALSE)
        """,
        DATA=str(path),
    )
    table = lk.read_table(path)
    expected = lk.local_knockoffs(table, "log_resistance", regions="P90.M", fdr=0.2, seed=1)
    assert expected.table["selected"].sum() >= 10
    found = pd.read_csv(tmp_path / "table.csv")
    pd.testing.assert_frame_equal(found, expected.table, check_dtype=False, rtol=1e-9)


def test_reticulate_python_takes_precedence(rscript, tmp_path):
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "bare"], check=True)
    said = rscript(
        "cat(tryCatch(localko::threshold(1), localko_error = conditionMessage))",
        RETICULATE_PYTHON=str(tmp_path / "bare" / "bin" / "python"),
    )
    assert f"Cannot load Python's localko in {tmp_path / 'bare'}" in said


def test_a_library_that_cannot_be_made_is_one_line(plain_r, command, tmp_path):
    (tmp_path / "file").touch()
    done = command("install-r", "--library", tmp_path / "file" / "library")
    assert done.returncode != 0
    assert len(done.stderr.splitlines()) == 1
    assert "--library" in done.stderr
