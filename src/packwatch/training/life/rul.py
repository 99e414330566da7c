"""Training of the remaining-life model."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from pydantic import Field

from packwatch.core.arrays import Floats
from packwatch.core.errors import InputError
from packwatch.core.files import write_json
from packwatch.prediction.life.early import early_inputs
from packwatch.prediction.life.features import OBSERVED_CAPACITY
from packwatch.prediction.life.history import SEQUENCE_STEPS, SHORTEST_HISTORY_CYCLES
from packwatch.prediction.life.rul import RUL_FILE, RulFamily, RulRecord, RulVariant
from packwatch.training.life.censoring import Imputer
from packwatch.training.life.early import FittedEarly, fit_early
from packwatch.training.life.examples import (
    FEWEST_DEVICES,
    LifeExample,
    Rows,
    families_of,
    nameplate_range,
    useful_features,
)
from packwatch.training.life.rul_rows import Drawing, Subject, draw_rows, history_of
from packwatch.training.life.stacking import EnsembleSettings, Stacker

_LONG_LIFE_QUANTILE = 0.8


class RulSettings(EnsembleSettings):
    """The `rul` part of a pipeline's model settings."""

    members: list[str] = Field(default=["linear", "hybrid", "trees", "sequence"], min_length=1)
    rows_per_device: int = Field(default=50, ge=8)
    # Training adds copies of each device that live up to this many times as long. 1: none.
    longest_stretch: float = Field(default=10, ge=1, le=100)
    # The bundle leaves the model out if a cross-validated error (per cent of life) is above this.
    hold_back_above_pct: float | None = Field(default=None, gt=0)

    def holds_back(self, metrics: dict[str, float]) -> bool:
        errors = [error for name, error in metrics.items() if name.endswith("_ensemble_error_pct")]
        return self.hold_back_above_pct is not None and max(errors) > self.hold_back_above_pct


def _errors_pct_of_life(prediction: Floats, rows: Rows) -> Floats:
    return np.abs(np.expm1(prediction - rows.target)) * rows.error_scale


def _with_early_life(
    subjects: list[Subject], names: list[str]
) -> tuple[list[Subject], FittedEarly | None]:
    if not names:
        return subjects, None
    inputs, at_cycles = [], []
    for example in (subject.example for subject in subjects):
        history = history_of(example)
        values = early_inputs(example.cycles, history, names, example.nameplate_ah)
        rows = np.flatnonzero(np.isfinite(values).all(axis=1) & history.long_enough())
        inputs.append(values[rows[0]] if len(rows) else np.full(values.shape[1], np.nan))
        at_cycles.append(history.cycle[rows[0]] if len(rows) else np.nan)
    lives = np.array([subject.example.life_cycles() for subject in subjects])
    early = fit_early(names, np.array(inputs), lives)
    if early:
        answers = zip(subjects, early.life_cycles, at_cycles, strict=True)
        subjects = [subject._replace(foretold=(life, at)) for subject, life, at in answers]
    return subjects, early


def _training_rows(subjects: list[Subject], drawing: Drawing) -> dict[RulVariant, Rows]:
    finished = [each for each in subjects if np.isfinite(each.example.life_cycles())]
    variants = draw_rows(finished, drawing)
    variants = {
        name: rows for name, rows in variants.items() if rows.device_count() >= FEWEST_DEVICES
    }
    if "history" not in variants:
        return {}
    imputer = Imputer(variants["history"])
    censored = (
        imputer.completed(each) for each in subjects if np.isnan(each.example.life_cycles())
    )
    imputed = draw_rows([each for each in censored if each], drawing)
    return {
        name: Rows.join([rows, imputed[name]]) if imputed else rows
        for name, rows in variants.items()
    }


def _train_family(
    examples: Sequence[LifeExample], number: int, stacker: Stacker, settings: RulSettings, seed: int
) -> RulFamily | None:
    aged = [each for each in examples if np.isfinite(each.life_cycles())]
    names = useful_features(aged)
    subjects = [Subject(example, device) for device, example in enumerate(examples)]
    subjects, early = _with_early_life(subjects, names.early)
    drawing = Drawing(names.rolling, settings.rows_per_device, settings.longest_stretch, seed)
    rows = _training_rows(subjects, drawing)
    if not rows:
        return None
    trials = {"history": stacker.cross_validate(rows["history"], number, "history", SEQUENCE_STEPS)}
    if "features" in rows and (names.rolling or early):
        trial = stacker.cross_validate(rows["features"], number, "features", SEQUENCE_STEPS)
        if trial.error < trials["history"].error:  # features that say little only add noise
            trials["features"] = trial
    if "unmeasured" in rows and names.rolling and OBSERVED_CAPACITY not in names.rolling:
        trials["unmeasured"] = stacker.cross_validate(rows["unmeasured"], number, "unmeasured")
    if early:
        stacker.metrics[f"{stacker.label(number, 'early')}_rmse_cycles"] = early.rmse_cycles
    rolling = names.rolling if len(trials) > 1 else []
    return RulFamily(
        nameplate_ah=nameplate_range(aged),
        feature_names=rolling + (names.early if early else []),
        rolling_names=rolling,
        early=early.model if early else None,
        long_life_cycles=np.quantile([each.life_cycles() for each in aged], _LONG_LIFE_QUANTILE),
        variants={variant: stacker.fit(trial) for variant, trial in trials.items()},
    )


def train_rul(
    examples: Sequence[LifeExample],
    settings: RulSettings,
    seed: int,
    folder: Path,
    workspace: Path = Path(),
) -> dict[str, float]:
    """Write the model into `folder`, and give its cross-validated errors."""
    stacker = Stacker("rul", "error_pct", _errors_pct_of_life, settings, seed, folder, workspace)
    families: list[RulFamily] = []
    for members in families_of(examples):
        if family := _train_family(members, len(families), stacker, settings, seed):
            families.append(family)
    if not families:
        cause = (
            f"fewer than {FEWEST_DEVICES} training devices reach their end of life with a history"
            f" of capacity over {SHORTEST_HISTORY_CYCLES} cycles or more"
        )
        cure = "Add devices that aged to 80 % of nameplate, or train no RUL model"
        raise InputError("RUL training", cause, cure)
    write_json(folder / RUL_FILE, RulRecord(families=families).model_dump())
    return stacker.metrics
