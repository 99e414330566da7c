"""The card of a built dataset: its devices, splits, credits and content version."""

from packwatch.core.settings import Record
from packwatch.datasets.device import DeviceInfo, Split

CARD_NAME = "card.json"


class StoredDevice(Record):
    info: DeviceInfo
    rows: int
    folder: str  # within the dataset
    content_sha256: str  # of the values, whatever library wrote the files
    files: dict[str, str]  # name to SHA-256


class Card(Record):
    format_version: int = 1
    name: str
    version: str
    credits: list[str]
    splits: dict[Split, list[str]]
    devices: list[StoredDevice]
