"""The model settings of a pipeline, and the scope that its bundle claims."""

from pathlib import Path
from typing import Any, Self

from pydantic import model_validator

from packwatch.core.settings import Settings
from packwatch.prediction.manifest import TASKS, Task
from packwatch.training.faults.fit import FaultSettings
from packwatch.training.life.rul import RulSettings
from packwatch.training.life.soh import SohSettings


class ScopeSettings(Settings):
    """Lowest and highest. What is left out follows from the training devices."""

    cell_count: tuple[int, int] | None = None
    capacity_ah: tuple[float, float] | None = None

    @model_validator(mode="after")
    def _lowest_first(self) -> Self:
        if any(limits and limits[0] > limits[1] for limits in (self.cell_count, self.capacity_ah)):
            raise ValueError("a range must give its lowest value first")
        return self


class ModelSettings(Settings):
    """A task is trained if it has a section."""

    scope: ScopeSettings
    soh: SohSettings | None = None
    rul: RulSettings | None = None
    faults: FaultSettings | None = None

    @model_validator(mode="before")
    @classmethod
    def _empty_sections_take_defaults(cls, content: dict[str, Any]) -> dict[str, Any]:
        return {key: {} if section is None else section for key, section in content.items()}

    @property
    def tasks(self) -> list[Task]:
        return [task for task in TASKS if getattr(self, task) is not None]

    def plugin_files(self, task: Task, workspace: Path) -> list[Path]:
        section = {"soh": self.soh, "rul": self.rul}.get(task)
        return section.plugin_files(workspace) if section else []

    @model_validator(mode="after")
    def _has_a_task(self) -> Self:
        if not self.tasks:
            raise ValueError(f"there must be a section for one or more of {', '.join(TASKS)}")
        return self
