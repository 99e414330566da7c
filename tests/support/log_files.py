"""A small synthetic log, and ways to write it and read it back."""

import numpy as np
import pandas as pd

from packwatch.telemetry.pack import PackDescription
from packwatch.telemetry.reading import open_logs

CELLS = ["cell_v_1", "cell_v_2", "cell_v_3", "cell_v_4"]
PROBES = ["temp_c_1", "temp_c_2"]


def clean_log(rows=240, start="2024-03-14 10:00", period_s=10):
    """Four cells whose voltages follow a stepping current."""
    random = np.random.default_rng(1)
    current_a = np.repeat(random.uniform(-60, 60, rows // 7 + 1), 7)[:rows].round(1)
    cell_v = (3.3 + 0.001 * current_a[:, None] + random.normal(0, 0.002, (rows, 4))).round(3)
    time = pd.date_range(start, periods=rows, freq=f"{period_s}s", unit="ns")
    frame = pd.DataFrame({"time": time, "current_a": current_a})
    frame[CELLS] = cell_v
    frame[PROBES] = random.normal(25, 0.3, (rows, 2)).round(1)
    return frame.assign(pack_voltage_v=cell_v.sum(axis=1).round(2))


def as_frame(log):
    parts = []
    for samples in log.chunks():
        part = {"time": samples.time_ns.astype("datetime64[ns]"), "current_a": samples.current_a}
        part |= zip(map("cell_v_{}".format, log.cell_numbers), samples.cell_v.T, strict=True)
        part |= zip(map("temp_c_{}".format, log.probe_numbers), samples.temp_c.T, strict=True)
        parts.append(pd.DataFrame(part | {"pack_voltage_v": samples.pack_voltage_v}))
    return pd.concat(parts, ignore_index=True)


def read_one(*sources, skip_bad_rows=False, **settings):
    """The only device's log, and its rows."""
    with open_logs(sources, PackDescription(**settings), skip_bad_rows=skip_bad_rows) as (log,):
        return log, log.cycles.to_frame() if hasattr(log, "cycles") else as_frame(log)


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found, expected.reset_index(drop=True), check_exact=True)


def saved(folder, content, name="pack.csv", encoding="utf-8", **options):
    text = content if isinstance(content, str) else content.to_csv(index=False, **options)
    (folder / name).write_bytes(text.encode(encoding))
    return folder / name
