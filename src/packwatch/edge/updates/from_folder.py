"""`edge install`: a signed release from a folder. A running service follows the slots by itself."""

import os
import sqlite3
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from functools import partial
from pathlib import Path

from packwatch.core.errors import InputError, all_of
from packwatch.core.state import state_from_bytes
from packwatch.edge.models.process import ModelError, Started
from packwatch.edge.site import Gateway
from packwatch.edge.store.database import Database
from packwatch.edge.updates.admission import KnownPack
from packwatch.edge.updates.installer import ROLES, Installer
from packwatch.edge.updates.notices import notices
from packwatch.edge.updates.shelf import Shelf
from packwatch.edge.updates.slots import Slots
from packwatch.release.manifest import BUNDLES_NAME, RELEASE_NAME
from packwatch.release.signing import MAX_ENVELOPE_BYTES

_PIECE_BYTES = 1 << 16
_CURE = "Name a whole folder that `packwatch release export` has written"


def stored_packs(gateway: Gateway) -> list[KnownPack]:
    """With the cells that the site file gives, or else those that the service has seen."""
    seen: dict[str, int] = {}
    # The service tells of a store that cannot be read, and keeps to the scope pack by pack.
    with (
        suppress(sqlite3.Error, ValueError, KeyError, OSError),
        closing(Database(gateway.state_folder)) as database,
    ):
        for device_id, saved in database.saved_packs().items():
            seen[device_id] = len(state_from_bytes(saved.guard_state)["cell_numbers"])
    packs = gateway.site.packs
    return [KnownPack(pack, pack.cells or seen.get(pack.device_id) or None) for pack in packs]


def _check_file(path: Path) -> Path:
    if not path.is_file():
        raise InputError(path, "there is no such file", _CURE)
    return path


def _bundle_file(folder: Path, sha256: str, name: str) -> Iterator[bytes]:
    with _check_file(folder / BUNDLES_NAME / sha256 / name).open("rb") as file:
        yield from iter(partial(file.read, _PIECE_BYTES), b"")


def _check_owner(folder: Path) -> None:
    if folder.exists() and folder.stat().st_uid != os.geteuid():
        cause = "it is another user's, and the service could not change what this one writes"
        raise InputError(folder, cause, "Run this as the service's user")


class _Teller:
    def __init__(self, shelf: Shelf, tell: Callable[[str], None]) -> None:
        self._shelf, self._tell = shelf, tell
        self.has_changed = False

    def commit(self, change: Callable[[Slots], Slots], started: Started | None = None) -> Slots:
        if started:
            started.process.end()
        before = self._shelf.read()
        after = self._shelf.change(change)
        for _, evidence in notices(before, after):
            self.has_changed = True
            self._tell(evidence)
        return after

    def repaired(self, sha256: str) -> None:
        self.has_changed = True
        self._tell("Damaged files of the installed bundle have been replaced.")


def install_from_folder(gateway: Gateway, folder: Path, tell: Callable[[str], None]) -> None:
    gateway.update_settings()
    if not gateway.site.model.enabled:
        raise InputError("model.enabled", "it is false, so no model would run", "Set it to true")
    _check_owner(gateway.state_folder)
    with _check_file(folder / RELEASE_NAME).open("rb") as file:
        envelope = file.read(MAX_ENVELOPE_BYTES + 1)
    teller = _Teller(Shelf(gateway.updates_folder), tell)
    installer = Installer(gateway, partial(stored_packs, gateway), teller, threading.Event())
    manifest, refusals = installer.accept(envelope, str(folder / RELEASE_NAME)), []
    for role in ROLES:
        try:
            installer.install(manifest, role, partial(_bundle_file, folder))
        except InputError as error:
            refusals.append(error)
        except (ModelError, InterruptedError) as error:
            cure = "Check the free memory and model.memory_mb, and try again"
            refusals.append(InputError(folder, f"it was not installed: {error}", cure))
    if refusals:
        raise all_of(refusals, str(folder))
    if not teller.has_changed:
        tell(f"The gateway has what release {manifest.sequence} names already.")
