"""A pipeline: its settings, and where its inputs and results lie in the workspace."""

import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from pydantic import Field

from packwatch.core.errors import InputError
from packwatch.core.files import content_sha256
from packwatch.core.settings import Settings, load_settings, read_yaml
from packwatch.datasets.injection.source import InjectedHome, InjectedSimulations
from packwatch.datasets.own.source import OwnLogs
from packwatch.datasets.public.hust import HustCells
from packwatch.datasets.public.matr import MatrCells
from packwatch.datasets.public.naumann import NaumannCells
from packwatch.datasets.public.packs import PublicPacks
from packwatch.datasets.public.uccs import UccsCells
from packwatch.datasets.simulator.fleet import SimulatedFleet
from packwatch.datasets.split import SplitSettings
from packwatch.release.retraining.settings import RetrainingSettings
from packwatch.workspace.settings import MARKER_NAME, WorkspaceSettings, workspace_around

DataSource = Annotated[
    OwnLogs
    | SimulatedFleet
    | HustCells
    | MatrCells
    | UccsCells
    | PublicPacks
    | NaumannCells
    | InjectedHome
    | InjectedSimulations,
    Field(discriminator="type"),
]

# The name goes into commands, paths and registry queries.
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]*")


class PipelineSettings(Settings):
    seed: int = Field(ge=0, lt=2**31)
    sources: list[DataSource] = Field(min_length=1)
    split: SplitSettings
    models: str  # paths within the workspace
    policy: str
    # Evaluation then adds an isolation forest as a baseline, and the smallest faults caught.
    fault_studies: bool = False
    retraining: RetrainingSettings = RetrainingSettings()


@dataclass(frozen=True)
class Pipeline:
    root: Path
    name: str
    settings: PipelineSettings

    @classmethod
    def open(cls, name: str, start: Path) -> "Pipeline":
        root = workspace_around(start)
        load_settings(WorkspaceSettings, root / MARKER_NAME)
        known = sorted(path.stem for path in root.glob("pipelines/*.yaml"))
        if name not in known:
            cure = f"Choose one of {', '.join(known)}"
            raise InputError(root / "pipelines", f'there is no pipeline "{name}"', cure)
        file = root / "pipelines" / f"{name}.yaml"
        if not _NAME.fullmatch(name):
            raise InputError(file, "its name cannot be used", "Use letters, digits, - and _ only")
        settings = load_settings(PipelineSettings, file)
        sources = [s.within(root) if isinstance(s, OwnLogs) else s for s in settings.sources]
        pipeline = cls(root, name, settings.model_copy(update={"sources": sources}))
        for source in (source for source in sources if isinstance(source, OwnLogs)):
            source.keep_apart_from(pipeline.dataset, pipeline.bundle, pipeline.build)
        return pipeline

    def settings_sha256(self) -> str:
        """Of all settings that shape the bundle, whatever the files' comments and layout."""
        aside = ("policy", "retraining")
        pipeline = {key: value for key, value in read_yaml(self.file).items() if key not in aside}
        settings = json.loads(json.dumps([pipeline, read_yaml(self.models_file)], default=str))
        return content_sha256(settings)

    @property
    def file(self) -> Path:
        return self.root / "pipelines" / f"{self.name}.yaml"

    @property
    def models_file(self) -> Path:
        return self.root / self.settings.models

    @property
    def policy_file(self) -> Path:
        return self.root / self.settings.policy

    @property
    def dataset(self) -> Path:
        return self.root / "data" / self.name

    @property
    def build(self) -> Path:
        """What lies between the dataset and the bundle."""
        return self.root / "build" / self.name

    @property
    def features(self) -> Path:
        return self.build / "features"

    @property
    def bundle(self) -> Path:
        return self.root / "models" / self.name

    @property
    def results(self) -> Path:
        return self.root / "evaluation" / self.name

    def training_metrics(self, task: str) -> Path:
        return self.results / f"training-{task}.json"
