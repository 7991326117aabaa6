"""Puts the R package into the wheel."""

from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class RHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        # An editable install reads the R package from the checkout, so a copy would go stale.
        if version != "editable":
            build_data["force_include"]["r_bridge"] = "localko/r/r_bridge"
