"""SOH and remaining life of one device: causal, the same for any chunking, and restorable."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from packwatch.core.arrays import Bools, Columns, Floats, Ints
from packwatch.core.state import State
from packwatch.prediction.life.curve import SEGMENTS
from packwatch.prediction.life.early import early_inputs
from packwatch.prediction.life.ensemble import Answer, Estimate
from packwatch.prediction.life.features import (
    CYCLE_DURATION,
    CYCLE_ENERGY,
    OBSERVED_CAPACITY,
    OBSERVED_CAPACITY_WIDTH,
    feature_column,
)
from packwatch.prediction.life.forecast import cycles_until, in_cycles, law_estimate
from packwatch.prediction.life.health import HealthTracker
from packwatch.prediction.life.history import History, HistoryRecorder
from packwatch.prediction.life.law import USUAL_END_OF_LIFE_PCT, Fade
from packwatch.prediction.life.rul import Foretold, RulModel
from packwatch.prediction.life.running_mean import RunningMean
from packwatch.prediction.life.soh import SohModel
from packwatch.telemetry.schema import Cycles

__all__ = ["OBSERVED_CAPACITY", "OBSERVED_CAPACITY_WIDTH", "RUL_COLUMNS", "LifeTracker"]

_BOUNDS = ("", "_low", "_high")
_UNITS = ("cycles", "days", "kwh")
RUL_COLUMNS = tuple(f"rul{bound}_{unit}" for unit in _UNITS for bound in _BOUNDS)

_BLOCK_ROWS = 4096  # bounds the memory that a long table takes
_HOURS_PER_DAY = 24.0


class Failure(NamedTuple):
    cycle: int
    cause: str


class _Outlook(NamedTuple):
    """All that a forecast needs, for each row."""

    segments_pct: Floats
    level_pct: Floats
    span_cycles: Floats
    idle_cycles: Floats
    usual_cycles: Floats  # rows by value, low and high; NaN while the history is too short
    per_cycle: Floats  # rows by units

    @classmethod
    def unknown(cls) -> "_Outlook":
        shapes = [(1, SEGMENTS), (1,), (1,), (1,), (1, len(_BOUNDS)), (1, len(_UNITS))]
        return cls._make(np.full(shape, np.nan) for shape in shapes)

    def until(self, level_pct: float) -> Columns:
        known = np.isfinite(self.usual_cycles[:, 0])
        fade = Fade(self.segments_pct[known], self.level_pct[known], self.span_cycles[known])
        cycles = np.full_like(self.usual_cycles, np.nan)
        cycles[known] = np.column_stack(
            cycles_until(level_pct, fade, Estimate(*self.usual_cycles[known].T))
        )
        cycles = np.maximum(cycles - self.idle_cycles[:, None], 0.0)
        values = (left * each for each in self.per_cycle.T for left in cycles.T)
        return dict(zip(RUL_COLUMNS, values, strict=True))


class LifeTracker:
    def __init__(
        self,
        capacity_ah: float,
        soh_model: SohModel | None,
        rul_model: RulModel | None,
        columns: Sequence[str] = (),
        end_of_life_pct: float = USUAL_END_OF_LIFE_PCT,
    ) -> None:
        """`columns` names the device's features, by which the models choose a family."""
        self._capacity_ah, self._end_of_life_pct = capacity_ah, end_of_life_pct
        self._model = rul_model.for_device(capacity_ah, columns) if rul_model else None
        soh = soh_model.for_device(capacity_ah, columns) if soh_model else None
        self._health = HealthTracker(capacity_ah, soh)
        self._wanted = [name for each in (soh, self._model) if each for name in each.feature_names]
        self.failure: Failure | None = None  # the first time that a model failed
        self._history = HistoryRecorder(
            capacity_ah, self._model.rolling_names if self._model else ()
        )
        self._hours, self._energy = RunningMean(), RunningMean()
        self._foretold = np.full(len(Foretold._fields), np.nan)
        self._latest = _Outlook.unknown()

    def update(self, cycles: Cycles) -> Columns:
        starts = range(0, max(len(cycles), 1), _BLOCK_ROWS)
        blocks = [self._update_block(cycles[start : start + _BLOCK_ROWS]) for start in starts]
        return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}

    def missing_features(self, cycles: Cycles) -> list[str]:
        """Those that the models read, and that have no value in any of these rows."""
        columns = {name: feature_column(cycles, name, self._capacity_ah) for name in self._wanted}
        return [name for name, values in columns.items() if not np.isfinite(values).any()]

    def forecast(self) -> list[dict[str, float]]:
        """As of the latest cycle, when SOH will fall to each whole per cent and the end of life."""
        (level_pct,), end_pct = self._latest.level_pct, self._end_of_life_pct
        if np.isnan(self._latest.usual_cycles).any() or level_pct <= end_pct:
            return []
        levels_pct = [*np.arange(np.ceil(level_pct) - 1, end_pct, -1.0).tolist(), end_pct]
        points = [self._latest.until(each) for each in levels_pct]
        # Each level is forecast alone, so this keeps the curve from ever turning back.
        curves = {
            name.removeprefix("rul_"): np.minimum.accumulate([p[name][0] for p in points[::-1]])[
                ::-1
            ]
            for name in RUL_COLUMNS
        }
        return [
            {"soh_pct": each, **{name: float(curve[index]) for name, curve in curves.items()}}
            for index, each in enumerate(levels_pct)
        ]

    def _update_block(self, cycles: Cycles) -> Columns:
        health = self._health.update(cycles)
        self._note_failure(cycles.cycle, health.learned)
        history = self._history.update(cycles, health.history_pct)
        hours = self._hours.update(feature_column(cycles, CYCLE_DURATION, self._capacity_ah))
        energy_kwh = self._energy.update(feature_column(cycles, CYCLE_ENERGY, self._capacity_ah))
        outlook = _Outlook(
            *history.fade(),
            idle_cycles=history.soh.idle_cycles,
            usual_cycles=self._usual_cycles(cycles, history, health.modelled),
            per_cycle=np.column_stack([np.ones(len(cycles)), hours / _HOURS_PER_DAY, energy_kwh]),
        )
        if len(cycles):
            self._latest = _Outlook._make(values[-1:].copy() for values in outlook)
        return {
            "soh_pct": health.soh_pct.value,
            "soh_low_pct": health.soh_pct.low,
            "soh_high_pct": health.soh_pct.high,
            "soh_measured_pct": health.measured_pct,
            **outlook.until(self._end_of_life_pct),
        }

    def _usual_cycles(self, cycles: Cycles, history: History, modelled: Bools) -> Floats:
        foretold = self._foretell(cycles, history)
        rows = np.flatnonzero(history.long_enough())
        known = history.take(rows)
        law = known.law()
        target = law_estimate(law)
        if self._model:
            answer = self._model.predict(known, law, Foretold(*foretold[rows].T), modelled[rows])
            self._note_failure(cycles.cycle[rows], answer)
            target = answer.estimate.otherwise(target)
        usual = np.full((len(cycles), len(_BOUNDS)), np.nan)
        usual[rows] = np.column_stack(in_cycles(target, known.soh.span_cycles))
        return usual

    def _note_failure(self, cycle: Ints, answer: Answer) -> None:
        for first in cycle[answer.failed][:1]:
            if self.failure is None or first < self.failure.cycle:
                self.failure = Failure(int(first), answer.cause)

    def _foretell(self, cycles: Cycles, history: History) -> Floats:
        life_cycles = np.full(len(cycles), np.nan)
        if self._model and (early := self._model.early):
            inputs = early_inputs(cycles, history, early.feature_names, self._capacity_ah)
            life_cycles = early.predict(inputs)
        fresh = np.isfinite(life_cycles) & history.long_enough()
        answers = np.vstack([self._foretold, np.column_stack([life_cycles, history.cycle])[fresh]])
        self._foretold = answers[-1].copy()
        held: Floats = answers[np.cumsum(fresh)]
        return held

    def _parts(self) -> dict[str, HealthTracker | HistoryRecorder | RunningMean]:
        return {
            "health": self._health,
            "history": self._history,
            "hours": self._hours,
            "energy": self._energy,
        }

    def state(self) -> State:
        return {
            **{name: part.state() for name, part in self._parts().items()},
            "failure": self.failure and self.failure._asdict(),
            "has_rul_model": self._model is not None,
            "foretold": self._foretold.copy(),
            "latest": {name: values.copy() for name, values in self._latest._asdict().items()},
        }

    def restore(self, state: State) -> None:
        """If it is that of a tracker with other models, call `forget_models` next."""
        for name, part in self._parts().items():
            part.restore(state[name])
        self.failure = state["failure"] and Failure(**state["failure"])
        self._foretold = np.array(state["foretold"])
        self._latest = _Outlook(**{name: np.array(each) for name, each in state["latest"].items()})

    def forget_models(self, state: State) -> bool:
        """Drop what the models behind `state` said. Tells whether the forecast was theirs."""
        self.failure = None
        self._foretold = np.full(len(Foretold._fields), np.nan)
        if was_learned := bool(state.get("has_rul_model", True)):
            self._latest = _Outlook.unknown()
        return was_learned
