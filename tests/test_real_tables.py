"""Real files, as they are, from the reader to the result."""

import pandas as pd
import pytest

import localko as lk

pytestmark = pytest.mark.filterwarnings("ignore::localko.LocalkoWarning")


def test_actg175_runs_as_survival_by_treatment(data_dir):
    table = lk.read_table(data_dir / "actg175" / "ACTG175.csv")
    later = ["offtrt", "cd420", "cd496", "r", "cd820"]
    result = lk.local_knockoffs(
        table, ("days", "cens"), regions="treat", drop=later, fdr=0.2, seed=1
    )
    assert result.outcome["family"] == "cox"
    assert result.settings["knockoffs"] == "sequential"
    assert result.regions["n_rows"].tolist() == [532, 1607]
    assert result.diagnostics["credible"].all()
    assert "pidnum" not in set(result.table["feature"])
    cd4 = result.table.query("feature == 'cd40'")
    assert (cd4["W"] > 0).all()
    assert (cd4["sign"] == -1).all()


def test_nhanes_runs_by_gender(data_dir):
    table = lk.read_table(data_dir / "nhanes" / "NHANESraw.csv.gz")
    with pytest.raises(lk.LocalkoError, match="Missing values in"):
        lk.local_knockoffs(table, "Diabetes", regions="Gender")
    columns = "Gender Diabetes Age Race1 Education Poverty BMI Pulse BPSysAve DirectChol TotChol"
    result = lk.local_knockoffs(
        table[columns.split()], "Diabetes", regions="Gender", missing="drop", fdr=0.2, seed=1
    )
    assert result.outcome["positive_class"] == "Yes"
    assert result.diagnostics["credible"].all()
    for selected in result.selected.values():
        assert {"Age", "BMI", "Race1"} <= set(selected)


def test_indinavir_by_l90m_finds_the_major_mutations_on_both_sides(data_dir):
    table = pd.read_csv(data_dir / "hiv" / "hiv_indinavir.csv")
    result = lk.local_knockoffs(table, "log_resistance", regions="P90.M", fdr=0.2, seed=1)
    assert result.diagnostics["credible"].all()
    for selected in result.selected.values():
        assert {"P46.I", "P54.V", "P84.V"} <= set(selected)
