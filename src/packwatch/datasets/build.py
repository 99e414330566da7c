"""The building of a dataset from its sources."""

from functools import partial
from pathlib import Path

from packwatch.core.errors import InputError
from packwatch.core.files import atomic_folder, write_json, write_text
from packwatch.datasets.card import CARD_NAME, Card, StoredDevice
from packwatch.datasets.device import DeviceJob
from packwatch.datasets.fingerprint import Fingerprint, fingerprint, refuse_copies
from packwatch.datasets.parallel import map_devices
from packwatch.datasets.readme import README_NAME, readme_of
from packwatch.datasets.split import SplitSettings, assign_splits
from packwatch.datasets.store import content_version, write_device


def _build_device(folder: Path, job: DeviceJob) -> tuple[StoredDevice, Fingerprint]:
    device = job()
    return write_device(folder, device), fingerprint(device.table)


def build_dataset(
    folder: Path,
    jobs: list[DeviceJob],
    split: SplitSettings,
    *,
    credit_lines: list[str],
    place: str | Path,
) -> Card:
    """Build into `folder`, whole or not at all. Errors name `place`, where the sources are set."""
    for path in folder.glob("[!.]*"):
        if path.name not in (CARD_NAME, README_NAME, "devices"):
            cause = "it is no part of a dataset, and building one here would delete it"
            raise InputError(path, cause, "Move it, or rename the pipeline")
    with atomic_folder(folder) as scratch:
        built = list(map_devices(partial(_build_device, scratch), jobs, "Building devices"))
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
