"""The cycle table that a pack's telemetry gives, one row for each equivalent cycle."""

import numpy as np

from packwatch.core.arrays import NS_PER_H, Columns, Floats, Ints
from packwatch.core.state import State
from packwatch.prediction.life.features import (
    CYCLE_DURATION,
    CYCLE_ENERGY,
    OBSERVED_CAPACITY,
    OBSERVED_CAPACITY_WIDTH,
)
from packwatch.telemetry.schema import Cycles, Pack, Samples

FEATURE_NAMES = (
    OBSERVED_CAPACITY,
    OBSERVED_CAPACITY_WIDTH,
    "resistance_ah_mohm",
    "temp_c",
    CYCLE_DURATION,
    CYCLE_ENERGY,
)

# Sums are of whole thousandths, which add exactly in any order, so chunking cannot change them.
_THOUSANDTHS = 1000


class _CycleMean:
    """A weighted mean over each cycle."""

    def __init__(self) -> None:
        self._open = np.zeros(2)  # the sum and the weight so far in the present cycle

    def update(self, sums: Floats, weights: Floats, closing_rows: Ints) -> Floats:
        totals = self._open + np.cumsum(np.column_stack([sums, weights]), axis=0)
        at_close = np.vstack([np.zeros(2), totals[closing_rows]])
        self._open = totals[-1] - at_close[-1]
        total, weight = np.diff(at_close, axis=0).T
        with np.errstate(invalid="ignore"):
            mean: Floats = total / weight / _THOUSANDTHS
        return mean

    def state(self) -> State:
        return {"open": self._open.copy()}

    def restore(self, state: State) -> None:
        self._open = np.array(state["open"])


class CycleRecorder:
    def __init__(self, pack: Pack) -> None:
        self._pack = pack
        self._cycle = 0
        self._closed_ns: int | None = None
        self._temperature, self._voltage = _CycleMean(), _CycleMean()

    def update(self, samples: Samples, estimates: Columns) -> tuple[Ints, Cycles]:
        """The rows at which a cycle closed, and those cycles. `samples` is not empty."""
        if self._closed_ns is None:
            self._closed_ns = int(samples.time_ns[0])
        cycle = np.floor(estimates["cycles"]).astype(np.int64)
        rows = np.flatnonzero(np.diff(cycle, prepend=self._cycle) > 0)
        readings = np.rint(samples.temp_c * _THOUSANDTHS)
        at_close = {name: values[rows] for name, values in estimates.items()}
        cycle_ah = at_close["discharged_ah"] / at_close["cycles"]
        features = (
            at_close["soh_pct"] / 100 * self._pack.capacity_ah,
            at_close["soh_high_pct"] - at_close["soh_low_pct"],
            at_close["resistance_mohm"] * self._pack.capacity_ah,
            self._temperature.update(np.nansum(readings, 1), np.isfinite(readings).sum(1), rows),
            np.diff(samples.time_ns[rows], prepend=self._closed_ns) / NS_PER_H,
            cycle_ah * self._discharge_voltage_v(samples, rows) / 1000,
        )
        self._cycle = int(cycle[-1])
        if len(rows):
            self._closed_ns = int(samples.time_ns[rows[-1]])
        named = dict(zip(FEATURE_NAMES, features, strict=True))
        return rows, Cycles(cycle[rows], np.full(len(rows), np.nan), named)

    def _discharge_voltage_v(self, samples: Samples, closing_rows: Ints) -> Floats:
        """The pack's, weighted by the current."""
        voltage_v = samples.pack_voltage_v.copy()
        if not self._pack.extremes_only and (absent := np.isnan(voltage_v)).any():
            voltage_v[absent] = samples.cell_v[absent].sum(axis=1)
        drawn = np.rint(-samples.current_a / self._pack.capacity_ah * _THOUSANDTHS)
        counted = (drawn > 0) & np.isfinite(voltage_v)
        sums = np.where(counted, drawn * np.rint(voltage_v * _THOUSANDTHS), 0.0)
        return self._voltage.update(sums, np.where(counted, drawn, 0.0), closing_rows)

    def state(self) -> State:
        return {
            "cycle": self._cycle,
            "closed_ns": self._closed_ns,
            "temperature": self._temperature.state(),
            "voltage": self._voltage.state(),
        }

    def restore(self, state: State) -> None:
        self._cycle = state["cycle"]
        self._closed_ns = state["closed_ns"]
        self._temperature.restore(state["temperature"])
        self._voltage.restore(state["voltage"])
