"""The features that are watched for drift: one row for each day or each cycle of a device."""

import numpy as np
import pandas as pd

from packwatch.core.arrays import NS_PER_DAY, Ints
from packwatch.datasets.device import Device
from packwatch.datasets.quality import times_ns

# Of telemetry. A smaller change than this is no drift, however uniform the training devices were.
LEAST_CHANGES = {
    "temperature_c": 2.0,
    "temperature_spread_c": 1.0,
    "mean_c_rate": 0.02,
    "peak_c_rate": 0.05,
    "cell_voltage_v": 0.02,
    "cell_spread_mv": 5.0,
}


def positions(device: Device) -> Ints:
    """Of each row: its time in nanoseconds, or its cycle."""
    if device.info.kind == "cycles":
        return device.table["cycle"].to_numpy(np.int64)
    return times_ns(device.table)


def _middle_and_spread(table: pd.DataFrame, prefix: str) -> np.ndarray:
    """Halfway between the extremes, so that a log of extremes alone gives the same."""
    readings = table.filter(regex=f"^{prefix}").to_numpy(np.float32)
    low = np.fmin.reduce(readings, axis=1, initial=np.nan)
    high = np.fmax.reduce(readings, axis=1, initial=np.nan)
    return np.array([(low + high) / 2, high - low if readings.shape[1] > 1 else low * np.nan])


def _daily(table: pd.DataFrame, nameplate_ah: float) -> pd.DataFrame:
    day = times_ns(table) // NS_PER_DAY
    temp_c, temp_spread_c = _middle_and_spread(table, "temp_c_")
    cell_v, cell_spread_v = _middle_and_spread(table, "cell_v_")
    readings = {
        "temperature_c": temp_c,
        "temperature_spread_c": temp_spread_c,
        "cell_voltage_v": cell_v,
        "cell_spread_mv": 1000 * cell_spread_v,
    }
    c_rate = (table["current_a"].abs() / nameplate_ah).groupby(day)
    medians = pd.DataFrame(readings).groupby(day).median()
    return medians.assign(mean_c_rate=c_rate.mean(), peak_c_rate=c_rate.quantile(0.99))


def watched_features(device: Device, after: int | None = None) -> pd.DataFrame:
    """Indexed by day or by cycle, of the rows beyond the position `after`."""
    table = device.table if after is None else device.table[positions(device) > after]
    if table.empty:
        return pd.DataFrame()
    if device.info.kind == "telemetry":
        return _daily(table, device.info.capacity_ah)
    features = table.set_index("cycle").drop(columns=["device_id", "capacity_ah"], errors="ignore")
    return features.replace([np.inf, -np.inf], np.nan)
