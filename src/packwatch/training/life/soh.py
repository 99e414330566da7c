"""Training of the SOH model."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from packwatch.core.arrays import Floats
from packwatch.core.errors import InputError
from packwatch.core.files import write_json
from packwatch.prediction.life.soh import SOH_FILE, SohInputs, SohModel, SohRecord, SohVariant
from packwatch.training.life.examples import LifeExample, Rows, draw_rows, logs_of, useful_features
from packwatch.training.life.scoring import score_soh
from packwatch.training.life.stacking import (
    FEWEST_DEVICES,
    EnsembleSettings,
    device_count,
    fit_ensemble,
)


class SohSettings(EnsembleSettings):
    """The `soh` part of a pipeline's model settings."""


def _errors_pct(prediction: Floats, rows: Rows) -> Floats:
    return np.abs(prediction - rows.target) * rows.error_scale


def _training_rows(
    examples: Sequence[LifeExample], names: list[str], settings: SohSettings, seed: int
) -> dict[SohVariant, Rows]:
    random = np.random.default_rng(seed)
    parts = defaultdict(list)
    for device, example in enumerate(examples):
        for log in logs_of(example, device, random):
            truth = np.where(log.example.true_soh_pct > 0, log.example.true_soh_pct, np.nan)
            variants = SohInputs(example.nameplate_ah, names).update(log.example.cycles)
            for variant, inputs in variants.items():
                rows = draw_rows(log, inputs, truth, 100 / truth, settings.rows_per_device)
                parts[variant].append(rows)
    joined = {variant: Rows.join(rows) for variant, rows in parts.items()}
    return {name: rows for name, rows in joined.items() if device_count(rows) >= FEWEST_DEVICES}


def train_soh(
    train: Sequence[LifeExample],
    validation: Sequence[LifeExample],
    settings: SohSettings,
    seed: int,
    folder: Path,
) -> dict[str, float]:
    """Write the model into `folder`. Validation devices are only scored."""
    names = useful_features(train)
    if train and not names:
        cause = "no feature both varies and has values on most training devices"
        raise InputError("SOH training", cause, "Add feature columns, or train no SOH model")
    variants = _training_rows(train, names, settings, seed)
    if not variants:
        cause = f"fewer than {FEWEST_DEVICES} training devices have both features and a known SOH"
        raise InputError("SOH training", cause, "Add devices whose capacity was measured")
    records = {}
    metrics: dict[str, float] = {}
    for variant, rows in variants.items():
        records[variant], errors = fit_ensemble(
            rows, _errors_pct, settings, seed, folder, f"soh_{variant}"
        )
        metrics |= {f"cv_{variant}_{name}_mape_pct": error for name, error in errors.items()}
    write_json(folder / SOH_FILE, SohRecord(feature_names=names, variants=records).model_dump())
    return metrics | score_soh(validation, SohModel.load(folder))
