import os
import runpy
import sys
import tomllib
from pathlib import Path
from types import ModuleType

import pytest

from localko.r import requirements

ROOT = Path(__file__).parents[2]


def pretend_r(version, folder, monkeypatch):
    monkeypatch.setenv("R_HOME", str(folder))
    if version is not None:
        program = folder / "bin" / "Rscript"
        program.parent.mkdir()
        program.write_text(f"#!/bin/sh\necho 'Rscript (R) version {version} (2025-01-01)'\n")
        program.chmod(0o755)


def build_data(target, monkeypatch):
    """What the build hook asks for. hatchling itself exists only inside a build."""
    interface = ModuleType("interface")
    interface.BuildHookInterface = type("Hook", (), {"root": str(ROOT)})
    monkeypatch.setitem(sys.modules, "hatchling.builders.hooks.plugin.interface", interface)
    data = {"force_include": {}, "dependencies": []}
    runpy.run_path(str(ROOT / "hatch_build.py"))["RHook"]().initialize(target, data)
    return data


@pytest.mark.skipif(os.name == "nt", reason="the stand-in for R is a shell script")
@pytest.mark.parametrize(
    ("version", "capped"),
    [("4.2.2", True), ("4.4.3", True), ("4.5.0", False), ("4.10.1", False), (None, True)],
)
def test_advice_is_capped_only_where_r_may_be_old(version, capped, tmp_path, monkeypatch):
    pretend_r(version, tmp_path, monkeypatch)
    assert (requirements.RPY2_CAP in requirements.rpy2_for(requirements.r_version())) == capped


def test_the_build_adds_no_dependency_of_its_own(tmp_path, monkeypatch):
    pretend_r("4.2.2", tmp_path, monkeypatch)
    assert build_data("standard", monkeypatch)["dependencies"] == []


def test_only_a_real_wheel_carries_a_copy_of_the_r_package(monkeypatch):
    assert build_data("standard", monkeypatch)["force_include"] == {
        "r_bridge": "localko/r/r_bridge"
    }
    assert build_data("editable", monkeypatch)["force_include"] == {}


def test_pyproject_asks_for_the_same_rpy2():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert project["optional-dependencies"]["r"] == requirements.rpy2_for(None)
