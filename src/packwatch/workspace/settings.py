"""The workspace's own settings, and the registry that they name."""

import os
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

from packwatch.core.errors import InputError
from packwatch.core.settings import Settings, load_settings

if TYPE_CHECKING:
    from packwatch.release.registry import Registry

MARKER_NAME = "packwatch.yaml"

# Only on request: set for another project, it would send this one's models there unasked.
_URI_VARIABLE = "MLFLOW_TRACKING_URI"


class WorkspaceSettings(Settings):
    registry: str | None = None  # a team's MLflow server; by default the folder registry/


def find_workspace(start: Path) -> Path | None:
    start = start.resolve()
    return next((f for f in (start, *start.parents) if (f / MARKER_NAME).is_file()), None)


def workspace_around(start: Path) -> Path:
    if root := find_workspace(start):
        return root
    cure = "Go to a workspace, or make one with `packwatch init`"
    raise InputError(start.resolve(), f"there is no {MARKER_NAME} here or above", cure)


def _is_server(uri: str) -> bool:
    try:
        parts = urlsplit(uri)
        return parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        return False


def open_registry(root: Path) -> "Registry":
    """The registry of the workspace at `root`. Nothing is connected or made until it is used."""
    from packwatch.release.registry import Registry

    place: Path | str = root / MARKER_NAME
    uri = load_settings(WorkspaceSettings, root / MARKER_NAME).registry
    if uri is None:
        return Registry(root / "registry")
    if uri in (f"${_URI_VARIABLE}", f"${{{_URI_VARIABLE}}}"):
        place, uri = _URI_VARIABLE, os.environ.get(_URI_VARIABLE, "").strip()
    if not _is_server(uri):
        cause = "the registry is not the address of an MLflow server" if uri else "it is empty"
        cure = f'Give http://HOST:PORT or https://HOST, or remove "registry" from {MARKER_NAME}'
        raise InputError(place, cause, cure)
    return Registry(uri.rstrip("/"))
