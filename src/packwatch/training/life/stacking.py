"""Weights for the members and widths for the interval, by cross-validation over devices."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
from pydantic import Field, field_validator

from packwatch.core.arrays import Floats
from packwatch.core.progress import with_progress
from packwatch.core.settings import Settings
from packwatch.prediction.life.ensemble import (
    EnsembleRecord,
    InputRange,
    IntervalRecord,
    MemberRecord,
    Scaler,
)
from packwatch.training.life.examples import Rows
from packwatch.training.life.intervals import calibrate, holds
from packwatch.training.life.learners import LEARNERS, Learner
from packwatch.training.life.plugins import PluginLearner

# The error that is reported, for each row, given its prediction.
RowErrors = Callable[[Floats, Rows], Floats]

_SELECTION_ROUNDS = 12
_UNSCORED_WEIGHT = 0.5  # the large errors of short and late logs would otherwise decide
_RANGE_QUANTILES = (0.002, 0.998)
_RANGE_MARGIN_DEVIATIONS = 0.5
_SUFFIXES = {"linear": "json", "lightgbm": "txt", "onnx": "onnx"}


class EnsembleSettings(Settings):
    members: list[str]  # built-in ones by name, and the user's own by the path of a .py file
    folds: int = Field(default=4, ge=2)
    rows_per_device: int = Field(default=80, ge=8)

    @field_validator("members")
    @classmethod
    def _check_members(cls, members: list[str]) -> list[str]:
        for name in members:
            if name not in LEARNERS and not name.endswith(".py"):
                raise ValueError(f'"{name}" is not one of {", ".join(LEARNERS)}, or a .py file')
        return list(dict.fromkeys(members))

    def plugin_files(self, workspace: Path) -> list[Path]:
        return [workspace / name for name in self.members if name not in LEARNERS]


class Trial(NamedTuple):
    """What cross-validation found for one variant."""

    label: str
    rows: Rows
    sequence_steps: int
    weights: dict[str, float]
    interval: IntervalRecord
    error: float


def _scored_weight(rows: Rows) -> Floats:
    """Every device counts the same, however many of its rows are scored."""
    counts = np.bincount(rows.device, weights=rows.scored)
    return rows.scored / np.maximum(counts[rows.device], 1.0)


def input_ranges(values: Floats) -> list[InputRange]:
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


def _choose_weights(
    predictions: dict[str, Floats], rows: Rows, row_errors: RowErrors
) -> dict[str, float]:
    """Forward selection with replacement, whose coarse weights are hard to overfit."""
    votes = dict.fromkeys(predictions, 0)
    total = np.zeros(len(rows.target))
    weight = rows.weight * rows.measured * np.where(rows.scored, 1.0, _UNSCORED_WEIGHT)
    for count in range(1, _SELECTION_ROUNDS + 1):
        errors = {
            name: np.average(row_errors((total + prediction) / count, rows), weights=weight)
            for name, prediction in predictions.items()
        }
        best = min(errors, key=errors.__getitem__)
        votes[best] += 1
        total += predictions[best]
    return {name: count / _SELECTION_ROUNDS for name, count in votes.items()}


@dataclass
class Stacker:
    """Fits the ensembles of one task, and gathers their errors on held-out devices."""

    task: str
    error_name: str
    row_errors: RowErrors
    settings: EnsembleSettings
    seed: int
    folder: Path
    workspace: Path
    metrics: dict[str, float] = field(default_factory=dict)

    def label(self, family: int, variant: str) -> str:
        return f"family{family + 1}_{variant}"

    def cross_validate(
        self,
        rows: Rows,
        family: int,
        variant: str,
        sequence_steps: int = 0,
        *,
        lasting_errors: bool = False,
    ) -> Trial:
        label = self.label(family, variant)
        predictions = {"baseline": rows.baseline, **self._held_out(rows, label, sequence_steps)}
        weights = _choose_weights(predictions, rows, self.row_errors)
        combined = np.sum([weights[name] * predictions[name] for name in weights], axis=0)
        errors = {
            name: float(np.average(self.row_errors(found, rows), weights=_scored_weight(rows)))
            for name, found in {"ensemble": combined, **predictions}.items()
        }
        self.metrics |= {f"{label}_{name}_{self.error_name}": errors[name] for name in errors}
        known = rows.where(rows.measured)
        scaled = Scaler(input_ranges(rows.values)).scale(known.values)
        interval = calibrate(scaled, combined[rows.measured], known, lasting_errors=lasting_errors)
        held = holds(interval, scaled, combined[rows.measured], known.target)
        for name, chosen in (("coverage", known.scored), ("copies_coverage", ~known.scored)):
            if chosen.any():
                share = np.average(held[chosen], weights=known.weight[chosen])
                self.metrics[f"{label}_{name}_pct"] = 100 * float(share)
        return Trial(label, rows, sequence_steps, weights, interval, errors["ensemble"])

    def fit(self, trial: Trial) -> EnsembleRecord:
        """Fit the members that earned a weight to all devices, and save them."""
        ranges = input_ranges(trial.rows.values)
        members = []
        for place, name in enumerate(self.settings.members, start=1):
            if trial.weights[name] > 0:
                learner = self._fitted(name, trial.rows, Scaler(ranges), trial.sequence_steps)
                stem = name if name in LEARNERS else f"plugin{place}"
                member = MemberRecord(
                    name=name,
                    runtime=learner.runtime,
                    file=f"{self.task}_{trial.label}_{stem}.{_SUFFIXES[learner.runtime]}",
                    weight=trial.weights[name],
                    hybrid=learner.hybrid,
                )
                learner.save(self.folder / member.file)
                members.append(member)
        return EnsembleRecord(
            inputs=ranges,
            baseline_weight=trial.weights["baseline"],
            members=members,
            interval=trial.interval,
        )

    def _fitted(self, name: str, rows: Rows, scaler: Scaler, sequence_steps: int) -> Learner:
        make = LEARNERS.get(name)
        learner = make(sequence_steps) if make else PluginLearner(self.workspace / name)
        weight = rows.weight * rows.error_scale / rows.error_scale.mean()
        target = rows.target - learner.hybrid * rows.baseline
        learner.fit(scaler.scale(rows.values), target, weight, self.seed)
        return learner

    def _held_out(self, rows: Rows, label: str, sequence_steps: int) -> dict[str, Floats]:
        """Each member's prediction for each row, by a fit that never saw the row's device."""
        random = np.random.default_rng(self.seed)
        scored = np.unique(rows.device[rows.scored])
        others = np.setdiff1d(rows.device, scored)
        devices = np.append(random.permutation(scored), random.permutation(others))
        count = min(self.settings.folds, len(scored))
        predictions = {name: np.empty(len(rows.target)) for name in self.settings.members}
        for fold in with_progress(range(count), f"Cross-validating {self.task} {label}", count):
            unseen = np.isin(rows.device, devices[fold::count])
            seen = rows.where(~unseen)
            scaler = Scaler(input_ranges(seen.values))
            for name, prediction in predictions.items():
                learner = self._fitted(name, seen, scaler, sequence_steps)
                prediction[unseen] = learner.predict(scaler.scale(rows.values[unseen]))
                prediction[unseen] += learner.hybrid * rows.baseline[unseen]
                if fold == 0 and name not in LEARNERS:
                    # Its author learns at once if it cannot be exported, whatever weight it earns.
                    with TemporaryDirectory() as scratch:
                        learner.save(Path(scratch) / "member.onnx")
        return predictions
