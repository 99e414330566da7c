"""Puts the workspace templates into the wheel, and none of what pipelines have built."""

from pathlib import Path

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class WorkspaceTemplates(BuildHookInterface):
    def initialize(self, version: str, build_data: dict) -> None:
        if version == "editable":
            return
        for folder in ("pipelines", "models", "evaluation", "data"):
            for file in Path(self.root, folder).glob("*.yaml"):
                target = f"packwatch/workspace/templates/{folder}/{file.name}"
                build_data["force_include"][str(file)] = target
