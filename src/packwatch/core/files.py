"""Atomic writes, hashes and JSON files."""

import hashlib
import json
import math
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from packwatch.core.errors import InputError


def _scratch_beside(path: Path) -> Path:
    return path.with_name(f".{path.name[:100]}.{uuid.uuid4().hex[:8]}.tmp")


@contextmanager
def atomic_file(path: Path) -> Iterator[Path]:
    """Yield a scratch path that becomes `path` only if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = _scratch_beside(path)
    try:
        yield scratch
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def atomic_folder(path: Path) -> Iterator[Path]:
    """Yield a scratch folder that replaces all of `path` only if the block succeeds."""
    path = path.resolve()  # a link to another disk stays a link
    scratch, previous = _scratch_beside(path), _scratch_beside(path)
    scratch.mkdir(parents=True)
    try:
        yield scratch
        if path.exists():
            path.rename(previous)
        scratch.rename(path)
    finally:
        if previous.exists() and not path.exists():
            previous.rename(path)
        shutil.rmtree(scratch, ignore_errors=True)
        shutil.rmtree(previous, ignore_errors=True)


def refuse_other_files(folder: Path, ours: Iterable[str]) -> None:
    """Before a built folder is replaced: it holds nothing that the last build did not write."""
    known = {folder / name for name in ours}
    for path in sorted(folder.rglob("[!.]*")):
        if path not in known and not path.is_dir():
            cause = "Packwatch did not write it, and building here would delete it"
            raise InputError(path, cause, "Move it, or rename the pipeline")


@contextmanager
def staged_files(folder: Path, stale: Iterable[str] = ()) -> Iterator[Path]:
    """Yield a scratch folder whose files move into the user's `folder` only if the block succeeds.

    Other files there are kept, but for those named in `stale`, which an earlier run may have left.
    """
    created = [path for path in (folder, *folder.parents) if not path.exists()]
    scratch = _scratch_beside(folder / "staged")
    try:
        scratch.mkdir(parents=True)
    except OSError as error:
        cause = f"results cannot be written there ({error.strerror})"
        raise InputError(folder, cause, "Name a folder that you can write to") from None
    try:
        yield scratch
        names = {path.name for path in scratch.iterdir()}
        for name in names:
            if (folder / name).is_dir():
                raise InputError(folder / name, "a folder is in the way", "Move it elsewhere")
        for name in names:
            (scratch / name).replace(folder / name)
        for name in set(stale) - names:
            (folder / name).unlink(missing_ok=True)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        for path in created:
            with suppress(OSError):  # not empty: the block succeeded
                path.rmdir()


def write_text(path: Path, text: str) -> None:
    with atomic_file(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")


def plain(value: Any) -> Any:
    """Turn NumPy values into Python's, and NaN and infinity into null, which JSON can hold."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def write_json(path: Path, content: Any) -> None:
    write_text(path, json.dumps(plain(content), indent=2, ensure_ascii=False) + "\n")


def read_json(path: Path, cure: str) -> dict[str, Any]:
    """Read a JSON object that Packwatch wrote; `cure` says how to get it again."""
    try:
        content = json.loads(path.read_bytes())
    except FileNotFoundError:
        raise InputError(path, "there is no such file", cure) from None
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(path, f"it cannot be read as JSON ({error})", cure) from None
    if not isinstance(content, dict):
        raise InputError(path, "it holds no JSON object", cure)
    return content


def file_sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def content_sha256(content: Any) -> str:
    """Hash JSON-like content, whatever the order of its keys."""
    return hashlib.sha256(json.dumps(plain(content), sort_keys=True).encode()).hexdigest()
