"""The one pass through a telemetry table, which sets its rows aside in sorted parts."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from packwatch.core.arrays import NS_PER_H, NS_PER_S, Bools, Floats, Ints
from packwatch.core.errors import InputError
from packwatch.core.text import quoted
from packwatch.telemetry.ahead import one_ahead
from packwatch.telemetry.devices import DeviceSplitter
from packwatch.telemetry.half_days import HalfDays
from packwatch.telemetry.layout import Column, Layout
from packwatch.telemetry.pack import PackDescription
from packwatch.telemetry.rejects import Problems, Rejects
from packwatch.telemetry.schema import OPTIONAL_SIGNALS
from packwatch.telemetry.spill import Spill, Spilled
from packwatch.telemetry.tables.dates import NS_PER_MIN, Times
from packwatch.telemetry.tables.limits import MAX_COLUMNS
from packwatch.telemetry.tables.numbers import parse_numbers
from packwatch.telemetry.tables.table import Block, Table, as_mask, as_text
from packwatch.telemetry.tables.times import TimeReader, to_utc

# `order` counts a device's rows in its table; `row` is the number that the user sees.
KEYS = np.dtype([("time_ns", np.int64), ("order", np.int64), ("row", np.int64)])
Keys = NDArray[np.void]
FENCE_ROWS = 256
_MOST_ROWS_IN_A_MINUTE = 60
_SAMPLE_VALUES = 200_000
_CLOCK_ONLY = r"^(上午|下午)? ?\d{1,2}:\d\d"
_CHARGING = (
    r"^((恒流|恒压|恒功率|正在|停车)*充电(中|状态)?|[均浮]充|([cvp]+[_ -]?)?(charg(e|ing)|chg))$"
)
_DISCHARGING = (
    r"^((恒流|恒功率|正在)?放电(中|状态)?|([cvp]+[_ -]?)?(discharg(e|ing)|d(is)?chg|dsg))$"
)
_FLAGS = {name for name in OPTIONAL_SIGNALS if not name.endswith(("_kohm", "_c", "_pct", "_a"))}
_NOT_READINGS = {"mode", "cell_number", *_FLAGS}
_FLAG_VALUES = {r"1([.,]0*)?|true|yes|是": 1.0, r"0([.,]0*)?|false|no|否": 0.0, r"|nan": np.nan}
_ALL_ONES = 65534  # and above: what an empty slot of a BMS reads
_NOT_CHANNELS = ("time", "date", "device_id")


@dataclass(frozen=True)
class Part:
    """Rows in time order."""

    keys: Spilled
    values: Spilled
    fences_ns: Ints  # the time of every FENCE_ROWS-th row
    last_ns: int

    def between(self, start_ns: int, stop_ns: int) -> tuple[Keys, Floats]:
        before, after = np.searchsorted(self.fences_ns, [start_ns, stop_ns]).tolist()
        offset = max(before - 1, 0) * FENCE_ROWS
        keys = self.keys.read(offset, after * FENCE_ROWS)
        start, stop = np.searchsorted(keys["time_ns"], [start_ns, stop_ns]).tolist()
        return keys[start:stop].copy(), self.values.read(offset + start, offset + stop)


@dataclass
class Stream:
    """One device's rows in one table, and what their order in the file shows."""

    filled: Bools  # for each channel: it has a value
    nonzero: Bools
    parts: list[Part] = field(default_factory=list)
    rows: int = 0
    rises: int = 0
    falls: int = 0
    ties: int = 0  # neighbours that share a stamp
    unequal_ties: int = 0  # and differ in their readings
    whole_hours: bool = True
    whole_minutes: bool = True
    whole_seconds: bool = True
    cell_numbers: set[int] = field(default_factory=set)  # where each cell has its own row
    half_days: HalfDays = field(default_factory=HalfDays)
    # Rows of an hour that the clocks repeat: keys, the later reading of each time, and values.
    undecided: list[tuple[Keys, Ints, Floats]] = field(default_factory=list)

    @property
    def newest_first(self) -> bool:
        return self.falls > self.rises

    @property
    def stamp_ns(self) -> int:
        """The time over which rows that share a stamp are spread; 0 if they are repeats."""
        steps = self.rises + self.falls + self.ties
        if self.whole_hours and (steps > self.ties or self.ties > _MOST_ROWS_IN_A_MINUTE):
            return 0  # the time of day is missing, and cannot be made up
        differing = self.unequal_ties > 0.1 * steps
        if self.whole_minutes and (differing or self.ties > 0.6 * steps):
            return NS_PER_MIN
        return NS_PER_S if self.whole_seconds and differing else 0


