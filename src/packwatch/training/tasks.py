"""The training of one task from stored features."""

from pathlib import Path

from packwatch.core.errors import InputError
from packwatch.datasets.device import Split
from packwatch.datasets.store import Dataset
from packwatch.prediction.life.soh import SohModel
from packwatch.prediction.manifest import Task
from packwatch.training.faults.fit import train_faults
from packwatch.training.features import fault_rows, life_examples
from packwatch.training.life.rul import train_rul
from packwatch.training.life.soh import train_soh
from packwatch.training.settings import ModelSettings

_SEEN: tuple[Split, Split] = ("train", "validation")


def train_task(
    task: Task, dataset: Dataset, build: Path, settings: ModelSettings, seed: int, out: Path
) -> dict[str, float]:
    """`build` holds the features and the tasks trained so far. Gives validation metrics."""
    features = build / "features"
    if task == "faults" and settings.faults:
        train_rows, validation_rows = (fault_rows(dataset, features, split) for split in _SEEN)
        if train_rows.empty:
            cause = "none has fault labels and enough cells to compare"
            cure = 'Give the source "fault_labels", or remove "faults" from the model settings'
            raise InputError("the training devices", cause, cure)
        return train_faults(train_rows, validation_rows, settings.faults, seed, out)
    train, validation = (life_examples(dataset, features, split) for split in _SEEN)
    if not train and getattr(settings, task):
        cause = "none has a known capacity in any cycle"
        cure = f'Give the source "capacity_tests", or remove "{task}" from the model settings'
        raise InputError("the training devices", cause, cure)
    if task == "soh" and settings.soh:
        return train_soh(train, validation, settings.soh, seed, out)
    if task == "rul" and settings.rul:
        soh_model = SohModel.load(build / "soh") if settings.soh else None
        return train_rul(train, validation, soh_model, settings.rul, seed, out)
    cure = "Add one, or update the stages with `packwatch run`"
    raise InputError("model settings", f'there is no section "{task}"', cure)
