"""One test device run through the monitor with the saved bundle."""

import time
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from packwatch.core.arrays import NS_PER_H, Floats, Ints
from packwatch.core.events import Event
from packwatch.datasets.device import Device
from packwatch.datasets.replay import in_chunks, pack_of, profile_of
from packwatch.monitor.cycle_table import follow_cycles
from packwatch.monitor.monitor import Monitor, Update
from packwatch.prediction.bundle import Bundle
from packwatch.telemetry.schema import Cycles, Samples

# The last steps of each log are fed one sample at a time, as on a gateway, and timed.
_TIMED_STEPS = 12


@dataclass(frozen=True)
class TelemetryRun:
    device: Device
    samples: Samples
    states: pd.DataFrame
    temp_forecast_c: Floats
    events: list[Event]
    solo_events: dict[str, list[Event]]  # what each detector would have raised alone
    step_rows: Ints  # at which the detectors ran
    failed_rows: Ints  # those at which a model failed
    latency_ms: Floats

    @property
    def in_scope(self) -> bool:
        return not any(event.kind == "out_of_scope" for event in self.events)


@dataclass(frozen=True)
class CycleRun:
    device: Device
    states: pd.DataFrame
    in_scope: bool = True


def _timed_rows(time_ns: Ints) -> Ints:
    """The detectors run at the first sample of each clock hour."""
    steps = np.flatnonzero(np.diff(time_ns // NS_PER_H)) + 1
    return steps[-_TIMED_STEPS:]


def run_telemetry(device: Device, bundle: Bundle) -> TelemetryRun:
    samples = Samples.from_frame(device.table)
    monitor = Monitor(pack_of(device), profile_of(device), bundle)
    updates: list[Update] = []
    latency_ms = []
    done = 0
    for row in _timed_rows(samples.time_ns):
        updates += [monitor.update(chunk) for chunk in in_chunks(samples[done:row])]
        started_s = time.perf_counter()
        updates.append(monitor.update(samples[row : row + 1]))
        latency_ms.append(1000 * (time.perf_counter() - started_s))
        done = row + 1
    updates += [monitor.update(chunk) for chunk in in_chunks(samples[done:])]
    predictions = [update.prediction for update in updates]
    starts = np.cumsum([0, *(len(update.action) for update in updates[:-1])])
    findings = [(start, each.faults) for start, each in zip(starts, predictions, strict=True)]
    return TelemetryRun(
        device=device,
        samples=samples,
        states=pd.DataFrame(
            {
                name: np.concatenate([prediction.columns[name] for prediction in predictions])
                for name in predictions[0].columns
            }
        ),
        temp_forecast_c=np.concatenate([prediction.temp_forecast_c for prediction in predictions]),
        events=[event for update in updates for event in update.events],
        solo_events={
            detector: [event for _, faults in findings for event in faults.solo_events[detector]]
            for detector in predictions[0].faults.solo_events
        },
        step_rows=np.concatenate([start + faults.step_rows for start, faults in findings]),
        failed_rows=np.concatenate([start + faults.failed_rows for start, faults in findings]),
        latency_ms=np.array(latency_ms),
    )


def run_cycles(device: Device, bundle: Bundle) -> CycleRun:
    def track(cycles: Cycles) -> pd.DataFrame:
        info = device.info
        found = follow_cycles(
            cycles, info.capacity_ah, info.chemistry, bundle, info.end_of_life_pct
        )
        return pd.DataFrame(found.columns)

    cycles = Cycles.from_frame(device.table)
    states = track(cycles)
    # Capacity is the label of SOH, so SOH comes from a second pass that sees only the first one.
    measured = np.isfinite(cycles.capacity_ah)
    first_only = np.where(measured.cumsum() == 1, cycles.capacity_ah, np.nan)
    blind = track(replace(cycles, capacity_ah=first_only))
    for name in ("soh_pct", "soh_low_pct", "soh_high_pct"):
        states[name] = blind[name]
    info = device.info
    objection = bundle.manifest.scope.objection(info.chemistry, info.capacity_ah, cell_count=None)
    return CycleRun(device, states, in_scope=objection is None)
