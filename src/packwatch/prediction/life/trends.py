"""Causal, spike-proof levels and slopes of per-cycle series, in a state of fixed size."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from packwatch.core.arrays import Floats, Ints
from packwatch.core.jit import compiled
from packwatch.core.state import State

# A line is fitted to each series for each memory, with weights that fade over that many cycles.
MEMORY_CYCLES = (15.0, 60.0, 240.0)
SHORT, MEDIUM, LONG = range(len(MEMORY_CYCLES))

MEDIAN_READINGS = 5  # passes over two spikes in a row
_FEWEST_FOR_MEDIAN = 3
_START_READINGS = 10
_NOISE_READINGS = 50
_LEAST_RETENTION = 0.6  # a line keeps several readings, however far apart they are
# Readings this far apart, such as capacity tests, are too few to wait for a median of them.
_SPARSE_GAP_CYCLES, _SPARSE_RETENTION = 25.0, 0.05
_MOST_SPEEDING = 3.0  # of the pace before it, for such a reading to count in full
_SLOPE_DAMPING = 4.0  # in cycles squared; quietens the slope of the first few readings

_SERIES = np.dtype(
    [(name, "f8") for name in ("readings", "first_cycle", "last_cycle", "start", "noise")]
)
_LINE = np.dtype([(name, "f8") for name in ("weight", "cycle", "value", "spread", "covariance")])


class Trend(NamedTuple):
    """Rows by series, NaN before a series' first reading, and held between readings."""

    level: Floats  # by memories too; at the latest reading
    slope: Floats  # by memories too; for each cycle, and NaN until a line can be drawn
    start: Floats  # the level of the first readings
    noise: Floats  # mean distance of a reading from the running median
    span_cycles: Floats  # from the first reading to the latest
    idle_cycles: Floats  # since the latest reading

    def only(self, series: int) -> "Trend":
        return Trend(*(values[:, series] for values in self))

    def take(self, rows: Ints) -> "Trend":
        return Trend(*(values[rows] for values in self))

    def slowed(self, factor: Floats) -> "Trend":
        """The trend of a device that takes `factor` times the cycles, a value for each row."""
        slope, span_cycles = (self.slope.T / factor).T, (self.span_cycles.T * factor).T
        return self._replace(slope=slope, span_cycles=span_cycles)


@compiled
def median_of_latest(recent: Floats, count: int) -> float:
    """The median of an odd count of values, by rank, which needs no scratch array."""
    for candidate in range(count):
        below = above = 0
        for other in range(count):
            below += int(recent[other] < recent[candidate])
            above += int(recent[other] > recent[candidate])
        if max(below, above) <= count // 2:
            return float(recent[candidate])
    return np.nan


@compiled
def push(recent: Floats, value: float) -> None:
    for place in range(len(recent) - 1, 0, -1):
        recent[place] = recent[place - 1]
    recent[0] = value


@compiled
def _add_point(line: Any, cycle: float, value: float, retention: float) -> None:
    line.weight = line.weight * retention + 1.0
    cycle_step = cycle - line.cycle
    line.cycle += cycle_step / line.weight
    line.value += (value - line.value) / line.weight
    line.spread = line.spread * retention + cycle_step * (cycle - line.cycle)
    line.covariance = line.covariance * retention + cycle_step * (value - line.value)


@compiled
def _are_sparse(recent_cycles: Floats) -> bool:
    for place in range(len(recent_cycles) - 1):
        if recent_cycles[place] - recent_cycles[place + 1] < _SPARSE_GAP_CYCLES:
            return False
    return True


@compiled
def _credible_latest(cycles: Floats, values: Floats) -> float:
    """The latest value, as far as the pace before it bears it out: Tukey's end-point rule."""
    last = median_of_latest(values, _FEWEST_FOR_MEDIAN)
    before = median_of_latest(values[1:], _FEWEST_FOR_MEDIAN)
    pace = (last - before) / (cycles[1] - cycles[2])
    farthest = last + _MOST_SPEEDING * pace * (cycles[0] - cycles[1])
    return float(min(max(values[0], min(last, farthest)), max(last, farthest)))


