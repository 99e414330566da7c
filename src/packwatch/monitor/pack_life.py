"""SOH and remaining life for every sample, from life models that run once a cycle."""

import numpy as np

from packwatch.core.arrays import Columns
from packwatch.core.events import Event
from packwatch.core.state import State
from packwatch.monitor.cycles import FEATURE_NAMES, CycleRecorder
from packwatch.monitor.scope import life_failure_event
from packwatch.prediction.bundle import Models
from packwatch.prediction.life.tracker import RUL_COLUMNS, LifeTracker
from packwatch.telemetry.schema import Cycles, Pack, Samples

_SOH_COLUMNS = ("soh_pct", "soh_low_pct", "soh_high_pct")


class PackLife:
    def __init__(self, pack: Pack, models: Models) -> None:
        self._recorder = CycleRecorder(pack)
        self._tracker = LifeTracker(
            pack.capacity_ah, models.soh, models.rul, FEATURE_NAMES, pack.end_of_life_pct
        )
        self._corrects_soh = models.soh is not None
        # As of the last cycle: RUL, and the model's SOH less the estimator's.
        self._held = dict.fromkeys((*_SOH_COLUMNS, *RUL_COLUMNS), np.nan)

    def update(self, samples: Samples, estimates: Columns) -> tuple[Columns, Cycles, list[Event]]:
        rows, cycles = self._recorder.update(samples, estimates)
        sound = self._tracker.failure is None
        fresh = self._tracker.update(cycles) if len(rows) else {}
        events = []
        if sound and (failure := self._tracker.failure):
            row = rows[np.searchsorted(cycles.cycle, failure.cycle)]
            events.append(life_failure_event(int(samples.time_ns[row]), failure.cause))
        cycles_so_far = np.searchsorted(rows, np.arange(len(samples)), side="right")

        def held(name: str, less: np.ndarray | float = 0.0) -> np.ndarray:
            values = np.append(self._held[name], fresh.get(name, np.empty(0)) - less)
            self._held[name] = float(values[-1])
            return values[cycles_so_far]

        columns = {name: held(name) for name in RUL_COLUMNS}
        if self._corrects_soh:
            # Holding the correction, not the value, lets SOH move in a pack that seldom cycles.
            physical_pct = estimates["soh_pct"]
            for name in _SOH_COLUMNS:
                learned_pct = physical_pct + held(name, less=physical_pct[rows])
                columns[name] = np.where(np.isnan(learned_pct), estimates[name], learned_pct)
        return columns, cycles, events

    def forecast(self) -> list[dict[str, float]]:
        return self._tracker.forecast()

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

    def forget_models(self, state: State) -> None:
        rul_columns = RUL_COLUMNS if self._tracker.forget_models(state["tracker"]) else ()
        self._held |= dict.fromkeys((*_SOH_COLUMNS, *rul_columns), np.nan)
