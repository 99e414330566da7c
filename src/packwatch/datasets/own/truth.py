"""A device's truth and fault labels, from the user's records."""

from dataclasses import replace

import numpy as np
import pandas as pd

from packwatch.core.arrays import NS_PER_DAY, NS_PER_H, Floats, Ints
from packwatch.core.errors import InputError
from packwatch.core.events import FaultKind
from packwatch.core.text import quoted
from packwatch.datasets.device import USUAL_RUL, Device, FaultLabel
from packwatch.datasets.own.records import CapacityTest, LabelEntry
from packwatch.datasets.quality import gaps_in, times_ns
from packwatch.estimation.outputs import CYCLE_SHARE
from packwatch.prediction.life.law import USUAL_END_OF_LIFE_PCT
from packwatch.telemetry.schema import numbers_after
from packwatch.telemetry.tables.format import time_zone

_PLAUSIBLE_SOH_PCT = (10, 150)
# The first and the last test also stand for this long before and after.
_TEST_HOLDS_NS = 7 * NS_PER_DAY
# A cycle table's capacity has spikes, so its life is read from a running median.
_MEDIAN_ROWS = 5
# Over a long log with few gaps as much goes in as comes out, so the mean is the sensor's offset.
_WHOLE_LOG_SHARE, _BALANCED_NAMEPLATES = 0.95, 100


def _on_clock_of(device: Device, time: pd.Timestamp, zone: str | None, place: str) -> pd.Timestamp:
    """`zone` is that of the pack description, and applies to times that name none."""
    if time.tzinfo is None and zone:
        time = time.tz_localize(time_zone(zone), ambiguous=True, nonexistent="shift_forward")
    if (time.tzinfo is None) != (device.table["time"].dt.tz is None):
        cause = f"of this time and the log of {quoted(device.info.device_id)}, only one has a zone"
        raise InputError(place, cause, 'Set "timezone" in the pack description')
    return time if time.tzinfo is None else time.tz_convert("UTC")


def _label(device: Device, entry: LabelEntry, kind: FaultKind, zone: str | None) -> FaultLabel:
    if entry.onset is None:
        raise InputError(entry.place, "the fault has no onset", "Give the time when it began")
    onset = _on_clock_of(device, entry.onset, zone, entry.place)
    failure = entry.failure and _on_clock_of(device, entry.failure, zone, entry.place)
    if failure and failure < onset:
        raise InputError(entry.place, "the failure comes before the onset", "Correct the times")
    first, last = device.table["time"].iloc[[0, -1]]
    if onset > last or (failure and failure < first):
        cause = f"the fault lies outside the log, which runs from {first} to {last}"
        raise InputError(entry.place, cause, "Correct the times, or remove the row")
    cells = numbers_after("cell_v_", device.table.columns)
    # A warning could not name the cell from the extremes alone, or from a probe that cells share.
    shared_probes = numbers_after("temp_c_", device.table.columns) != cells
    unseen = device.info.extremes_only or (kind == FaultKind.TEMPERATURE_ANOMALY and shared_probes)
    cell = None if unseen else entry.cell
    if cell is not None and cell not in cells:
        cause = f"the log has no cell {cell}; Packwatch numbers its cells {cells[0]} to {cells[-1]}"
        raise InputError(entry.place, cause, "Correct the number")
    return FaultLabel(kind=kind, cell=cell, onset=onset, failure=failure, abrupt=entry.abrupt)


def with_faults(device: Device, entries: list[LabelEntry], zone: str | None) -> Device:
    """With no entry, the device is healthy."""
    faulty = [entry for entry in entries if entry.kind]
    if faulty and len(faulty) < len(entries):
        cause = f"another row calls {quoted(device.info.device_id)} healthy"
        raise InputError(faulty[0].place, cause, "Remove one of the two")
    if device.info.kind == "cycles":
        if faulty:
            cause = "faults are found in telemetry, and this device has a cycle table"
            raise InputError(faulty[0].place, cause, "Remove the row")
        return device
    # A repeated row would count one fault twice.
    labels = {_label(device, entry, entry.kind, zone): None for entry in entries if entry.kind}
    faults = sorted(labels, key=lambda label: label.onset)
    return replace(device, info=device.info.model_copy(update={"faults": faults}))


