"""Which R this machine has, and which rpy2 suits it.

``scripts/setup-r`` runs this file on its own, so it imports only the standard library.
"""

from __future__ import annotations

import os
import re
import shutil
import subprocess
from pathlib import Path

OLDEST_R = (4, 1)

RPY2 = "rpy2>=3.6.4"

# From 3.6.6 on, rpy2-rinterface calls R_getVar and declares R 4.5 as its minimum. pip installs it
# on an older R all the same, and then it fails at import. pip cannot see R, so the extra `r` always
# has this cap. Only advice that is given on the user's machine may lift it.
RPY2_CAP = "rpy2-rinterface<3.6.6"
UNCAPPED_FROM_R = (4, 5)


def find_program(name: str) -> str | None:
    """``R`` or ``Rscript``, from the same R that rpy2 would embed: R_HOME, else the PATH."""
    home = os.environ.get("R_HOME")
    return shutil.which(name, path=str(Path(home) / "bin") if home else None)


def r_version() -> tuple[int, ...] | None:
    """The version of R, or None if there is no R that runs."""
    program = find_program("Rscript")
    if program is None:
        return None
    done = subprocess.run([program, "--version"], capture_output=True, text=True, check=False)
    found = re.search(r"(\d+)\.(\d+)\.(\d+)", done.stdout + done.stderr)
    return tuple(map(int, found.groups())) if found and done.returncode == 0 else None


def rpy2_for(version: tuple[int, ...] | None) -> list[str]:
    """What to ask of pip on this version of R. An unknown R gets what works on old ones."""
    return [RPY2] if version is not None and version >= UNCAPPED_FROM_R else [RPY2, RPY2_CAP]


if __name__ == "__main__":
    print("\n".join(rpy2_for(r_version())))
