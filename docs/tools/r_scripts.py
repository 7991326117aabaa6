"""Running R code against this checkout's R package, which is installed in a temporary library."""

import os
import sys
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from localko.r import install, requirements


def obstacle(*packages: str) -> str:
    """What this machine lacks to run R with these packages, or "" if nothing."""
    if requirements.find_program("Rscript") is None:
        return "it needs R. Run scripts/setup-r to get it."
    needed = {"reticulate", *packages}
    if absent := sorted(needed.difference(install.installed_versions(*needed))):
        return f"it needs R's {' and '.join(absent)}. Run scripts/setup-r to mend that."
    return ""


@cache
def _library() -> TemporaryDirectory[str]:
    folder = TemporaryDirectory(prefix="localko-")
    install.install(folder.name, quick=True)
    return folder


def run(*arguments: str | Path, folder: Path) -> str:
    """What ``Rscript`` prints, when it is run in the folder with these arguments."""
    libraries = filter(None, [_library().name, os.environ.get("R_LIBS")])
    env = {"R_LIBS": os.pathsep.join(libraries), "RETICULATE_PYTHON": sys.executable}
    return install.run_r("Rscript", *arguments, cwd=folder, env=env)
