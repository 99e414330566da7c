"""A resting four-cell pack, in which a test sets single readings."""

import pandas as pd

from packwatch.telemetry.schema import Pack, Samples

PACK = Pack(capacity_ah=100, cell_numbers=(1, 2, 3, 7), probe_numbers=(1,))


def steady_frame(period_s=1, **columns):
    rows = len(next(iter(columns.values())))
    time = pd.date_range("2026-01-01", periods=rows, freq=f"{period_s}s")
    cells = {f"cell_v_{number}": 3.3 for number in PACK.cell_numbers}
    return pd.DataFrame({"time": time, "current_a": 0.0, **cells, "temp_c_1": 25.0, **columns})


def steady_samples(period_s=1, **columns):
    return Samples.from_frame(steady_frame(period_s, **columns))
