"""A pipeline's bundle for each of several training seeds, and its figures, each made only once."""

import shutil
from functools import cached_property
from pathlib import Path

from packwatch.core.files import atomic_folder, content_sha256, file_sha256, read_json, write_json
from packwatch.core.version import code_version
from packwatch.datasets.store import Dataset
from packwatch.evaluation.evidence import EVALUATION_LAYERS
from packwatch.evaluation.published import PublishedTest, score_cycle_tables
from packwatch.prediction.bundle import Bundle
from packwatch.training.bundling import build_bundle
from packwatch.training.features import build_features
from packwatch.training.tasks import train_task
from packwatch.workspace.pipeline import Pipeline
from packwatch.workspace.stages import make_dataset, model_settings


class SeedRuns:
    """Kept in the pipeline's build folder until its data, settings or code change."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline, self._models = pipeline, model_settings(pipeline)
        files = [file for source in pipeline.settings.sources for file in source.input_files()]
        files += [
            f for task in self._models.tasks for f in self._models.plugin_files(task, pipeline.root)
        ]
        key = content_sha256(
            [
                pipeline.settings_sha256(),
                code_version([*EVALUATION_LAYERS, "training"]),
                [file_sha256(file) for file in files if file.is_file()],
            ]
        )
        self._folder = pipeline.build / "seeds" / key[:16]
        for outdated in set(self._folder.parent.glob("*")) - {self._folder}:
            shutil.rmtree(outdated)

    @cached_property
    def _dataset(self) -> Dataset:
        """The split, and any simulated devices, are the same for every seed."""
        folder = self._folder / "data"
        if not folder.exists():
            make_dataset(self._pipeline, folder)
        return Dataset.open(folder)

    def _bundle(self, seed: int) -> Path:
        features, trained = self._folder / "features", self._folder / f"seed-{seed}"
        bundle = trained / self._pipeline.name
        if not bundle.exists():
            if not features.exists():
                build_features(self._dataset, features, self._pipeline.settings.seed)
            for task in self._models.tasks:
                with atomic_folder(trained / task) as scratch:
                    root = self._pipeline.root
                    train_task(task, self._dataset, features, self._models, seed, scratch, root)
            build_bundle(bundle, trained, self._dataset, self._models)
        return bundle

    def figures(self, test: PublishedTest, seed: int) -> dict[str, float | None]:
        name = content_sha256([test.sites, test.capacity_only])[:16]
        path = self._folder / f"seed-{seed}" / f"figures-{name}.json"
        if not path.exists():
            bundle = Bundle.load(self._bundle(seed))
            write_json(
                path, score_cycle_tables(bundle, self._dataset, test.sites, test.capacity_only)
            )
        return read_json(path, "Delete it")
