"""Where the public data is kept."""

import os
from pathlib import Path

from packwatch.core.errors import InputError


def public_folder(name: str) -> Path:
    fetch = f"packwatch data fetch {Path(name).name}"
    cure = f"Set it to the folder that holds {name}, or run `{fetch}` (see docs/datasets.md)"
    root = os.environ.get("PACKWATCH_DATA")
    if not root:
        raise InputError("PACKWATCH_DATA", "it is not set", cure)
    folder = Path(root).expanduser().resolve() / name
    if not folder.is_dir():
        raise InputError("PACKWATCH_DATA", f"there is no folder {folder}", cure)
    return folder
