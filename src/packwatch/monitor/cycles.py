"""The cycle table that a pack's telemetry gives, one row for each equivalent cycle."""

import numpy as np

from packwatch.core.arrays import NS_PER_H, Columns, Ints
from packwatch.core.state import State
from packwatch.prediction.life.tracker import OBSERVED_CAPACITY
from packwatch.telemetry.schema import Cycles, Samples


class CycleRecorder:
    def __init__(self, capacity_ah: float) -> None:
        self._capacity_ah = capacity_ah
        self._cycle = 0
        self._closed_ns: int | None = None
        # Sum and count of temperature readings since the start, now and when the last cycle closed.
        self._temperature_totals = np.zeros(2)
        self._temperature_totals_at_close = np.zeros(2)

    def update(self, samples: Samples, estimates: Columns) -> tuple[Ints, Cycles]:
        """The rows at which a cycle closed, and those cycles. `samples` is not empty."""
        if self._closed_ns is None:
            self._closed_ns = int(samples.time_ns[0])
        cycle = np.floor(estimates["cycles"]).astype(np.int64)
        rows = np.flatnonzero(np.diff(cycle, prepend=self._cycle) > 0)

        # Whole millidegrees add exactly, in any order, so chunking cannot change the mean.
        readings = np.rint(samples.temp_c * 1000)
        per_row = np.column_stack([np.nansum(readings, 1), np.isfinite(readings).sum(1)])
        totals = self._temperature_totals + np.cumsum(per_row, axis=0)
        in_cycle = np.diff(totals[rows], axis=0, prepend=[self._temperature_totals_at_close])
        with np.errstate(invalid="ignore"):
            temp_c = in_cycle[:, 0] / in_cycle[:, 1] / 1000

        at_close = {name: values[rows] for name, values in estimates.items()}
        features = {
            OBSERVED_CAPACITY: at_close["soh_pct"] / 100 * self._capacity_ah,
            "observed_capacity_width_pct": at_close["soh_high_pct"] - at_close["soh_low_pct"],
            "resistance_ah_mohm": at_close["resistance_mohm"] * self._capacity_ah,
            "temp_c": temp_c,
            "cycle_duration_h": np.diff(samples.time_ns[rows], prepend=self._closed_ns) / NS_PER_H,
        }
        self._cycle = int(cycle[-1])
        self._temperature_totals = totals[-1].copy()
        if len(rows):
            self._closed_ns = int(samples.time_ns[rows[-1]])
            self._temperature_totals_at_close = totals[rows[-1]].copy()
        return rows, Cycles(cycle[rows], np.full(len(rows), np.nan), features)

    def state(self) -> State:
        return {
            "cycle": self._cycle,
            "closed_ns": self._closed_ns,
            "temperature_totals": self._temperature_totals.copy(),
            "temperature_totals_at_close": self._temperature_totals_at_close.copy(),
        }

    def restore(self, state: State) -> None:
        self._cycle = state["cycle"]
        self._closed_ns = state["closed_ns"]
        self._temperature_totals = state["temperature_totals"].copy()
        self._temperature_totals_at_close = state["temperature_totals_at_close"].copy()