def _cycles_done(device: Device, time_ns: Ints) -> Floats:
    steps_ns = np.diff(time_ns)
    current_a, nameplate_ah = device.table["current_a"].to_numpy()[1:], device.info.capacity_ah
    steps_h = np.where(gaps_in(steps_ns) | np.isnan(current_a), 0, steps_ns) / NS_PER_H
    current_a = np.nan_to_num(current_a)
    is_whole = steps_h.sum() >= _WHOLE_LOG_SHARE * steps_ns.sum() / NS_PER_H
    if is_whole and np.abs(current_a) @ steps_h > _BALANCED_NAMEPLATES * nameplate_ah:
        current_a = current_a - np.average(current_a, weights=steps_h)
    drawn_ah = np.cumsum((-current_a).clip(min=0) * steps_h)
    return np.append(0.0, drawn_ah / (CYCLE_SHARE * nameplate_ah))


def _tested_soh_pct(
    device: Device, time_ns: Ints, tests: list[CapacityTest], zone: str | None
) -> Floats:
    if not tests:
        return np.full(len(time_ns), np.nan)
    tested_ns = []
    for test in tests:
        if test.time is None:
            cause = "a test of a device with telemetry needs its time"
            raise InputError(test.place, cause, 'Fill in the column "time"')
        tested_ns.append(_on_clock_of(device, test.time, zone, test.place).value)
    capacity_ah = (
        pd.Series([test.capacity_ah for test in tests]).groupby(np.array(tested_ns)).mean()
    )
    first_ns, last_ns = (
        capacity_ah.index[0] - _TEST_HOLDS_NS,
        capacity_ah.index[-1] + _TEST_HOLDS_NS,
    )
    known = (time_ns >= first_ns) & (time_ns <= last_ns)
    if not known.any():
        cause = f"every test of {quoted(device.info.device_id)} lies over a week outside its log"
        raise InputError(tests[0].place, cause, "Correct the times, or remove the rows")
    between_ah = np.interp(time_ns, capacity_ah.index, capacity_ah)
    return np.where(known, 100 * between_ah / device.info.capacity_ah, np.nan)


def _with_tested_capacity(table: pd.DataFrame, tests: list[CapacityTest]) -> pd.DataFrame:
    table = table.copy()
    for test in tests:
        row = table["cycle"] == test.cycle
        if not row.any():
            cause = "a test of a device with a cycle table needs a cycle that the table has"
            raise InputError(test.place, cause, 'Fill in or correct the column "cycle"')
        table.loc[row, "capacity_ah"] = test.capacity_ah
    return table


def _life_cycles(cycle: Floats, soh_pct: Floats, end_pct: float) -> float | None:
    """Where SOH first falls through the limit. None if it never does, or began below it."""
    known = np.isfinite(soh_pct)
    if not known.any():
        return None
    cycle, soh_pct = cycle[known], _without_spikes(soh_pct[known])
    spent = np.flatnonzero(soh_pct <= end_pct)
    if not len(spent) or spent[0] == 0:
        return None
    around = [spent[0], spent[0] - 1]
    return round(float(np.interp(end_pct, soh_pct[around], cycle[around])), 3) or None


def _without_spikes(soh_pct: Floats) -> Floats:
    """A steady fall is left as it is, to its very ends."""
    padded = np.pad(soh_pct, _MEDIAN_ROWS // 2, "edge")
    return np.median(np.lib.stride_tricks.sliding_window_view(padded, _MEDIAN_ROWS), axis=1)


def with_ageing(
    device: Device, tests: list[CapacityTest], cycles_before: float, zone: str | None
) -> Device:
    nameplate_ah, table = device.info.capacity_ah, device.table
    for test in tests:
        if (
            not _PLAUSIBLE_SOH_PCT[0]
            < 100 * test.capacity_ah / nameplate_ah
            < _PLAUSIBLE_SOH_PCT[1]
        ):
            cause = f"{test.capacity_ah:g} Ah does not fit a nameplate of {nameplate_ah:g} Ah"
            raise InputError(test.place, cause, "Give both in Ah")
    if device.info.kind == "cycles":
        table = _with_tested_capacity(table, tests)
        cycle = table["cycle"].to_numpy(np.float64)
        soh_pct = 100 * table["capacity_ah"].to_numpy() / nameplate_ah
    else:
        time_ns = times_ns(table)
        cycle = cycles_before + _cycles_done(device, time_ns)
        soh_pct = _tested_soh_pct(device, time_ns, tests, zone)
    life = _life_cycles(cycle, soh_pct, device.info.end_of_life_pct)
    lives = {"rul_cycles": life}
    if device.info.end_of_life_pct != USUAL_END_OF_LIFE_PCT:
        lives[USUAL_RUL] = _life_cycles(cycle, soh_pct, USUAL_END_OF_LIFE_PCT)
    left = {name: ((end or np.nan) - cycle).clip(min=0) for name, end in lives.items()}
    return replace(
        device,
        info=device.info.model_copy(update={"life_cycles": life}),
        table=table,
        truth=pd.DataFrame({"cycle": cycle, "soh_pct": soh_pct, **left}),
    )
