"""Open users' logs as devices."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

from packwatch.core.errors import InputError
from packwatch.telemetry.logs import CycleLog, CycleQuality, TelemetryLog, TelemetryQuality
from packwatch.telemetry.pack import PackDescription
from packwatch.telemetry.schema import Cycles, Samples, numbers_after

__all__ = ["CycleLog", "TelemetryLog", "open_logs"]

_CHUNK_ROWS = 50_000
_SPELLINGS = {
    r"(?:bms_)?cell_voltage_(\d+)": r"cell_v_\1",
    r"(?:bms_)?temperature_(\d+)": r"temp_c_\1",
    r"(?:bms_)?current": "current_a",
    r"(?:bms_)?state_of_charge": "bms_soc_pct",
    r"capacity": "capacity_ah",
}


def _canonical(name: str) -> str:
    for pattern, canonical in _SPELLINGS.items():
        if match := re.fullmatch(pattern, name):
            return match.expand(canonical)
    return name


def _load(source: Path | pd.DataFrame) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        frame, name = source, "pack"
    else:
        try:
            frame = pd.read_parquet(source) if source.suffix == ".parquet" else pd.read_csv(source)
        except (OSError, ValueError) as error:
            raise InputError(source, f"it cannot be read ({error})", "Check the file") from None
        name = source.stem
    frame = frame.reset_index(drop=frame.index.name is None).rename(columns=_canonical)
    return frame if "device_id" in frame else frame.assign(device_id=name)


def _log(device_id: str, frame: pd.DataFrame, sign: str | None) -> TelemetryLog | CycleLog:
    rejected = pd.DataFrame(columns=["file", "row", "reason", "text"])
    if "current_a" not in frame:
        notes = []
        if "cycle" not in frame:
            frame = frame.assign(cycle=np.arange(1, len(frame) + 1))
            notes.append("There is no cycle column, so the rows are counted from 1.")
        cycles = Cycles.from_frame(frame.sort_values("cycle"))
        first, last = int(cycles.cycle[0]), int(cycles.cycle[-1])
        quality = CycleQuality(rows=len(cycles), first_cycle=first, last_cycle=last)
        return CycleLog(device_id, cycles, notes, quality, rejected)
    cells = numbers_after("cell_v_", frame.columns)
    frame = frame.assign(time=pd.to_datetime(frame["time"])).sort_values("time")
    frame = frame.dropna(subset=["current_a", *(f"cell_v_{n}" for n in cells)], how="all")
    if sign == "discharge_positive":
        frame["current_a"] = -frame["current_a"]
    samples = Samples.from_frame(frame)
    return TelemetryLog(
        device_id,
        cells,
        numbers_after("temp_c_", frame.columns),
        False,
        None if frame["time"].dt.tz is None else "UTC",
        len(samples),
        lambda: (samples[row : row + _CHUNK_ROWS] for row in range(0, len(samples), _CHUNK_ROWS)),
        [],
        TelemetryQuality(rows=len(samples)),
        rejected,
    )


@contextmanager
def open_logs(
    sources: Sequence[Path | pd.DataFrame],
    description: PackDescription,
    *,
    skip_bad_rows: bool = False,
) -> Iterator[list[TelemetryLog | CycleLog]]:
    """Yield one log for each device, sorted by name."""
    frame = pd.concat([_load(source) for source in sources])
    devices = frame.groupby(frame["device_id"].astype(str))
    yield [_log(str(name), rows, description.current_sign) for name, rows in devices]
