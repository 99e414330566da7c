"""The bundle: the folder of learned models that is evaluated and released as one."""

from dataclasses import dataclass
from pathlib import Path

from packwatch.prediction.faults.model import FaultModel
from packwatch.prediction.life.rul import RulModel
from packwatch.prediction.life.soh import SohModel
from packwatch.prediction.manifest import TASKS, Manifest, Task, verified_manifest


@dataclass(frozen=True)
class Models:
    soh: SohModel | None = None
    rul: RulModel | None = None
    faults: FaultModel | None = None

    @classmethod
    def load(cls, folder: Path, tasks: list[Task]) -> "Models":
        return cls(
            soh=SohModel.load(folder / "soh") if "soh" in tasks else None,
            rul=RulModel.load(folder / "rul") if "rul" in tasks else None,
            faults=FaultModel.load(folder / "faults") if "faults" in tasks else None,
        )

    def feature_schema(self) -> dict[Task, list[str]]:
        models = {task: getattr(self, task) for task in TASKS}
        return {task: list(model.feature_names) for task, model in models.items() if model}


@dataclass(frozen=True)
class Bundle:
    manifest: Manifest
    models: Models

    @classmethod
    def load(cls, folder: Path) -> "Bundle":
        manifest = verified_manifest(folder)
        return cls(manifest, Models.load(folder, manifest.tasks))
