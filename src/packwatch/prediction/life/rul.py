"""The learned remaining life, from the history of SOH and any features."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import numpy as np

from packwatch.core.arrays import Floats
from packwatch.core.settings import Record, load_record
from packwatch.core.state import State
from packwatch.prediction.life import fade
from packwatch.prediction.life.ensemble import (
    RETRAIN,
    Ensemble,
    EnsembleRecord,
    Estimate,
    first_answer,
)
from packwatch.prediction.life.features import (
    Inputs,
    all_present,
    feature_columns,
    feature_inputs,
    recent_change,
)
from packwatch.prediction.life.health import Health
from packwatch.prediction.life.trends import LONG, MEDIUM, SHORT, Trend, TrendFilter
from packwatch.telemetry.schema import Cycles

RUL_FILE = "rul.json"

# "modelled" is for a history that comes from the SOH model; "history" reads no features.
RulVariant = Literal["modelled", "features", "history"]

# Models work on log(cycles + this): errors are relative far from the end, and absolute near it.
_LOG_OFFSET_CYCLES = 100.0


def to_target(cycles: Floats) -> Floats:
    return np.log(cycles + _LOG_OFFSET_CYCLES)


def from_target(target: Floats) -> Floats:
    return np.maximum(np.exp(target) - _LOG_OFFSET_CYCLES, 0.0)


class RulRecord(Record):
    format_version: int = 1
    feature_names: list[str]
    variants: dict[RulVariant, EnsembleRecord]


def _history_inputs(history: Trend) -> Floats:
    level, margin = history.level[:, SHORT], fade.margin_pct(history)
    columns = [
        level,
        np.log1p(margin),
        history.start,
        level - history.level[:, MEDIUM],
        level - history.level[:, LONG],
        # The length of the log, never the cycle number: a log may begin at any age.
        history.span_cycles,
        to_target(history.span_cycles),
    ]
    overall_slope = (level - history.start) / np.maximum(history.span_cycles, 1.0)
    for slope in (history.slope[:, MEDIUM], history.slope[:, LONG], overall_slope):
        rate = np.maximum(-slope, fade.SLOWEST_FADE_PCT_PER_CYCLE)
        columns += [np.arcsinh(slope / fade.SLOWEST_FADE_PCT_PER_CYCLE), to_target(margin / rate)]
    return np.column_stack([*columns, recent_change(history, MEDIUM), recent_change(history, LONG)])


class RulInputs:
    """Follows one device, in training and in service alike."""

    def __init__(self, nameplate_ah: float, feature_names: Sequence[str]) -> None:
        self._nameplate_ah, self._names = nameplate_ah, list(feature_names)
        self._history, self._features = TrendFilter(1), TrendFilter(len(feature_names))

    def update(self, cycles: Cycles, health: Health) -> tuple[Trend, dict[RulVariant, Inputs]]:
        history = self._history.update(cycles.cycle, [health.history_pct]).only(0)
        features = self._features.update(
            cycles.cycle, feature_columns(cycles, self._names, self._nameplate_ah)
        )
        baseline = to_target(fade.extrapolate(history).value)
        alone = np.column_stack([baseline, _history_inputs(history)])
        together = np.hstack([alone, feature_inputs(features)])
        known = np.isfinite(baseline)
        complete = known & all_present(features) & np.isfinite(together).all(axis=1)
        return history, {
            "modelled": Inputs(together, baseline, complete & health.modelled),
            "features": Inputs(together, baseline, complete),
            "history": Inputs(alone, baseline, known),
        }

    def state(self) -> State:
        return {"history": self._history.state(), "features": self._features.state()}

    def restore(self, state: State) -> None:
        self._history.restore(state["history"])
        self._features.restore(state["features"])


class RulModel:
    def __init__(self, record: RulRecord, folder: Path) -> None:
        self.feature_names = tuple(record.feature_names)
        self._variants = {name: Ensemble(each, folder) for name, each in record.variants.items()}

    @classmethod
    def load(cls, folder: Path) -> "RulModel":
        return cls(load_record(RulRecord, folder / RUL_FILE, RETRAIN), folder)

    def predict(self, inputs: dict[RulVariant, Inputs]) -> Estimate:
        """Cycles left after the history's latest reading, NaN where it is too short."""
        return Estimate(*(from_target(values) for values in first_answer(self._variants, inputs)))
