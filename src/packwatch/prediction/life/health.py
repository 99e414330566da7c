"""The best SOH for each cycle, and the history from which remaining life is forecast."""

from typing import NamedTuple

import numpy as np

from packwatch.core.arrays import Bools, Floats
from packwatch.core.state import State
from packwatch.prediction.life.bursts import BurstFilter
from packwatch.prediction.life.ensemble import Answer, Estimate
from packwatch.prediction.life.features import (
    OBSERVED_CAPACITY,
    OBSERVED_CAPACITY_WIDTH,
    STALE_CYCLES,
    as_soh_pct,
    feature_column,
)
from packwatch.prediction.life.running_mean import RunningMean
from packwatch.prediction.life.soh import DeviceSohModel, SohInputs
from packwatch.prediction.life.trends import SHORT, Trend, TrendFilter
from packwatch.telemetry.schema import Cycles

_MEASURED_HALF_WIDTH_PCT = 0.5
_OBSERVED_HALF_WIDTH_PCT = 3.0  # when none is given: the error that T/JES 013 6.3.5 allows
_HALF_WIDTH_PER_NOISE = 2.0  # 90 % of normal errors lie within twice their mean size
_LONGEST_HELD_CYCLES = 400  # a daily cycle and a yearly capacity test
_MOST_MODELLED_SHARE = 0.2  # of a history that still counts as measured
_UNSEEN_FADE_PCT_PER_CYCLE = 0.02  # a short life, of 1,000 cycles


class Health(NamedTuple):
    soh_pct: Estimate
    learned: Answer
    measured_pct: Floats
    history_pct: Floats  # NaN where the row brings nothing new
    modelled: Bools  # the history rests on the SOH model, as capacities are not being measured


def _held(trend: Trend, level_pct: Floats, half_width_pct: Floats) -> Estimate:
    level_pct = np.where(trend.idle_cycles > _LONGEST_HELD_CYCLES, np.nan, level_pct)
    unseen_fade_pct = trend.idle_cycles * _UNSEEN_FADE_PCT_PER_CYCLE
    return Estimate(
        level_pct, level_pct - half_width_pct - unseen_fade_pct, level_pct + half_width_pct
    )


class HealthTracker:
    def __init__(self, nameplate_ah: float, model: DeviceSohModel | None) -> None:
        self._nameplate_ah, self._model = nameplate_ah, model
        self._inputs = SohInputs(nameplate_ah, model.feature_names if model else ())
        self._measured, self._observed, self._offset = (TrendFilter(1) for _ in range(3))
        self._modelled, self._bursts = RunningMean(), BurstFilter()

    def update(self, cycles: Cycles) -> Health:
        reported_pct = as_soh_pct(cycles.capacity_ah, self._nameplate_ah)
        measured_pct = self._bursts.update(cycles.cycle, reported_pct)
        observed_pct = feature_column(cycles, OBSERVED_CAPACITY, self._nameplate_ah)
        measured = self._measured.update(cycles.cycle, [measured_pct]).only(0)
        answer = Answer.silent(len(cycles))
        if self._model:
            answer = self._model.predict(self._inputs.update(cycles))
        learned = answer.estimate
        soh_pct = learned.otherwise(self._without_model(cycles, measured, observed_pct))

        # The estimator's capacity comes first, as it is the history that the RUL model learns from.
        estimate_pct = np.where(np.isfinite(observed_pct), observed_pct, learned.value)
        # Between measurements the estimate is shifted to meet them, or each would be a step.
        offset = self._offset.update(cycles.cycle, [measured_pct - estimate_pct]).only(0)
        shifted_pct = estimate_pct + np.nan_to_num(offset.level[:, SHORT])
        unmeasured = np.isnan(measured_pct)
        from_model = np.isfinite(learned.value) & np.isnan(observed_pct)
        modelled_share = self._modelled.update((from_model & unmeasured).astype(np.float64))
        scarce = (modelled_share > _MOST_MODELLED_SHARE) | (measured.idle_cycles > STALE_CYCLES)
        return Health(
            soh_pct=Estimate(*(np.maximum(values, 0.0) for values in soh_pct)),
            learned=answer,
            measured_pct=reported_pct,
            history_pct=np.where(unmeasured, shifted_pct, measured_pct),
            modelled=from_model & scarce,
        )

    def _without_model(self, cycles: Cycles, measured: Trend, observed_pct: Floats) -> Estimate:
        observed = self._observed.update(cycles.cycle, [observed_pct]).only(0)
        width_pct = feature_column(cycles, OBSERVED_CAPACITY_WIDTH, self._nameplate_ah)
        stated = np.isfinite(width_pct) & (width_pct > 0)
        from_observed = _held(
            observed,
            np.where(np.isfinite(observed_pct), observed_pct, observed.level[:, SHORT]),
            np.where(stated, width_pct / 2, _OBSERVED_HALF_WIDTH_PCT),
        )
        outdated = measured.idle_cycles > observed.idle_cycles + STALE_CYCLES
        from_measured = _held(
            measured,
            np.where(outdated, np.nan, measured.level[:, SHORT]),
            _MEASURED_HALF_WIDTH_PCT + _HALF_WIDTH_PER_NOISE * measured.noise,
        )
        return from_measured.otherwise(from_observed)

    def _parts(self) -> dict[str, SohInputs | TrendFilter | RunningMean | BurstFilter]:
        return {
            "inputs": self._inputs,
            "measured": self._measured,
            "observed": self._observed,
            "offset": self._offset,
            "modelled": self._modelled,
            "bursts": self._bursts,
        }

    def state(self) -> State:
        return {name: part.state() for name, part in self._parts().items()}

    def restore(self, state: State) -> None:
        for name, part in self._parts().items():
            part.restore(state[name])
