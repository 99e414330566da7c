"""Recognition of the same data under two names, even if cropped or shifted in time."""

from collections.abc import Sequence
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from packwatch.core.errors import InputError
from packwatch.datasets.device import DeviceInfo

Fingerprint = NDArray[np.uint64]

_WINDOW_ROWS = 16
# Keeping the hashes that this divides picks the same windows wherever a copy begins.
_THINNING = 8
_SHARED_LIMIT = 0.2
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def _readings(table: pd.DataFrame) -> pd.DataFrame:
    if "time" in table:
        # One current runs through every module of a string, so only voltages identify a device.
        return table.filter(regex=r"^cell_v_")
    measured = table[["capacity_ah"]].dropna()
    return measured if len(measured) >= _WINDOW_ROWS else table.drop(columns="cycle")


def fingerprint(table: pd.DataFrame) -> Fingerprint:
    """Hashes of runs of changing readings, and of the whole."""
    readings = _readings(table).astype("float64").round(5)
    rows = pd.util.hash_pandas_object(readings, index=False).to_numpy(np.uint64)
    whole = rows.sum(keepdims=True)
    # Readings that rest or flicker between a few values look alike in different devices.
    rows = rows[np.sort(np.unique(rows, return_index=True)[1])]
    count = max(len(rows) - _WINDOW_ROWS + 1, 0)
    windows = np.zeros(count, np.uint64)
    for offset in range(_WINDOW_ROWS):
        windows = windows * _MIXER + rows[offset : offset + count]
    return np.unique(np.append(windows[windows % _THINNING == 0], whole))


def refuse_copies(
    devices: Sequence[DeviceInfo], fingerprints: Sequence[Fingerprint], place: str | Path
) -> None:
    sizes = [len(hashes) for hashes in fingerprints]
    owners = pd.Series(np.repeat(np.arange(len(devices)), sizes), np.concatenate(fingerprints))
    repeated = owners[owners.index.duplicated(keep=False)]
    for group in sorted(set(repeated.groupby(level=0).agg(tuple))):
        for first, second in combinations(group, 2):
            one, other = devices[first], devices[second]
            if (one.origin or one.device_id) == (other.origin or other.device_id):
                continue
            shared = len(np.intersect1d(fingerprints[first], fingerprints[second]))
            if shared >= _SHARED_LIMIT * min(sizes[first], sizes[second]):
                cause = f'"{one.device_id}" and "{other.device_id}" hold the same data'
                raise InputError(place, cause, "Remove one: a copy would leak into the test split")
