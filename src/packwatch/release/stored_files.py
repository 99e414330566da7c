"""A version's files, checked against the audit log's hashes, as MLflow lets anyone change them."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from packwatch.core.errors import InputError
from packwatch.core.files import atomic_file, atomic_folder, file_sha256, refuse_other_files
from packwatch.core.settings import load_record
from packwatch.evaluation.verdict import VERDICT_NAME, Verdict
from packwatch.prediction.manifest import bundle_files, bundle_sha256, verified_manifest
from packwatch.release.backend import Backend
from packwatch.release.lifecycle import Version

_RESTORE = "Restore the registry's files from a backup, or train a new version"


def _listed(backend: Backend, run_id: str, folder: str) -> list[str]:
    with backend.session() as client:
        return [Path(file.path).name for file in client.list_artifacts(run_id, folder)]


@contextmanager
def _fetched(backend: Backend, run_id: str, path: str) -> Iterator[Path]:
    with TemporaryDirectory() as temporary:
        with backend.session() as client:
            fetched = Path(client.download_artifacts(run_id, path, temporary))
        yield fetched


@contextmanager
def _intact_bundle(backend: Backend, version: Version) -> Iterator[Path]:
    if not _listed(backend, version.bundle_run_id, "bundle"):
        raise InputError(str(version), "its files are missing from the registry", _RESTORE)
    with _fetched(backend, version.bundle_run_id, "bundle") as bundle:
        try:
            verified_manifest(bundle)
            intact = bundle_sha256(bundle) == version.bundle_sha256
        except InputError:
            intact = False
        if not intact:
            raise InputError(str(version), "its files have changed in the registry", _RESTORE)
        yield bundle


def copy_bundle(backend: Backend, version: Version, folder: Path) -> None:
    refuse_other_files(folder, bundle_files(folder))
    with _intact_bundle(backend, version) as bundle, atomic_folder(folder) as scratch:
        for name in bundle_files(bundle):  # no hash covers a hidden file
            (scratch / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(bundle / name, scratch / name)


def copy_evaluation(backend: Backend, version: Version, file_name: str, target: Path) -> bool:
    hashes, run_id = version.evaluation_sha256, version.verdict_run_id
    if hashes is not None and file_name not in hashes:
        return False
    if file_name not in _listed(backend, run_id, "evaluation"):
        if hashes is None:
            return False
        raise InputError(str(version), f"its {file_name} is missing from the registry", _RESTORE)
    with _fetched(backend, run_id, f"evaluation/{file_name}") as file:
        if hashes and file_sha256(file) != hashes[file_name]:
            raise InputError(str(version), f"its {file_name} has changed in the registry", _RESTORE)
        with atomic_file(target) as scratch:
            shutil.copyfile(file, scratch)
    return True


def check_fit_to_release(backend: Backend, version: Version) -> None:
    """The verdict is read again, as an adopted version's came from tags, which anyone can edit."""
    with _intact_bundle(backend, version), TemporaryDirectory() as temporary:
        path = Path(temporary) / VERDICT_NAME
        if copy_evaluation(backend, version, VERDICT_NAME, path):
            verdict = load_record(Verdict, path, _RESTORE)
            if verdict.passed and verdict.bundle_sha256 == version.bundle_sha256:
                return
    cure = f"Run `packwatch run {version.name}`"
    raise InputError(str(version), "the registry holds no passing verdict on it", cure)