@compiled
def _take_reading(series: Any, lines: Any, recent_cycles: Floats, recent_values: Floats) -> None:
    gap_cycles = recent_cycles[0] - series.last_cycle
    series.last_cycle = recent_cycles[0]
    series.readings += 1
    if series.readings == 1:
        series.first_cycle, series.start = recent_cycles[0], recent_values[0]
    if series.readings < _FEWEST_FOR_MEDIAN:
        return
    count = MEDIAN_READINGS if series.readings >= MEDIAN_READINGS else _FEWEST_FOR_MEDIAN
    median = median_of_latest(recent_values, count)
    medians = series.readings - _FEWEST_FOR_MEDIAN + 1
    if medians <= _START_READINGS:
        series.start += (median - series.start) / medians
    distance = abs(recent_values[count // 2] - median)
    series.noise += (distance - series.noise) / min(medians, _NOISE_READINGS)
    # The median belongs to the middle of its window, so the line has no lag.
    cycle, value, least_retention = recent_cycles[count // 2], median, _LEAST_RETENTION
    if count == MEDIAN_READINGS and _are_sparse(recent_cycles):
        cycle, least_retention = recent_cycles[0], _SPARSE_RETENTION
        value = _credible_latest(recent_cycles, recent_values)
    for memory in range(len(MEMORY_CYCLES)):
        retention = max(1.0 - gap_cycles / MEMORY_CYCLES[memory], least_retention)
        _add_point(lines[memory], cycle, value, retention)


@compiled
def _follow(
    cycle: Floats,
    values: Floats,
    all_series: Any,
    lines: Any,
    recent_cycles: Floats,
    recent_values: Floats,
    trend: Trend,
) -> None:
    levels, slopes, starts, noises, spans, idles = trend
    for index in range(len(all_series)):
        series, own_lines = all_series[index], lines[index]
        own_cycles, own_values = recent_cycles[index], recent_values[index]
        for row in range(len(cycle)):
            if np.isfinite(values[row, index]):
                push(own_cycles, cycle[row])
                push(own_values, values[row, index])
                _take_reading(series, own_lines, own_cycles, own_values)
            if series.readings == 0:
                continue
            starts[row, index], noises[row, index] = series.start, series.noise
            spans[row, index] = series.last_cycle - series.first_cycle
            idles[row, index] = cycle[row] - series.last_cycle
            for memory in range(len(MEMORY_CYCLES)):
                line = own_lines[memory]
                slope = line.covariance / (line.spread + _SLOPE_DAMPING)
                level = line.value + slope * (series.last_cycle - line.cycle)
                levels[row, index, memory] = level if line.weight > 0 else series.start
                slopes[row, index, memory] = slope if line.spread > 0 else np.nan


class TrendFilter:
    def __init__(self, series_count: int) -> None:
        self._series = np.zeros(series_count, _SERIES)
        self._lines = np.zeros((series_count, len(MEMORY_CYCLES)), _LINE)
        self._recent_cycles = np.zeros((series_count, MEDIAN_READINGS))  # latest first
        self._recent_values = np.zeros((series_count, MEDIAN_READINGS))

    def update(self, cycle: Ints, series: list[Floats]) -> Trend:
        """Take the next rows of each series; a value that is not finite is no reading."""
        values = np.empty((len(cycle), len(series)))
        for index, column in enumerate(series):
            values[:, index] = column
        level, slope = np.full((2, *values.shape, len(MEMORY_CYCLES)), np.nan)
        trend = Trend(level, slope, *np.full((4, *values.shape), np.nan))
        _follow(
            cycle.astype(np.float64),
            values,
            self._series,
            self._lines,
            self._recent_cycles,
            self._recent_values,
            trend,
        )
        return trend

    def state(self) -> State:
        return {
            "series": self._series.view(np.float64).copy(),
            "lines": self._lines.view(np.float64).copy(),
            "recent_cycles": self._recent_cycles.copy(),
            "recent_values": self._recent_values.copy(),
        }

    def restore(self, state: State) -> None:
        self._series = np.array(state["series"]).view(_SERIES)
        self._lines = np.array(state["lines"]).view(_LINE)
        self._recent_cycles = np.array(state["recent_cycles"])
        self._recent_values = np.array(state["recent_values"])

    def restore_named(self, state: State, saved_names: Sequence[str], names: Sequence[str]) -> None:
        """Another model may follow other series. Those that it adds begin anew."""
        saved, places = TrendFilter(0), {name: index for index, name in enumerate(saved_names)}
        saved.restore(state)
        if len(saved._series) != len(saved_names):
            raise ValueError("the saved series are not those of this model")
        fresh = TrendFilter(len(names))
        for part, values in vars(fresh).items():
            for index, name in enumerate(names):
                if name in places:
                    values[index] = getattr(saved, part)[places[name]]
            setattr(self, part, values)
