"""One device's log through the monitor."""

from collections import Counter, defaultdict
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from packwatch.assessment.events import event_record, iso_time
from packwatch.assessment.parts import PartWriter
from packwatch.assessment.setup import Setup
from packwatch.assessment.states import cell_states, cycle_states, telemetry_states
from packwatch.core.events import Event
from packwatch.core.files import plain
from packwatch.core.state import State
from packwatch.monitor.advice import advise
from packwatch.monitor.cycle_table import follow_cycles
from packwatch.monitor.monitor import Monitor
from packwatch.telemetry.logs import DOUBT, CycleLog, TelemetryLog
from packwatch.telemetry.pack import Chemistry
from packwatch.telemetry.schema import Pack, Samples

_WEAKEST_CELLS_SHOWN = 5
_HIGHEST_LFP_V, _SHARE_OF_ROWS_ABOVE = 3.7, 0.2
_GRADES = ("action", "soc_zone", "life_grade")
_REMAINING_LIFE = "rul_"


@dataclass(frozen=True)
class DeviceResult:
    """Plain JSON values."""

    summary: dict[str, Any]
    events: list[dict[str, Any]]
    rejected: list[Any]  # rows of file, row, reason and text


def _summary(
    log: TelemetryLog | CycleLog, setup: Setup, states: pa.Table, open_incidents: list[Event]
) -> dict[str, Any]:
    last = states.slice(len(states) - 1).to_pylist()[0]
    numbers = {name: value for name, value in last.items() if states[name].type == pa.float64()}
    capacity_ah, assumptions = setup.nameplate(log)
    return {
        "device_id": log.device_id,
        "capacity_ah": capacity_ah,
        "chemistry": setup.description.chemistry,
        "end_of_life_pct": setup.description.end_of_life_pct,
        "grades": {name: last[name] for name in _GRADES if name in last},
        "latest": {k: v for k, v in numbers.items() if not k.startswith(_REMAINING_LIFE)},
        "remaining_life": {k: v for k, v in numbers.items() if k.startswith(_REMAINING_LIFE)},
        "weakest_cells": [],
        "advice": [asdict(each) for each in advise(open_incidents, last["life_grade"])],
        "assumptions": [*assumptions, *log.assumptions],
        "data_quality": log.quality.model_dump(),
    }


def _limit_counts(events: list[dict[str, Any]]) -> dict[str, dict[str, int]]:
    """GB/T 34131 6.11.3: how often each limit was passed, by the action that it called for."""
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for event in events:
        if event["source"] == "threshold" and event["state"] == "raised":
            counts[event["kind"]][event["action"]] += 1
    return {kind: dict(by_action) for kind, by_action in counts.items()}


def _rows_above_lfp(samples: Samples) -> int:
    """Judged by the lowest cell, as one cell or sensor may be high through a fault."""
    suspect = samples.cell_v[~(samples.cell_v[:, 0] <= _HIGHEST_LFP_V)]
    return int((np.fmin.reduce(suspect, axis=1) > _HIGHEST_LFP_V).sum())


def _chemistry_doubts(share_above: float, chemistry: Chemistry) -> list[str]:
    if chemistry != "lfp" or share_above < _SHARE_OF_ROWS_ABOVE:
        return []
    return [
        f"{DOUBT}all cells often read over {_HIGHEST_LFP_V} V, which LFP cells do not. If they are "
        'NMC, set "chemistry: nmc" in the pack description.'
    ]


def _result(
    log: TelemetryLog | CycleLog, summary: dict[str, Any], events: list[dict[str, Any]]
) -> DeviceResult:
    return DeviceResult(plain(summary), events, log.rejected.to_numpy().tolist())


class TelemetryRun:
    """Whatever it gathers from the samples belongs in `state`, for a later run to go on from."""

    def __init__(
        self,
        log: TelemetryLog,
        setup: Setup,
        states: PartWriter,
        cells: PartWriter,
        fleet_probes: list[int],
    ) -> None:
        self._log, self._setup, self.states, self.cells = log, setup, states, cells
        self._probes = sorted({*fleet_probes, *log.probe_numbers})
        pack = Pack(
            capacity_ah=setup.nameplate(log)[0],
            cell_numbers=log.cell_numbers,
            probe_numbers=log.probe_numbers,
            chemistry=setup.description.chemistry,
            extremes_only=log.extremes_only,
            cells_per_module=setup.description.cells_per_module,
            cell_curves=setup.cell_curves,
            end_of_life_pct=setup.description.end_of_life_pct,
        )
        self._monitor = Monitor(pack, setup.profile, setup.bundle)
        self._rows_above_lfp = 0
        self.events: list[dict[str, Any]] = []

    def state(self) -> State:
        return {"monitor": self._monitor.state(), "rows_above_lfp": self._rows_above_lfp}

    def restore(self, state: State, events: list[dict[str, Any]]) -> None:
        self._monitor.restore(state["monitor"])
        self._rows_above_lfp, self.events = state["rows_above_lfp"], events

    def add(self, samples: Samples) -> None:
        log, update = self._log, self._monitor.update(samples)
        name, zone = log.device_id, log.timezone
        time = pa.array(samples.time_ns, pa.timestamp("ns", zone))
        self._latest = telemetry_states(name, time, update, log.probe_numbers, self._probes)
        self.states.write(self._latest)
        hourly = update.prediction.cells
        if len(hourly.time_ns) and not log.extremes_only:
            self.cells.write(cell_states(name, hourly, log.cell_numbers, zone))
        self.events += plain(
            [event_record(e, name, iso_time(e.time_ns, zone)) for e in update.events]
        )
        self._rows_above_lfp += _rows_above_lfp(samples)

    def result(self) -> DeviceResult:
        log, monitor = self._log, self._monitor
        # A device's summary must not depend on which others are assessed with it.
        foreign = [f"temp_forecast_c_{n}" for n in self._probes if n not in log.probe_numbers]
        latest = self._latest.drop_columns(foreign)
        summary = _summary(log, self._setup, latest, monitor.arbiter.open_incidents)
        chemistry = self._setup.description.chemistry
        summary["assumptions"] += _chemistry_doubts(self._rows_above_lfp / log.rows, chemistry)
        summary["grades"] |= monitor.protection.grades()
        summary["inactive_rules"] = monitor.protection.inactive_rules()
        summary["cell_count"] = None if log.extremes_only else len(log.cell_numbers)
        summary["soh_forecast"] = monitor.predictor.soh_forecast()
        summary["weakest_cells"] = monitor.predictor.cell_table()[:_WEAKEST_CELLS_SHOWN]
        summary |= monitor.predictor.cell_states()
        summary["limit_counts"] = _limit_counts(self.events)
        return _result(log, summary, self.events)


def assess_cycles(log: CycleLog, setup: Setup, writer: PartWriter) -> DeviceResult:
    pack, capacity_ah = setup.description, setup.nameplate(log)[0]
    found = follow_cycles(
        log.cycles, capacity_ah, pack.chemistry, setup.bundle, pack.end_of_life_pct
    )
    states = cycle_states(log.device_id, log.cycles.cycle, found.columns)
    writer.write(states)
    summary = _summary(log, setup, states, []) | {"soh_forecast": found.soh_forecast}
    return _result(
        log, summary, plain([event_record(e, log.device_id, None) for e in found.events])
    )
