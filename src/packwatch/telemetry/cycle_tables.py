"""Read cycle tables, which are small enough to hold whole."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from packwatch.core.arrays import Floats
from packwatch.core.errors import InputError
from packwatch.core.text import quoted
from packwatch.telemetry.devices import DeviceSplitter
from packwatch.telemetry.layout import Column, Layout, Recogniser
from packwatch.telemetry.logs import CycleLog, CycleQuality
from packwatch.telemetry.pack import PackDescription
from packwatch.telemetry.rejects import Problems, Rejected, Rejects
from packwatch.telemetry.schema import Cycles
from packwatch.telemetry.tables.numbers import parse_numbers
from packwatch.telemetry.tables.table import Block, Table

_KEPT = " kept"  # no column of the user's starts with a space
_LAST_CYCLE = 1_000_000
_INVALID_CAPACITY = (65535, 6553.5, 655.35)
_PLAUSIBLE_SHARE_OF_NAMEPLATE = 10


@dataclass(frozen=True)
class CycleSource:
    place: str
    frame: pd.DataFrame  # indexed by the file's row numbers
    counted: bool  # the cycles are the rows' positions
    notes: list[str]
    rejected: Rejected = field(default_factory=Rejected)


def _features(
    table: Table, layout: Layout, blocks: list[Block], recogniser: Recogniser, notes: list[str]
) -> dict[str, Column]:
    """The other columns that mostly hold numbers, under their own names."""
    taken = {column.index for column in layout.columns.values()}
    features, unused = {}, []
    for index, name in enumerate(table.names):
        if index in taken or not name or name.startswith("Unnamed: "):
            continue
        place = f"{table.place}, {quoted(name)}"
        parsed = [parse_numbers(block.columns[index], table.decimal, place) for block in blocks]
        texts = sum(int(numbers.bad.sum()) for numbers in parsed)
        numbers = sum(int((~np.isnan(numbers.values)).sum()) for numbers in parsed)
        if (
            texts > numbers
            or recogniser.is_ignored(name)
            or name in ("device_id", "cycle", "capacity_ah")
        ):
            unused.append(quoted(name))
        elif name in features:
            raise InputError(table.place, f"two columns are named {quoted(name)}", "Rename one")
        else:
            features[name] = Column(index, name, None)
    if unused:
        notes.append(f"Columns not used: {', '.join(unused)}.")
    return features


def read_cycle_table(
    table: Table,
    layout: Layout,
    description: PackDescription,
    splitter: DeviceSplitter,
    rejects: Rejects,
) -> dict[str, CycleSource]:
    blocks = list(table.blocks(range(len(table.names)), ()))
    notes = [*table.notes, *layout.notes]
    columns = {role: item for role, item in layout.columns.items() if role != "device_id"}
    columns |= _features(table, layout, blocks, Recogniser(description), notes)
    counted = "cycle" not in columns
    if counted:
        notes.append("There is no cycle column, so the rows are counted from 1.")
    pieces: dict[str, list[pd.DataFrame]] = {}
    for block in blocks:
        problems = Problems(table, block)
        values = {name: problems.numbers(name, column) for name, column in columns.items()}
        frame = pd.DataFrame(values, index=block.rows)
        problems.flag(frame.isna().all(axis=1).to_numpy(), "it has no readings", harmless=True)
        if not counted:
            cycle = values["cycle"]
            whole = (cycle >= 0) & (cycle <= _LAST_CYCLE) & (cycle == np.round(cycle))
            problems.flag_values(~whole, columns["cycle"], "is not a cycle number")
        devices = splitter.split(block, problems)
        lost = problems.report(rejects, devices, splitter.default_id)
        for device_id, positions in devices.items():
            own = frame.iloc[positions].assign(**{_KEPT: ~problems.bad[positions]})
            pieces.setdefault(device_id, []).append(own[own[_KEPT] | own.index.isin(lost)])
        if counted and (unread := [row for row in lost if row not in frame.index]):
            if len(pieces) > 1:
                cause = "without this row, the cycles of the rows below it cannot be counted"
                raise InputError(f"{table.place}, row {unread[0]}", cause, "Fix the row")
            only = next(iter(pieces), splitter.default_id)
            pieces.setdefault(only, []).append(pd.DataFrame({_KEPT: False}, index=unread))
    sources = {}
    for device_id, frames in pieces.items():
        frame = pd.concat(frames).sort_index()
        if counted:  # a skipped row was a cycle too
            frame["cycle"] = np.arange(1, len(frame) + 1)
        frame = frame[frame.pop(_KEPT).astype(bool)]
        if len(frame):
            own_notes = list(notes)
            with rejects.blaming(device_id):
                capacity_ah = _capacity_ah(table, layout, frame, description, own_notes)
                frame = frame.assign(capacity_ah=capacity_ah)
                sources[device_id] = CycleSource(table.place, frame, counted, own_notes)
    return sources


def _capacity_ah(
    table: Table,
    layout: Layout,
    frame: pd.DataFrame,
    description: PackDescription,
    notes: list[str],
) -> Floats:
    """Infinite where invalid."""
    if "capacity_ah" not in frame:
        notes.append("There is no capacity column.")
        return np.full(len(frame), np.nan)
    raw = frame["capacity_ah"].to_numpy(dtype=np.float64)
    if (raw < 0).sum() > (raw > 0).sum():
        raw = -raw
        notes.append("The capacities are negative, and were read without their sign.")
    invalid = (raw <= 0) | np.isin(raw, (*_INVALID_CAPACITY, *description.invalid_values))
    column = layout.columns["capacity_ah"]
    unit = description.units.capacity or column.unit
    valid = raw[~invalid & np.isfinite(raw)]
    if description.capacity_ah and len(valid) and not description.units.capacity:
        share = float(np.median(valid)) / description.capacity_ah
        if unit != "mAh" and 0.3 < share / 1000 < 1.5:
            unit = "mAh"
            notes.append('By its values, the capacity was read in mAh (setting "units.capacity").')
        elif share / (1000 if unit == "mAh" else 1) > _PLAUSIBLE_SHARE_OF_NAMEPLATE:
            cause = f"its values are {share:.0f} times the nameplate capacity"
            cure = 'Check "capacity_ah", or set "units: {capacity: ...}" to Ah or mAh'
            raise InputError(f"{table.place}, {quoted(column.name)}", cause, cure)
    return np.where(invalid, np.inf, raw / (1000 if unit == "mAh" else 1))


def assemble_cycles(device_id: str, sources: list[CycleSource]) -> CycleLog:
    if len(sources) > 1 and any(source.counted for source in sources):
        cause = (
            f"they are all of device {quoted(device_id)}, and the order of their rows is unknown"
        )
        places = ", ".join(source.place for source in sources[:3])
        raise InputError(places, cause, "Add a cycle column")
    frame = pd.concat([source.frame for source in sources], keys=range(len(sources)))
    by_cycle = frame.groupby("cycle")
    if frame["cycle"].duplicated().any():
        values = frame.drop(columns="cycle")
        clash = (values.notna() & (values != by_cycle.transform("first"))).any(axis=1).to_numpy()
        if clash.any():
            index, row = frame.index[clash][0]
            raise InputError(
                f"{sources[index].place}, row {row}",
                f"an earlier row gives other values for cycle {frame['cycle'][clash].iloc[0]:.0f}",
                "Keep one row for each cycle, or add a device_id column",
            )
    merged = by_cycle.first().reset_index()
    invalid = merged.isin([np.inf, -np.inf])
    cycles = Cycles.from_frame(merged.mask(invalid))
    first, last = int(cycles.cycle[0]), int(cycles.cycle[-1])
    rejected = Rejected.joined([source.rejected for source in sources])
    quality = CycleQuality(
        rows=len(cycles),
        rejected_rows=rejected.total,
        repeated_rows=len(frame) - len(merged),
        first_cycle=first,
        last_cycle=last,
        missing_cycles=last - first + 1 - len(cycles),
        missing_values=_counts(merged.isna()),
        invalid_values=_counts(invalid),
    )
    notes = list(dict.fromkeys(note for source in sources for note in source.notes))
    return CycleLog(device_id, cycles, notes, quality, rejected.frame())


def _counts(flags: pd.DataFrame) -> dict[str, int]:
    return {str(name): int(count) for name, count in flags.sum().items() if count}
