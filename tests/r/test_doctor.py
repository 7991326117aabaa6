import os

from localko.r import doctor, install


def test_a_sound_installation_has_no_problem(r, library, command):
    done = command("doctor", R_LIBS=library)
    assert done.returncode == 0, done.stdout
    assert "calling" in done.stdout


def test_without_r_it_says_how_to_get_it(command, tmp_path, monkeypatch):
    monkeypatch.delenv("R_HOME", raising=False)
    done = command("doctor", PATH=str(tmp_path))
    assert done.returncode == 1
    assert "install R from" in done.stdout


def test_a_mismatched_rpy2_and_an_old_package_get_their_commands(r, tmp_path, monkeypatch):
    (tmp_path / "rpy2.py").write_text("raise ImportError('undefined symbol: R_getVar')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.setattr(install, "installed_versions", lambda *_: {"localko": "0.0.1"})
    found = {finding.subject: finding for finding in doctor.examine()}
    assert "R_getVar" in found["rpy2"].detail
    assert "pip uninstall" in found["rpy2"].remedy
    assert "reticulate" in found["reticulate"].remedy
    assert found["R package"].remedy == "localko install-r"
    assert [found[name].status for name in ("rpy2", "R package", "knockoff")] == [
        "problem",
        "problem",
        "optional",
    ]
