import json
import os
from dataclasses import fields
from pathlib import Path

import pandas as pd
import pytest

import localko as lk
from localko.records import schema
from localko.result import COMPARISON_CAVEAT, RegionFit

RUNS = {
    "plain": {"regions": ["sex == 'F'", "age > 99"]},
    "rich": {"regions": lk.Learn(depth=1), "draws": 3, "groups": {"x0": "g", "x1": "g"}},
    "nothing tested": {"regions": ["age > 99"], "draws": 2, "control": "pooled"},
}


def run(cohort, **options):
    return lk.local_knockoffs(cohort, "bp", covariates="sex", fdr=0.2, seed=1, **options)


@pytest.mark.parametrize("name", RUNS)
def test_a_saved_result_opens_whole(cohort, tmp_path, name):
    result = run(cohort, **RUNS[name])
    result.save(tmp_path / "r.json")
    loaded = lk.load(tmp_path / "r.json")
    for part in ("table", "regions", "diagnostics", "features", "effects", "differences"):
        pd.testing.assert_frame_equal(
            getattr(loaded, part), getattr(result, part), check_exact=True
        )
    assert all((loaded.rows[name] == rows).all() for name, rows in result.rows.items())
    assert (loaded.tree, loaded.settings, str(loaded)) == (
        result.tree,
        result.settings,
        str(result),
    )
    assert loaded.at(0.5).table.equals(result.at(0.5).table)


def test_a_file_of_format_version_1_still_opens():
    path = Path(__file__).parents[1] / "saved" / "format-1.json"
    result = lk.load(path)
    assert result.selected == json.loads(path.read_text())["selected"]
    assert result.table["selected"].sum() >= 10
    assert result.tree.rules == list(result.rows)


def test_format_1_gives_the_tables_that_its_release_gave():
    """The file has draws, groups, pooled control and a region that was not tested."""
    folder = Path(__file__).parents[1] / "saved"
    result = lk.load(folder / "format-1-pooled.json")
    then = pd.read_csv(folder / "format-1-pooled.csv")
    pd.testing.assert_frame_equal(result.table.drop(columns="members"), then)
    assert then["selected"].sum() >= 10
    assert "too few rows" in result.regions["note"].iloc[-1]
    assert (result.effects, result.differences, result.settings["copies"]) == (None, None, 1)


@pytest.mark.parametrize(
    "path", sorted((Path(__file__).parents[1] / "saved").glob("*.json")), ids=lambda p: p.name
)
def test_every_saved_file_opens_and_saves_again(path, tmp_path):
    result = lk.load(path)
    assert result.selected == json.loads(path.read_text())["selected"]
    result.save(tmp_path / "again.json")
    assert str(lk.load(tmp_path / "again.json")) == str(result)


def test_the_schema_lists_every_field():
    assert {f.name for f in fields(RegionFit)} == {*schema.REGION, "rows"}
    assert {f.name for f in fields(lk.Result)} == {*schema.RESULT, "fits", "selections"}
    assert (Path(__file__).parents[1] / "saved" / f"format-{schema.FORMAT_VERSION}.json").exists()


def test_at_changes_the_level_of_a_copy(cohort):
    result = run(cohort, regions="sex")
    assert result.at(0.5).table.equals(
        lk.local_knockoffs(cohort, "bp", covariates="sex", regions="sex", fdr=0.5, seed=1).table
    )
    assert result.fdr == 0.2
    assert COMPARISON_CAVEAT in " ".join(str(run(cohort, regions="sex", effects=False)).split())


def test_bad_files_name_their_cause(cohort, tmp_path):
    path = tmp_path / "r.json"
    run(cohort).save(path)
    saved = json.loads(path.read_text())
    texts = {
        "cut short": path.read_text()[:200],
        "not a localko result": "[1]",
        "Upgrade": json.dumps(saved | {"format_version": 99}),
        "damaged": json.dumps(saved | {"features": {"feature": []}}),
    }
    for cause, text in texts.items():
        path.write_text(text)
        with pytest.raises(lk.LocalkoError, match=cause):
            lk.load(path)
    with pytest.raises(lk.LocalkoError, match="Cannot read"):
        lk.load(tmp_path / "absent.json")


@pytest.mark.parametrize("failure", [OSError(28, "No space left"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_old_file(cohort, tmp_path, monkeypatch, failure):
    def fail(_):
        raise failure

    path, result = tmp_path / "r.json", run(cohort)
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises((lk.LocalkoError, KeyboardInterrupt)):
        result.save(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_names_stay_text_in_a_spreadsheet(cohort, tmp_path):
    names = {"x0": "=1+1", "x1": "@SUM(A1)", "x2": " -2", "x3": "größe", "x4": "a\r=1"}
    result = run(cohort.rename(columns=names), regions={"+r": "age > 0"})
    result.save(tmp_path / "r.csv")
    table = pd.read_csv(tmp_path / "r.csv")
    assert table["feature"][:5].tolist() == ["'=1+1", "'@SUM(A1)", "' -2", "größe", "a\r=1"]
    assert set(table["region"]) == {"'+r"}
    assert table["W"].tolist() == pytest.approx(result.table["W"].tolist())
