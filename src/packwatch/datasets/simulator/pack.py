"""Simulates one pack, from its plan to its log, truth and labels."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from packwatch.core.arrays import NS_PER_S, Bools, Floats
from packwatch.core.events import FaultKind
from packwatch.datasets.device import Device, DeviceInfo, FaultLabel
from packwatch.datasets.simulator.ageing import AgeingLaw, age_pack, age_to_capacity, draw_law
from packwatch.datasets.simulator.chemistry import stored_energy
from packwatch.datasets.simulator.duty import USUAL_DAY, draw_segments
from packwatch.datasets.simulator.engine import run_rows
from packwatch.datasets.simulator.faults import Fault, draw_faults, physical_effects, spoil_readings
from packwatch.datasets.simulator.hardware import Hardware, draw_hardware, scatter
from packwatch.datasets.simulator.layout import TRACE, Records
from packwatch.datasets.simulator.plan import (
    END_OF_LIFE_SOH_PCT,
    S_PER_DAY,
    PackPlan,
    given_or,
    stream,
)
from packwatch.datasets.simulator.sensors import Sensors, draw_sensors, logged_rows
from packwatch.datasets.simulator.site import Site, draw_site

_CYCLE_SHARE = 0.8  # T/JES 013: a cycle is this share of the nameplate, discharged
_FIRST_STEP_S = 0.001  # gives the first row its voltages


@dataclass(frozen=True)
class History:
    """The true values of every row, logged or not."""

    time_s: Floats
    ambient_c: Floats
    trace: Records
    cell_v: Floats
    probe_c: Floats

    def first(self, count: int) -> "History":
        return History(*(values[:count] for values in vars(self).values()))

    def where(self, kept: Bools) -> "History":
        # Several times faster on records than indexing with the mask.
        return History(*(values.compress(kept, axis=0) for values in vars(self).values()))


def _set_start(
    plan: PackPlan, hardware: Hardware, law: AgeingLaw, site: Site, air_c: float
) -> None:
    """Give the pack its age, charge and temperature."""
    rng = stream(plan.seed, "start")
    pack, cells = hardware.pack[0], hardware.cells
    # Packs are balanced at the top, to within a few thousandths of their charge.
    short_ah = scatter(rng, len(cells), rng.uniform(0.0005, 0.003)) * hardware.nameplate_ah
    short_ah -= short_ah.min()
    capacity_ah = given_or(plan.start_soh_pct, np.inf) / 100 * hardware.nameplate_ah
    mean_c = given_or(plan.ambient_c, site.mean_c + 2)
    usual_day = USUAL_DAY[plan.duty]
    full_cycles = age_to_capacity(cells, law, usual_day, mean_c, capacity_ah + short_ah.mean())
    pack["discharged_ah"] = full_cycles * hardware.nameplate_ah

    drawn_soc = rng.uniform(0.97, 0.99) if plan.duty == "float" else rng.uniform(0.3, 0.7)
    soc = given_or(plan.start_soc_pct, 100 * drawn_soc) / 100
    usable_ah = (cells["capacity_ah"] - short_ah).min()
    pack["drawable_ah"], pack["room_ah"] = soc * usable_ah, (1 - soc) * usable_ah
    cells["soc"] = 1 - (pack["room_ah"] + short_ah) / cells["capacity_ah"]
    cells["hysteresis"] = rng.uniform(-1, 1)
    cells["temp_c"] = air_c + cells["air_offset_c"]
    cells["cold_factor"] = np.interp(
        cells["temp_c"], hardware.cold["temp_c"], hardware.cold["factor"]
    )
    pack["coldest_c"], pack["hottest_c"] = cells["temp_c"].min(), cells["temp_c"].max()
    pack["mean_v"] = np.interp(soc, hardware.curves["soc"], hardware.curves["ocv_v"])
    pack["time_s"], pack["least_soc"] = -_FIRST_STEP_S, 1


def _soh_pct(trace: Records, nameplate_ah: float) -> Floats:
    return np.asarray(100 * (trace["drawable_ah"] + trace["room_ah"]) / nameplate_ah)


def _run(plan: PackPlan, hardware: Hardware, site: Site, faults: list[Fault]) -> History:
    rows = max(round(plan.days * S_PER_DAY / plan.period_s), 1)
    time_s = np.arange(rows, dtype=np.float64) * plan.period_s
    ambient_c = site.ambient_c(site.start_s + time_s)
    if plan.ambient_c is not None:
        ambient_c[:] = plan.ambient_c
    law = draw_law(plan.ageing_speed, stream(plan.seed, "ageing"))
    _set_start(plan, hardware, law, site, ambient_c[0])

    segments = draw_segments(plan, site, hardware.nameplate_ah)
    effects = physical_effects(faults, hardware, time_s)
    trace = np.empty(rows, TRACE)
    cell_v = np.empty((rows, plan.cell_count))
    probe_c = np.empty((rows, len(hardware.probe_cells)))
    parts = (hardware.pack, hardware.cells, hardware.curves, hardware.cold, hardware.probe_cells)
    history = History(time_s, ambient_c, trace, cell_v, probe_c)
    rows_per_day = round(S_PER_DAY / plan.period_s)
    for first in range(0, rows, rows_per_day):
        day = slice(first, min(first + rows_per_day, rows))
        inputs = (segments, time_s[day], ambient_c[day], effects[day])
        run_rows(*parts, *inputs, trace[day], cell_v[day], probe_c[day])
        last_soh_pct = _soh_pct(trace[day.stop - 1], hardware.nameplate_ah)
        if plan.until_end_of_life and last_soh_pct <= END_OF_LIFE_SOH_PCT:
            return history.first(day.stop)
        age_pack(hardware.pack, hardware.cells, law)
    return history


def _truth(trace: Records, hardware: Hardware) -> pd.DataFrame:
    drawable_ah, room_ah, mean_soc = trace["drawable_ah"], trace["room_ah"], trace["mean_soc"]
    soc = drawable_ah / (drawable_ah + room_ah)
    # The mean cell stands for all in the energy.
    cell_ah = trace["mean_capacity_ah"]
    empty, now, full = (
        stored_energy(hardware.curves, mean_soc + moved_ah / cell_ah)
        for moved_ah in (-drawable_ah, 0, room_ah)
    )
    return pd.DataFrame(
        {
            "soc_pct": 100 * soc.clip(0, 1),
            "soe_pct": 100 * ((now - empty) / (full - empty)).clip(0, 1),
            "soh_pct": _soh_pct(trace, hardware.nameplate_ah).clip(min=0),
            "cycle": trace["discharged_ah"] / (_CYCLE_SHARE * hardware.nameplate_ah),
            "current_a": trace["current_a"],
        }
    )


def _life_cycles(trace: Records, nameplate_ah: float) -> float | None:
    worn = _soh_pct(trace, nameplate_ah) <= END_OF_LIFE_SOH_PCT
    if worn[0] or not worn.any():
        return None
    return float(trace["discharged_ah"][worn.argmax()] / (_CYCLE_SHARE * nameplate_ah))


def _numbered(prefix: str, values: Floats) -> pd.DataFrame:
    names = [f"{prefix}{index + 1}" for index in range(values.shape[1])]
    return pd.DataFrame(values, columns=names, copy=False)


def _table(
    history: History, sensors: Sensors, faults: list[Fault], start: pd.Timestamp
) -> pd.DataFrame:
    """Read the history's values. Its arrays become the readings."""
    current_a = history.trace["current_a"].copy()
    pack_voltage_v = history.trace["pack_voltage_v"].copy()
    sensors.current_a.read(current_a)
    sensors.pack_voltage_v.read(pack_voltage_v)
    sensors.cell_v.read(history.cell_v)
    sensors.temp_c.read(history.probe_c)
    sensors.ambient_c.read(history.ambient_c)
    for fault in faults:
        if fault.kind == FaultKind.SENSOR_FAULT:
            spoil_readings(fault, history.time_s, history.cell_v)
    time_ns = start.value + np.rint(history.time_s * 1000).astype(np.int64) * (NS_PER_S // 1000)
    time = pd.DatetimeIndex(time_ns.view("datetime64[ns]"), tz="UTC")
    parts = [
        pd.DataFrame({"time": time, "current_a": current_a}),
        _numbered("cell_v_", history.cell_v),
        _numbered("temp_c_", history.probe_c),
        pd.DataFrame({"pack_voltage_v": pack_voltage_v, "ambient_c": history.ambient_c}),
    ]
    return pd.concat(parts, axis=1)


def _label(fault: Fault, hardware: Hardware, start: pd.Timestamp) -> FaultLabel:
    # A log does not say where its probes sit, unless there is one for each cell.
    probe_for_each = len(hardware.probe_cells) == len(hardware.cells)
    named = fault.kind != FaultKind.TEMPERATURE_ANOMALY or probe_for_each
    return FaultLabel(
        kind=fault.kind,
        cell=fault.cell_index + 1 if named else None,
        onset=(start + pd.Timedelta(seconds=fault.onset_s)).to_pydatetime(),
        failure=(start + pd.Timedelta(seconds=fault.failure_s)).to_pydatetime(),
        abrupt=fault.abrupt,
    )


def simulate_pack(plan: PackPlan, hardware: Hardware | None = None) -> Device:
    """A caller that draws the hardware finds in it each cell's true state at the end."""
    hardware = hardware or draw_hardware(plan)
    site = draw_site(given_or(plan.site_seed, plan.seed), plan.days)
    sensors = draw_sensors(plan, len(hardware.probe_cells))
    hardware.cells["sensor_offset_v"] = sensors.plateau_error_v
    faults = draw_faults(plan, hardware)
    history = _run(plan, hardware, site, faults)

    # A fault can take a pack below 80 %, but that is a repair and not the end of its life.
    life_cycles = None if faults else _life_cycles(history.trace, hardware.nameplate_ah)
    history = history.where(logged_rows(plan, history.time_s))
    truth = _truth(history.trace, hardware)
    truth["rul_cycles"] = (given_or(life_cycles, np.nan) - truth["cycle"]).clip(lower=0)
    start = site.midnight + pd.Timedelta(seconds=site.start_s)
    info = DeviceInfo(
        device_id=plan.device_id,
        source="simulated",
        kind="telemetry",
        capacity_ah=hardware.nameplate_ah,
        cell_count=plan.cell_count,
        duty=plan.duty if plan.profile is None else "profile",
        site=plan.site,
        split=plan.split,
        life_cycles=life_cycles,
        faults=[_label(fault, hardware, start) for fault in faults],
    )
    return Device(info, _table(history, sensors, faults, start), truth)
