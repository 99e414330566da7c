"""What each fault does to a log.

The log's current stays as it was: the BMS does not react to the fault.
"""

import numpy as np
import pandas as pd

from packwatch.core.arrays import Floats
from packwatch.core.errors import InputError
from packwatch.core.events import FaultKind
from packwatch.datasets.device import Device, FaultLabel
from packwatch.datasets.injection.host import Host
from packwatch.datasets.injection.plan import SIZES, Injection
from packwatch.telemetry.schema import numbers_after

_MEAN_SPELL_DAYS = 0.06  # for which a contact stays good or bad
_VOLT_DECIMALS = 4
_DAYS_AFTER_FAILURE = 0.5

# Healthy cells differ by up to about this, and a new module from an old one.
_ODD_CAPACITY = 0.07
_ODD_RESISTANCE = 0.25
_ODD_CHARGE = 0.02
_SENSOR_ERROR_V = 0.004
_ODD_CELL_SHARE = 0.25
_RESERVE_SOC = 0.07  # which the BMS of a healthy pack leaves in its weakest cell


def inject(host: Host, fault: Injection, name: str) -> Device:
    """A labelled copy of the host, which ends soon after the failure."""
    table = host.device.table.copy()
    cells = numbers_after("cell_v_", table.columns)
    probes = numbers_after("temp_c_", table.columns)
    failure_day = fault.onset_day + fault.days
    if fault.cell not in cells:
        raise InputError(name, f"the log has no cell {fault.cell}", "Name one of its cells")
    if failure_day > host.day[-1]:
        raise InputError(name, "the log ends before the failure", "Shorten the fault")
    progress = fault.progress(host.day)
    column = f"cell_v_{fault.cell}"
    labelled_cell: int | None = fault.cell
    if fault.kind == FaultKind.TEMPERATURE_ANOMALY:
        if not probes:
            raise InputError(name, "the log has no temperature", "Leave out this kind")
        probe = probes[cells.index(fault.cell) * len(probes) // len(cells)]
        table[f"temp_c_{probe}"] += np.round(fault.full_size * progress, 1)
        labelled_cell = fault.cell if len(probes) == len(cells) else None
    elif fault.kind == FaultKind.SENSOR_FAULT:
        table[column] = _misread_v(host, fault, table[column].to_numpy(np.float64), progress)
    else:
        # A drift may be the sensor's or the cell's, and only the latter moves the pack voltage.
        in_cell = fault.kind != FaultKind.VOLTAGE_DRIFT or fault.seed % 2 == 0
        _add(table, fault.cell, _added_v(host, fault, progress), to_pack=in_cell)

    start = table["time"].iloc[0]
    onset, failure = (start + pd.Timedelta(days=day) for day in (fault.onset_day, failure_day))
    label = FaultLabel(
        kind=fault.kind,
        cell=labelled_cell,
        onset=onset.floor("s").to_pydatetime(),
        failure=failure.floor("s").to_pydatetime(),
        abrupt=fault.abrupt,
    )
    size = f"{fault.full_size:.3g} {SIZES[fault.kind][1]}"
    note = f"Injected into cell {fault.cell}: {fault.kind} of {size}."
    return _copy(host, table[host.day <= failure_day + _DAYS_AFTER_FAILURE], name, [label], note)


def with_odd_cells(host: Host, seed: int, name: str) -> Device:
    """A healthy copy in which some cells are unlike the rest, as real ones are."""
    random, table = np.random.default_rng(seed), host.device.table.copy()
    cells = numbers_after("cell_v_", table.columns)
    odd_count = random.integers(1, max(int(_ODD_CELL_SHARE * len(cells)), 1) + 1)
    for cell in random.choice(cells, odd_count, replace=False):
        lost = _ODD_CAPACITY * random.uniform(-0.3, 1)
        cell_soc = 1 - (1 - host.soc) / (1 - lost) - _ODD_CHARGE * random.uniform(-0.3, 1)
        cell_soc = np.maximum(cell_soc, np.minimum(host.soc, _RESERVE_SOC))
        extra_ohm = _ODD_RESISTANCE * random.uniform(-0.5, 1) * host.resistance_ohm
        added_v = host.shift_v(cell_soc, "own") + extra_ohm * host.current_a
        _add(table, int(cell), added_v + _SENSOR_ERROR_V * random.uniform(-1, 1))
    return _copy(host, table, name, [], "Some cells are made unlike the rest, within health.")


def with_new_module(host: Host, cells: range, day: float, seed: int, name: str) -> Device:
    """A healthy copy in which these cells are replaced, with their measuring board."""
    random, table = np.random.default_rng(seed), host.device.table.copy()
    cell_soc = 1 - (1 - host.soc) / (1 + _ODD_CAPACITY)
    better_v = (
        host.shift_v(cell_soc, "own") - _ODD_RESISTANCE * host.resistance_ohm * host.current_a
    )
    for cell in cells:
        _add(table, cell, (host.day > day) * (better_v + _SENSOR_ERROR_V * random.uniform(-1, 1)))
    return _copy(host, table, name, [], "A module is replaced.")


def _added_v(host: Host, fault: Injection, progress: Floats) -> Floats:
    share = fault.full_size / 100 * progress
    match fault.kind:
        case FaultKind.RESISTANCE_RISE:
            return share * host.resistance_ohm * host.current_a
        case FaultKind.LOOSE_CONNECTION:
            return _badness(host, fault.seed) * share * host.resistance_ohm * host.current_a
        case FaultKind.CAPACITY_LOSS:
            # Balancing keeps it level with the others at the top.
            return host.shift_v(1 - (1 - host.soc) / (1 - np.minimum(share, 0.9)), fault.curve)
        case FaultKind.VOLTAGE_DRIFT:
            return (1 if fault.upward else -1) * fault.full_size / 1000 * progress
    return host.shift_v(host.soc - share, fault.curve)


def _spells(host: Host, seed: int) -> Floats:
    """A number from 0 to 1 for each row, drawn anew at random times."""
    random = np.random.default_rng(seed)
    count = int(host.day[-1] / _MEAN_SPELL_DAYS) + 1
    ends = np.sort(random.uniform(0, host.day[-1], count))
    return random.random(count + 1)[np.searchsorted(ends, host.day)]


def _badness(host: Host, seed: int) -> Floats:
    """Good for half of the time, and else bad to a varying degree."""
    spells = _spells(host, seed)
    return np.where(spells > 0.5, spells, 0.0)


def _misread_v(host: Host, fault: Injection, true_v: Floats, progress: Floats) -> Floats:
    if fault.sensor_mode == "noisy":
        noise_v = np.random.default_rng(fault.seed).normal(0, fault.full_size / 1000, len(true_v))
        return true_v + np.round(progress * noise_v, _VOLT_DECIMALS)
    failing = _spells(host, fault.seed) < progress
    if fault.sensor_mode == "open":
        return np.where(failing, 0.0, true_v)
    last_good_row = np.maximum.accumulate(np.where(failing, 0, np.arange(len(true_v))))
    return true_v[last_good_row]


def _add(table: pd.DataFrame, cell: int, added_v: Floats, *, to_pack: bool = True) -> None:
    column = f"cell_v_{cell}"
    changed_v = np.round(table[column].to_numpy(np.float64) + added_v, _VOLT_DECIMALS)
    table[column] = np.where(added_v == 0, table[column], changed_v)
    if to_pack and "pack_voltage_v" in table:
        table["pack_voltage_v"] += added_v


def _copy(
    host: Host, table: pd.DataFrame, name: str, faults: list[FaultLabel], note: str
) -> Device:
    info = host.device.info
    changes = {
        "device_id": name,
        "source": "injected",
        "origin": info.origin or info.device_id,
        "life_cycles": None,
        "faults": faults,
    }
    # The host's SOC and life no longer hold for a pack with other cells.
    truth = pd.DataFrame({"soc_pct": np.full(len(table), np.nan)})
    return Device(info.model_copy(update=changes), table, truth, [*host.device.notes, note])
