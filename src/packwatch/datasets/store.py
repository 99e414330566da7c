"""A dataset on disk: a card, and two Parquet files for each device."""

import hashlib
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from packwatch.core.errors import InputError
from packwatch.core.files import content_sha256, file_sha256
from packwatch.core.parallel import Result, map_devices
from packwatch.core.settings import load_record
from packwatch.core.text import quoted
from packwatch.datasets.card import CARD_NAME, Card, StoredDevice
from packwatch.datasets.device import Device, Split
from packwatch.datasets.quality import quality_of

_TABLE_NAME, _TRUTH_NAME = "table.parquet", "truth.parquet"
_CURE = "Build the dataset with `packwatch run`, or restore it with `dvc checkout`"


def write_device(dataset_folder: Path, device: Device) -> StoredDevice:
    name = device.info.device_id
    # A device's name is the user's text and may hold anything; the hash keeps folders distinct.
    folder = f"devices/{re.sub(r'[^A-Za-z0-9_-]', '_', name)[:60]}-{content_sha256(name)[:8]}"
    (dataset_folder / folder).mkdir(parents=True, exist_ok=True)
    content, files = hashlib.sha256(), {}
    for file_name, frame in ((_TABLE_NAME, device.table), (_TRUTH_NAME, device.truth)):
        path = dataset_folder / folder / file_name
        frame.to_parquet(path, index=False, compression="zstd")
        files[file_name] = file_sha256(path)
        for column in frame:
            content.update(str(column).encode())
            content.update(pd.util.hash_array(frame[column].to_numpy(_dtype(frame[column]))).data)
    return StoredDevice(
        info=device.info,
        rows=len(device.table),
        folder=folder,
        content_sha256=content.hexdigest(),
        files=files,
        quality=quality_of(device),
        notes=device.notes,
    )


def _dtype(column: pd.Series) -> str:
    return "datetime64[ns]" if column.name == "time" else "float64"


def content_version(devices: list[StoredDevice], splits: dict[Split, list[str]]) -> str:
    described = {
        # Defaults are left out, so that a field added later changes no stored version.
        device.info.device_id: [
            device.info.model_dump(mode="json", exclude_defaults=True),
            device.content_sha256,
            *([device.quality.model_dump(exclude_defaults=True)] if device.quality else []),
        ]
        for device in devices
    }
    return content_sha256([described, splits])[:16]


@dataclass(frozen=True)
class DeviceFiles:
    """One stored device, small enough to hand to another process."""

    dataset_folder: Path
    stored: StoredDevice

    def verify(self) -> None:
        for name in self.stored.files:
            self._verified(name)

    def read(self) -> Device:
        table = pd.read_parquet(self._verified(_TABLE_NAME))
        return Device(self.stored.info, table, self.read_truth())

    def read_truth(self) -> pd.DataFrame:
        return pd.read_parquet(self._verified(_TRUTH_NAME))

    def _verified(self, name: str) -> Path:
        path = self.dataset_folder / self.stored.folder / name
        if not path.is_file() or file_sha256(path) != self.stored.files.get(name):
            raise InputError(path, "it is missing, or has changed since it was built", _CURE)
        return path


def map_stored(
    work: Callable[[DeviceFiles], Result], devices: Sequence[DeviceFiles], label: str
) -> list[Result]:
    names = [f"device {quoted(files.stored.info.device_id)}" for files in devices]
    return map_devices(work, devices, label, names)


@dataclass(frozen=True)
class Dataset:
    folder: Path
    card: Card

    @classmethod
    def open(cls, folder: Path) -> "Dataset":
        card = load_record(Card, folder / CARD_NAME, _CURE)
        # The version covers the split lists, so a device moved or shared by hand is refused here.
        if content_version(card.devices, card.splits) != card.version:
            cause = "its devices or splits have been edited since it was built"
            raise InputError(folder / CARD_NAME, cause, _CURE)
        return cls(folder, card)

    def devices(self, *splits: Split) -> list[DeviceFiles]:
        names = {name for split in splits for name in self.card.splits[split]}
        return [
            DeviceFiles(self.folder, stored)
            for stored in self.card.devices
            if stored.info.device_id in names
        ]
