"""Store users' logs in our own format, with their quality report and rejected rows."""

import re
import shutil
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from packwatch.core.arrays import Floats
from packwatch.core.errors import InputError
from packwatch.core.files import write_json
from packwatch.core.locations import Location, PathText, staged_at, unique_name
from packwatch.core.parallel import spread
from packwatch.core.parquet import join_parts
from packwatch.core.settings import Record, load_record
from packwatch.core.text import spreadsheet_text
from packwatch.telemetry.ahead import one_ahead
from packwatch.telemetry.annex_a import write_annex_a
from packwatch.telemetry.file_reading import Reader
from packwatch.telemetry.fleet import DeviceRows, Given, read_fleet
from packwatch.telemetry.intake import Failure
from packwatch.telemetry.logs import CycleLog, CycleQuality, TelemetryLog, TelemetryQuality
from packwatch.telemetry.pack import PackDescription
from packwatch.telemetry.schema import OPTIONAL_SIGNALS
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
    failed: list[Failure] = []


@dataclass(frozen=True)
class _Ingested:
    """One device, as a worker leaves it."""

    report: DeviceReport
    rejected: pd.DataFrame
    cycles: pd.DataFrame | None = None
    columns: frozenset[str] = frozenset()
    part: Location | None = None
    annex: Location | None = None


def ingest(
    sources: Sequence[Given],
    description: PackDescription,
    out: PathText,
    *,
    skip_bad_rows: bool = False,
    annex_a: bool = False,
    scheduler: str | None = None,
) -> IngestReport:
    """Write all the files or none. Other files in `out` are left alone."""
    target = Location.of(out)
    inputs = {Location.of(it).identity for it in sources if not isinstance(it, pd.DataFrame)}
    earlier = _earlier_files(target)
    for output in (target / name for name in (*_FILES, *earlier)):
        if output.identity in inputs:
            cause = "the output would replace this input"
            raise InputError(output.place, cause, "Name another folder")
    with staged_at(target, earlier) as folder, spread(scheduler, target) as workers:
        reader = Reader(description, skip_bad_rows, workers.scratch())
        fleet = read_fleet(sources, reader, workers)
        fleet.keep_one_zone()
        devices = fleet.devices
        outcomes = workers.attempt_each(
            partial(_ingest_device, fleet.columns, annex_a),
            devices,
            [device.place for device in devices],
            size_bytes=sum(share.size_bytes for device in devices for share in device.shares),
        )
        done = fleet.take(devices, outcomes)
        fleet.require_a_device()
        if telemetry := [device for device in fleet.devices if device.kind != "cycles"]:
            columns = {name for each in done.values() for name in each.columns}
            parts = [each.part for each in done.values() if each.part]
            schema = _schema(columns, telemetry[0].timezone)
            join_parts(parts, folder / TELEMETRY_FILE, schema, _open_writer)
        elif annex_a:
            raise InputError("--annex-a", "the input has no telemetry", "Leave the option out")
        if cycles := {name: each.cycles for name, each in done.items() if each.cycles is not None}:
            _write_cycles(cycles, folder / CYCLES_FILE)
        _write_rejected(
            {name: each.rejected for name, each in done.items()}, folder / REJECTED_FILE
        )
        annexes = _fetch_annexes(done, folder)
        reports = [
            each.report.model_copy(update={"annex_a_file": annexes.get(name)})
            for name, each in done.items()
        ]
        report = IngestReport(devices=reports, failed=fleet.failures)
        write_json(folder / QUALITY_FILE, report.model_dump())
    return report


def _ingest_device(fleet_columns: set[str], annex_a: bool, device: DeviceRows) -> _Ingested:
    with device.log() as log:
        report = DeviceReport(
            device_id=log.device_id,
            file=CYCLES_FILE if isinstance(log, CycleLog) else TELEMETRY_FILE,
            assumptions=[*log.assumptions, *device.notes],
            quality=log.quality,
        )
        if isinstance(log, CycleLog):
            return _Ingested(report, log.rejected, cycles=log.cycles.to_frame())
        columns = frozenset([*_cell_names(log), *_probe_names(log), *log.signals])
        part, annex = (device.reader.folder / unique_name() for _ in range(2))
        # In the schema that the whole table will most likely have, the part need only be copied.
        others = fleet_columns - {"cell_v_1", "cell_v_2"} if log.extremes_only else fleet_columns
        with part.writing() as path:
            _write_telemetry(log, _schema(columns | others, log.timezone), path)
        if annex_a:
            with annex.writing() as path:
                _write_annex(log, device.reader.description, path)
        return _Ingested(report, log.rejected, None, columns, part, annex if annex_a else None)


