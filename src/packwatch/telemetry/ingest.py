"""Store users' logs in our own format, with their quality report and rejected rows."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from packwatch.core.arrays import Floats
from packwatch.core.errors import InputError
from packwatch.core.files import staged_files, write_json
from packwatch.core.settings import Record, load_record
from packwatch.core.text import spreadsheet_text
from packwatch.telemetry.ahead import one_ahead
from packwatch.telemetry.annex_a import write_annex_a
from packwatch.telemetry.logs import CycleLog, CycleQuality, TelemetryLog, TelemetryQuality
from packwatch.telemetry.pack import PackDescription
from packwatch.telemetry.reading import open_logs
from packwatch.telemetry.tables.columnar import FORMAT_KEY, FORMAT_VERSION

TELEMETRY_FILE, CYCLES_FILE = "telemetry.parquet", "cycles.parquet"
QUALITY_FILE, REJECTED_FILE = "quality.json", "rejected.csv"
_FILES = (TELEMETRY_FILE, CYCLES_FILE, QUALITY_FILE, REJECTED_FILE)
_ANNEX_A_FILE = re.compile(r"annex-a-\d+-[\w-]*\.csv")
_METADATA = {FORMAT_KEY: str(FORMAT_VERSION)}
_OPTIONAL = ("pack_voltage_v", "ambient_c", "bms_soc_pct")
_ROW_GROUP_VALUES = 4_000_000


class DeviceReport(Record):
    device_id: str
    file: str
    annex_a_file: str | None = None
    assumptions: list[str]
    quality: CycleQuality | TelemetryQuality


class IngestReport(Record):
    format_version: int = 1
    devices: list[DeviceReport]


def ingest(
    sources: Sequence[Path | pd.DataFrame],
    description: PackDescription,
    out: Path,
    *,
    skip_bad_rows: bool = False,
    annex_a: bool = False,
) -> IngestReport:
    """Write all the files or none. Other files in `out` are left alone."""
    inputs = {Path(source).resolve() for source in sources if not isinstance(source, pd.DataFrame)}
    earlier = _earlier_files(out)
    for name in (*_FILES, *earlier):
        if (out / name).resolve() in inputs:
            raise InputError(
                out / name, "the output would replace this input", "Name another folder"
            )
    with (
        staged_files(out, earlier) as folder,
        open_logs(sources, description, skip_bad_rows=skip_bad_rows) as logs,
    ):
        if telemetry := [log for log in logs if isinstance(log, TelemetryLog)]:
            _write_telemetry(telemetry, folder / TELEMETRY_FILE)
        if cycles := [log for log in logs if isinstance(log, CycleLog)]:
            _write_cycles(cycles, folder / CYCLES_FILE)
        _write_rejected(logs, folder / REJECTED_FILE)
        annexes = _write_annexes(telemetry, description, folder) if annex_a else {}
        devices = [
            DeviceReport(
                device_id=log.device_id,
                file=CYCLES_FILE if isinstance(log, CycleLog) else TELEMETRY_FILE,
                annex_a_file=annexes.get(log.device_id),
                assumptions=log.assumptions,
                quality=log.quality,
            )
            for log in logs
        ]
        report = IngestReport(devices=devices)
        write_json(folder / QUALITY_FILE, report.model_dump())
    return report


def _earlier_files(out: Path) -> set[str]:
    """The tables that an earlier ingest says it wrote there."""
    with suppress(InputError):
        earlier = load_record(IngestReport, out / QUALITY_FILE, "")
        names = {name or "" for each in earlier.devices for name in (each.file, each.annex_a_file)}
        return {name for name in names if name in _FILES or _ANNEX_A_FILE.fullmatch(name)}
    return set()


def _write_annexes(
    logs: list[TelemetryLog], description: PackDescription, folder: Path
) -> dict[str, str]:
    """The table has no column for the device, so each gets a file. Gives their names."""
    if not logs:
        raise InputError("--annex-a", "the input has no telemetry", "Leave the option out")
    names = {}
    for number, log in enumerate(logs, start=1):
        label = re.sub(r"[^\w-]", "_", log.device_id)[:40]
        names[log.device_id] = name = f"annex-a-{number}-{label}.csv"
        soc_pct = np.concatenate([samples.bms_soc_pct for samples in log.chunks()])
        remaining_ah = np.round(soc_pct / 100 * (description.capacity_ah or np.nan), 3)
        write_annex_a(log, folder / name, remaining_ah=remaining_ah)
    return names


def _cell_names(log: TelemetryLog) -> list[str]:
    if log.extremes_only:
        return ["cell_v_min", "cell_v_max"]
    return [f"cell_v_{number}" for number in log.cell_numbers]


def _probe_names(log: TelemetryLog) -> list[str]:
    return [f"temp_c_{number}" for number in log.probe_numbers]


def _schema(logs: list[TelemetryLog]) -> pa.Schema:
    zones = {log.timezone for log in logs}
    if len(zones) > 1:
        cause = "some give a time zone and some do not, so they cannot share a table"
        raise InputError("the logs", cause, 'Set "timezone" in the pack description')
    series = [
        name
        for names in (_cell_names, _probe_names)
        for name in sorted(
            {name for log in logs for name in names(log)}, key=lambda name: (len(name), name)
        )
    ]
    signals = sorted({name for log in logs for name in log.signals})
    fields = [("time", pa.timestamp("ns", zones.pop())), ("device_id", pa.string())]
    fields += [(name, pa.float64()) for name in ("current_a", *series, *_OPTIONAL, *signals)]
    return pa.schema(fields, _METADATA)


def _arrays(names: Sequence[str], values: Floats) -> Iterator[tuple[str, pa.Array]]:
    """From rows by columns. One array is made and sliced, as a rack has hundreds of columns."""
    flat = np.ascontiguousarray(values.T).reshape(-1)
    whole = pa.array(flat, from_pandas=bool(np.isnan(flat.min(initial=0))))
    for position, name in enumerate(names):
        yield name, whole.slice(position * len(values), len(values))


def _batches(log: TelemetryLog, schema: pa.Schema) -> Iterator[pa.RecordBatch]:
    names = schema.names
    for samples in log.chunks():
        arrays = dict(_arrays(_cell_names(log), samples.cell_v))
        arrays.update(_arrays(_probe_names(log), samples.temp_c))
        for name in ("current_a", *_OPTIONAL):
            arrays[name] = pa.array(getattr(samples, name), from_pandas=True)
        arrays |= {name: pa.array(each, from_pandas=True) for name, each in samples.signals.items()}
        arrays["time"] = pa.array(samples.time_ns, schema.field("time").type)
        arrays["device_id"] = pa.repeat(log.device_id, len(samples))
        absent = pa.nulls(len(samples), pa.float64())
        yield pa.record_batch([arrays.get(name, absent) for name in names], schema=schema)


def _row_groups(logs: list[TelemetryLog], schema: pa.Schema) -> Iterator[pa.Table]:
    waiting = []
    for batch in (batch for log in logs for batch in _batches(log, schema)):
        waiting.append(batch)
        if sum(map(len, waiting)) * len(schema) >= _ROW_GROUP_VALUES:
            yield pa.Table.from_batches(waiting)
            waiting = []
    if waiting:
        yield pa.Table.from_batches(waiting)


def _write_telemetry(logs: list[TelemetryLog], path: Path) -> None:
    from pyarrow import parquet

    schema = _schema(logs)
    repeating = [name for name in schema.names if name != "time"]
    with (
        path.open("wb") as file,
        parquet.ParquetWriter(
            file,
            schema,
            use_dictionary=repeating,
            column_encoding={"time": "DELTA_BINARY_PACKED"},
            write_statistics=["time", "device_id"],
        ) as writer,
        one_ahead(_row_groups(logs, schema)) as row_groups,
    ):
        for row_group in row_groups:
            writer.write_table(row_group)


def _write_cycles(logs: list[CycleLog], path: Path) -> None:
    from pyarrow import parquet

    frames = {log.device_id: log.cycles.to_frame() for log in logs}
    frame = pd.concat(frames, names=["device_id"]).reset_index("device_id")
    table = pa.Table.from_pandas(frame, preserve_index=False)
    with path.open("wb") as file:
        parquet.write_table(table.replace_schema_metadata(_METADATA), file)


def _write_rejected(logs: list[TelemetryLog | CycleLog], path: Path) -> None:
    frames = {log.device_id: log.rejected for log in logs}
    frame = pd.concat(frames, names=["device_id"]).reset_index("device_id")
    for name in ("device_id", "file", "reason", "text"):
        frame[name] = frame[name].map(spreadsheet_text)
    frame.to_csv(path, index=False, encoding="utf-8-sig", errors="replace", lineterminator="\r\n")
