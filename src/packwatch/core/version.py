"""Which code is running."""

from collections.abc import Iterable
from importlib.metadata import version
from pathlib import Path

from packwatch.core.files import content_sha256, file_sha256

PACKAGE_FOLDER = Path(__file__).resolve().parents[1]


def release_version() -> str:
    return version("packwatch")


def code_version(layers: Iterable[str] = (".",)) -> str:
    """The release and a hash of the source, which tells builds apart with or without git."""
    hashes = {
        path.relative_to(PACKAGE_FOLDER).as_posix(): file_sha256(path)
        for layer in layers
        for path in (PACKAGE_FOLDER / layer).rglob("[!.]*")
        if path.is_file() and not {"__pycache__", "templates"} & {*path.parts[-3:-1]}
    }
    return f"{release_version()}+{content_sha256(hashes)[:12]}"
