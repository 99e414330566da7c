"""The folder that holds the slots and the bundles. The service and `edge install` share it."""

import fcntl
import hashlib
import os
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from packwatch.core.errors import InputError
from packwatch.core.files import atomic_file
from packwatch.core.settings import load_record
from packwatch.edge.models.channel import BundleRef
from packwatch.edge.updates.slots import Slots
from packwatch.release.manifest import ReleasedBundle, ReleasedFile

# Gives the pieces of a bundle's file, by the bundle's hash and the path within it.
Source = Callable[[str, str], Iterable[bytes]]

_SLOTS_NAME = "slots.json"
# Left free for latches and records, which matter more than a new model.
_SPARE_BYTES = 32_000_000
_CURE = "Fetch or export the release again"


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def _lasting_file(path: Path, root: Path) -> Iterator[Path]:
    """Once the block has ended, the file and its way from `root` outlast a power cut."""
    with atomic_file(path) as scratch:
        yield scratch
        _sync(scratch)
    for folder in path.relative_to(root).parents:
        _sync(root / folder)


def _write_checked(path: Path, pieces: Iterable[bytes], signed: ReleasedFile, place: str) -> None:
    digest = hashlib.sha256()
    with path.open("wb") as file:
        for piece in pieces:
            if file.tell() + len(piece) > signed.size_bytes:
                cause = f"it is longer than the {signed.size_bytes} bytes that were signed"
                raise InputError(place, cause, _CURE)
            file.write(piece)
            digest.update(piece)
        if file.tell() < signed.size_bytes:
            cause = f"it ends after {file.tell()} of the {signed.size_bytes} bytes that were signed"
            raise InputError(place, cause, _CURE)
    if digest.hexdigest() != signed.sha256:
        raise InputError(place, "its hash is not the one that was signed", _CURE)


class Shelf:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._path, self._bundles = folder / _SLOTS_NAME, folder / "bundles"

    def read(self) -> Slots:
        if not self._path.exists():
            return Slots()
        cure = f"Restore it, or move {self.folder} away to begin again from the site file"
        return load_record(Slots, self._path, cure)

    def stamp(self) -> tuple[int, int] | None:
        """Differs after each change."""
        try:
            status = self._path.stat()
        except (FileNotFoundError, NotADirectoryError):
            return None
        return status.st_ino, status.st_mtime_ns

    def change(self, change: Callable[[Slots], Slots]) -> Slots:
        with self._locked("slots.lock"):
            before = self.read()
            if (after := change(before)) != before:
                for left_over in self.folder.glob(f".{_SLOTS_NAME}.*"):
                    left_over.unlink()
                with _lasting_file(self._path, self.folder.parent) as scratch:
                    scratch.write_text(after.model_dump_json(), encoding="utf-8")
            return after

    def installing(self) -> AbstractContextManager[None]:
        """Held while bundles are fetched or deleted. A revert does not wait for it."""
        return self._locked("install.lock")

    def ref(self, bundle: ReleasedBundle) -> BundleRef:
        sha256 = bundle.bundle_sha256
        return BundleRef(self._bundles / sha256, sha256, bundle.self_test)

    def fetch(self, bundle: ReleasedBundle, source: Source) -> bool:
        """Make the bundle's folder hold exactly what was signed. Tells whether it had to change.

        Whole files from an earlier attempt are kept, and no unchecked byte gets a file's name.
        """
        folder = self.ref(bundle).folder
        sound = {
            folder / name for name, file in bundle.files.items() if file.matches(folder / name)
        }
        strays = [path for path in folder.rglob("*") if not path.is_dir() and path not in sound]
        for path in strays:
            path.unlink()
        lacking = {name: file for name, file in bundle.files.items() if folder / name not in sound}
        needed_bytes = sum(file.size_bytes for file in lacking.values()) + _SPARE_BYTES
        if lacking and shutil.disk_usage(self.folder).free < needed_bytes:
            raise OSError(f"the disk has less than {needed_bytes / 1e6:.0f} MB free")
        for name, file in lacking.items():
            with _lasting_file(folder / name, self.folder) as scratch:
                pieces = source(bundle.bundle_sha256, name)
                _write_checked(scratch, pieces, file, f"{name} of {bundle.bundle_number}")
        return bool(strays or lacking)

    def tidy(self) -> None:
        """Delete each bundle that is in no slot, and is not on its way to one."""
        slots = self.read()
        coming = (slots.manifest.active, slots.manifest.shadow) if slots.manifest else ()
        named = (slots.active, slots.previous, slots.shadow, *coming)
        kept = {each.bundle_sha256 for each in named if each and not slots.bars(each.bundle_sha256)}
        for folder in self._bundles.glob("*"):
            if folder.name not in kept:
                shutil.rmtree(folder, ignore_errors=True)

    @contextmanager
    def _locked(self, name: str) -> Iterator[None]:
        self.folder.mkdir(parents=True, exist_ok=True)
        with (self.folder / name).open("a") as file:
            fcntl.flock(file, fcntl.LOCK_EX)
            yield
