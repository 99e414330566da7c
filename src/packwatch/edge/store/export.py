"""Stored samples as the table of T/JES 013 Annex A."""

import json
from collections.abc import Iterator
from contextlib import closing
from itertools import groupby, islice
from pathlib import Path

import numpy as np
import pandas as pd

from packwatch.core.errors import InputError
from packwatch.core.text import quoted
from packwatch.edge.store.database import Database
from packwatch.edge.store.recorder import READING_TYPE
from packwatch.telemetry.annex_a import write_annex_a
from packwatch.telemetry.logs import TelemetryLog, TelemetryQuality
from packwatch.telemetry.schema import Samples, numbers_after

_CHUNK_ROWS = 5000
_FLOAT32_DIGITS = 7


def _as_read(stored: np.ndarray) -> np.ndarray:
    """3.3, and not the 3.2999999523 of its float32."""
    values = stored.astype(np.float64)
    magnitude = np.floor(np.log10(np.fmax(np.abs(values), 1)))
    scale = 10 ** (_FLOAT32_DIGITS - 1 - magnitude)
    rounded: np.ndarray = np.rint(values * scale) / scale
    return rounded


def stored_frames(database: Database, device_id: str) -> Iterator[pd.DataFrame]:
    """In the telemetry format, with `remaining_ah`, `alarms` and any optional signals."""
    for layout, alike in groupby(database.samples(device_id), lambda row: row.layout):
        content = json.loads(layout)
        while rows := list(islice(alike, _CHUNK_ROWS)):
            stored = np.frombuffer(b"".join(row.readings for row in rows), READING_TYPE)
            frame = pd.DataFrame(
                _as_read(stored).reshape(len(rows), -1), columns=content["columns"]
            )
            frame.attrs["extremes_only"] = content["extremes_only"]
            yield frame.assign(
                time=pd.to_datetime([row.time_ns for row in rows], unit="ns"),
                alarms=[row.alarms for row in rows],
            )


def export_annex_a(folder: Path, device_id: str, timezone: str | None, out: Path) -> int:
    """Gives the number of rows."""
    with closing(Database(folder)) as database, database.snapshot():
        columns: dict[str, None] = {}
        alarms: list[str] = []
        remaining_ah, extremes_only = [], False
        for frame in stored_frames(database, device_id):
            columns |= dict.fromkeys(frame.columns)
            alarms += frame["alarms"].tolist()
            remaining_ah.append(frame["remaining_ah"].to_numpy(copy=True).round(2))
            extremes_only = frame.attrs["extremes_only"]
        if not alarms:
            cure = "Check the device_id"
            raise InputError(folder, f"it holds no samples of {quoted(device_id)}", cure)

        def chunks() -> Iterator[Samples]:
            for frame in stored_frames(database, device_id):
                yield Samples.from_frame(frame.reindex(columns=list(columns)))

        log = TelemetryLog(
            device_id=device_id,
            cell_numbers=numbers_after("cell_v_", columns),
            probe_numbers=numbers_after("temp_c_", columns),
            extremes_only=extremes_only,
            timezone=timezone,
            rows=len(alarms),
            chunks=chunks,
            assumptions=[],
            quality=TelemetryQuality(rows=len(alarms)),
            rejected=pd.DataFrame(),
        )
        write_annex_a(log, out, remaining_ah=np.concatenate(remaining_ah), alarms=alarms)
    return len(alarms)
