"""Training of the remaining-life model."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from packwatch.core.arrays import Floats
from packwatch.core.errors import InputError
from packwatch.core.files import write_json
from packwatch.prediction.life import fade
from packwatch.prediction.life.features import Inputs
from packwatch.prediction.life.health import HealthTracker
from packwatch.prediction.life.rul import (
    RUL_FILE,
    RulInputs,
    RulModel,
    RulRecord,
    RulVariant,
    from_target,
    to_target,
)
from packwatch.prediction.life.soh import SohModel
from packwatch.prediction.life.trends import Trend
from packwatch.training.life.examples import LifeExample, Rows, draw_rows, logs_of, useful_features
from packwatch.training.life.scoring import FIRST_SCORED_CYCLE, life_cycles, score_rul
from packwatch.training.life.stacking import (
    FEWEST_DEVICES,
    EnsembleSettings,
    device_count,
    fit_ensemble,
)

# A censored life is completed if the extrapolation adds no more than this share to its log.
_MOST_COMPLETED_SHARE = 0.15


class RulSettings(EnsembleSettings):
    """The `rul` part of a pipeline's model settings."""


def _errors_pct_of_life(prediction: Floats, rows: Rows) -> Floats:
    return np.abs(np.expm1(prediction - rows.target)) * rows.error_scale


def _follow(
    example: LifeExample, names: list[str], soh_model: SohModel | None
) -> tuple[Trend, dict[RulVariant, Inputs]]:
    health = HealthTracker(example.nameplate_ah, soh_model).update(example.cycles)
    return RulInputs(example.nameplate_ah, names).update(example.cycles, health)


def _completed(example: LifeExample, soh_model: SohModel | None) -> LifeExample:
    """Label a censored device that is nearly spent: leaving all out would favour short lives."""
    if len(example.cycles) == 0:
        return example
    history, _ = _follow(example, [], soh_model)
    left_cycles = fade.extrapolate(history).value[-1]
    if not 0 < left_cycles <= _MOST_COMPLETED_SHARE * history.span_cycles[-1]:
        return example
    cycle = example.cycles.cycle
    return replace(example, true_rul_cycles=cycle[-1] + left_cycles - cycle)


def _variant_inputs(
    example: LifeExample, names: list[str], soh_model: SohModel | None
) -> Iterator[tuple[RulVariant, Inputs]]:
    _, inputs = _follow(example, names, soh_model)
    yield "history", inputs["history"]
    if names:
        yield "features", inputs["features"]
    if names and soh_model:
        first_only = np.full(len(example.cycles), np.nan)
        first_only[:1] = example.cycles.capacity_ah[:1]
        unmeasured = replace(example, cycles=replace(example.cycles, capacity_ah=first_only))
        yield "modelled", _follow(unmeasured, names, soh_model)[1]["modelled"]


def _training_rows(
    examples: Sequence[LifeExample],
    names: list[str],
    soh_model: SohModel | None,
    settings: RulSettings,
    seed: int,
) -> dict[RulVariant, Rows]:
    random = np.random.default_rng(seed)
    parts = defaultdict(list)
    for device, given in enumerate(examples):
        censored = bool(np.isnan(life_cycles(given)))
        example = _completed(given, soh_model) if censored else given
        life = life_cycles(example)
        if np.isnan(life):
            continue
        for log in logs_of(example, device, random):
            truth = log.example.true_rul_cycles
            target = to_target(np.where(truth > 0, truth, np.nan))
            error_scale = 100 * np.exp(target) / life
            for variant, inputs in _variant_inputs(log.example, names, soh_model):
                rows = draw_rows(log, inputs, target, error_scale, settings.rows_per_device)
                due = life - from_target(rows.target) >= min(FIRST_SCORED_CYCLE, life / 2)
                parts[variant].append(rows._replace(scored=rows.scored & due & (not censored)))
    joined = {variant: Rows.join(rows) for variant, rows in parts.items()}
    return {name: rows for name, rows in joined.items() if device_count(rows) >= FEWEST_DEVICES}


def train_rul(
    train: Sequence[LifeExample],
    validation: Sequence[LifeExample],
    soh_model: SohModel | None,
    settings: RulSettings,
    seed: int,
    folder: Path,
) -> dict[str, float]:
    """Write the model into `folder`. Validation devices are only scored."""
    names = useful_features(train)
    variants = _training_rows(train, names, soh_model, settings, seed)
    if "history" not in variants:
        cause = (
            f"fewer than {FEWEST_DEVICES} training devices reach their end of life with a history"
            f" of capacity over {fade.SHORTEST_HISTORY_CYCLES} cycles or more"
        )
        cure = "Add devices that aged to 80 % of nameplate, or train no RUL model"
        raise InputError("RUL training", cause, cure)
    records = {}
    metrics: dict[str, float] = {}
    for variant, rows in variants.items():
        records[variant], errors = fit_ensemble(
            rows, _errors_pct_of_life, settings, seed, folder, f"rul_{variant}"
        )
        metrics |= {f"cv_{variant}_{name}_error_pct": error for name, error in errors.items()}
    if metrics.get("cv_features_ensemble_error_pct", 0) > metrics["cv_history_ensemble_error_pct"]:
        # With few devices, features that say little only add noise.
        for member in records.pop("features").members:
            (folder / member.file).unlink()
    read = names if set(records) != {"history"} else []
    write_json(folder / RUL_FILE, RulRecord(feature_names=read, variants=records).model_dump())
    return metrics | score_rul(validation, soh_model, RulModel.load(folder))
