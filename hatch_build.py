"""What the wheel needs for R that pyproject.toml cannot state."""

import runpy
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class RHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        # An editable install reads the R package from the checkout, so a copy would go stale.
        if version != "editable":
            build_data["force_include"]["r_bridge"] = "localko/r/r_bridge"

        # No environment marker can see the version of R, so the build looks.
        rules = runpy.run_path(str(Path(self.root, "localko", "r", "requirements.py")))
        if rules["RPY2_CAP"] in rules["rpy2_for"](rules["r_version"]()):
            cap = f"{rules['RPY2_CAP']}; extra == 'r' or extra == 'all'"
            build_data["dependencies"].append(cap)
