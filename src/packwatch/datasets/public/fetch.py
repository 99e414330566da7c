"""Download a public set from the commits that our figures were measured on."""

import csv
import hashlib
import shutil
from collections.abc import Iterator
from http.client import HTTPException
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote, urlsplit
from urllib.request import urlopen

from packwatch.core.errors import InputError
from packwatch.core.files import atomic_file, file_sha256
from packwatch.datasets.public.catalogue import PUBLIC_SETS

_INDEX = Path(__file__).with_name("index")
_TIMEOUT_S = 30
_PIECE_BYTES = 2**20


class PublicFile(NamedTuple):
    path: str  # within PACKWATCH_DATA
    size_bytes: int
    sha256: str
    address: str  # repository, commit and path, below the base URL


def files_of(name: str) -> list[PublicFile]:
    if name not in PUBLIC_SETS:
        cure = f"Choose one of {', '.join(PUBLIC_SETS)}"
        raise InputError(name, "there is no such public set", cure)
    with (_INDEX / "files.csv").open(encoding="utf-8", newline="") as manifest:
        return [
            PublicFile(
                row["file"],
                int(row["bytes"]),
                row["sha256"],
                quote(f"{row['repo']}/{row['commit']}/{row['source_path']}"),
            )
            for row in csv.DictReader(manifest)
            if row["file"].startswith(f"{PUBLIC_SETS[name].folder}/")
        ]


def download(file: PublicFile, base_url: str, root: Path) -> bool:
    """False if it is there already. What is there is replaced only by the published bytes."""
    target = root / file.path
    if target.is_file() and file_sha256(target) == file.sha256:
        return False
    url, digest = f"{base_url.rstrip('/')}/{file.address}", hashlib.sha256()
    with atomic_file(target) as scratch, scratch.open("wb") as copy:
        for piece in _pieces(url):
            digest.update(piece)
            copy.write(piece)
            if copy.tell() > file.size_bytes:
                break
        if digest.hexdigest() != file.sha256:
            cause = "it is not the published file: its SHA-256 differs, so it was not kept"
            raise InputError(url, cause, "Try again, or name a mirror with --base-url")
    return True


def _pieces(url: str) -> Iterator[bytes]:
    try:
        if urlsplit(url).scheme not in ("http", "https"):
            raise ValueError("the address must begin with https:// or http://")
        with urlopen(url, timeout=_TIMEOUT_S) as response:
            while piece := response.read(_PIECE_BYTES):
                yield piece
    except (OSError, HTTPException, ValueError) as error:
        cure = "Check the connection or --base-url, and run it again: finished files are kept"
        raise InputError(url, f"it cannot be downloaded ({error})", cure) from None


def write_cell_index(name: str, root: Path) -> None:
    """The published splits and lives, which no source gives as a table."""
    index, target = _INDEX / f"{name}_cells.csv", root / PUBLIC_SETS[name].folder / "cells.csv"
    if index.exists() and not (target.is_file() and file_sha256(target) == file_sha256(index)):
        with atomic_file(target) as scratch:
            shutil.copyfile(index, scratch)