class Collector:
    def __init__(
        self, table: Table, layout: Layout, description: PackDescription, spill: Spill
    ) -> None:
        self._table, self._layout, self._description = table, layout, description
        self._spill = spill
        self.channels = _channels(layout)
        self._names = list(self.channels)
        plain = set(layout.columns) - _NOT_READINGS
        self._numeric = {
            name: slot for slot, name in enumerate(n for n in self._names if n in plain)
        }
        self.streams: dict[str, Stream] = {}
        self.zoned: set[bool] = set()
        self.any_negative_current = False
        self.sample = np.empty((0, len(self.channels)))
        self._sample_step = 1
        self._time_columns = [
            layout.columns[role] for role in ("date", "time") if role in layout.columns
        ]
        time = layout.columns["time"]
        self.time_reader = TimeReader(
            self._scan_times,
            f"{table.place}, {quoted(time.name)}",
            description,
            time.unit,
            table.decimal,
        )

    def collect(self, splitter: DeviceSplitter, rejects: Rejects) -> None:
        wanted = {
            column.index for column in (*self._layout.columns.values(), *self._layout.identities)
        }
        numeric = [self.channels[name].index for name in self._numeric]
        with one_ahead(self._table.blocks(wanted, numeric)) as blocks:
            for block in blocks:
                self._add_block(block, splitter, rejects)
        for device_id, stream in self.streams.items():
            self._settle_repeated_hours(stream)
            if stream.half_days.found and stream.rises and stream.falls:
                cause = "its clock runs from 12 back to 1 on one date, with no AM or PM"
                cure = "Export 24-hour times; if they are so already, sort the rows by time"
                rejects.fail(device_id, InputError(self._table.place, cause, cure))
        if len(self.zoned) > 1:
            cause = "some of its times name a zone and some do not"
            raise InputError(self._table.place, cause, 'Set "timezone" for those that do not')

    def _time_values(self, block: Block) -> pa.Array:
        *date, time = (block.columns[column.index] for column in self._time_columns)
        if not date:
            return time
        text = as_text(time)
        clock_only = pc.match_substring_regex(text, _CLOCK_ONLY)
        if not pc.any(clock_only).as_py():
            return time
        day = pc.replace_substring_regex(as_text(date[0]), r"[ T]00:00:00(\.0+)?$", "")
        return pc.if_else(clock_only, pc.binary_join_element_wise(day, text, " "), text)

    def _scan_times(self) -> Iterator[pa.Array]:
        blocks = self._table.blocks([column.index for column in self._time_columns], ())
        return map(self._time_values, blocks)

    def _times(self, block: Block, problems: Problems) -> tuple[Times, Ints, Ints]:
        """Also the later reading of each time in a repeated hour, and each as it is written."""
        device = self._layout.columns.get("device_id")
        times = self.time_reader.read(
            self._time_values(block), device and block.columns[device.index]
        )
        column = self._layout.columns["time"]
        problems.flag_values(~times.valid, column, "is not a time")
        if self._description.timezone is None:
            return times, times.ns, times.ns
        clock_ns = times.ns
        times, later_ns = to_utc(times, self._description.timezone)
        problems.flag_values(
            ~times.valid, column, f"does not occur in {self._description.timezone}"
        )
        return times, later_ns, clock_ns

    def _channel(self, name: str, block: Block, problems: Problems) -> Floats:
        column = self.channels[name]
        values = block.columns[column.index]
        if name == "mode":
            text = pc.utf8_lower(as_text(values))
            charging = as_mask(pc.match_substring_regex(text, _CHARGING))
            return charging * 1.0 - as_mask(pc.match_substring_regex(text, _DISCHARGING))
        if name in _FLAGS:
            text = pc.utf8_lower(as_text(values))
            found = [as_mask(pc.match_substring_regex(text, f"^({w})$")) for w in _FLAG_VALUES]
            return np.select(found, list(_FLAG_VALUES.values()), np.inf)  # all else is invalid
        if name == "cell_number":
            digits = pc.replace_substring_regex(as_text(values), r"^.*?(\d+)\D*$", r"\1")
            numbers = parse_numbers(digits, ".", self._table.place).values
            problems.flag_values(
                ~((numbers >= 0) & (numbers <= MAX_COLUMNS)), column, "names no cell"
            )
            return numbers
        if name not in self._layout.columns:  # one of a pair, written as 3.35/3.30
            pair = [
                parse_numbers(
                    pc.replace_substring_regex(as_text(values), other, ""),
                    self._table.decimal,
                    self._table.place,
                ).values
                for other in ("/.*", "^[^/]*/?")
            ]
            return np.array(
                np.where((pair[1] > pair[0]) == name.endswith("_max"), pair[1], pair[0])
            )
        return problems.numbers(name, column)

    def _values(self, block: Block, problems: Problems) -> Floats:
        """Rows by channels."""
        if block.numbers is None:
            # Each column stays together in memory, which spares the cost of turning the block.
            return np.array([self._channel(name, block, problems) for name in self._names]).T
        if len(self._numeric) == len(self._names):
            return block.numbers
        values = block.numbers.take([self._numeric.get(name, 0) for name in self._names], axis=1)
        for position, name in enumerate(self._names):
            if name not in self._numeric:
                values[:, position] = self._channel(name, block, problems)
        return values

    def _add_block(self, block: Block, splitter: DeviceSplitter, rejects: Rejects) -> None:
        problems = Problems(self._table, block)
        values = self._values(block, problems)
        current = values[:, self._names.index("current_a")]
        readings = [name not in _NOT_READINGS for name in self._names]
        empty = np.isnan(current)
        empty[empty] = np.isnan(values[empty][:, readings]).all(axis=1)
        problems.flag(empty, "it has no readings", harmless=True)
        times, later_ns, clock_ns = self._times(block, problems)
        devices = splitter.split(block, problems)
        problems.report(rejects, devices, splitter.default_id)
        good = ~problems.bad
        self.zoned.update(np.unique(times.zoned[good]).tolist())
        self.any_negative_current |= bool((current[good] < 0).any())
        self._add_sample(values[np.flatnonzero(good)[:: self._sample_step]])
        for device_id, positions in devices.items():
            rows = positions[good[positions]]
            if len(rows):
                with rejects.blaming(device_id):
                    splitter.refuse_mixed_packs(self._table.place, block, device_id, rows)
                keys = np.zeros(len(rows), KEYS)
                keys["time_ns"], keys["row"] = times.ns[rows], block.rows[rows]
                own = values if len(rows) == len(values) else values[rows]
                self._add_rows(device_id, keys, later_ns[rows], own)
                self.streams[device_id].half_days.add(clock_ns[rows])

    def _add_sample(self, rows: Floats) -> None:
        self.sample = np.concatenate([self.sample, rows])
        while self.sample.size > _SAMPLE_VALUES:
            self.sample, self._sample_step = self.sample[::2], self._sample_step * 2

    def _add_rows(self, device_id: str, keys: Keys, later_ns: Ints, values: Floats) -> None:
        nothing = np.zeros(len(self._names), dtype=np.bool_)
        stream = self.streams.setdefault(device_id, Stream(nothing, nothing.copy()))
        keys["order"] = stream.rows + np.arange(len(keys))
        stream.rows += len(keys)
        unseen = np.flatnonzero(~stream.nonzero)
        rest = values[:, unseen]
        stream.filled[unseen] |= ~np.isnan(rest).all(axis=0)
        stream.nonzero[unseen] = ((np.abs(rest) > 0) & (rest < _ALL_ONES)).any(axis=0)
        if "cell_number" in self.channels:
            cells = values[:, self._names.index("cell_number")]
            stream.cell_numbers.update(np.unique(cells).astype(int).tolist())
            _watch_order(stream, keys["time_ns"][cells == cells[0]], values[cells == cells[0]])
        else:
            _watch_order(stream, keys["time_ns"], values)
        twice = later_ns != keys["time_ns"]
        if twice.any():
            stream.undecided.append((keys[twice], later_ns[twice], values[twice]))
            keys, values = keys[~twice], values[~twice]
        self._store(stream, keys, values)

    def _store(self, stream: Stream, keys: Keys, values: Floats) -> None:
        if not len(keys):
            return
        if (np.diff(keys["time_ns"]) < 0).any():
            order = np.argsort(keys["time_ns"], kind="stable")
            keys, values = keys[order], values[order]
        time_ns = keys["time_ns"]
        stored = self._spill.add(keys), self._spill.add(values)
        stream.parts.append(Part(*stored, time_ns[::FENCE_ROWS].copy(), int(time_ns[-1])))

    def _settle_repeated_hours(self, stream: Stream) -> None:
        """When clocks go back, the rows after the step backwards belong to the second hour."""
        if not stream.undecided:
            return
        direction = -1 if stream.newest_first else 1
        keys, later_ns, values = (
            np.concatenate(item)[::direction] for item in zip(*stream.undecided, strict=True)
        )
        stream.undecided.clear()
        time_ns = keys["time_ns"]
        step = np.diff(time_ns, prepend=time_ns[0])
        shift_ns = later_ns - time_ns
        for night in np.split(np.arange(len(keys)), np.flatnonzero(np.abs(step) > shift_ns) + 1):
            stepped_back = np.cumsum(np.diff(time_ns[night], prepend=time_ns[night[0]]) < 0) > 0
            time_ns[night] += shift_ns[night] * stepped_back
        self._store(stream, keys, values)


def _channels(layout: Layout) -> dict[str, Column]:
    channels = {role: item for role, item in layout.columns.items() if role not in _NOT_CHANNELS}
    for series in ("cell_v", "temp_c"):
        if both := channels.pop(f"{series}_both", None):
            channels = {f"{series}_min": both, f"{series}_max": both} | channels
    return channels


def _watch_order(stream: Stream, time_ns: Ints, values: Floats) -> None:
    step = np.diff(time_ns)
    stream.rises += int((step > 0).sum())
    stream.falls += int((step < 0).sum())
    tied = np.flatnonzero(step == 0)
    stream.ties += len(tied)
    first, second = values[tied], values[tied + 1]
    stream.unequal_ties += int(((first < second) | (first > second)).any(axis=1).sum())
    stream.whole_seconds = stream.whole_seconds and not (time_ns % NS_PER_S).any()
    stream.whole_hours = stream.whole_hours and not (time_ns % NS_PER_H).any()
    stream.whole_minutes = stream.whole_minutes and not (time_ns % NS_PER_MIN).any()
