"""The server's copies of released bundles, so that gateways need no access to the registry."""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

from packwatch.core.files import atomic_folder
from packwatch.release.manifest import ReleasedBundle
from packwatch.release.registry import Registry


class BundleStore:
    def __init__(self, folder: Path, registry: Registry) -> None:
        self._folder, self._registry = folder, registry
        self._verified: dict[Path, tuple[int, int, int]] = {}

    def folder(self, bundle_sha256: str) -> Path:
        return self._folder / bundle_sha256

    def fetch(self, model: str, number: int) -> ReleasedBundle:
        """Always from the registry, which checks each file against the hash that the gate saw."""
        from packwatch.release.selftest import make_self_test

        folder = self._download(model, number)
        return ReleasedBundle.of(folder, number, make_self_test(folder).model_dump(mode="json"))

    def _download(self, model: str, number: int) -> Path:
        folder = self.folder(self._registry.version(model, number).bundle_sha256)
        with TemporaryDirectory() as temporary:
            fetched = self._registry.download(model, number, Path(temporary) / "bundle")
            with atomic_folder(folder) as scratch:
                shutil.copytree(fetched, scratch, dirs_exist_ok=True)
        return folder

    def intact_file(self, bundle: ReleasedBundle, name: str) -> Path | None:
        """A damaged copy is never sent: gateways would blame the model, and roll it back."""
        path = self.folder(bundle.bundle_sha256) / name
        try:
            status = path.stat()
            stamp = (status.st_ino, status.st_size, status.st_ctime_ns)
            if self._verified.get(path) == stamp or bundle.files[name].matches(path):
                self._verified[path] = stamp
                return path
        except OSError:
            pass
        return None

    def repair(self, model: str, bundle: ReleasedBundle) -> None:
        if not all(self.intact_file(bundle, name) for name in bundle.files):
            self._download(model, bundle.version)
