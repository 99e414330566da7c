"""What a version's dataset held. It is kept in the registry, as the dataset may be rebuilt."""

from collections import defaultdict

import numpy as np

from packwatch.core.arrays import Floats
from packwatch.core.settings import Record
from packwatch.datasets.device import Device, FaultLabel
from packwatch.datasets.store import Dataset, DeviceFiles
from packwatch.release.retraining.features import LEAST_CHANGES, positions, watched_features

PROFILE_NAME = "data-profile.json"

Range = tuple[float, float]

_DEVICE_SHARES = (0.02, 0.98)
_FLEET_SHARE = 0.02  # of devices at each end, whose faults would else stretch the range
_MARGIN = 0.15  # of the range's width
_LEAST_RELATIVE_MARGIN = 1e-4


class KnownDevice(Record):
    last_position: int  # see `positions`
    last_test: tuple[int, float] | None  # the last row with a true SOH: its position, and that SOH
    has_whole_life: bool
    faults: list[FaultLabel]


class DataProfile(Record):
    format_version: int = 1
    dataset_version: str
    devices: dict[str, KnownDevice]
    # By kind of table, then by feature: what the training and validation devices cover.
    ranges: dict[str, dict[str, Range]]


def true_soh_pct(device: Device) -> Floats:
    return device.truth.reindex(columns=["soh_pct"])["soh_pct"].to_numpy(np.float64)


def _summary(test_devices: set[str], files: DeviceFiles) -> tuple[KnownDevice, dict[str, Range]]:
    device = files.read()
    position, soh_pct = positions(device), true_soh_pct(device)
    tested = [(position[row], soh_pct[row]) for row in np.flatnonzero(np.isfinite(soh_pct))[-1:]]
    known = KnownDevice(
        last_position=position[-1],
        last_test=tested[0] if tested else None,
        has_whole_life=device.info.life_cycles is not None,
        faults=device.info.faults or [],
    )
    if device.info.device_id in test_devices:
        return known, {}
    ends = watched_features(device).quantile(list(_DEVICE_SHARES)).dropna(axis="columns")
    return known, {str(name): (low, high) for name, (low, high) in ends.items()}


def _covered(kind: str, name: str, of_devices: list[Range]) -> Range:
    lows, highs = np.array(of_devices).T
    low = float(np.quantile(lows, _FLEET_SHARE, method="lower"))
    high = float(np.quantile(highs, 1 - _FLEET_SHARE, method="higher"))
    least = LEAST_CHANGES[name] if kind == "telemetry" else _LEAST_RELATIVE_MARGIN * abs(high)
    margin = max(_MARGIN * (high - low), least)
    return low - margin, high + margin


def profile_of(dataset: Dataset) -> DataProfile:
    test_devices = set(dataset.card.splits["test"])
    devices = {}
    ends: dict[str, dict[str, list[Range]]] = defaultdict(lambda: defaultdict(list))
    for stored in dataset.card.devices:
        files = DeviceFiles(dataset.folder, stored)
        devices[stored.info.device_id], ranges = _summary(test_devices, files)
        for name, span in ranges.items():
            ends[stored.info.kind][name].append(span)
    return DataProfile(
        dataset_version=dataset.card.version,
        devices=devices,
        ranges={
            kind: {name: _covered(kind, name, spans) for name, spans in by_name.items()}
            for kind, by_name in ends.items()
        },
    )
