"""From a file's values to volts, amperes and degrees Celsius, with invalid codes marked."""

import re
from dataclasses import dataclass

import numpy as np

from packwatch.core.arrays import Floats
from packwatch.core.errors import InputError
from packwatch.core.text import quoted
from packwatch.telemetry.layout import Column
from packwatch.telemetry.logs import DOUBT
from packwatch.telemetry.pack import PackDescription

INVALID = np.inf  # until it has been counted; then it is NaN, like a missing value

# value = (raw - zero) / divisor. Dividing keeps 3650 mV equal to 3.65 V; multiplying would not.
_SCALES: dict[str, tuple[float, float]] = {
    **dict.fromkeys(("V", "A", "C", "%"), (0, 1)),
    **dict.fromkeys(("0.1V", "0.1A", "0.1C"), (0, 10)),
    **dict.fromkeys(("0.01V", "0.01A", "0.01C"), (0, 100)),
    **dict.fromkeys(("mV", "mA", "0.001C"), (0, 1000)),
    "0.1mV": (0, 10_000),
    "kA": (0, 0.001),
    "fraction": (0, 0.01),
    "F": (32, 1.8),
    "K": (273.15, 1),
    "0.1K": (2731.5, 10),
    "C+40": (40, 1),
}
_ALL_ONES = (65535, 65534)
_CODES: dict[str, tuple[float, ...]] = {
    "cell_voltage": (*_ALL_ONES, 32767, 9999, 9.999, -1, 65.535, 6.5535),
    "pack_voltage": (*_ALL_ONES, 6553.5, 6553.4, 655.35, 9999, -1),
    "current": (*_ALL_ONES, 6553.5, 5553.5, 32767, -32768, 3276.7, -3276.8, -9999),
    "temperature": (*_ALL_ONES, 255, 254, 655.35, 327.67, 999, 999.9),
    "soc": (),
}
# What no sensor can read, however badly the cell has failed.
_POSSIBLE = {
    "cell_voltage": (-5.0, 20.0),
    "pack_voltage": (-10.0, 3000.0),
    "current": (-30_000.0, 30_000.0),
    "temperature": (-80.0, 1500.0),
    "soc": (0.0, 110.0),
}
_QUANTITIES = {
    "cell_v": "cell_voltage",
    "spare_cell": "cell_voltage",
    "pack_v": "pack_voltage",
    "current": "current",
    "temp_c": "temperature",
    "ambient": "temperature",
    "bms_soc": "soc",
    "bms_soe": "soc",
    "bms_temp": "temperature",
}
_HIGHEST_CELL_V = 6.0
_LOWEST_MILLIVOLTS = 500
_HIGHEST_USUAL_C_RATE = 20
_HIGHEST_USUAL_CURRENT_A = 3000
_HIGHEST_WHOLE_C_RATE = 3  # of whole numbers, which are as often a register's counts
_HIGHEST_USUAL_TEMP_C = 120
_SELDOM_ALWAYS_ABOVE_C = 50
_REGISTER_SPANS = (655.36, 6553.6, 65536)
_PROBE_OFFSET_C = 40  # as GB/T 32960 sends temperatures
_FLOAT32_ERROR = 6e-8


def quantity_of(channel: str) -> str | None:
    return next((name for start, name in _QUANTITIES.items() if channel.startswith(start)), None)


def is_cell(channel: str) -> bool:
    return bool(re.fullmatch(r"cell_v(_\d+)?", channel))


def is_probe(channel: str) -> bool:
    return bool(re.fullmatch(r"temp_c(_\d+)?", channel))


@dataclass(frozen=True)
class Conversion:
    """For channels that share a quantity and a unit."""

    positions: list[int]
    quantity: str
    unit: str
    codes: tuple[float, ...]
    zero: float = 0  # of the raw values, beyond the unit's own
    wrap: float | None = None

    def apply(self, raw: Floats) -> Floats:
        raw = _as_written(raw.copy(order="K"))
        zero, divisor = _SCALES[self.unit]
        zero += self.zero
        signed = raw if self.wrap is None else np.where(raw >= self.wrap / 2, raw - self.wrap, raw)
        values = signed if (zero, divisor) == (0, 1) else (signed - zero) / divisor
        if zero or self.wrap:
            values = np.round(values, 6)
        elif divisor != 1:
            values = np.round(values, 10)  # 3301.7 mV is then the same float as 3.3017 V
        lowest, highest = _POSSIBLE[self.quantity]
        invalid = (values < lowest) | (values > highest)
        low, high = np.fmin.reduce(raw, None, initial=0), np.fmax.reduce(raw, None, initial=0)
        for code in self.codes:
            if low <= code <= high:
                invalid |= raw == code
        values[invalid] = INVALID
        return values


