"""Adds the client's parts of cac_controller to a wheel or an sdist.

They lie two folders up in the repository, and beside this file in an unpacked sdist.
"""

from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

PACKAGE = "cac_controller"


class ClientParts(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        here = Path(self.root)
        root = here if (here / "PKG-INFO").exists() else here.parent.parent
        for part in self.config["parts"]:
            build_data["force_include"][str(root / PACKAGE / part)] = f"{PACKAGE}/{part}"
