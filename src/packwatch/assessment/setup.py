"""What all devices of one assessment share, in a form that can be handed to workers."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from packwatch.assessment.description import describe_pack
from packwatch.core.errors import InputError
from packwatch.core.locations import Location, PathText, named_as, scratch_folder
from packwatch.prediction.bundle import Bundle
from packwatch.prediction.manifest import bundle_sha256
from packwatch.protection.profile import Profile, load_profile, site_file
from packwatch.telemetry.cell_file import CellCurves, load_cell_curves
from packwatch.telemetry.logs import CycleLog, TelemetryLog
from packwatch.telemetry.pack import PackDescription

_LIKE_NAMEPLATE_SHARES = (0.5, 1.25)
_GIVE_CAPACITY = "Pass --capacity-ah, or a --pack file with capacity_ah"


@dataclass(frozen=True)
class LoadedBundle:
    bundle: Bundle
    location: Location
    sha256: str

    @classmethod
    def load(cls, location: Location) -> "LoadedBundle":
        if location.local:
            with named_as(location, location.local):
                return cls(Bundle.load(location.local), location, bundle_sha256(location.local))
        with scratch_folder(None) as copy, named_as(location, folder := Path(copy.address)):
            location.copy_folder_to(copy)
            return cls(Bundle.load(folder), location, bundle_sha256(folder))

    def __reduce__(self) -> tuple[Any, ...]:
        """Models cannot be pickled, so each worker loads them, once."""
        return _loaded_again, (self.location, self.sha256)


@lru_cache(maxsize=1)
def _loaded_again(location: Location, sha256: str) -> LoadedBundle:
    loaded = LoadedBundle.load(location)
    if loaded.sha256 != sha256:
        raise InputError(location.place, "it changed during the work", "Run the command again")
    return loaded


@dataclass(frozen=True)
class Setup:
    description: PackDescription
    profile: Profile
    cell_curves: CellCurves | None
    model: LoadedBundle | None

    @property
    def bundle(self) -> Bundle | None:
        return self.model.bundle if self.model else None

    def capacity_ah(self, place: str, *, of_cycles: bool) -> float:
        """Only a cycle table may take it from the bundle."""
        assumed_ah = self.bundle.manifest.nameplate_ah if self.bundle and of_cycles else None
        if capacity_ah := self.description.capacity_ah or assumed_ah:
            return capacity_ah
        raise InputError(place, "its nameplate capacity is not given", _GIVE_CAPACITY)

    def nameplate(self, log: TelemetryLog | CycleLog) -> tuple[float, list[str]]:
        """Also what had to be assumed."""
        place = f'device "{log.device_id}"'
        capacity_ah = self.capacity_ah(place, of_cycles=isinstance(log, CycleLog))
        if self.description.capacity_ah or isinstance(log, TelemetryLog):
            return capacity_ah, []
        measured_ah = log.cycles.capacity_ah[log.cycles.capacity_ah > 0]
        lowest, highest = _LIKE_NAMEPLATE_SHARES
        if len(measured_ah) and not lowest <= np.median(measured_ah) / capacity_ah <= highest:
            cause = (
                f"its nameplate capacity is not given, and its capacities of about"
                f" {np.median(measured_ah):.4g} Ah are unlike the bundle's {capacity_ah:g} Ah cells"
            )
            raise InputError(place, cause, _GIVE_CAPACITY)
        return capacity_ah, [
            f"The nameplate is taken to be {capacity_ah:g} Ah, that of the bundle's training cells."
        ]


def _profile(description: PackDescription, place: str, folder: Location) -> Profile:
    chemistry, settings = description.chemistry, description.protection
    file = site_file(settings, Path())
    if folder.local or not file:
        return load_profile(chemistry, settings, place, Path(folder.place))
    location = folder / file.as_posix()
    with location.local_file() as copy, named_as(location, copy):
        return load_profile(chemistry, {**settings, "profile": copy.name}, place, copy.parent)


def _cell_curves(description: PackDescription, folder: Location) -> CellCurves | None:
    if not description.cell_model:
        return None
    location = folder / str(description.cell_model)
    with location.local_file() as copy, named_as(location, copy):
        return load_cell_curves(copy, description.chemistry)


def load_setup(
    pack: PathText | Mapping[str, Any] | None, capacity_ah: float | None, model: PathText | None
) -> Setup:
    description, place = describe_pack(pack, capacity_ah)
    in_a_file = pack is not None and not isinstance(pack, Mapping)
    folder = Location.of(pack).parent if in_a_file else Location.of(".")  # type: ignore[arg-type]
    return Setup(
        description,
        _profile(description, f"{place}, protection", folder),
        _cell_curves(description, folder),
        LoadedBundle.load(Location.of(model)) if model else None,
    )
