"""The building of a dataset from its sources."""

from functools import partial
from pathlib import Path

from packwatch.core.files import atomic_folder, refuse_other_files, write_json, write_text
from packwatch.core.parallel import map_devices
from packwatch.core.settings import load_record
from packwatch.datasets.card import CARD_NAME, Card, StoredDevice
from packwatch.datasets.device import DeviceJob
from packwatch.datasets.fingerprint import Fingerprint, fingerprint, refuse_copies
from packwatch.datasets.readme import README_NAME, readme_of
from packwatch.datasets.split import SplitSettings, assign_splits
from packwatch.datasets.store import content_version, write_device


def _build_device(folder: Path, job: DeviceJob) -> tuple[StoredDevice, Fingerprint]:
    device = job()
    return write_device(folder, device), fingerprint(device.table)


def _built_files(folder: Path) -> list[str]:
    if not (folder / CARD_NAME).exists():
        return []
    card = load_record(Card, folder / CARD_NAME, "Delete the folder, to build it anew")
    stored = [f"{device.folder}/{name}" for device in card.devices for name in device.files]
    return [CARD_NAME, README_NAME, *stored]


def build_dataset(
    folder: Path,
    jobs: list[DeviceJob],
    split: SplitSettings,
    *,
    credit_lines: list[str],
    place: str | Path,
) -> Card:
    """Build into `folder`, whole or not at all. Errors name `place`, where the sources are set."""
    refuse_other_files(folder, _built_files(folder))
    with atomic_folder(folder) as scratch:
        built = map_devices(partial(_build_device, scratch), jobs, "Building devices")
        devices = [stored for stored, _ in built]
        infos = [stored.info for stored in devices]
        splits = assign_splits(infos, split, place)
        refuse_copies(infos, [hashes for _, hashes in built], place)
        card = Card(
            name=folder.name,
            version=content_version(devices, splits),
            credits=credit_lines,
            splits=splits,
            devices=devices,
        )
        write_json(scratch / CARD_NAME, card.model_dump(mode="json"))
        write_text(scratch / README_NAME, readme_of(card))
    return card
