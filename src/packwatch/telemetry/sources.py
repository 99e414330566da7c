"""One device's rows in one table, with the decisions that turn them into our columns."""

from dataclasses import dataclass, field

import numpy as np

from packwatch.core.arrays import NS_PER_S, Floats, Ints
from packwatch.core.errors import InputError
from packwatch.telemetry.collecting import Collector, Keys, Part, Stream
from packwatch.telemetry.layout import Layout
from packwatch.telemetry.pack import PackDescription
from packwatch.telemetry.rejects import Rejected, Rejects
from packwatch.telemetry.schema import OPTIONAL_SIGNALS, numbers_after
from packwatch.telemetry.tables.table import Table
from packwatch.telemetry.units import INVALID, Conversion, UnitFinder, is_cell, is_probe

END_OF_TIME_NS = int(np.iinfo(np.int64).max)
_CARRIED = ("current_a", "pack_voltage_v", "ambient_c", "bms_soc_pct", "mode", *OPTIONAL_SIGNALS)
# Our own format and the Battery Data Format define positive current as charging.
_CHARGE_POSITIVE_NAMES = ("current_a", "current a", "current / a", "current_ampere")
_CLEARLY_WARM_C = 15
_SPARSEST_CELL_ROWS = 4  # table slots for each row that was read


@dataclass(frozen=True)
class Source:
    place: str
    parts: list[Part]
    newest_first: bool
    stamp_ns: int  # the time over which rows that share a stamp are spread
    cell_numbers: list[int]  # where each cell has its own row
    channels: list[str]  # of the stored values
    conversions: list[Conversion]
    targets: dict[str, int]  # our columns, and the channel that gives each
    extremes_only: bool
    zoned: bool
    current_name: str
    unsigned_current: bool  # only the mode tells charge from discharge
    sign_is_settled: bool  # positive charges, whatever the description says
    notes: list[str]
    rejected: Rejected = field(default_factory=Rejected)
    until_ns: int = END_OF_TIME_NS  # a later version of the file has replaced the rows from here

    @property
    def first_ns(self) -> int:
        return min(int(part.fences_ns[0]) for part in self.parts)

    @property
    def last_ns(self) -> int:
        return min(max(part.last_ns for part in self.parts), self.until_ns - 1)

    @property
    def sign_by_definition(self) -> bool:
        return self.sign_is_settled or self.current_name.lower() in _CHARGE_POSITIVE_NAMES

    def convert(self, keys: Keys, raw: Floats, columns: list[str]) -> tuple[Keys, Floats]:
        """Give rows in time order the device's columns and our units."""
        for conversion in self.conversions:
            positions = _as_slice(conversion.positions)
            raw[:, positions] = conversion.apply(raw[:, positions])
        if "current_out" in self.channels:
            into, out = (raw[:, self.channels.index(name)] for name in ("current_a", "current_out"))
            into[:] = _net_current(into, out)
        elif self.unsigned_current:
            current, mode = (raw[:, self.channels.index(name)] for name in ("current_a", "mode"))
            current[(mode < 0) & (current != INVALID)] *= -1
        if "cell_number" in self.channels:
            return self._gather_cells(keys, raw, columns)
        wanted = [self.targets.get(name, 0) for name in columns]
        # Each is the faster for its own layout in memory, and keeps that layout.
        values = raw.take(wanted, axis=1) if raw.flags.c_contiguous else raw[:, wanted]
        values[:, [name not in self.targets for name in columns]] = np.nan
        return keys, values

    def _gather_cells(self, keys: Keys, raw: Floats, columns: list[str]) -> tuple[Keys, Floats]:
        """From one row for each cell to one for each sample."""
        numbers = raw[:, self.channels.index("cell_number")].astype(np.int64)
        numbers += 0 in self.cell_numbers
        stamp = np.cumsum(np.append(0, np.diff(keys["time_ns"]) != 0))
        turn = _turns(stamp, numbers)
        _, first, sample = np.unique(
            stamp * (turn.max() + 1) + turn, return_index=True, return_inverse=True
        )
        if len(first) * len(self.cell_numbers) > _SPARSEST_CELL_ROWS * len(keys) + 1000:
            raise InputError(
                self.place,
                "it has one row for each cell, but the cells do not share their times",
                "Give the cells of one sample the same time, or name the cell column as device_id",
            )
        values = np.full((len(first), len(columns)), np.nan)
        for target, channel in self.targets.items():
            if target in columns:
                rows = ~np.isnan(raw[:, channel])
                if self.channels[channel] in ("cell_v", "temp_c"):
                    rows &= numbers == int(target.rpartition("_")[2])
                values[sample[rows], columns.index(target)] = raw[rows, channel]
        own_a, shared_a = (
            raw[:, self.targets["current_a"]],
            values[sample, columns.index("current_a")],
        )
        if np.mean(~np.isclose(own_a, shared_a, rtol=0.2, atol=0.05) & np.isfinite(own_a)) > 0.2:
            cause = "its cells carry different currents, so they are not one series string"
            raise InputError(self.place, cause, 'Name the cell column as device_id under "columns"')
        keys = keys[first]
        # The merger finds an export that repeats another by the break in their order.
        apart = np.abs(np.diff(keys["order"])) > len(self.cell_numbers)
        keys["order"] = np.cumsum(np.append(0, 1 + apart))
        return keys, values