def _earlier_files(out: Location) -> set[str]:
    """The tables that an earlier ingest says it wrote there."""
    with suppress(InputError), (out / QUALITY_FILE).local_file() as path:
        earlier = load_record(IngestReport, path, "")
        names = {name or "" for each in earlier.devices for name in (each.file, each.annex_a_file)}
        return {name for name in names if name in _FILES or _ANNEX_A_FILE.fullmatch(name)}
    return set()


def _write_annex(log: TelemetryLog, description: PackDescription, path: Path) -> None:
    soc_pct = np.concatenate([samples.bms_soc_pct for samples in log.chunks()])
    remaining_ah = np.round(soc_pct / 100 * (description.capacity_ah or np.nan), 3)
    write_annex_a(log, path, remaining_ah=remaining_ah)


def _fetch_annexes(done: dict[str, _Ingested], folder: Path) -> dict[str, str]:
    """The table has no column for the device, so each gets a file. Gives their names."""
    names = {}
    annexes = {device_id: each.annex for device_id, each in done.items() if each.annex}
    for number, (device_id, annex) in enumerate(annexes.items(), start=1):
        label = re.sub(r"[^\w-]", "_", device_id)[:40]
        names[device_id] = name = f"annex-a-{number}-{label}.csv"
        with annex.local_file() as path:
            shutil.move(path, folder / name)
    return names


def _cell_names(log: TelemetryLog) -> list[str]:
    if log.extremes_only:
        return ["cell_v_min", "cell_v_max"]
    return [f"cell_v_{number}" for number in log.cell_numbers]


def _probe_names(log: TelemetryLog) -> list[str]:
    return [f"temp_c_{number}" for number in log.probe_numbers]


def _schema(columns: Collection[str], timezone: str | None) -> pa.Schema:
    series = [
        name
        for prefix in ("cell_v_", "temp_c_")
        for name in sorted(columns, key=lambda name: (len(name), name))
        if name.startswith(prefix)
    ]
    signals = sorted({*columns} & {*OPTIONAL_SIGNALS})
    fields = [("time", pa.timestamp("ns", timezone)), ("device_id", pa.string())]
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


def _row_groups(log: TelemetryLog, schema: pa.Schema) -> Iterator[pa.Table]:
    waiting = []
    for batch in _batches(log, schema):
        waiting.append(batch)
        if sum(map(len, waiting)) * len(schema) >= _ROW_GROUP_VALUES:
            yield pa.Table.from_batches(waiting)
            waiting = []
    if waiting:
        yield pa.Table.from_batches(waiting)


def _open_writer(file: IO[bytes], schema: pa.Schema) -> parquet.ParquetWriter:
    return parquet.ParquetWriter(
        file,
        schema,
        use_dictionary=[name for name in schema.names if name != "time"],
        column_encoding={"time": "DELTA_BINARY_PACKED"},
        write_statistics=["time", "device_id"],
        write_page_index=False,
    )


def _write_telemetry(log: TelemetryLog, schema: pa.Schema, path: Path) -> None:
    with (
        path.open("wb") as file,
        _open_writer(file, schema) as writer,
        one_ahead(_row_groups(log, schema)) as row_groups,
    ):
        for row_group in row_groups:
            writer.write_table(row_group)


def _write_cycles(frames: dict[str, pd.DataFrame], path: Path) -> None:
    frame = pd.concat(frames, names=["device_id"]).reset_index("device_id")
    table = pa.Table.from_pandas(frame, preserve_index=False)
    with path.open("wb") as file:
        parquet.write_table(table.replace_schema_metadata(_METADATA), file)


def _write_rejected(frames: dict[str, pd.DataFrame], path: Path) -> None:
    frame = pd.concat(frames, names=["device_id"]).reset_index("device_id")
    for name in ("device_id", "file", "reason", "text"):
        frame[name] = frame[name].map(spreadsheet_text)
    frame.to_csv(path, index=False, encoding="utf-8-sig", errors="replace", lineterminator="\r\n")
