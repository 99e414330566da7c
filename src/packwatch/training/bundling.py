"""The gathering of trained models into a bundle."""

import shutil
from collections.abc import Collection
from pathlib import Path

from packwatch.core.errors import InputError
from packwatch.core.files import atomic_folder, refuse_other_files
from packwatch.datasets.store import Dataset
from packwatch.prediction.bundle import Models
from packwatch.prediction.manifest import Manifest, Scope, Task, bundle_files, write_manifest
from packwatch.training.settings import ModelSettings

# Features are scaled by the nameplate, so a model carries over to somewhat other sizes.
_CAPACITY_MARGIN = 2


def build_bundle(
    folder: Path,
    trained: Path,
    dataset: Dataset,
    settings: ModelSettings,
    held_back: Collection[Task] = (),
) -> Manifest:
    """`trained` holds one folder for each task."""
    tasks = [task for task in settings.tasks if task not in held_back]
    if not tasks:
        cure = 'Improve the model, or remove "hold_back_above_pct"'
        raise InputError(folder, "its only model is held back, so it would be empty", cure)
    seen = [files.stored.info for files in dataset.devices("train", "validation")]
    capacities_ah = sorted({device.capacity_ah for device in seen})
    cell_counts = sorted(device.cell_count for device in seen)
    scope = Scope(
        chemistry=sorted({device.chemistry for device in seen}),
        cell_count=settings.scope.cell_count or (cell_counts[0], cell_counts[-1]),
        capacity_ah=settings.scope.capacity_ah
        or (capacities_ah[0] / _CAPACITY_MARGIN, capacities_ah[-1] * _CAPACITY_MARGIN),
        duty=sorted({device.duty for device in seen}),
    )
    refuse_other_files(folder, bundle_files(folder))
    with atomic_folder(folder) as scratch:
        for task in tasks:
            shutil.copytree(trained / task, scratch / task)
        return write_manifest(
            scratch,
            name=folder.name,
            scope=scope,
            nameplate_ah=capacities_ah[0] if len(capacities_ah) == 1 else None,
            feature_schema=Models.load(scratch, tasks).feature_schema(),
            dataset_version=dataset.card.version,
        )
