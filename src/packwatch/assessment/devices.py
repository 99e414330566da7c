"""One device's log through the monitor."""

from collections import Counter, defaultdict
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from packwatch.assessment.events import event_record, iso_time
from packwatch.assessment.states import StatesWriter, cell_states, cycle_states, telemetry_states
from packwatch.core.events import Event
from packwatch.monitor.advice import advise
from packwatch.monitor.cycle_table import follow_cycles
from packwatch.monitor.monitor import Monitor
from packwatch.prediction.bundle import Bundle
from packwatch.protection.profile import Profile
from packwatch.telemetry.cell_file import CellCurves
from packwatch.telemetry.logs import DOUBT, CycleLog, TelemetryLog
from packwatch.telemetry.pack import Chemistry
from packwatch.telemetry.schema import Pack, Samples

_WEAKEST_CELLS_SHOWN = 5
_HIGHEST_LFP_V, _SHARE_OF_ROWS_ABOVE = 3.7, 0.2
_GRADES = ("action", "soc_zone", "life_grade")
_REMAINING_LIFE = "rul_"


@dataclass(frozen=True)
class Setup:
    """What all devices of one assessment share."""

    capacity_ah: float
    chemistry: Chemistry
    profile: Profile
    bundle: Bundle | None
    assumptions: list[str]
    cells_per_module: int
    cell_curves: CellCurves | None
    end_of_life_pct: float


@dataclass(frozen=True)
class DeviceResult:
    summary: dict[str, Any]
    events: list[dict[str, Any]]


def _summary(
    log: TelemetryLog | CycleLog, setup: Setup, states: pa.Table, open_incidents: list[Event]
) -> dict[str, Any]:
    last = states.slice(len(states) - 1).to_pylist()[0]
    numbers = {name: value for name, value in last.items() if states[name].type == pa.float64()}
    return {
        "device_id": log.device_id,
        "capacity_ah": setup.capacity_ah,
        "chemistry": setup.chemistry,
        "end_of_life_pct": setup.end_of_life_pct,
        "grades": {name: last[name] for name in _GRADES if name in last},
        "latest": {k: v for k, v in numbers.items() if not k.startswith(_REMAINING_LIFE)},
        "remaining_life": {k: v for k, v in numbers.items() if k.startswith(_REMAINING_LIFE)},
        "weakest_cells": [],
        "advice": [asdict(each) for each in advise(open_incidents, last["life_grade"])],
        "assumptions": [*setup.assumptions, *log.assumptions],
        "data_quality": log.quality.model_dump(),
    }


def _limit_counts(events: list[Event]) -> dict[str, dict[str, int]]:
    """GB/T 34131 6.11.3: how often each limit was passed, by the action that it called for."""
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for event in events:
        if event.source == "threshold" and event.state == "raised":
            counts[event.kind][event.action] += 1
    return {kind: dict(by_action) for kind, by_action in counts.items()}


def _chemistry_doubts(samples: Samples, chemistry: Chemistry) -> list[str]:
    """Judged by the lowest cell, as one cell or sensor may be high through a fault."""
    above = np.fmin.reduce(samples.cell_v, axis=1) > _HIGHEST_LFP_V
    if chemistry != "lfp" or above.mean() < _SHARE_OF_ROWS_ABOVE:
        return []
    return [
        f"{DOUBT}all cells often read over {_HIGHEST_LFP_V} V, which LFP cells do not. If they are "
        'NMC, set "chemistry: nmc" in the pack description.'
    ]


def assess_telemetry(
    log: TelemetryLog,
    setup: Setup,
    writer: StatesWriter,
    cell_writer: StatesWriter,
    timezone: str | None,
    probes: list[int],
) -> DeviceResult:
    pack = Pack(
        capacity_ah=setup.capacity_ah,
        cell_numbers=log.cell_numbers,
        probe_numbers=log.probe_numbers,
        chemistry=setup.chemistry,
        extremes_only=log.extremes_only,
        cells_per_module=setup.cells_per_module,
        cell_curves=setup.cell_curves,
        end_of_life_pct=setup.end_of_life_pct,
    )
    monitor = Monitor(pack, setup.profile, setup.bundle)
    events: list[Event] = []
    for samples in log.chunks():
        update = monitor.update(samples)
        time = pa.array(samples.time_ns, pa.timestamp("ns", timezone))
        states = telemetry_states(log.device_id, time, update, log.probe_numbers, probes)
        writer.write(states)
        hourly = update.prediction.cells
        if len(hourly.time_ns) and not log.extremes_only:
            cell_writer.write(cell_states(log.device_id, hourly, log.cell_numbers, timezone))
        events += update.events
    summary = _summary(log, setup, states, monitor.arbiter.open_incidents)
    summary["assumptions"] += _chemistry_doubts(samples, setup.chemistry)
    summary["grades"] |= monitor.protection.grades()
    summary["inactive_rules"] = monitor.protection.inactive_rules()
    summary["cell_count"] = None if log.extremes_only else len(log.cell_numbers)
    summary["soh_forecast"] = monitor.predictor.soh_forecast()
    summary["weakest_cells"] = monitor.predictor.cell_table()[:_WEAKEST_CELLS_SHOWN]
    summary |= monitor.predictor.cell_states()
    summary["limit_counts"] = _limit_counts(events)
    records = [event_record(e, log.device_id, iso_time(e.time_ns, log.timezone)) for e in events]
    return DeviceResult(summary, records)


def assess_cycles(log: CycleLog, setup: Setup, writer: StatesWriter) -> DeviceResult:
    found = follow_cycles(
        log.cycles, setup.capacity_ah, setup.chemistry, setup.bundle, setup.end_of_life_pct
    )
    states = cycle_states(log.device_id, log.cycles.cycle, found.columns)
    writer.write(states)
    summary = _summary(log, setup, states, []) | {"soh_forecast": found.soh_forecast}
    return DeviceResult(summary, [event_record(e, log.device_id, None) for e in found.events])
