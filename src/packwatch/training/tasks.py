"""The training of one task from stored features."""

from pathlib import Path

from packwatch.core.errors import InputError
from packwatch.datasets.device import Split
from packwatch.datasets.store import Dataset
from packwatch.prediction.manifest import Task
from packwatch.training.faults.fit import train_faults
from packwatch.training.features import fault_rows, life_examples
from packwatch.training.life.rul import train_rul
from packwatch.training.life.soh import train_soh
from packwatch.training.settings import ModelSettings

_SEEN: tuple[Split, Split] = ("train", "validation")


def train_task(
    task: Task,
    dataset: Dataset,
    features: Path,
    settings: ModelSettings,
    seed: int,
    out: Path,
    workspace: Path,
) -> dict[str, float]:
    """Gives figures on devices that were held out. The settings' files lie in `workspace`."""
    if task == "faults" and settings.faults:
        train_rows, validation_rows = (fault_rows(dataset, features, split) for split in _SEEN)
        if train_rows.empty:
            cause = "none has fault labels and enough cells to compare"
            cure = 'Give the source "fault_labels", or remove "faults" from the model settings'
            raise InputError("the training devices", cause, cure)
        return train_faults(train_rows, validation_rows, settings.faults, seed, out)
    # Life models choose by cross-validation, in which the validation devices take their turn too.
    examples = [each for split in _SEEN for each in life_examples(dataset, features, split)]
    if not examples and getattr(settings, task):
        cause = "none has a known capacity in any cycle"
        cure = f'Give the source "capacity_tests", or remove "{task}" from the model settings'
        raise InputError("the training devices", cause, cure)
    if task == "soh" and settings.soh:
        return train_soh(examples, settings.soh, seed, out, workspace)
    if task == "rul" and settings.rul:
        return train_rul(examples, settings.rul, seed, out, workspace)
    cure = "Add one, or update the stages with `packwatch run`"
    raise InputError("model settings", f'there is no section "{task}"', cure)
