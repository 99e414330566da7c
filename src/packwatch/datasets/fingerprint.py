"""Recognition of the same data under two names.

Runs of one cell's readings find a copy that was cropped, shifted in time, or had its cells
reordered or dropped. Rows keyed by their time find one that was thinned.
"""

from collections.abc import Sequence
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from packwatch.core.arrays import Floats
from packwatch.core.errors import InputError
from packwatch.core.jit import compiled
from packwatch.datasets.device import DeviceInfo

Hashes = NDArray[np.uint64]

_RUN_READINGS = 32
# A ramp or a flicker looks alike in different cells, so a run needs this many irregular steps.
_FEWEST_IRREGULAR_STEPS = 20
_MIXER = np.uint64(0x9E3779B97F4A7C15)
# Keeping the hashes that this divides picks the same ones wherever a copy begins.
_THINNING = np.uint64(32)
_FEWEST_ROWS_TO_THIN = 4096
# Shares of the smaller device. Single rows can agree by chance, as in cells of one string.
_SHARED_RUNS, _SHARED_ROWS = 0.2, 0.95


class Fingerprint(NamedTuple):
    runs: Hashes
    rows: Hashes  # for a long table, only the thinned ones
    thinned: bool


@compiled
def _run_hashes(readings: Floats) -> Hashes:
    """A rolling hash of the steps between readings. Repeats are passed over."""
    hashes, kept = np.empty(len(readings), np.uint64), 0
    steps, irregular = np.zeros(_RUN_READINGS, np.uint64), np.zeros(_RUN_READINGS, np.int64)
    oldest_weight = np.uint64(1)
    for _ in range(_RUN_READINGS):
        oldest_weight *= _MIXER
    rolling, previous, count, irregular_count = np.uint64(0), 0, 0, 0
    for reading in readings:
        if not np.isfinite(reading) or round(reading * 1e5) == previous:
            continue
        step, slot = np.uint64(round(reading * 1e5) - previous), count % _RUN_READINGS
        is_irregular = step != steps[slot - 1] and step != steps[slot - 2]
        rolling = rolling * _MIXER + step - steps[slot] * oldest_weight
        irregular_count += is_irregular - irregular[slot]
        steps[slot], irregular[slot] = step, is_irregular
        previous, count = round(reading * 1e5), count + 1
        # The high bits are the well mixed ones.
        picked = (rolling >> np.uint64(40)) % _THINNING == 0
        if picked and count > _RUN_READINGS and irregular_count >= _FEWEST_IRREGULAR_STEPS:
            hashes[kept] = rolling
            kept += 1
    return hashes[:kept].copy()


def _thin(hashes: Hashes) -> Hashes:
    return np.compress(hashes % _THINNING == 0, hashes)


def fingerprint(table: pd.DataFrame) -> Fingerprint:
    if "time" in table:
        # One current runs through every module of a string, so only voltages identify a device.
        columns = table.filter(regex=r"^cell_v_").to_numpy(np.float64)
        key, in_row = table["time"].dt.as_unit("ns").astype("int64"), np.sort(columns, axis=1)
    else:
        columns = table.drop(columns="cycle").to_numpy(np.float64)
        capacity_ah = table[["capacity_ah"]].to_numpy(np.float64)
        key, in_row = table["cycle"], capacity_ah if np.isfinite(capacity_ah).all() else columns
    runs = np.concatenate([_run_hashes(np.array(column)) for column in columns.T])
    keyed = pd.DataFrame(in_row.round(5), index=key.to_numpy())
    rows = np.unique(np.asarray(pd.util.hash_pandas_object(keyed), np.uint64))
    thinned = len(rows) >= _FEWEST_ROWS_TO_THIN
    return Fingerprint(np.unique(runs), _thin(rows) if thinned else rows, thinned)


def _overlap(one: Hashes, other: Hashes) -> float:
    shared = len(np.intersect1d(one, other, assume_unique=True))
    return shared / max(min(len(one), len(other)), 1)


def _same_data(one: Fingerprint, other: Fingerprint) -> bool:
    rows = [
        _thin(each.rows) if one.thinned or other.thinned else each.rows for each in (one, other)
    ]
    return _overlap(one.runs, other.runs) >= _SHARED_RUNS or _overlap(*rows) >= _SHARED_ROWS


def _pairs_that_share_a_hash(fingerprints: Sequence[Fingerprint]) -> set[tuple[int, int]]:
    hashes = [np.union1d(each.runs, each.rows) for each in fingerprints]
    devices = np.repeat(np.arange(len(hashes)), [len(each) for each in hashes])
    owners = pd.Series(devices, index=np.concatenate(hashes))
    groups = set(owners[owners.index.duplicated(keep=False)].groupby(level=0).agg(tuple))
    return {pair for group in groups for pair in combinations(group, 2)}


def refuse_copies(
    devices: Sequence[DeviceInfo], fingerprints: Sequence[Fingerprint], place: str | Path
) -> None:
    for first, second in sorted(_pairs_that_share_a_hash(fingerprints)):
        one, other = devices[first], devices[second]
        declared = (one.origin or one.device_id) == (other.origin or other.device_id)
        if not declared and _same_data(fingerprints[first], fingerprints[second]):
            cause = f'"{one.device_id}" and "{other.device_id}" hold the same data'
            raise InputError(place, cause, "Remove one: a copy would leak into the test split")
