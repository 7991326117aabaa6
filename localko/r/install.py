"""Installing the R package that localko carries."""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path

from localko._runtime.files import PathLike
from localko.errors import LocalkoError
from localko.r import requirements


def package_source() -> Path:
    """The R package: inside the wheel, or beside ``localko`` in a checkout."""
    here = Path(__file__).resolve().parent
    for folder in (here / "r_bridge", here.parents[1] / "r_bridge"):
        if (folder / "DESCRIPTION").is_file():
            return folder
    raise LocalkoError("This copy of localko lacks its R package. Reinstall localko.")


def how_to_get(*packages: str) -> str:
    """The command that installs R, or these R packages, on this machine."""
    if shutil.which("apt-get") and requirements.find_program("R") in (None, "/usr/bin/R"):
        names = [f"r-cran-{name.lower()}" for name in packages] or ["r-base-core", "r-base-dev"]
        return f"sudo apt-get install {' '.join(names)}"
    if not packages:
        return "install R from https://www.r-project.org, and put it on the PATH or set R_HOME"
    return f"in R, install.packages(c({', '.join(map(repr, packages))}))"


def run_r(
    program: str,
    *arguments: PathLike,
    cwd: Path | None = None,
    env: Mapping[str, str] | None = None,
) -> str:
    """Run ``R`` or ``Rscript`` and return what it printed."""
    found = requirements.find_program(program)
    if found is None:
        raise LocalkoError(f"R was not found on the PATH or in R_HOME. To get it: {how_to_get()}")
    done = subprocess.run(
        [found, *map(str, arguments)],
        capture_output=True,
        text=True,
        errors="replace",
        stdin=subprocess.DEVNULL,
        cwd=cwd,
        env={**os.environ, **(env or {})},
        check=False,
    )
    if done.returncode != 0:
        said = " ".join((done.stderr.strip() or done.stdout.strip()).splitlines()[-6:])
        raise LocalkoError(f"R failed: {' '.join(said.split())}")
    return done.stdout


def installed_versions(*packages: str) -> dict[str, str]:
    """The version of each of these R packages that is installed."""
    code = (
        "for (p in commandArgs(TRUE)) if (nzchar(system.file(package = p))) "
        "cat('\\nversion', p, format(packageVersion(p)), '\\n')"
    )
    return dict(
        line.split() for line in _marked(run_r("Rscript", "-e", code, *packages), "version")
    )


def default_python() -> str | None:
    """The Python that `install` recorded in the installed R package."""
    code = (
        "f <- system.file('python', package = 'localko'); "
        "if (nzchar(f)) cat('\\npython', readLines(f), '\\n')"
    )
    return next(iter(_marked(run_r("Rscript", "-e", code), "python")), None)


def _marked(output: str, mark: str) -> list[str]:
    # A user's .Rprofile may print things of its own.
    lines = [line for line in output.splitlines() if line.startswith(f"{mark} ")]
    return [line.removeprefix(mark).strip() for line in lines]


def _default_library() -> Path:
    code = (
        "own <- strsplit(Sys.getenv('R_LIBS_USER'), .Platform$path.sep, fixed = TRUE)[[1]]; "
        "open <- .libPaths()[file.access(.libPaths(), 2) == 0]; "
        "cat('\\nlibrary', path.expand(c(open, own)[1]), '\\n')"
    )
    return Path(_marked(run_r("Rscript", "-e", code), "library")[0])


def install(
    library: PathLike | None = None, *, vignette: bool = False, quick: bool = False
) -> Path:
    """Install the R package with this Python as its default, and return its folder.

    Parameters
    ----------
    library
        By default R's first writable library, else the user's own, which is created.
    vignette
        Also render the vignette.
    quick
        Skip the steps that pay off only in a lasting installation.
    """
    target = _default_library() if library is None else Path(library).expanduser().resolve()
    needed = [] if quick else ["reticulate", *["knitr", "rmarkdown"] * vignette]
    present = installed_versions(*needed) if needed else {}
    if absent := [name for name in needed if name not in present]:
        raise LocalkoError(f"R lacks {' and '.join(absent)}. To mend it: {how_to_get(*absent)}")
    try:
        target.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise LocalkoError(
            f"Cannot make the R library {target}: {error.strerror}. Choose another with --library."
        ) from error
    with tempfile.TemporaryDirectory(prefix="localko-") as scratch:
        source = Path(scratch, "localko")
        shutil.copytree(package_source(), source, copy_function=shutil.copyfile)
        (source / "inst").mkdir(exist_ok=True)
        # Not resolved: a virtual environment's python is a link, and following it leaves the venv.
        (source / "inst" / "python").write_text(f"{sys.executable}\n", encoding="utf-8")
        if vignette:
            python = {"RETICULATE_PYTHON": sys.executable}
            run_r("R", "CMD", "build", "--no-manual", "localko", cwd=source.parent, env=python)
            source = next(source.parent.glob("localko_*.tar.gz"))
        options = ["--no-byte-compile", "--no-test-load", "--no-staged-install"] * quick
        run_r("R", "CMD", "INSTALL", *options, "-l", target, source)
    return target / "localko"
