"""The plain files behind a path: itself, or what a folder, a zip or a gzip file holds."""

import gzip
import os
import tempfile
import zipfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from io import BufferedIOBase
from pathlib import Path, PurePosixPath
from typing import IO

import pyarrow as pa

from packwatch.core.errors import InputError
from packwatch.core.locations import Location, Stamp
from packwatch.core.text import detect_encoding
from packwatch.telemetry.tables import limits

_SUFFIXES = {
    *(".csv", ".tsv", ".txt", ".log", ".dat", ".bdf", ".jsonl", ".ndjson", ".parquet", ".pq"),
    *(".xlsx", ".xlsm", ".xls", ".ods", ".zip", ".gz"),
}
ZIP_MARK = b"PK\x03\x04"
_GZIP_MARK = b"\x1f\x8b"
_WORKBOOK_PARTS = {"[Content_Types].xml", "content.xml"}
_UTF8_NAME_FLAG = 0x800
_COPY_BYTES = 2**20


@dataclass(frozen=True)
class File:
    path: Path  # of an unpacked file, valid only until the next file is asked for
    place: str
    stem: str  # its name, less the suffixes that give its format


@contextmanager
def reading(place: str) -> Iterator[None]:
    """Turn the errors of a missing or damaged file into ones that the user can act on."""
    try:
        yield
    except (FileNotFoundError, PermissionError, NotADirectoryError) as error:
        raise InputError(place, f"it cannot be read ({error.strerror})", "Check the path") from None
    except (OSError, EOFError, zipfile.BadZipFile, zlib.error, pa.ArrowException) as error:
        cause = f"it cannot be read ({str(error).strip()[:200]})"
        raise InputError(place, cause, "Copy or export it again") from None


def _stem(name: str) -> str:
    # A name in a legacy encoding holds bytes that cannot be stored as text.
    path = PurePosixPath(os.fsencode(name).decode(errors="replace") if _escaped(name) else name)
    while path.suffix.lower() in _SUFFIXES | {".json"}:
        path = path.with_suffix("")
    return path.name


def _escaped(name: str) -> bool:
    return any("\udc80" <= letter <= "\udcff" for letter in name)


def _is_table(relative: PurePosixPath) -> bool:
    hidden = any(part.startswith((".", "~$", "__MACOSX")) for part in set(relative.parts) - {".."})
    return not hidden and relative.suffix.lower() in _SUFFIXES


def _check_count(place: str, count: int) -> None:
    if count == 0:
        raise InputError(place, "it holds no table file", "Give CSV, Excel or Parquet files")
    if count > limits.MAX_FILES:
        cause = f"it holds more than the limit of {limits.MAX_FILES:,} files"
        raise InputError(place, cause, "Read it in parts")


def table_files(location: Location, apart: Collection[Location] = ()) -> dict[Location, Stamp]:
    """The file itself, or those in a folder that may hold tables and lie in no folder `apart`."""
    with reading(location.place):
        if not location.is_folder():
            return {location: location.stamp()}
        stamps = location.files()
    within = [path for folder in apart if (path := folder.within(location))]
    names = sorted(
        name
        for name in map(PurePosixPath, stamps)
        if _is_table(name) and not any(map(name.is_relative_to, within))
    )
    _check_count(location.place, len(names))
    return {location / str(name): stamps[str(name)] for name in names}


def table_paths(path: Path) -> list[Path]:
    files = table_files(Location.of(path))
    return [path / Path(file.address).relative_to(path.absolute()) for file in files]


def find_files(path: Path) -> Iterator[File]:
    for location in table_files(Location.of(path)):
        yield from unpacked(Path(location.address), location)


def unpacked(path: Path, location: Location) -> Iterator[File]:
    """`path` is the file at `location`, or a copy."""
    return _unpack(File(path, location.place, _stem(location.name)), depth=0)


def _unpack(file: File, depth: int) -> Iterator[File]:
    if depth > limits.MAX_ARCHIVE_DEPTH:
        cause = f"its archives are nested more than {limits.MAX_ARCHIVE_DEPTH} deep"
        raise InputError(file.place, cause, "Unpack it first")
    with reading(file.place):
        if file.path.exists() and not file.path.is_file():
            raise InputError(file.place, "it is not a regular file", "Save the log to a file")
        with file.path.open("rb") as stream:
            mark = stream.read(len(ZIP_MARK))
        if mark.startswith(_GZIP_MARK):
            with gzip.open(file.path) as packed:
                yield from _unpack_copy(packed, file, depth)
        elif mark == ZIP_MARK:
            yield from _unpack_zip(file, depth)
        else:
            yield file


def _unpack_zip(file: File, depth: int) -> Iterator[File]:
    with zipfile.ZipFile(file.path) as archive:
        if _WORKBOOK_PARTS & set(archive.namelist()):
            yield file
            return
        members = [item for item in archive.infolist() if _is_table(PurePosixPath(item.filename))]
        _check_count(file.place, len(members))
        _check_unpacked(file, sum(member.file_size for member in members))
        for member in sorted(members, key=lambda member: member.filename):
            name = member.filename
            if not member.flag_bits & _UTF8_NAME_FLAG:
                raw = name.encode("cp437", errors="replace")
                name = raw.decode(detect_encoding(raw), errors="replace")
            inner = replace(file, place=f"{file.place}/{name}")
            if len(members) > 1:
                inner = replace(inner, stem=_stem(name))
            try:
                packed = archive.open(member)
            except RuntimeError:
                cause = "it has a password, or is packed in an unusual way"
                raise InputError(inner.place, cause, "Unpack it first") from None
            with packed:
                yield from _unpack_copy(packed, inner, depth)


def _unpack_copy(packed: IO[bytes] | BufferedIOBase, file: File, depth: int) -> Iterator[File]:
    with tempfile.TemporaryDirectory(prefix="packwatch-") as folder:
        path = Path(folder, "unpacked")
        with path.open("wb") as copy:
            while piece := packed.read(_COPY_BYTES):
                copy.write(piece)
                _check_unpacked(file, copy.tell())
        yield from _unpack(replace(file, path=path), depth + 1)


def _check_unpacked(file: File, size: int) -> None:
    by_ratio = limits.MAX_PACKING_RATIO * file.path.stat().st_size
    if size > min(limits.MAX_UNPACKED_BYTES, max(by_ratio, limits.ALWAYS_UNPACKED_BYTES)):
        cause = (
            f"it unpacks to more than the limit of {limits.MAX_UNPACKED_BYTES // 10**9} GB,"
            f" or of {limits.MAX_PACKING_RATIO} times its own size"
        )
        raise InputError(file.place, cause, "If it is a real log, unpack it first")
