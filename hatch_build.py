"""Puts the workspace templates into the wheel, and none of what pipelines have built."""

from pathlib import Path

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class WorkspaceTemplates(BuildHookInterface):
    def initialize(self, version: str, build_data: dict) -> None:
        if version == "editable":
            return
        folders = ("pipelines", "models", "evaluation", "data")
        for pattern in ("packwatch.yaml", *(f"{folder}/*.yaml" for folder in folders)):
            for file in Path(self.root).glob(pattern):
                target = f"packwatch/workspace/templates/{file.relative_to(self.root).as_posix()}"
                build_data["force_include"][str(file)] = target
