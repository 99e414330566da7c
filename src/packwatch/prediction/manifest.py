"""A bundle's manifest: what it is, what it was made from, and where it applies."""

from pathlib import Path
from typing import Literal

from packwatch.core.errors import InputError
from packwatch.core.files import content_sha256, file_sha256, write_json
from packwatch.core.settings import Record, load_record
from packwatch.core.version import code_version
from packwatch.telemetry.pack import Chemistry

MANIFEST_NAME = "manifest.json"

Task = Literal["soh", "rul", "faults"]
TASKS: tuple[Task, ...] = ("soh", "rul", "faults")


class Scope(Record):
    chemistry: list[Chemistry]
    cell_count: tuple[int, int]
    capacity_ah: tuple[float, float]
    duty: list[str]  # for the reader: a log does not state its duty

    def objection(
        self, chemistry: Chemistry, capacity_ah: float, cell_count: int | None
    ) -> str | None:
        """Why a device lies outside the scope, or None. A cycle table has no cell count."""
        if chemistry not in self.chemistry:
            return f"the chemistry is {chemistry}, not {' or '.join(self.chemistry)}"
        low_ah, high_ah = self.capacity_ah
        if not low_ah <= capacity_ah <= high_ah:
            return f"the capacity is {capacity_ah:g} Ah, not {low_ah:g} to {high_ah:g} Ah"
        fewest, most = self.cell_count
        if cell_count is not None and not fewest <= cell_count <= most:
            return f"the cell count is {cell_count}, not {fewest} to {most}"
        return None


class Manifest(Record):
    format_version: int = 1
    number: str  # T/JES 013 6.7.2.5 d; it follows from the content
    tasks: list[Task]
    scope: Scope
    # Set where all training devices share one, so that their cycle tables need no description.
    nameplate_ah: float | None
    feature_schema: dict[Task, list[str]]
    dataset_version: str
    code_version: str
    files: dict[str, str]  # path within the bundle to SHA-256


def _file_hashes(folder: Path) -> dict[str, str]:
    return {
        path.relative_to(folder).as_posix(): file_sha256(path)
        for path in sorted(folder.rglob("*"))
        if path.is_file() and path != folder / MANIFEST_NAME and not path.name.startswith(".")
    }


def write_manifest(
    folder: Path,
    *,
    name: str,
    scope: Scope,
    nameplate_ah: float | None,
    feature_schema: dict[Task, list[str]],
    dataset_version: str,
) -> Manifest:
    files, code = _file_hashes(folder), code_version()
    digest = content_sha256([files, scope.model_dump(), dataset_version, code])
    manifest = Manifest(
        number=f"{name}-{digest[:12]}",
        tasks=list(feature_schema),
        scope=scope,
        nameplate_ah=nameplate_ah,
        feature_schema=feature_schema,
        dataset_version=dataset_version,
        code_version=code,
        files=files,
    )
    write_json(folder / MANIFEST_NAME, manifest.model_dump())
    return manifest


def verified_manifest(folder: Path) -> Manifest:
    """The manifest, once the folder is shown to hold exactly the files that it names."""
    cure = "Name a bundle's folder, such as models/demo after `packwatch run demo`"
    manifest = load_record(Manifest, folder / MANIFEST_NAME, cure)
    found = _file_hashes(folder)
    for name in sorted(found.keys() | manifest.files.keys()):
        if found.get(name) != manifest.files.get(name):
            cause = "it does not match the manifest" if name in found else "it is missing"
            raise InputError(folder / name, cause, "Copy or build the bundle again")
    return manifest


def bundle_files(folder: Path) -> list[str]:
    """What the last build wrote there, if there was one."""
    if not (folder / MANIFEST_NAME).exists():
        return []
    manifest = load_record(Manifest, folder / MANIFEST_NAME, "Delete the folder, to build it anew")
    return [MANIFEST_NAME, *manifest.files]


def bundle_sha256(folder: Path) -> str:
    """Identifies a verified bundle, as its manifest holds the hash of every other file."""
    return file_sha256(folder / MANIFEST_NAME)
