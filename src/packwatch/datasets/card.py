"""The card of a built dataset: its devices, splits, credits and content version."""

from collections import Counter

from packwatch.core.events import FaultKind
from packwatch.core.settings import Record
from packwatch.datasets.device import SOURCES, SPLITS, DeviceInfo, Source, Split
from packwatch.datasets.quality import DeviceQuality

CARD_NAME = "card.json"


class StoredDevice(Record):
    info: DeviceInfo
    rows: int
    folder: str  # within the dataset
    content_sha256: str  # of the values, whatever library wrote the files
    files: dict[str, str]  # name to SHA-256
    quality: DeviceQuality | None = None  # None: not checked, which fails the gate
    notes: list[str] = []


class Card(Record):
    format_version: int = 1
    name: str
    version: str
    credits: list[str]
    splits: dict[Split, list[str]]
    devices: list[StoredDevice]


def split_counts(card: Card) -> dict[Source, list[int]]:
    """For each source, its devices in each of SPLITS. Copies of one log count apart."""
    split_of = {name: split for split, names in card.splits.items() for name in names}
    counts = Counter((each.info.source, split_of[each.info.device_id]) for each in card.devices)
    return {source: [counts[source, split] for split in SPLITS] for source in SOURCES}


def fault_cases(card: Card) -> dict[FaultKind, dict[str, set[Source]]]:
    """For each kind, the independent devices that have it, with the sources of their copies."""
    cases: dict[FaultKind, dict[str, set[Source]]] = {kind: {} for kind in FaultKind}
    for info in (stored.info for stored in card.devices):
        for fault in info.faults or []:
            cases[fault.kind].setdefault(info.origin or info.device_id, set()).add(info.source)
    return cases