def _turns(stamp: Ints, cells: Ints) -> Ints:
    """Which of its stamp's samples each row is of. Rows come in the file's order within a stamp."""
    by_cell, position = np.lexsort((cells, stamp)), np.arange(len(cells))
    same = (np.diff(stamp[by_cell]) == 0) & (np.diff(cells[by_cell]) == 0)
    turn = np.empty_like(position)
    turn[by_cell] = position - np.maximum.accumulate(position * np.append(True, ~same))
    # Counting each cell's rows slips after a lost row. Sweeps through the cells do not, if the
    # file is written in sweeps; it then has no more of them than some cell has rows.
    starts = np.flatnonzero(np.append(True, np.diff(stamp)))
    for direction in (1, -1):
        sweep = np.cumsum(np.append(0, direction * np.diff(cells) <= 0))
        sweep -= sweep[starts][stamp]
        fits = np.maximum.reduceat(sweep, starts) == np.maximum.reduceat(turn, starts)
        turn = np.where(fits[stamp], sweep, turn)
    return turn


def _net_current(into: Floats, out: Floats) -> Floats:
    """While one direction flows, the other may be left empty."""
    with np.errstate(invalid="ignore"):
        net = np.where(np.isnan(into), 0, np.abs(into)) - np.where(np.isnan(out), 0, np.abs(out))
    net[(np.isnan(into) | np.isnan(out)) & (net == 0)] = np.nan
    return np.where(np.isinf(into) | np.isinf(out), INVALID, net)


def _current_needs_mode(place: str, collector: Collector, units: UnitFinder) -> bool:
    channels = list(collector.channels)
    if "current_out" in channels:
        if (np.abs(units.values("current_a", "current_out")) > 0).all(axis=1).mean() > 0.5:
            cause = "its charge and discharge currents flow at once, so they may be limits"
            raise InputError(place, cause, 'Name the measured one as current_a under "columns"')
        return False
    if "mode" not in channels or collector.any_negative_current:
        return False
    modes = collector.sample[units.values("current_a")[:, 0] > 0, channels.index("mode")]
    signed = (units.values("current_a") < 0).any()  # once its zero is taken off
    return not signed and int(min(np.sum(modes > 0), np.sum(modes < 0))) > 0.01 * len(modes)


def _as_slice(positions: list[int]) -> slice | list[int]:
    adjacent = positions[-1] - positions[0] + 1 == len(positions)
    return slice(positions[0], positions[-1] + 1) if adjacent else positions


def sources_of(
    table: Table,
    layout: Layout,
    collector: Collector,
    description: PackDescription,
    rejects: Rejects,
) -> dict[str, Source]:
    units = UnitFinder(table.place, collector.channels, collector.sample, description)
    channels = list(collector.channels)
    notes = [*table.notes, *layout.notes, *collector.time_reader.notes, *units.notes]
    unsigned = bool(collector.streams) and _current_needs_mode(table.place, collector, units)
    if unsigned:
        notes.append("The current has no sign, so the mode column gave its direction.")
    spare_is_cell = _spare_is_cell(units, channels)

    def source_of(device_id: str, stream: Stream) -> Source:
        own_notes = [*notes, *_order_notes(stream)]
        cells = _cells(stream, channels, own_notes)
        if spare_is_cell and cells:
            name = f"cell_v_{numbers_after('cell_v_', cells)[-1] + 1}"
            cells[name] = channels.index("spare_cell")
            header = collector.channels["spare_cell"].name
            own_notes.append(f'The pack voltage shows one more cell, so "{header}" is {name}.')
        extremes = {} if cells else _extremes("cell_v", stream, channels, own_notes)
        if not cells and not extremes:
            cause = f'device "{device_id}" has no cell voltage in any row'
            raise InputError(table.place, cause, "Export the log with its cell voltages")
        if cells and not stream.nonzero[list(cells.values())].any():
            cause = f'the cell voltages of device "{device_id}" are 0 or invalid in every row'
            raise InputError(table.place, cause, 'Name the right ones under "columns"')
        probes = _fitted(_probes(stream, channels), stream, units, own_notes)
        probes = probes or _extremes("temp_c", stream, channels, own_notes)
        carried = {name: channels.index(name) for name in _CARRIED if name in channels}
        if not stream.filled[[name.startswith("current_") for name in channels]].any():
            cause = f'device "{device_id}" has no current in any row'
            raise InputError(table.place, cause, "Export the log with its current")
        return Source(
            place=table.place,
            parts=stream.parts,
            newest_first=stream.newest_first,
            stamp_ns=stream.stamp_ns,
            cell_numbers=sorted(stream.cell_numbers),
            channels=channels,
            conversions=units.conversions,
            targets=carried | cells | extremes | probes,
            extremes_only=bool(extremes),
            zoned=True in collector.zoned,
            current_name=collector.channels["current_a"].name,
            unsigned_current=unsigned,
            sign_is_settled=unsigned or table.ours or "current_out" in channels,
            notes=own_notes,
        )

    sources = {}
    for device_id, stream in collector.streams.items():
        with rejects.blaming(device_id):
            sources[device_id] = source_of(device_id, stream)
    return sources


