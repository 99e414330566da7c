"""What each cell and probe last read, so that one that falls silent does not pass for recovered.

The highest and the lowest are taken over the readings that are there. Without this memory, a probe
that burns out would end the very stop that it had caused.
"""

from collections.abc import Callable

import numpy as np

from packwatch.core.arrays import Floats, Ints
from packwatch.core.state import State
from packwatch.protection.signals import Signal, exact
from packwatch.telemetry.schema import Pack, Samples

_NEVER_NS = np.iinfo(np.int64).min


def _spread(values: Floats) -> Floats:
    return exact(np.fmax.reduce(values) - np.fmin.reduce(values))


_TAKEN_OVER: dict[Signal, tuple[str, Callable[[Floats], Floats]]] = {
    Signal.HIGHEST_CELL_V: ("cell_v", np.fmax.reduce),
    Signal.LOWEST_CELL_V: ("cell_v", np.fmin.reduce),
    Signal.CELL_SPREAD_V: ("cell_v", _spread),
    Signal.HOTTEST_C: ("temp_c", np.fmax.reduce),
    Signal.COLDEST_C: ("temp_c", np.fmin.reduce),
    Signal.PROBE_SPREAD_C: ("temp_c", _spread),
}


class _Sensors:
    """The cells, or the probes. `values` and `read_ns` are as of the last row of the chunk."""

    def __init__(self, numbers: tuple[int, ...]) -> None:
        self.numbers = numbers
        self.values = np.full(len(numbers), np.nan)
        self.read_ns = np.full(len(numbers), _NEVER_NS)
        self._before = self.values, self.read_ns
        self._time_ns, self._readings = np.empty(0, np.int64), np.empty((0, len(numbers)))
        self._last_valid_rows: Ints | None = None

    def take(self, time_ns: Ints, readings: Floats) -> None:
        self._before, self._last_valid_rows = (self.values, self.read_ns), None
        self._time_ns, self._readings = time_ns, readings
        self.values, self.read_ns = self.at(-1)

    def at(self, row: int) -> tuple[Floats, Ints]:
        """Each sensor's last valid reading up to this row of the chunk, and its time."""
        readings = self._readings
        if not np.isnan(readings[row]).any():
            return readings[row].copy(), np.full(len(self.numbers), self._time_ns[row])
        if self._last_valid_rows is None:
            valid_rows = np.where(np.isnan(readings), -1, np.arange(len(readings))[:, None])
            self._last_valid_rows = np.maximum.accumulate(valid_rows)
        rows, (values, read_ns) = self._last_valid_rows[row], self._before
        return (
            np.where(rows < 0, values, readings[rows, np.arange(len(rows))]),
            np.where(rows < 0, read_ns, self._time_ns[rows]),
        )


class LastReadings:
    def __init__(self, pack: Pack) -> None:
        self._groups = {
            "cell_v": _Sensors(pack.cell_numbers),
            "temp_c": _Sensors(pack.probe_numbers),
        }

    def take(self, samples: Samples) -> None:
        for name, sensors in self._groups.items():
            sensors.take(samples.time_ns, getattr(samples, name))

    def recalled(self, signal: Signal, row: int | None, since_ns: int) -> float:
        """The signal at a row of the chunk, or now, with each sensor's last reading since then.

        NaN if there is none, or if the signal is not taken over cells or probes.
        """
        if signal not in _TAKEN_OVER:
            return np.nan
        name, combine = _TAKEN_OVER[signal]
        sensors = self._groups[name]
        values, read_ns = (sensors.values, sensors.read_ns) if row is None else sensors.at(row)
        recent = values[read_ns >= since_ns]
        return float(combine(recent)) if len(recent) else np.nan

    def state(self) -> State:
        return {
            name: {
                "numbers": np.array(each.numbers, np.int64),
                "values": each.values.copy(),
                "read_ns": each.read_ns.copy(),
            }
            for name, each in self._groups.items()
        }

    def restore(self, state: State) -> None:
        """Cells and probes that the pack no longer has are forgotten."""
        for name, saved in state.items():
            sensors = self._groups[name] = _Sensors(self._groups[name].numbers)
            _, own, theirs = np.intersect1d(sensors.numbers, saved["numbers"], return_indices=True)
            sensors.values[own] = saved["values"][theirs]
            sensors.read_ns[own] = saved["read_ns"][theirs]
