"""Splits by device or by site (T/JES 013 6.7.2.2 b)."""

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from packwatch.core.errors import InputError
from packwatch.core.files import content_sha256
from packwatch.core.settings import Settings
from packwatch.datasets.device import SPLITS, DeviceInfo, Split


class SplitSettings(Settings):
    by: Literal["device", "site"] = "device"
    test_share: float = Field(0.25, ge=0, lt=1)
    validation_share: float = Field(0.15, ge=0, lt=1)
    # Apart from the pipeline's seed, so that a new training seed moves no device.
    seed: int = 0
    # Devices placed by name.
    train: list[str] = []
    validation: list[str] = []
    test: list[str] = []

    @model_validator(mode="after")
    def _leaves_training_devices(self) -> Self:
        if self.test_share + self.validation_share >= 1:
            raise ValueError("test_share and validation_share leave nothing to train on")
        return self

    def draw(self, unit: str) -> Split:
        """Decided by the name alone, so that new devices never move old ones."""
        position = int(content_sha256([self.seed, unit])[:13], 16) / 16**13
        if position < self.test_share:
            return "test"
        return "validation" if position < self.test_share + self.validation_share else "train"


def _unit(device: DeviceInfo, settings: SplitSettings, place: str | Path) -> str:
    """What must stay within one split."""
    if settings.by == "device":
        return device.origin or device.device_id
    if device.site is None:
        cause = f'the split is by site, and device "{device.device_id}" has none'
        raise InputError(place, cause, "Give every device a site, or split by device")
    # "North" and "north" in two splits would be a leak.
    return " ".join(unicodedata.normalize("NFKC", device.site).casefold().split())


def _named(settings: SplitSettings, known: set[str], place: str | Path) -> dict[str, Split]:
    named: dict[str, Split] = {}
    for split in SPLITS:
        for name in getattr(settings, split):
            if name not in known:
                cause = f'split.{split} names "{name}", which no source has'
                raise InputError(place, cause, "Correct the name")
            if named.setdefault(name, split) != split:
                cause = f'device "{name}" is in both {named[name]} and {split}'
                raise InputError(place, cause, "Keep each device in one split")
    return named


def assign_splits(
    devices: Sequence[DeviceInfo], settings: SplitSettings, place: str | Path
) -> dict[Split, list[str]]:
    counts = Counter(device.device_id for device in devices)
    if repeated := [name for name, count in counts.items() if count > 1]:
        cause = f'two sources both give device "{repeated[0]}"'
        raise InputError(place, cause, "List each device once")
    named = _named(settings, set(counts), place)

    units = defaultdict(list)
    for device in devices:
        units[_unit(device, settings, place)].append(device)
    splits: dict[Split, list[str]] = {split: [] for split in SPLITS}
    for unit, members in units.items():
        wishes = {named.get(device.device_id, device.split) for device in members}
        wanted = [split for split in SPLITS if split in wishes]
        if len(wanted) > 1:
            cause = f'{settings.by} "{unit}" would be in both {wanted[0]} and {wanted[1]}'
            raise InputError(place, cause, f"Keep all data of one {settings.by} in one split")
        splits[wanted[0] if wanted else settings.draw(unit)] += [m.device_id for m in members]

    for needed in ("train", "test"):
        if not splits[needed]:
            cause = f"no device falls in the {needed} split"
            raise InputError(place, cause, f"Add devices, or name some under split.{needed}")
    return {split: sorted(names) for split, names in splits.items()}
