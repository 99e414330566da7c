"""The sampling conditions and the quality of a dataset's device (T/JES 013 6.7.2.2 d)."""

import numpy as np
import pandas as pd

from packwatch.core.arrays import NS_PER_S, Bools, Ints
from packwatch.core.settings import Record
from packwatch.datasets.device import Device
from packwatch.telemetry.quality import longest_step_s


class DeviceQuality(Record):
    # Of the rows that were read, those kept that have a current and at least half of the cells.
    # A cycle table's row needs one value.
    usable_rows_pct: float
    missing_values_pct: float
    rejected_rows: int = 0
    invalid_values: int = 0
    truths: list[str] = []  # the quantities that are known in some row
    # Telemetry only.
    start: str | None = None
    end: str | None = None
    period_s: float | None = None
    gaps: int = 0
    coverage_pct: float | None = None
    probes: int = 0


def times_ns(table: pd.DataFrame) -> Ints:
    return np.asarray(table["time"].dt.as_unit("ns").astype("int64"))


def gaps_in(steps_ns: Ints) -> Bools:
    period_s = float(np.median(steps_ns)) / NS_PER_S if len(steps_ns) else 0.0
    return steps_ns > longest_step_s(period_s) * NS_PER_S


def _sampling(table: pd.DataFrame) -> dict[str, object]:
    steps_ns = np.diff(times_ns(table))
    if not len(steps_ns):
        return {}
    is_gap = gaps_in(steps_ns)
    return {
        "start": table["time"].iloc[0].isoformat(),
        "end": table["time"].iloc[-1].isoformat(),
        "period_s": round(float(np.median(steps_ns)) / NS_PER_S, 3),
        "gaps": int(is_gap.sum()),
        "coverage_pct": round(100 * float(steps_ns[~is_gap].sum() / steps_ns.sum()), 2),
        "probes": sum(name.startswith("temp_c_") for name in table.columns),
    }


def quality_of(device: Device) -> DeviceQuality:
    is_telemetry = device.info.kind == "telemetry"
    known = device.table.notna().drop(columns="time" if is_telemetry else "cycle")
    if is_telemetry:
        cells = known.filter(regex=r"^cell_v_").to_numpy()
        usable = known["current_a"].to_numpy() & (2 * cells.sum(axis=1) >= cells.shape[1])
    else:
        usable = known.to_numpy().any(axis=1)
    truths = device.truth.notna().any().drop("cycle", errors="ignore")
    return DeviceQuality.model_validate(
        {
            "usable_rows_pct": round(100 * usable.sum() / (len(usable) + device.rejected_rows), 2),
            "missing_values_pct": round(100 * (1 - known.to_numpy().mean()), 2),
            "rejected_rows": device.rejected_rows,
            "invalid_values": device.invalid_values,
            "truths": list(truths.index[truths]),
            **(_sampling(device.table) if is_telemetry else {}),
        }
    )
