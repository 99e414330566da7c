"""A whole assessment: logs in, the output folder written whole or not at all."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from packwatch.assessment.description import PathText, describe_pack
from packwatch.assessment.devices import DeviceResult, Setup, assess_cycles, assess_telemetry
from packwatch.assessment.states import StatesWriter
from packwatch.core.errors import InputError
from packwatch.core.files import plain, staged_files, write_json, write_text
from packwatch.core.progress import with_progress
from packwatch.prediction.bundle import Bundle
from packwatch.protection.profile import load_profile
from packwatch.telemetry.cell_file import load_cell_curves
from packwatch.telemetry.logs import CycleLog, TelemetryLog
from packwatch.telemetry.pack import PackDescription
from packwatch.telemetry.reading import open_logs

STATES_NAME = "states.parquet"
CELLS_NAME = "cells.parquet"
EVENTS_NAME = "events.jsonl"
SUMMARY_NAME = "summary.json"
REPORT_NAME = "report.html"
REJECTED_NAME = "rejected.parquet"

_LIKE_NAMEPLATE_SHARES = (0.5, 1.25)
_GIVE_CAPACITY = "Pass --capacity-ah, or a --pack file with capacity_ah"


def _check_assumed_nameplate(log: CycleLog, nameplate_ah: float) -> None:
    measured_ah = log.cycles.capacity_ah[log.cycles.capacity_ah > 0]
    lowest, highest = _LIKE_NAMEPLATE_SHARES
    if len(measured_ah) and not lowest <= np.median(measured_ah) / nameplate_ah <= highest:
        cause = (
            f"its nameplate capacity is not given, and its capacities of about"
            f" {np.median(measured_ah):.4g} Ah are unlike the bundle's {nameplate_ah:g} Ah cells"
        )
        raise InputError(f'device "{log.device_id}"', cause, _GIVE_CAPACITY)


def _capacity(
    description: PackDescription, bundle: Bundle | None, logs: Sequence[TelemetryLog | CycleLog]
) -> tuple[float, list[str]]:
    if description.capacity_ah is not None:
        return description.capacity_ah, []
    nameplate_ah = bundle.manifest.nameplate_ah if bundle else None
    if nameplate_ah is None or isinstance(logs[0], TelemetryLog):
        cause = "its nameplate capacity is not given"
        raise InputError(f'device "{logs[0].device_id}"', cause, _GIVE_CAPACITY)
    for log in logs:
        if isinstance(log, CycleLog):
            _check_assumed_nameplate(log, nameplate_ah)
    note = f"The nameplate is taken to be {nameplate_ah:g} Ah, that of the bundle's training cells."
    return nameplate_ah, [note]


def _shared_timezone(logs: list[TelemetryLog]) -> str | None:
    zones = {log.timezone for log in logs}
    if len(zones) > 1 and None in zones:
        naive = next(log.device_id for log in logs if log.timezone is None)
        cause = "its times have no zone, while those of other devices do"
        raise InputError(f'device "{naive}"', cause, "Set timezone in the pack description")
    return zones.pop() if len(zones) == 1 else "UTC"


def _assess_all(
    logs: Sequence[TelemetryLog | CycleLog],
    setup: Setup,
    writer: StatesWriter,
    cell_writer: StatesWriter,
    progress: bool,
) -> list[DeviceResult]:
    telemetry = [log for log in logs if isinstance(log, TelemetryLog)]
    if 0 < len(telemetry) < len(logs):
        table = next(log.device_id for log in logs if isinstance(log, CycleLog))
        cause = f'it is a cycle table, while "{telemetry[0].device_id}" is telemetry'
        raise InputError(f'device "{table}"', cause, "Assess the two kinds apart")
    timezone = _shared_timezone(telemetry)
    probes = sorted({probe for log in telemetry for probe in log.probe_numbers})
    return [
        assess_telemetry(log, setup, writer, cell_writer, timezone, probes)
        if isinstance(log, TelemetryLog)
        else assess_cycles(log, setup, writer)
        for log in (with_progress(logs, "Assessing", len(logs)) if progress else logs)
    ]


def _refuse_to_overwrite(sources: Sequence[Path | pd.DataFrame], out: Path) -> None:
    names = (STATES_NAME, CELLS_NAME, EVENTS_NAME, REJECTED_NAME)
    outputs = {(out / name).resolve() for name in names}
    for source in sources:
        if isinstance(source, Path) and source.resolve() in outputs:
            raise InputError(source, "the results would overwrite it", "Choose another --out")


def write_assessment(
    sources: Sequence[Path | pd.DataFrame],
    out: Path,
    *,
    pack: PathText | Mapping[str, Any] | None,
    capacity_ah: float | None,
    model: Path | None,
    report: bool,
    skip_bad_rows: bool,
    progress: bool = False,
) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """Gives the summary and the events as well."""
    description, place = describe_pack(pack, capacity_ah)
    folder = Path() if pack is None or isinstance(pack, Mapping) else Path(pack).parent
    place = f"{place}, protection"
    profile = load_profile(description.chemistry, description.protection, place, folder)
    cell_file = description.cell_model
    curves = load_cell_curves(folder / cell_file, description.chemistry) if cell_file else None
    _refuse_to_overwrite(sources, out)
    stale = (CELLS_NAME, REPORT_NAME, REJECTED_NAME) if (out / STATES_NAME).exists() else ()
    bundle = Bundle.load(model) if model else None
    with (
        open_logs(sources, description, skip_bad_rows=skip_bad_rows) as logs,
        staged_files(out, stale) as scratch,
    ):
        nameplate_ah, assumptions = _capacity(description, bundle, logs)
        setup = Setup(
            nameplate_ah,
            description.chemistry,
            profile,
            bundle,
            assumptions,
            description.cells_per_module,
            curves,
            description.end_of_life_pct,
        )
        with (
            StatesWriter(scratch / STATES_NAME) as writer,
            StatesWriter(scratch / CELLS_NAME) as cell_writer,
        ):
            results = _assess_all(logs, setup, writer, cell_writer, progress)
        events = plain([event for result in results for event in result.events])
        summary = plain(
            {
                "format_version": 1,
                "bundle": bundle.manifest.number if bundle else None,
                "devices": [result.summary for result in results],
            }
        )
        lines = (json.dumps(event, ensure_ascii=False) + "\n" for event in events)
        write_text(scratch / EVENTS_NAME, "".join(lines))
        write_json(scratch / SUMMARY_NAME, summary)
        if rejected := [log.rejected for log in logs if len(log.rejected)]:
            pd.concat(rejected).to_parquet(scratch / REJECTED_NAME, index=False)
        if report:
            from packwatch.report.assessment import assessment_page

            write_text(
                scratch / REPORT_NAME, assessment_page(summary, events, scratch / STATES_NAME)
            )
    return summary, events
