"""SOH and remaining life for every sample, from life models that run once a cycle."""

import numpy as np

from packwatch.core.arrays import Columns
from packwatch.core.state import State
from packwatch.monitor.cycles import CycleRecorder
from packwatch.prediction.bundle import Models
from packwatch.prediction.life.tracker import LifeTracker
from packwatch.telemetry.schema import Cycles, Samples

_SOH_COLUMNS = ("soh_pct", "soh_low_pct", "soh_high_pct")
_RUL_COLUMNS = ("rul_cycles", "rul_low_cycles", "rul_high_cycles")


class PackLife:
    def __init__(self, capacity_ah: float, models: Models) -> None:
        self._recorder = CycleRecorder(capacity_ah)
        self._tracker = LifeTracker(capacity_ah, models.soh, models.rul)
        self._corrects_soh = models.soh is not None
        # As of the last cycle: RUL, and the model's SOH less the estimator's.
        self._held = dict.fromkeys((*_SOH_COLUMNS, *_RUL_COLUMNS), np.nan)

    def update(self, samples: Samples, estimates: Columns) -> tuple[Columns, Cycles]:
        rows, cycles = self._recorder.update(samples, estimates)
        fresh = self._tracker.update(cycles) if len(rows) else {}
        cycles_so_far = np.searchsorted(rows, np.arange(len(samples)), side="right")

        def held(name: str, less: np.ndarray | float = 0.0) -> np.ndarray:
            values = np.append(self._held[name], fresh.get(name, np.empty(0)) - less)
            self._held[name] = float(values[-1])
            return values[cycles_so_far]

        columns = {name: held(name) for name in _RUL_COLUMNS}
        if self._corrects_soh:
            # Holding the correction, not the value, lets SOH move in a pack that seldom cycles.
            physical_pct = estimates["soh_pct"]
            for name in _SOH_COLUMNS:
                learned_pct = physical_pct + held(name, less=physical_pct[rows])
                columns[name] = np.where(np.isnan(learned_pct), estimates[name], learned_pct)
        return columns, cycles

    def state(self) -> State:
        return {
            "recorder": self._recorder.state(),
            "tracker": self._tracker.state(),
            "held": dict(self._held),
        }

    def restore(self, state: State) -> None:
        self._recorder.restore(state["recorder"])
        self._tracker.restore(state["tracker"])
        self._held = dict(state["held"])
