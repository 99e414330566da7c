"""What the readers give, as a device of a dataset."""

from typing import Any

import numpy as np
import pandas as pd

from packwatch.datasets.device import Device, DeviceInfo
from packwatch.telemetry.logs import CycleLog, TelemetryLog
from packwatch.telemetry.pack import PackDescription
from packwatch.telemetry.schema import Samples

_OPTIONAL = ("pack_voltage_v", "ambient_c", "bms_soc_pct")
_DESCRIBED = {"capacity_ah", "chemistry", "protection", "cells_per_module", "end_of_life_pct"}


def _rows(log: TelemetryLog, samples: Samples) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "time": pd.to_datetime(samples.time_ns, unit="ns", utc=log.timezone is not None),
            "current_a": samples.current_a,
            **{f"cell_v_{n}": samples.cell_v[:, i] for i, n in enumerate(log.cell_numbers)},
            **{f"temp_c_{n}": samples.temp_c[:, i] for i, n in enumerate(log.probe_numbers)},
            **{name: getattr(samples, name) for name in _OPTIONAL},
            **samples.signals,
        }
    )


def _telemetry_table(log: TelemetryLog) -> pd.DataFrame:
    table = pd.concat([_rows(log, samples) for samples in log.chunks()], ignore_index=True)
    return table.drop(columns=[name for name in _OPTIONAL if table[name].isna().all()])


def _cells_in_series(table: pd.DataFrame) -> int:
    """Of a log with extremes only. Without a pack voltage, just the two are known to exist."""
    if "pack_voltage_v" not in table:
        return 2
    counts = (2 * table["pack_voltage_v"] / (table["cell_v_1"] + table["cell_v_2"])).to_numpy()
    counts = counts[np.isfinite(counts)]
    return max(round(float(np.median(counts))), 2) if len(counts) else 2


def device_from_log(
    log: TelemetryLog | CycleLog, description: PackDescription, **known: Any
) -> Device:
    """`known` holds the fields of `DeviceInfo` that no log shows. The truth is left empty."""
    shown: dict[str, Any]
    if isinstance(log, CycleLog):
        table, shown = log.cycles.to_frame(), {"kind": "cycles", "cell_count": 1}
    else:
        table = _telemetry_table(log)
        shown = {
            "kind": "telemetry",
            "cell_count": _cells_in_series(table) if log.extremes_only else len(log.cell_numbers),
            "extremes_only": log.extremes_only,
        }
    described = description.model_dump(include=_DESCRIBED)
    return Device(
        DeviceInfo.model_validate({"device_id": log.device_id} | described | shown | known),
        table,
        truth=pd.DataFrame({"soh_pct": np.full(len(table), np.nan)}),
        notes=list(log.assumptions),
        rejected_rows=log.quality.rejected_rows,
        invalid_values=sum(log.quality.invalid_values.values()),
    )
