"""Training of the SOH model."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from pydantic import Field

from packwatch.core.arrays import Floats
from packwatch.core.errors import InputError
from packwatch.core.files import write_json
from packwatch.prediction.life.features import OBSERVED_CAPACITY
from packwatch.prediction.life.soh import SOH_FILE, SohFamily, SohInputs, SohRecord, SohVariant
from packwatch.training.life.examples import (
    FEWEST_DEVICES,
    LifeExample,
    Rows,
    families_of,
    logs_of,
    nameplate_range,
    useful_features,
)
from packwatch.training.life.stacking import EnsembleSettings, Stacker


class SohSettings(EnsembleSettings):
    """The `soh` part of a pipeline's model settings."""

    members: list[str] = Field(default=["hybrid", "trees", "network"], min_length=1)


def _errors_pct(prediction: Floats, rows: Rows) -> Floats:
    return np.abs(prediction - rows.target) * rows.error_scale


def _training_rows(
    examples: Sequence[LifeExample], names: list[str], settings: SohSettings, seed: int
) -> dict[SohVariant, Rows]:
    random = np.random.default_rng(seed)
    parts = defaultdict(list)
    for device, example in enumerate(examples):
        for log in logs_of(example, random):
            truth = log.example.true_soh_pct
            variants = SohInputs(example.nameplate_ah, names).update(log.example.cycles)
            for variant, inputs in variants.items():
                rows = log.spaced(inputs.usable & (truth > 0), settings.rows_per_device)
                count = len(rows)
                parts[variant].append(
                    Rows(
                        values=inputs.values[rows],
                        baseline=inputs.baseline[rows],
                        target=truth[rows],
                        error_scale=100 / truth[rows],
                        weight=np.full(count, log.weight / max(count, 1)),
                        device=np.full(count, device),
                        measured=np.full(count, True),
                        scored=np.full(count, log.whole),
                    )
                )
    joined = {variant: Rows.join(rows) for variant, rows in parts.items()}
    return {name: rows for name, rows in joined.items() if rows.device_count() >= FEWEST_DEVICES}


def train_soh(
    examples: Sequence[LifeExample],
    settings: SohSettings,
    seed: int,
    folder: Path,
    workspace: Path = Path(),
) -> dict[str, float]:
    """Write the model into `folder`, and give its cross-validated errors."""
    stacker = Stacker("soh", "mape_pct", _errors_pct, settings, seed, folder, workspace)
    featured = [(each, useful_features(each).rolling) for each in families_of(examples)]
    if examples and not any(names for _, names in featured):
        cause = "no feature both varies and has values on most training devices"
        raise InputError("SOH training", cause, "Add feature columns, or train no SOH model")
    families: list[SohFamily] = []
    for members, names in featured:
        if names and (variants := _training_rows(members, names, settings, seed)):
            lasting = OBSERVED_CAPACITY in names  # the estimator's bias comes from a pack's sensors
            fitted = {
                variant: stacker.fit(
                    stacker.cross_validate(rows, len(families), variant, lasting_errors=lasting)
                )
                for variant, rows in variants.items()
            }
            sizes_ah = nameplate_range(members)
            families.append(SohFamily(nameplate_ah=sizes_ah, feature_names=names, variants=fitted))
    if not families:
        cause = f"fewer than {FEWEST_DEVICES} training devices have both features and a known SOH"
        raise InputError("SOH training", cause, "Add devices whose capacity was measured")
    write_json(folder / SOH_FILE, SohRecord(families=families).model_dump())
    return stacker.metrics
