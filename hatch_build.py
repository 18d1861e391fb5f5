"""Build hook: ship the R engines, and require the rpy2 that fits the local R."""

import runpy
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class LocalRHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        root = Path(self.root)
        local_r = runpy.run_path(str(root / "mibridge" / "bridge" / "local_r.py"))
        build_data["dependencies"].append(local_r["rinterface_requirement"](local_r["r_version"]()))
        # An editable install reads the engines where they are.
        if version != "editable":
            engines = root / "r_scripts" / "engines"
            build_data["force_include"][str(engines)] = "mibridge/bridge/engines"