def _order_notes(stream: Stream) -> list[str]:
    notes = ["The newest row comes first."] * stream.newest_first
    if stream.stamp_ns:
        span = "second" if stream.stamp_ns == NS_PER_S else "minute"
        notes.append(f"Rows that share a time were spread evenly through its {span}.")
    return notes


def _spare_is_cell(units: UnitFinder, channels: list[str]) -> bool:
    if not {"spare_cell", "pack_voltage_v"} <= set(channels):
        return False
    unexplained_v = units.values("pack_voltage_v")[:, 0] - units.values(
        *filter(is_cell, channels)
    ).sum(axis=1)
    spare_v = units.values("spare_cell")[:, 0]
    return bool(np.mean(np.abs(unexplained_v - spare_v) < 0.3 * spare_v) > 0.5)


def _own_rows(series: str, stream: Stream, channels: list[str]) -> dict[str, int]:
    shift = 0 in stream.cell_numbers
    return {f"{series}_{number + shift}": channels.index(series) for number in stream.cell_numbers}


def _cells(stream: Stream, channels: list[str], notes: list[str]) -> dict[str, int]:
    if "cell_v" in channels:
        notes.append(
            "Each cell has its own row." + " Cell 0 became cell 1." * (0 in stream.cell_numbers)
        )
        return _own_rows("cell_v", stream, channels)
    cells = [position for position, name in enumerate(channels) if is_cell(name)]
    declared = len(cells)
    while cells and not stream.filled[cells[-1]]:
        cells.pop()
    while cells and not stream.filled[cells[0]]:
        cells.pop(0)
    live = [count for count, position in enumerate(cells, start=1) if stream.nonzero[position]]
    zeros = len(cells) - live[-1] if live else 0
    if zeros > 1:
        del cells[-zeros:]
    elif zeros:
        notes.append(
            f"{channels[cells[-1]]} is always 0 V or invalid, and is taken as a failed cell."
            ' If no cell is fitted there, list its column under "ignore_columns".'
        )
    if 0 < len(cells) < declared:
        notes.append(f"{declared - len(cells)} cell columns are empty, 0 or 65535: not fitted.")
    return {channels[position]: position for position in cells}


def _probes(stream: Stream, channels: list[str]) -> dict[str, int]:
    filled = [name for name, filled in zip(channels, stream.filled, strict=True) if filled]
    if "temp_c" in filled:
        return _own_rows("temp_c", stream, channels)
    return {name: channels.index(name) for name in filled if is_probe(name)}


def _fitted(
    probes: dict[str, int], stream: Stream, units: UnitFinder, notes: list[str]
) -> dict[str, int]:
    """An empty socket reads 0, which would bar charging for cold."""
    unfitted = []
    for name, position in reversed(probes.items()):
        if not stream.nonzero[position]:
            unfitted.append(name)
        elif not np.isnan(units.converted[:, position]).all():
            break
    if not unfitted or not (units.values(*probes) > _CLEARLY_WARM_C).any():
        return probes
    notes.append(f"Always 0 or 65535, and taken as not fitted: {', '.join(unfitted[::-1])}.")
    return {name: position for name, position in probes.items() if name not in unfitted}


def _extremes(series: str, stream: Stream, channels: list[str], notes: list[str]) -> dict[str, int]:
    names = [name for name in (f"{series}_min", f"{series}_max") if name in channels]
    if series == "temp_c":
        names = [name for name in names if stream.filled[channels.index(name)]]
    elif len(names) < 2 or not any(stream.filled[channels.index(name)] for name in names):
        return {}
    targets = {f"{series}_{number}": name for number, name in enumerate(names, start=1)}
    if targets:
        pairs = " and ".join(f"{ours} is {name}" for ours, name in targets.items())
        notes.append(f"The log has only extremes: {pairs}.")
    return {ours: channels.index(name) for ours, name in targets.items()}