def _as_written(raw: Floats) -> Floats:
    """Undo the error of a number that has passed through a float32, such as 3.6500000954."""
    with np.errstate(invalid="ignore", over="ignore"):
        rounded = np.round(raw, 4)
        if (rounded < raw).any() or (rounded > raw).any():
            error = np.abs(rounded - raw)
            np.copyto(rounded, raw, where=~(error <= _FLOAT32_ERROR * np.abs(raw)))
    return rounded


class UnitFinder:
    """Settles the units of one table from its headers and a sample of its rows."""

    def __init__(
        self, place: str, channels: dict[str, Column], sample: Floats, description: PackDescription
    ) -> None:
        self._place, self._channels, self._sample = place, channels, sample
        self._description = description
        self._names = list(channels)
        self.converted = np.full_like(sample, np.nan)
        self.conversions: list[Conversion] = []
        self.notes: list[str] = []
        families: dict[tuple[str, str | None], list[int]] = {}
        for position, (name, column) in enumerate(channels.items()):
            families.setdefault((re.sub(r"_\d+$", "", name), column.unit), []).append(position)
        # The pack voltage is judged by the cells, and the probes by their extremes.
        for family in sorted(families, key=lambda key: key[0] in ("pack_voltage_v", "temp_c")):
            if quantity := quantity_of(family[0]):
                self._settle(quantity, family[1], families[family])

    def values(self, *channels: str) -> Floats:
        """The sample's valid values, in our units."""
        present = [self._names.index(name) for name in channels if name in self._names]
        return self.converted[:, present]

    def _settle(self, quantity: str, written: str | None, positions: list[int]) -> None:
        codes = (*_CODES[quantity], *self._description.invalid_values)
        stated = self._description.units
        zero, wrap = (
            (stated.current_zero, stated.current_wrap) if quantity == "current" else (0, None)
        )
        if wrap:  # all ones is then the smallest negative current
            codes = tuple(self._description.invalid_values)
        raw = self._sample[:, positions]
        usable = np.where(np.isin(raw, codes) | (raw == 0) | np.isinf(raw), np.nan, raw)
        usable = (usable + wrap / 2) % wrap - wrap / 2 if wrap else usable - zero
        channel = self._names[positions[0]]
        unit: str | None = getattr(self._description.units, quantity, None)
        if unit is None:
            unit = self._detect(quantity, written, usable, channel)
            if unit != written and _SCALES[unit] != (0, 1):
                name = quoted(self._channels[channel].name) + " and its like" * (len(positions) > 1)
                setting = f' (setting "units.{quantity}")' if quantity != "soc" else ""
                self.notes.append(f"By its values, {name} was read in {unit}{setting}.")
        if unit == "C+40":
            codes = (*codes, 0)
        elif unit.startswith("0.") and quantity == "temperature":
            codes = (*_ALL_ONES, *self._description.invalid_values)  # 255 is 25.5 degrees
        elif unit == "K":
            codes = tuple(code for code in codes if code != 327.67)
        conversion = Conversion(positions, quantity, unit, codes, zero, wrap)
        self.conversions.append(conversion)
        values = conversion.apply(raw)
        self.converted[:, positions] = np.where(np.isfinite(values), values, np.nan)

    def _detect(self, quantity: str, written: str | None, raw: Floats, channel: str) -> str:
        plain = {"current": "A", "temperature": "C", "soc": "%"}.get(quantity, "V")
        values = raw[~np.isnan(raw)]
        if not len(values):
            return written or plain
        if quantity == "cell_voltage":
            return self._cell_unit(written, values, channel)
        if quantity == "pack_voltage":
            return self._pack_unit(written, float(np.median(values)))
        if quantity == "current":
            self._refuse_wrapped(values, channel)
            return written or self._current_unit(values, channel)
        if quantity == "temperature":
            return self._temperature_unit(written, raw, channel)
        return written or ("fraction" if values.max() <= 1 and values.min() < 1 else "%")

    def _refuse(self, channel: str, cause: str, cure: str) -> InputError:
        return InputError(f"{self._place}, {quoted(self._channels[channel].name)}", cause, cure)

    def _cell_unit(self, written: str | None, values: Floats, channel: str) -> str:
        typical = float(np.median(values))
        # Beside the cells themselves the extremes are not used, whatever they hold.
        unused = (
            not is_cell(channel) and (self._sample[:, list(map(is_cell, self._names))] > 0).any()
        )
        counts = not written and (values == np.round(values)).all()  # flags, or cells' numbers
        if (typical <= _HIGHEST_CELL_V and not counts) or (unused and typical < _LOWEST_MILLIVOLTS):
            return "V"
        if written == "0.1mV" or channel == "spare_cell":
            return written or "mV"
        if _LOWEST_MILLIVOLTS <= typical <= 1000 * _HIGHEST_CELL_V:
            return "mV"
        raise self._refuse(
            channel,
            f"its values, around {typical:g}, are not one cell's voltage in V or mV",
            'Export each cell\'s voltage, or the highest and lowest; name them under "columns",'
            ' or set "units: {cell_voltage: ...}"',
        )

    def _pack_unit(self, written: str | None, typical: float) -> str:
        cells = self.values(*filter(is_cell, self._names))
        cells = cells[:, ~np.isnan(cells).all(axis=0)]
        if cells.shape[1] > 1:
            expected_v = float(np.nanmedian(cells)) * cells.shape[1]
            for unit in ("V", "0.1V", "0.01V", "mV"):
                if abs(typical / _SCALES[unit][1] - expected_v) < 0.3 * expected_v:
                    return unit
        if written is None and typical > _POSSIBLE["pack_voltage"][1]:
            cause = f"its values, around {typical:g}, are not in volts"
            cure = 'Set "units: {pack_voltage: ...}" to mV, 0.01V or 0.1V'
            raise self._refuse("pack_voltage_v", cause, cure)
        return written or "V"

    def _refuse_wrapped(self, values: Floats, channel: str) -> None:
        """A 16-bit current that lost its sign lies near 0 or near the top, and never between."""
        for wrap in _REGISTER_SPANS:
            share = values / wrap
            near_top = 0 < share.min() < 0.25 and 0.98 < share.max() < 1
            if near_top and not ((share > 0.4) & (share < 0.6)).any():
                cause = f"its values near {values.max():g} look like small negative currents"
                cure = f'Set "units: {{current_wrap: {wrap:g}}}", or if they are real, "current"'
                raise self._refuse(channel, cause, cure)

    def _current_unit(self, values: Floats, channel: str) -> str:
        typical, whole = float(np.quantile(np.abs(values), 0.75)), (values == values.round()).all()
        c_rate = _HIGHEST_WHOLE_C_RATE if whole else _HIGHEST_USUAL_C_RATE
        capacity_ah = self._description.capacity_ah
        if typical > min(c_rate * (capacity_ah or np.inf), _HIGHEST_USUAL_CURRENT_A):
            cause = f"its values, often {typical:g} or more, are too large to be amperes"
            cure = (
                'Set "units: {current: ...}" to mA, 0.01A, 0.1A or A,'
                ' with "current_zero" if rest does not read 0'
            )
            raise self._refuse(channel, cause, cure)
        if whole:
            self.notes.append(
                f"{DOUBT}{quoted(self._channels[channel].name)} is read in A, but has no unit and"
                ' only whole numbers. Set "units: {current: ...}" to A, 0.1A, 0.01A or mA.'
            )
        return "A"

    def _temperature_unit(self, written: str | None, raw: Floats, channel: str) -> str:
        if written not in (None, "C"):
            return str(written)
        # The coolest readings are judged, so that a thermal runaway is not taken for a unit.
        coolest = float(np.nanquantile(raw, 0.05))
        ours = self._channels[channel].name.startswith(("temp_c", "ambient_c"))
        # One impossible value throughout is the code of a probe that is not there.
        absent = np.nanmin(raw) == np.nanmax(raw) > _POSSIBLE["temperature"][1] * 3
        if coolest > _HIGHEST_USUAL_TEMP_C and not ours and not absent:
            cause = f"its values, {coolest:g} and more, are too high to be degrees Celsius"
            cure = 'Set "units: {temperature: ...}" to 0.1C, 0.01C, 0.001C, K, 0.1K or C'
            raise self._refuse(channel, cause, cure)
        if is_probe(channel) and "temp_c_max" in self._names:
            excess = np.fmax.reduce(raw, axis=1) - self.values("temp_c_max")[:, 0]
            excess = excess[~np.isnan(excess)]
            if len(excess) and np.mean(np.abs(excess - _PROBE_OFFSET_C) <= 3) > 0.8:
                return "C+40"
        usual_c = _HIGHEST_USUAL_TEMP_C if written else _SELDOM_ALWAYS_ABOVE_C
        if coolest > usual_c and not absent:
            self.notes.append(
                f"{DOUBT}{quoted(self._channels[channel].name)} is read in °C, and stays above"
                f' {coolest:.0f}. Set "units: {{temperature: ...}}" to C+40, F, K, 0.1C or C.'
            )
        return "C"
