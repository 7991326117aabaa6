"""What the two bridges need, whether this machine has it, and the command that mends it.

Everything is tried in a child process: a mismatched rpy2 can crash the one that imports it.
"""

from __future__ import annotations

import os
import shlex
import subprocess
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib import metadata
from typing import Literal

from localko.errors import LocalkoError
from localko.r import install, requirements
from localko.version import __version__

_RPY2_PARTS = ("rpy2", "rpy2-rinterface", "rpy2-robjects")


@dataclass(frozen=True)
class Finding:
    """One thing that was looked at. ``"optional"`` is absent, but no bridge needs it."""

    subject: str
    status: Literal["ok", "optional", "problem"]
    detail: str
    remedy: str | None = None


def examine() -> list[Finding]:
    """Look at R, rpy2 and the R packages, and try each bridge."""
    found = [Finding("localko", "ok", f"{__version__} in {sys.executable}")]
    version = requirements.r_version()
    if version is None:
        home = os.environ.get("R_HOME")
        if home:
            return [*found, Finding("R", "problem", f"none in R_HOME, {home}", "unset R_HOME")]
        return [*found, Finding("R", "problem", "not on the PATH", install.how_to_get())]
    number = ".".join(map(str, version))
    if version < requirements.OLDEST_R:
        oldest = ".".join(map(str, requirements.OLDEST_R))
        return [
            *found,
            Finding("R", "problem", f"{number} is too old", f"install R {oldest} or later"),
        ]
    found.append(Finding("R", "ok", f"{number} at {requirements.find_program('R')}"))
    return [*found, _rpy2(version), *_r_packages()]


def describe(findings: Sequence[Finding]) -> str:
    """The findings as lines for a terminal."""
    lines = []
    for finding in findings:
        lines.append(f"{finding.status:<9}{finding.subject:<12}{finding.detail}")
        if finding.remedy:
            lines.append(f"{'':<21}to mend it: {finding.remedy}")
    return "\n".join(lines)


def _rpy2(r_version: tuple[int, ...]) -> Finding:
    present = {}
    for name in _RPY2_PARTS:
        if distribution := next(iter(metadata.distributions(name=name)), None):
            present[name] = distribution.version
    pip = [sys.executable, "-m", "pip"]
    # pip's cache may hold an rpy2 that was compiled against another R.
    remedy = shlex.join([*pip, "install", "--no-cache-dir", *requirements.rpy2_for(r_version)])
    if "rpy2" not in present:
        return Finding("rpy2", "problem", "not installed, so Python cannot call R", remedy)
    versions = ", ".join(f"{name} {version}" for name, version in present.items())
    probe = [sys.executable, "-c", "import rpy2.robjects as r; assert r.r('1 + 1')[0] == 2"]
    done = subprocess.run(probe, capture_output=True, text=True, errors="replace", check=False)
    if done.returncode == 0:
        return Finding("rpy2", "ok", versions)
    reason = (done.stderr.strip().splitlines() or [f"exit status {done.returncode}"])[-1]
    # The parts share a folder, so an upgrade in place deletes files of the new ones.
    remedy = f"{shlex.join([*pip, 'uninstall', '-y', *_RPY2_PARTS])} && {remedy}"
    return Finding("rpy2", "problem", f"{versions} cannot start this R: {reason}", remedy)


def _r_packages() -> Iterator[Finding]:
    present = install.installed_versions("reticulate", "localko", "knockoff")
    if "reticulate" in present:
        yield Finding("reticulate", "ok", present["reticulate"])
    else:
        detail = "not installed, so plain R cannot call Python"
        yield Finding("reticulate", "problem", detail, install.how_to_get("reticulate"))

    if "localko" not in present:
        yield Finding("R package", "problem", "not installed", "localko install-r")
    elif present["localko"] != __version__:
        detail = f"version {present['localko']}, but Python has {__version__}"
        yield Finding("R package", "problem", detail, "localko install-r")
    elif "reticulate" in present:
        yield _round_trip()

    if "knockoff" in present:
        yield Finding("knockoff", "ok", present["knockoff"])
    else:
        detail = "not installed, so `localko crosscheck` uses its recorded answers"
        yield Finding("knockoff", "optional", detail, "in R, install.packages('knockoff')")


def _round_trip() -> Finding:
    chosen = os.environ.get("RETICULATE_PYTHON")
    python = f"{chosen} (RETICULATE_PYTHON)" if chosen else install.default_python()
    try:
        install.run_r("Rscript", "-e", "invisible(localko::threshold(1))")
    except LocalkoError as error:
        remedy = f"export RETICULATE_PYTHON={shlex.quote(sys.executable)}"
        return Finding(
            "R package", "problem", str(error), remedy if chosen else "localko install-r"
        )
    return Finding("R package", "ok", f"{__version__}, calling {python or 'the default Python'}")
