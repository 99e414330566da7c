"""SOH and remaining life of one device: causal, the same for any chunking, and restorable."""

import numpy as np

from packwatch.core.arrays import Columns
from packwatch.core.state import State
from packwatch.prediction.life import fade
from packwatch.prediction.life.ensemble import Estimate
from packwatch.prediction.life.features import OBSERVED_CAPACITY, OBSERVED_CAPACITY_WIDTH
from packwatch.prediction.life.health import Health, HealthTracker
from packwatch.prediction.life.rul import RulInputs, RulModel
from packwatch.prediction.life.soh import SohModel
from packwatch.telemetry.schema import Cycles

__all__ = ["OBSERVED_CAPACITY", "OBSERVED_CAPACITY_WIDTH", "LifeTracker"]

_BLOCK_ROWS = 4096  # bounds the memory that a long table takes


class LifeTracker:
    def __init__(
        self, capacity_ah: float, soh_model: SohModel | None, rul_model: RulModel | None
    ) -> None:
        self._rul_model = rul_model
        self._health = HealthTracker(capacity_ah, soh_model)
        self._rul_inputs = RulInputs(capacity_ah, rul_model.feature_names if rul_model else ())

    def update(self, cycles: Cycles) -> Columns:
        starts = range(0, max(len(cycles), 1), _BLOCK_ROWS)
        blocks = [self._update_block(cycles[start : start + _BLOCK_ROWS]) for start in starts]
        return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}

    def _update_block(self, cycles: Cycles) -> Columns:
        health = self._health.update(cycles)
        rul = self._remaining_life(cycles, health)
        return {
            "soh_pct": health.soh_pct.value,
            "soh_low_pct": health.soh_pct.low,
            "soh_high_pct": health.soh_pct.high,
            "soh_measured_pct": health.measured_pct,
            "rul_cycles": rul.value,
            "rul_low_cycles": rul.low,
            "rul_high_cycles": rul.high,
        }

    def _remaining_life(self, cycles: Cycles, health: Health) -> Estimate:
        history, inputs = self._rul_inputs.update(cycles, health)
        rul = fade.extrapolate(history)
        if self._rul_model:
            rul = self._rul_model.predict(inputs).otherwise(rul)
        # The models learned from the SOH model's estimates for its own training devices, which
        # are too good, so its doubt is added here as the cycles that it takes to fade that far.
        soh_doubt_pct = np.where(health.modelled, health.soh_pct.high - health.soh_pct.value, 0.0)
        mean_fade = np.maximum(fade.margin_pct(history), soh_doubt_pct) / np.maximum(rul.value, 1.0)
        doubt_cycles = soh_doubt_pct / np.maximum(mean_fade, fade.fade_pct_per_cycle(history))
        low = rul.value - np.hypot(rul.value - rul.low, doubt_cycles)
        high = rul.value + np.hypot(rul.high - rul.value, doubt_cycles)
        alive = fade.margin_pct(history) > 0
        bounds = (rul.value * alive, low * alive, high)
        return Estimate(*(np.maximum(values - history.idle_cycles, 0.0) for values in bounds))

    def state(self) -> State:
        return {"health": self._health.state(), "rul_inputs": self._rul_inputs.state()}

    def restore(self, state: State) -> None:
        """Take the state of a tracker that had the same models."""
        self._health.restore(state["health"])
        self._rul_inputs.restore(state["rul_inputs"])
