"""Write the storage table of T/JES 013 Annex A. `open_logs` reads it like any other log."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from packwatch.core.arrays import Floats
from packwatch.core.files import atomic_file
from packwatch.core.text import spreadsheet_text
from packwatch.telemetry.logs import TelemetryLog
from packwatch.telemetry.schema import Samples
from packwatch.telemetry.tables.format import time_zone


def _extremes(values: Floats, already_extremes: bool = False) -> list[str]:
    """The highest and the lowest of each row, as "3.35/3.3"."""
    if already_extremes:
        lowest, highest = values.T
    else:
        lowest, highest = (
            pick.reduce(values, axis=1, initial=np.nan) for pick in (np.fmin, np.fmax)
        )
    pairs = zip(highest.tolist(), lowest.tolist(), strict=True)
    return [f"{high}/{low}".replace("nan/nan", "").replace("nan", "") for high, low in pairs]


def _table(log: TelemetryLog, samples: Samples, first_row: int) -> pd.DataFrame:
    time = pd.DatetimeIndex(samples.time_ns.astype("datetime64[ns]"))
    if log.timezone:
        time = time.tz_localize("UTC").tz_convert(time_zone(log.timezone))
    current_a = samples.current_a
    modes = np.select([current_a > 0, current_a < 0, current_a == 0], ["充电", "放电", "静置"], "")
    cells = () if log.extremes_only else log.cell_numbers
    return pd.DataFrame(
        {
            "序号": first_row + 1 + np.arange(len(samples)),
            "时间(年/月/日/时/分)": time.strftime("%Y/%m/%d %H:%M"),
            "模式": modes,
            "电流(A)": current_a,
            "总电压(V)": samples.pack_voltage_v,
            "容量": np.nan,
            "告警类型": "",
            "环境温度(°C)": samples.ambient_c,
            "最高/最低单体电压": _extremes(samples.cell_v, log.extremes_only),
            "最高/最低单体温度": _extremes(samples.temp_c),
            **{f"单体电池温度{n}": samples.temp_c[:, i] for i, n in enumerate(log.probe_numbers)},
            **{f"单体电压{n}": samples.cell_v[:, i] for i, n in enumerate(cells)},
        }
    )


def write_annex_a(
    log: TelemetryLog,
    path: Path,
    *,
    remaining_ah: Floats | None = None,
    alarms: Sequence[str] | None = None,
) -> None:
    """Write CSV, stamped to the minute in the log's zone. The options have a value for each row."""
    if any(column is not None and len(column) != log.rows for column in (remaining_ah, alarms)):
        raise ValueError(f"remaining_ah and alarms need one value for each of {log.rows} rows")
    # Excel needs the byte-order mark to show Chinese headers.
    with atomic_file(path) as scratch, scratch.open("w", encoding="utf-8-sig", newline="") as file:
        done = 0
        for samples in log.chunks():
            table, rows = _table(log, samples, done), slice(done, done + len(samples))
            if remaining_ah is not None:
                table["容量"] = remaining_ah[rows]
            if alarms is not None:
                table["告警类型"] = [spreadsheet_text(alarm) for alarm in alarms[rows]]
            table.to_csv(file, header=done == 0, index=False, lineterminator="\r\n")
            done += len(samples)
