"""The quantities that rules judge, derived from measured values alone."""

from enum import Enum

import numpy as np
from numpy.typing import NDArray

from packwatch.core.arrays import NS_PER_S, Floats, Ints
from packwatch.core.state import State
from packwatch.telemetry.schema import Pack, Samples

# Over a shorter time, one step of a probe that reads whole degrees would pass for a rise.
_TREND_WINDOW_NS = 60 * NS_PER_S
# T/CAICI 6.4.8.1.2.1
_RUNAWAY_WINDOW_NS = 3 * NS_PER_S
_RUNAWAY_VOLTAGE_SHARE = 0.75
# T/JES 013 Table 5
_RUNAWAY_WARNING_C = 60.0
# Between samples further apart, SOC may truly have moved far.
_SOC_JUMP_WITHIN_NS = 60 * NS_PER_S


class Signal(Enum):
    """Each has its words and its unit. Those in `Samples.signals` go by their names there."""

    HIGHEST_CELL_V = "highest cell", "V"
    LOWEST_CELL_V = "lowest cell", "V"
    CELL_SPREAD_V = "spread between cells", "V"
    PACK_V = "pack voltage", "V"
    HOTTEST_C = "hottest probe", "°C"
    COLDEST_C = "coldest probe", "°C"
    PROBE_SPREAD_C = "spread between probes", "°C"
    RISE_C_PER_MIN = "rise in temperature", "°C/min"
    HOT_RISE_C_PER_MIN = "rise in temperature beyond 60 °C", "°C/min"
    RUNAWAY_RISE_C_PER_S = "rise in temperature, with overheating or a collapsed cell,", "°C/s"
    SMOKING_C = "hottest probe, with smoke,", "°C"
    CHARGE_A = "charge current", "A"
    DISCHARGE_A = "discharge current", "A"
    MISSING_CELLS = "count of cells with no valid reading", ""
    MISSING_PROBES = "count of probes with no valid reading", ""
    MISSING_CURRENT = "flag for no valid current reading", ""
    BMS_SOC_PCT = "BMS's own SOC", "%"
    BMS_SOC_STEP_PCT = "step in the BMS's own SOC", "points"
    INSULATION_OHM_PER_V = "insulation resistance", "Ω/V"
    BMS_SOE_PCT = "BMS's own SOE", "%"
    BMS_TEMP_C = "BMS's own temperature", "°C"
    CIRCULATING_A = "current between parallel packs", "A"
    GAS = "gas detector", ""
    SMOKE = "smoke detector", ""
    SENSING_FAULT = "BMS's flag for a failed sense wire or sensor", ""
    SWITCH_FAULT = "BMS's flag for a failed switch", ""
    CONNECTION_FAULT = "BMS's flag for a bad power connection", ""
    FUSE_OPEN = "flag for an open fuse", ""
    INTERLOCK_OPEN = "flag for an open interlock", ""
    BALANCER_FAULT = "BMS's flag for a failed balancer", ""
    INTERNAL_LINK_FAULT = "BMS's flag for a failed internal link", ""
    SELF_TEST_FAULT = "BMS's flag for a failed self-test", ""
    BMS_PROTECTION = "BMS's flag that its own protection has acted", ""

    def __init__(self, words: str, unit: str) -> None:
        self.words = words
        self.unit = unit

    def amount(self, value: float) -> str:
        return f"{value:g} {self.unit}".rstrip()


def exact(values: Floats) -> Floats:
    """To six decimals, so that a derived value exactly on its limit compares equal."""
    return np.rint(values * 1e6) / 1e6


def _highest(values: Floats) -> Floats:
    highest: Floats = np.fmax.reduce(values, axis=1, initial=np.nan)
    return highest


def _lowest(values: Floats) -> Floats:
    lowest: Floats = np.fmin.reduce(values, axis=1, initial=np.nan)
    return lowest


def _missing(values: Floats) -> Floats:
    absent = np.isnan(values)
    return absent.sum(axis=1, dtype=np.float64) if absent.any() else np.zeros(len(values))


def shows_a_cell(samples: Samples) -> NDArray[np.bool_]:
    """For each row, whether any cell has a valid reading."""
    return ~np.isnan(_highest(samples.cell_v))


def _rows_before(time_ns: Ints, rows: int, window_ns: int) -> Ints:
    """For each of the last `rows`, the latest row at least a window before it, or -1."""
    return np.searchsorted(time_ns, time_ns[-rows:] - window_ns, "right") - 1


def _rise_c_per_s(time_ns: Ints, temp_c: Floats, earlier: Ints) -> Floats:
    """Of the probe that rose most. Each is compared with itself, so one that returns is no rise."""
    rows = len(earlier)
    elapsed_s = np.where(earlier < 0, np.nan, (time_ns[-rows:] - time_ns[earlier]) / NS_PER_S)
    return _highest(temp_c[-rows:] - temp_c[earlier]) / elapsed_s


