"""Work out how a column gives time, and read it."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import get_args

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from packwatch.core.arrays import NS_PER_DAY, NS_PER_H, NS_PER_S, Floats, Ints
from packwatch.core.errors import InputError
from packwatch.core.text import quoted
from packwatch.telemetry.tables.dates import NS_PER_MIN, Times, WrittenDates, calendar_ns
from packwatch.telemetry.tables.format import DateOrder, TableFormat, time_zone
from packwatch.telemetry.tables.numbers import looks_like_number, parse_numbers
from packwatch.telemetry.tables.table import as_mask, as_text

_UNIT_NS = {"ns": 1, "us": 10**3, "ms": 10**6, "s": NS_PER_S, "min": NS_PER_MIN, "h": NS_PER_H}
_LATEST_NS = 230 * 365 * NS_PER_DAY
# From 2009 to 2100. Smaller numbers could as well be a month, day and clock time run together.
_EPOCH_RANGE_S = (1.24e9, 4.1e9)
_SPREADSHEET_RANGE_DAYS = (36_526, 73_050)  # 2000 to 2100
_SPREADSHEET_1970_DAYS = 25_569
_SPREADSHEET_ROUNDING_S = 0.05  # six decimals of a day
_COMPACT_DATE = re.compile(r"20\d\d(0[1-9]|1[0-2])[0-3]\d(\d{4}|\d{6})")
_ELAPSED_LIMIT_S = 1e7
_USUAL_PERIOD_S = (0.1, 60)
_SAMPLE_ROWS = 200
_LEAP_YEAR = 2000
_CONTINUOUS_NS = 6 * NS_PER_H
_FORMAT_CURE = (
    'Set "time_format" to a pattern such as "%m%d%H%M%S" (with "year" if it has none),'
    " or to epoch_s, epoch_ms, elapsed_s or spreadsheet"
)


class TimeReader:
    """`scan` yields the whole column, in blocks; it is read only as far as the format needs."""

    def __init__(
        self,
        scan: Callable[[], Iterator[pa.Array]],
        place: str,
        settings: TableFormat,
        unit: str | None = None,
        decimal: str | None = ".",
    ) -> None:
        self._place, self._settings, self._unit, self._decimal = place, settings, unit, decimal
        self._format, self._order = settings.time_format, settings.date_order
        self._scan = scan
        self._inspected = False
        self._latest: dict[str, tuple[int, int]] = {}  # each device's year and month
        self.notes: list[str] = []

    def read(self, values: pa.Array, devices: pa.Array | None = None) -> Times:
        times = self._read(values, devices)
        valid = times.valid & (times.ns > -NS_PER_DAY) & (times.ns < _LATEST_NS)
        return Times(times.ns, valid, times.zoned | (self._unit == "utc"))

    def _read(self, values: pa.Array, devices: pa.Array | None) -> Times:
        if pa.types.is_timestamp(values.type):
            return _stamps(values)
        if pa.types.is_duration(values.type):
            return self._from_numbers(values.cast(pa.int64()), f"elapsed_{values.type.unit}")
        if not self._inspected:
            self._inspect(as_text(values))
        if self._format is None:
            return self._from_text(as_text(values))
        if "%" in self._format:
            return self._from_pattern(as_text(values), self._format, devices)
        return self._from_numbers(values, self._format)

    def _inspect(self, text: pa.Array) -> None:
        sample = text.filter(pc.not_equal(text, ""))[:_SAMPLE_ROWS].to_pylist()
        self._inspected = bool(sample)
        numbers = [item for item in sample if looks_like_number(item)]
        if self._format or not sample or _COMPACT_DATE.fullmatch(sample[len(sample) // 2]):
            return
        if 2 * len(numbers) >= len(sample):
            values = parse_numbers(pa.array(numbers), self._decimal, self._place).values
            self._format = self._number_format(values)
            if self._format is None:
                cause = f"it is not clear what time {quoted(numbers[0])} stands for"
                raise InputError(self._place, cause, _FORMAT_CURE)
            self.notes.append(f'Times were read as {self._format} (setting "time_format").')
            return
        dates = WrittenDates(pa.array(sample))
        if not (dates.needs_order | dates.read(None).valid).any():
            cause = f"{quoted(sample[0])} is not a date and time in a known spelling"
            raise InputError(self._place, cause, _FORMAT_CURE)

    def _number_format(self, values: Floats) -> str | None:
        distinct = np.unique(values[np.isfinite(values)])
        if not len(distinct):
            return None
        middle = distinct[len(distinct) // 2]
        step = np.median(np.diff(distinct)) if len(distinct) > 1 else 1.0
        for unit in ("s", "ms", "us", "ns"):
            if _EPOCH_RANGE_S[0] <= middle * (_UNIT_NS[unit] / NS_PER_S) <= _EPOCH_RANGE_S[1]:
                return f"epoch_{unit}"
        if self._unit in _UNIT_NS:
            return f"elapsed_{self._unit}"
        days = _SPREADSHEET_RANGE_DAYS[0] <= middle <= _SPREADSHEET_RANGE_DAYS[1]
        if days and (step < _USUAL_PERIOD_S[0] or self._unit == "date"):
            return "spreadsheet"
        if not days and middle < _ELAPSED_LIMIT_S:
            return "elapsed_s" if _USUAL_PERIOD_S[0] * 0.99 <= step <= _USUAL_PERIOD_S[1] else None
        return None

    def _from_numbers(self, values: pa.Array, time_format: str) -> Times:
        kind, _, unit = time_format.partition("_")
        numbers = parse_numbers(values, self._decimal, self._place).values
        if kind == "spreadsheet":
            numbers = (numbers - _SPREADSHEET_1970_DAYS) * (NS_PER_DAY / NS_PER_S)
            near = np.abs(numbers - np.round(numbers)) < _SPREADSHEET_ROUNDING_S
            numbers, unit = np.where(near, np.round(numbers), np.round(numbers, 3)), "s"
        valid = np.abs(numbers) < _LATEST_NS / _UNIT_NS[unit]
        # A float holds a present-day time to about a microsecond.
        microseconds = np.round(np.where(valid, numbers, 0) * (_UNIT_NS[unit] / 1000))
        ns, zoned = microseconds.astype(np.int64) * 1000, kind == "epoch"
        if kind == "elapsed":
            start = self._settings.start_time
            note = 'Elapsed times count from 1970-01-01, as "start_time" is not set.'
            if start is not None:
                ns, zoned = ns + pd.Timestamp(start).value, start.tzinfo is not None
            elif note not in self.notes:
                self.notes.append(note)
        return Times(ns, valid, np.full(len(ns), zoned))

    def _from_text(self, text: pa.Array) -> Times:
        present = pc.if_else(pc.equal(text, ""), None, text)
        for zone in (None, "UTC"):
            with suppress(pa.ArrowInvalid):
                # A failing cast costs as much for each row as a whole parse, so try a few first.
                present[:_SAMPLE_ROWS].cast(pa.timestamp("ns", zone))
                return _stamps(present.cast(pa.timestamp("ns", zone)))
        dates = WrittenDates(text)
        if self._order is None and 2 * dates.needs_order.sum() > len(text) - present.null_count:
            self._order = self._find_order()
            self.notes.append(f'Dates were read as {self._order} (setting "date_order").')
        return dates.read(self._order)

    def _find_order(self) -> DateOrder:
        """The order that makes most dates real, or else the one that runs on through midnight."""
        orders: list[DateOrder] = list(get_args(DateOrder))
        real: Counter[DateOrder] = Counter()
        midnights: Counter[DateOrder] = Counter()
        dotted, example, before = True, "", pa.array([], pa.string())
        for values in self._scan():
            text = pa.concat_arrays([before, as_text(values)])
            dates, before = WrittenDates(text), text[-1:]
            readings = {order: dates.read(order) for order in orders}
            for order, times in readings.items():
                ns = times.ns[times.valid]
                real[order] += len(ns)
                new_day = np.diff(ns // NS_PER_DAY) != 0
                midnights[order] += int((new_day & (np.abs(np.diff(ns)) < _CONTINUOUS_NS)).sum())
            orders = [order for order in orders if real[order] == max(real.values())]
            dotted &= dates.dotted
            if len(orders) == 1:
                return orders[0]
            first = readings[orders[0]]
            for order in orders[1:]:
                differing = np.flatnonzero(first.valid & (readings[order].ns != first.ns))
                example = example or (text[int(differing[0])].as_py() if len(differing) else "")
        orders = [
            order for order in orders if midnights[order] == max(map(midnights.__getitem__, orders))
        ]
        if len(orders) == 1 or not example or (dotted and "day_first" in orders):
            return orders[0]
        parts = " or the ".join(order.removesuffix("_first") for order in orders)
        cause = f"{quoted(example)} could have the {parts} first"
        raise InputError(self._place, cause, f'Set "date_order" to {" or ".join(orders)}')

    def _from_pattern(self, text: pa.Array, pattern: str, devices: pa.Array | None) -> Times:
        if re.fullmatch(r"(%[YymdHMS])+", pattern):
            # Stored as a number, the time has lost its leading zero.
            width = len(pattern) + 2 * pattern.count("%Y")
            text = pc.utf8_lpad(pc.replace_substring_regex(text, r"\.0+$", ""), width, "0")
        has_year, zoned = bool(re.search("%[Yy]", pattern)), bool(re.search("%[zZ]", pattern))
        if not has_year:
            text = pc.binary_join_element_wise(str(_LEAP_YEAR), text, " ")
            pattern = f"%Y {pattern}"
        try:
            parsed = pd.to_datetime(text.to_pandas(), format=pattern, errors="coerce", utc=zoned)
        except (ValueError, re.error) as error:
            cause = f'"time_format" is not a valid pattern ({error})'
            raise InputError(self._place, cause, _FORMAT_CURE) from None
        times = _stamps(pa.array(parsed))
        return times if has_year else self._add_year(times, devices)

    def _add_year(self, times: Times, devices: pa.Array | None) -> Times:
        if self._settings.year is None:
            raise InputError(
                self._place, "the times have no year", 'Set "year" to the first row\'s'
            )
        stamps = pd.DatetimeIndex(times.ns.astype("datetime64[ns]"))
        month, day = np.array(stamps.month, dtype=np.int64), np.array(stamps.day, dtype=np.int64)
        year = np.zeros_like(month)
        names = np.full(len(month), "") if devices is None else np.array(as_text(devices))
        for name in pd.unique(names[times.valid]):
            rows = np.flatnonzero(times.valid & (names == name))
            last_year, last_month = self._latest.get(name, (self._settings.year, month[rows[0]]))
            change = np.diff(month[rows], prepend=last_month)
            # New Year: forwards, or backwards in a log that has its newest row first.
            year[rows] = last_year + np.cumsum((change <= -6).astype(np.int64) - (change == 11))
            self._latest[name] = (int(year[rows[-1]]), int(month[rows[-1]]))
        ns, valid = calendar_ns(year, month, day)
        return Times(ns + times.ns % NS_PER_DAY, times.valid & valid, times.zoned)


def _stamps(values: pa.Array) -> Times:
    unit_ns = _UNIT_NS[values.type.unit]
    counts = np.array(values.cast(pa.int64()).fill_null(0).to_numpy())
    valid = as_mask(values.is_valid()) & (np.abs(counts) < _LATEST_NS // unit_ns)
    zoned = np.full(len(counts), values.type.tz is not None)
    return Times(np.where(valid, counts, 0) * unit_ns, valid, zoned)


def to_utc(times: Times, zone: str) -> tuple[Times, Ints]:
    """Place local times in a zone. Where clocks go back there is a second, later reading."""
    local = pd.DatetimeIndex(np.where(times.valid, times.ns, 0).astype("datetime64[ns]"))
    summer, winter = (
        local.tz_localize(time_zone(zone), ambiguous=np.full(len(local), first), nonexistent="NaT")
        for first in (True, False)
    )
    readings = [index.tz_convert(None).to_numpy().astype(np.int64) for index in (summer, winter)]
    earlier = np.where(times.zoned, times.ns, np.minimum(*readings))
    later = np.where(times.zoned, times.ns, np.maximum(*readings))
    valid = times.valid & (times.zoned | ~np.asarray(summer.isna()))
    return Times(earlier, valid, np.ones_like(valid)), later
