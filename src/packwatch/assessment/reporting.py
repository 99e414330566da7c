"""report.html, for whose plots the workers read the logs of troubled packs a second time."""

from functools import partial
from pathlib import Path
from typing import Any

from packwatch.assessment.jobs import Assessed
from packwatch.assessment.outputs import REPORT_NAME, STATES_NAME
from packwatch.core.files import write_text
from packwatch.core.language import Language
from packwatch.core.parallel import Workers
from packwatch.report.assessment.page import assessment_page
from packwatch.report.assessment.readings import Trace, Window, read_traces
from packwatch.telemetry.fleet import DeviceRows, Fleet
from packwatch.telemetry.logs import TelemetryLog


def _traces_of(job: tuple[DeviceRows, list[Window]]) -> dict[Window, Trace]:
    device, windows = job
    with device.log() as log:
        return read_traces(log, windows) if isinstance(log, TelemetryLog) else {}


def _traces(
    fleet: Fleet, done: dict[str, Assessed], workers: Workers, windows: dict[str, list[Window]]
) -> dict[str, dict[Window, Trace]]:
    """A log that cannot be read again costs its plots, not the report."""
    devices = [it for it in fleet.devices if windows.get(it.device_id) and not it.at_hand]
    outcomes = workers.attempt_each(
        _traces_of,
        [(device, windows[device.device_id]) for device in devices],
        [device.place for device in devices],
    )
    pairs = zip(devices, outcomes, strict=True)
    read = {device.device_id: traces for device, traces in pairs if isinstance(traces, dict)}
    return {name: each.traces for name, each in done.items()} | read


def write_report(
    summary: dict[str, Any],
    events: list[dict[str, Any]],
    folder: Path,
    fleet: Fleet,
    done: dict[str, Assessed],
    workers: Workers,
    lang: Language,
) -> None:
    read = partial(_traces, fleet, done, workers)
    page = assessment_page(summary, events, folder / STATES_NAME, read, lang)
    write_text(folder / REPORT_NAME, page)