class Signals:
    """Keeps the last minute of readings, from which rates are taken."""

    def __init__(self, pack: Pack, highest_working_c: float) -> None:
        self._pack = pack
        self._highest_working_c = highest_working_c
        self._recent = {
            "time_ns": np.empty(0, np.int64),
            "temp_c": np.empty((0, len(pack.probe_numbers))),
            "lowest_v": np.empty(0),
            "soc_pct": np.empty(0),
        }

    def update(self, samples: Samples) -> dict[Signal, Floats]:
        """A signal is NaN where it has no value, and may be left out if it has none at all."""
        highest_v, lowest_v = _highest(samples.cell_v), _lowest(samples.cell_v)
        pack_v = samples.pack_voltage_v
        if not self._pack.extremes_only and np.isnan(pack_v).any():
            pack_v = np.where(np.isnan(pack_v), samples.cell_v.sum(axis=1), pack_v)
        found = {
            Signal.HIGHEST_CELL_V: highest_v,
            Signal.LOWEST_CELL_V: lowest_v,
            Signal.CHARGE_A: samples.current_a,
            Signal.DISCHARGE_A: -samples.current_a,
            Signal.MISSING_CELLS: _missing(samples.cell_v),
            Signal.MISSING_CURRENT: np.isnan(samples.current_a).astype(np.float64),
            Signal.BMS_SOC_PCT: samples.bms_soc_pct,
        }
        if len(self._pack.cell_numbers) > 1:
            found[Signal.CELL_SPREAD_V] = exact(highest_v - lowest_v)
        # Without the cell count there is no nominal pack voltage to compare with.
        if not self._pack.extremes_only:
            found[Signal.PACK_V] = exact(pack_v)
        for name, values in samples.signals.items():
            if name == "insulation_kohm":
                live_v = np.where(pack_v > 0, pack_v, np.nan)
                found[Signal.INSULATION_OHM_PER_V] = exact(values * 1000 / live_v)
            else:
                found[Signal[name.upper()]] = np.abs(values) if name == "circulating_a" else values
        self._add_trends(samples, found)
        return found

    def state(self) -> State:
        return {name: values.copy() for name, values in self._recent.items()}

    def restore(self, state: State) -> None:
        """Readings from another set of probes are passed over."""
        if state["temp_c"].shape[1] == len(self._pack.probe_numbers):
            self._recent = {name: state[name].copy() for name in self._recent}

    def _add_trends(self, samples: Samples, found: dict[Signal, Floats]) -> None:
        rows = len(samples)
        new = (samples.time_ns, samples.temp_c, found[Signal.LOWEST_CELL_V], samples.bms_soc_pct)
        joined: State = {
            name: np.concatenate([old, values])
            for (name, old), values in zip(self._recent.items(), new, strict=True)
        }
        time_ns, soc_pct = joined["time_ns"], joined["soc_pct"]
        minute_ago = _rows_before(time_ns, rows, _TREND_WINDOW_NS)
        self._recent = {
            name: each[max(minute_ago[-1], 0) :].copy() for name, each in joined.items()
        }

        if not np.isnan(samples.bms_soc_pct).all():
            close = np.diff(time_ns, prepend=time_ns[0])[-rows:] <= _SOC_JUMP_WITHIN_NS
            step_pct = np.abs(np.diff(soc_pct, prepend=np.nan)[-rows:])
            found[Signal.BMS_SOC_STEP_PCT] = exact(step_pct * close)
        if not self._pack.probe_numbers:
            return

        hottest_c, coldest_c = _highest(samples.temp_c), _lowest(samples.temp_c)
        rise = exact(60 * _rise_c_per_s(time_ns, joined["temp_c"], minute_ago))
        found[Signal.HOTTEST_C], found[Signal.COLDEST_C] = hottest_c, coldest_c
        found[Signal.MISSING_PROBES] = _missing(samples.temp_c)
        found[Signal.RISE_C_PER_MIN] = rise
        found[Signal.HOT_RISE_C_PER_MIN] = rise * (hottest_c >= _RUNAWAY_WARNING_C)
        if len(self._pack.probe_numbers) > 1:
            found[Signal.PROBE_SPREAD_C] = exact(hottest_c - coldest_c)
        if Signal.SMOKE in found:
            found[Signal.SMOKING_C] = hottest_c * np.sign(found[Signal.SMOKE])

        initial_v = joined["lowest_v"][np.maximum(minute_ago, 0)]
        collapsed = found[Signal.LOWEST_CELL_V] < _RUNAWAY_VOLTAGE_SHARE * initial_v
        suspect = collapsed | (hottest_c >= self._highest_working_c)
        runaway = 0 * hottest_c
        if suspect.any():
            earlier = _rows_before(time_ns, rows, _RUNAWAY_WINDOW_NS)
            fast = exact(_rise_c_per_s(time_ns, joined["temp_c"], earlier))
            runaway = np.where(suspect, fast, runaway)
        found[Signal.RUNAWAY_RISE_C_PER_S] = runaway
