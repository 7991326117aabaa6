import os
import subprocess
import sys

import pytest

from localko.errors import LocalkoError
from localko.r import hosting, install, requirements


def lacking(what):
    message = f"{what}; run scripts/setup-r"
    if os.environ.get("CI"):
        pytest.fail(message)
    pytest.skip(message)


@pytest.fixture(scope="session")
def plain_r():
    """R with reticulate, outside this process."""
    if requirements.r_version() is None:
        lacking("R is not installed")
    if not install.installed_versions("reticulate"):
        lacking("reticulate is not installed")


@pytest.fixture(scope="session")
def r():
    """Runs R code in this process, with the package attached."""
    try:
        hosting.attach()
    except LocalkoError as error:
        if "needs" not in str(error):
            raise
        lacking(error)
    import rpy2.rinterface

    return rpy2.rinterface.evalr


@pytest.fixture(scope="session")
def knockoff(r):
    if not r("requireNamespace('knockoff', quietly = TRUE)")[0]:
        pytest.skip("R's knockoff package is not installed; its recorded answers were used")


@pytest.fixture(scope="session")
def command():
    """Runs the command line in a child process."""

    def run(*arguments, cwd=None, **env):
        return subprocess.run(
            [sys.executable, "-m", "localko", *map(str, arguments)],
            capture_output=True,
            text=True,
            cwd=cwd,
            env=os.environ | env,
            check=False,
        )

    return run


@pytest.fixture(scope="session")
def library(plain_r, command, tmp_path_factory):
    """R_LIBS, with a library in front into which `localko install-r` put the package."""
    folder = tmp_path_factory.mktemp("r") / "my library"
    done = command("install-r", "--library", folder)
    assert done.returncode == 0, done.stderr
    return os.pathsep.join(filter(None, [str(folder), os.environ.get("R_LIBS")]))


@pytest.fixture
def rscript(library, tmp_path):
    """Runs R code with a plain Rscript, in a folder outside the checkout."""

    def run(code, **env):
        (tmp_path / "script.R").write_text(code, encoding="utf-8")
        inherited = {k: v for k, v in os.environ.items() if k != "RETICULATE_PYTHON"}
        done = subprocess.run(
            [requirements.find_program("Rscript"), "script.R"],
            capture_output=True,
            text=True,
            cwd=tmp_path,
            env=inherited | {"R_LIBS": library} | env,
            check=False,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run
