"""Weights for the members and widths for the interval, by cross-validation over devices."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pydantic import Field, field_validator

from packwatch.core.arrays import Floats
from packwatch.core.progress import with_progress
from packwatch.core.settings import Settings
from packwatch.prediction.life.ensemble import EnsembleRecord, InputRange, MemberRecord, Scaler
from packwatch.training.life.examples import Rows
from packwatch.training.life.learners import LEARNERS, Learner

FEWEST_DEVICES = 3

# The error that is reported, for each row, given its prediction.
RowErrors = Callable[[Floats, Rows], Floats]

_COVERAGE = 0.9
_HIGHEST_QUANTILE = 0.99
_INTERVAL_BANDS = 4
_SELECTION_ROUNDS = 12
_UNSCORED_WEIGHT = 0.2  # the large errors of short and late logs would otherwise decide
_RANGE_QUANTILES = (0.002, 0.998)
_RANGE_MARGIN_DEVIATIONS = 0.5
_SUFFIXES = {"linear": "json", "lightgbm": "txt", "onnx": "onnx"}


class EnsembleSettings(Settings):
    members: list[str] = Field(default=["linear", "trees", "network"], min_length=1)
    folds: int = Field(default=4, ge=2)
    rows_per_device: int = Field(default=80, ge=8)

    @field_validator("members")
    @classmethod
    def _check_members(cls, members: list[str]) -> list[str]:
        for name in members:
            if name not in LEARNERS:
                raise ValueError(f'"{name}" is not one of {", ".join(LEARNERS)}')
        return list(dict.fromkeys(members))


class Fitted(NamedTuple):
    record: EnsembleRecord
    # Mean error of the ensemble, the baseline and each member on devices that were held out.
    errors: dict[str, float]


def device_count(rows: Rows) -> int:
    return len(np.unique(rows.device[rows.scored]))


def _scored_weight(rows: Rows) -> Floats:
    """Every device counts the same, however many of its rows are scored."""
    counts = np.bincount(rows.device, weights=rows.scored)
    return rows.scored / np.maximum(counts[rows.device], 1.0)


def _input_ranges(values: Floats) -> list[InputRange]:
    ranges = []
    for column in values.T:
        lowest, highest = np.quantile(column, _RANGE_QUANTILES)
        held = np.clip(column, lowest, highest)
        deviation = 1.0 if np.isclose(lowest, highest, atol=0) else held.std()
        margin = _RANGE_MARGIN_DEVIATIONS * held.std()
        ranges.append(
            InputRange(
                mean=held.mean(),
                deviation=deviation,
                lowest=lowest - margin,
                highest=highest + margin,
            )
        )
    return ranges


def _fit(name: str, rows: Rows, scaler: Scaler, seed: int) -> Learner:
    learner = LEARNERS[name]()
    weight = rows.weight * rows.error_scale / rows.error_scale.mean()
    target = rows.target - learner.hybrid * rows.baseline
    learner.fit(scaler.scale(rows.values), target, weight, seed)
    return learner


def _held_out(rows: Rows, settings: EnsembleSettings, seed: int, label: str) -> dict[str, Floats]:
    """Each member's prediction for each row, by a fit that never saw the row's device."""
    devices = np.random.default_rng(seed).permutation(np.unique(rows.device))
    folds = np.array_split(devices, min(settings.folds, len(devices)))
    predictions = {name: np.empty(len(rows.target)) for name in settings.members}
    for fold in with_progress(folds, label, len(folds)):
        unseen = np.isin(rows.device, fold)
        seen = rows.where(~unseen)
        scaler = Scaler(_input_ranges(seen.values))
        for name, prediction in predictions.items():
            learner = _fit(name, seen, scaler, seed)
            prediction[unseen] = learner.predict(scaler.scale(rows.values[unseen]))
            prediction[unseen] += learner.hybrid * rows.baseline[unseen]
    return {"baseline": rows.baseline, **predictions}


def _choose_weights(
    predictions: dict[str, Floats], rows: Rows, row_errors: RowErrors
) -> dict[str, float]:
    """Forward selection with replacement, whose coarse weights are hard to overfit."""
    votes = dict.fromkeys(predictions, 0)
    total = np.zeros(len(rows.target))
    weight = rows.weight * np.where(rows.scored, 1.0, _UNSCORED_WEIGHT)
    for count in range(1, _SELECTION_ROUNDS + 1):
        errors = {
            name: np.average(row_errors((total + prediction) / count, rows), weights=weight)
            for name, prediction in predictions.items()
        }
        best = min(errors, key=errors.__getitem__)
        votes[best] += 1
        total += predictions[best]
    return {name: count / _SELECTION_ROUNDS for name, count in votes.items()}


def _calibrate(prediction: Floats, rows: Rows) -> tuple[list[float], list[float]]:
    """Half-widths in bands of the predicted value, as errors change along a life."""
    # The conformal correction counts devices: the rows of one device err together.
    quantile = min(_COVERAGE * (1 + 1 / device_count(rows)), _HIGHEST_QUANTILE)
    errors = np.abs(prediction - rows.target)
    bands = np.array_split(np.argsort(prediction), min(_INTERVAL_BANDS, len(prediction)))
    half_widths = [
        float(np.quantile(errors[band], quantile, weights=rows.weight[band], method="inverted_cdf"))
        for band in bands
    ]
    return [float(np.median(prediction[band])) for band in bands], half_widths


def fit_ensemble(
    rows: Rows,
    row_errors: RowErrors,
    settings: EnsembleSettings,
    seed: int,
    folder: Path,
    stem: str,
) -> Fitted:
    """Fit and save the members that earn a weight, in files whose names begin with `stem`."""
    predictions = _held_out(rows, settings, seed, f"Cross-validating {stem}")
    weights = _choose_weights(predictions, rows, row_errors)
    combined = np.sum([weights[name] * predictions[name] for name in weights], axis=0)
    ranges = _input_ranges(rows.values)
    members = []
    for name in settings.members:
        if weights[name] > 0:
            learner = _fit(name, rows, Scaler(ranges), seed)
            member = MemberRecord(
                name=name,
                runtime=learner.runtime,
                file=f"{stem}_{name}.{_SUFFIXES[learner.runtime]}",
                weight=weights[name],
                hybrid=learner.hybrid,
            )
            learner.save(folder / member.file)
            members.append(member)
    interval_at, half_widths = _calibrate(combined, rows)
    record = EnsembleRecord(
        inputs=ranges,
        baseline_weight=weights["baseline"],
        members=members,
        interval_at=interval_at,
        half_widths=half_widths,
    )
    errors = {
        name: float(np.average(row_errors(prediction, rows), weights=_scored_weight(rows)))
        for name, prediction in {"ensemble": combined, **predictions}.items()
    }
    return Fitted(record, errors)
