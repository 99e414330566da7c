"""Files and folders that are named by a path or by a URL that fsspec knows."""

import os
import re
import shutil
import tempfile
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple
from urllib.parse import unquote_to_bytes

from packwatch.core.errors import InputError
from packwatch.core.files import staged_files

PathText = str | os.PathLike[str]

_URL = re.compile(r"(\w+::)*[A-Za-z][\w+]+://")
_PASSWORD = re.compile(r"(://[^/:@]*):[^/]*@")
_QUERY = re.compile(r"(https?://[^?]*)\?.*")
# How fsspec's file systems name what changes when a file is written.
_VERSION_KEYS = (
    *("ETag", "etag", "Last-Modified", "LastModified", "last_modified", "updated"),
    *("mtime", "modify", "modificationTime", "created"),
)


class Stamp(NamedTuple):
    size_bytes: int
    version: str | None  # changes with the content; None if the file system does not tell


def _stamp(details: dict[str, Any]) -> Stamp:
    size_bytes = int(details.get("size") or 0)
    marks = [str(details[key]) for key in _VERSION_KEYS if details.get(key)]
    return Stamp(size_bytes, " ".join([str(size_bytes), *marks]) if marks else None)


def _printable(path: Path) -> str:
    """A name in a legacy encoding holds bytes that cannot be stored as text."""
    return os.fsencode(path).decode(errors="replace")


def _without_secrets(url: str) -> str:
    return _QUERY.sub(r"\1", _PASSWORD.sub(r"\1@", url))


@dataclass(frozen=True)
class Location:
    """Holds no connection, so it can be handed to a worker. Local paths need no fsspec."""

    address: str  # an absolute path, or a URL
    place: str  # for messages and results: as the user wrote it, less any password

    @classmethod
    def of(cls, given: "PathText | Location") -> "Location":
        if isinstance(given, Location):
            return given
        text = os.fspath(given)
        if not _URL.match(text):
            return cls(str(Path(text).absolute()), _printable(Path(text)))
        if text.startswith(("file://", "local://")):
            from fsspec.implementations.local import LocalFileSystem

            path = LocalFileSystem._strip_protocol(text)
            return cls.of(path if Path(path).exists() else os.fsdecode(unquote_to_bytes(path)))
        return cls(text, _without_secrets(text))

    def __str__(self) -> str:
        return self.place

    def __truediv__(self, name: str) -> "Location":
        if self.local:
            return Location(str(self.local / name), _printable(Path(self.place, name)))
        if name.startswith("/"):
            return Location.of(name)
        joint = "" if self.address.endswith("/") else "/"
        return Location(f"{self.address}{joint}{name}", f"{self.place}{joint}{name}")

    @property
    def local(self) -> Path | None:
        return None if _URL.match(self.address) else Path(self.address)

    @property
    def in_memory(self) -> bool:
        """No other process can see it."""
        return "memory://" in self.address

    @property
    def name(self) -> str:
        return self.local.name if self.local else PurePosixPath(self.place).name

    @property
    def parent(self) -> "Location":
        if self.local:
            return Location(str(self.local.parent), str(Path(self.place).parent))
        return Location.of(_QUERY.sub(r"\1", self.address).rstrip("/").rpartition("/")[0] + "/")

    @property
    def identity(self) -> str:
        """A URL that is the same for all spellings of a local path, and safe to store."""
        return self.local.resolve().as_uri() if self.local else self.place.rstrip("/")

    def within(self, folder: "Location") -> str | None:
        """Its path in that folder, if it lies there."""
        own, start = self.identity, f"{folder.identity}/"
        if not own.startswith(start):
            return None
        path = own.removeprefix(start)
        return os.fsdecode(unquote_to_bytes(path)) if self.local else path

    @contextmanager
    def _remote(self) -> Iterator[tuple[Any, str]]:
        from fsspec.core import url_to_fs

        try:
            # An idle FTP connection is dropped by its server, and fsspec would go on using it.
            fresh = {"skip_instance_cache": True} if self.address.startswith("ftp:") else {}
            system, path = url_to_fs(self.address, **fresh)
            system.invalidate_cache()
            yield system, path
        except ImportError as error:
            cause = f"its protocol needs another package ({error})"
            raise InputError(self.place, cause, "Install it, also on any workers") from None
        except Exception as error:  # each protocol's library has errors of its own
            reason = error.__cause__ or error
            missing = isinstance(reason, FileNotFoundError | StopIteration)
            said = "there is no such file" if missing else str(reason) or type(reason).__name__
            cause = f"it cannot be reached ({_without_secrets(said)[:200]})"
            raise InputError(self.place, cause, "Check the address and your access") from None

    def exists(self) -> bool:
        if self.local:
            return self.local.exists()
        with self._remote() as (system, path):
            # fsspec's own `exists` would take a broken link for a missing file.
            try:
                system.info(path)
            except FileNotFoundError:
                return False
            return True

    def is_folder(self) -> bool:
        if self.local:
            return self.local.is_dir()
        if self.address.startswith("http"):  # a web server's listings are only pages
            return self.address.endswith("/")
        with self._remote() as (system, path):
            return bool(system.isdir(path))

    def stamp(self) -> Stamp:
        if self.local:
            status = self.local.stat()
            return Stamp(status.st_size, f"{status.st_size} {status.st_mtime_ns}")
        with self._remote() as (system, path):
            return _stamp(system.info(path))

    def files(self) -> dict[str, Stamp]:
        """All that this folder holds, at any depth, by their paths within it."""
        if self.local:
            found = (item for item in self.local.rglob("*") if item.is_file())
            names = (item.relative_to(self.local).as_posix() for item in found)
            return {name: (self / name).stamp() for name in names}
        with self._remote() as (system, path):
            start = len(path.rstrip("/")) + 1
            listed = system.find(path, detail=True)
            return {name[start:]: _stamp(details) for name, details in listed.items()}

    def names(self) -> set[str]:
        """What lies directly in this folder. Faster than `files`."""
        return set(os.listdir(self.address) if self.local else self.files())  # noqa: PTH208

    def make_folder(self) -> None:
        if self.local:
            self.local.mkdir(parents=True, exist_ok=True)
            return
        with self._remote() as (system, path):
            system.makedirs(path, exist_ok=True)

    def read_bytes(self) -> bytes:
        if self.local:
            return self.local.read_bytes()
        with self._remote() as (system, path):
            return bytes(system.cat_file(path))

    @contextmanager
    def local_file(self) -> Iterator[Path]:
        """The file itself, or a copy that lasts as long as the block."""
        if self.local:
            yield self.local
            return
        with tempfile.TemporaryDirectory(prefix="packwatch-") as folder:
            copy = Path(folder, self.name)
            with self._remote() as (system, path):
                system.get_file(path, str(copy))
            yield copy

    @contextmanager
    def writing(self) -> Iterator[Path]:
        """Yield a local path to write. Not atomic: for a new name that nothing refers to yet."""
        if self.local:
            yield self.local
            return
        with tempfile.TemporaryDirectory(prefix="packwatch-") as folder:
            yield Path(folder, "file")
            self._upload(Path(folder, "file"))

    def write_bytes(self, content: bytes) -> None:
        with self.writing() as path:
            path.write_bytes(content)

    def _upload(self, file: Path) -> None:
        with self._remote() as (system, path):
            if system.async_impl:
                system.put_file(str(file), path)
                return
            # A large block, as fsspec's FTP makes a connection for each.
            with file.open("rb") as source, system.open(path, "wb", block_size=2**24) as target:
                shutil.copyfileobj(source, target)

    def move_to(self, target: "Location") -> None:
        """Within one file system."""
        if self.local:
            self.local.replace(target.address)
            return
        with self._remote() as (system, path):
            system.mv(path, system._strip_protocol(target.address))

    def remove(self) -> None:
        """A file or a folder, if it is there. Failing to tidy up is no error."""
        with suppress(OSError, InputError):
            if not self.local:
                with self._remote() as (system, path):
                    system.rm(path, recursive=True)
            elif self.local.is_dir():
                shutil.rmtree(self.local, ignore_errors=True)
            else:
                self.local.unlink()

    def copy_folder_to(self, target: "Location") -> None:
        for name in self.files():
            if ".." not in PurePosixPath(name).parts:
                (target / name).parent.make_folder()
                (target / name).write_bytes((self / name).read_bytes())


@contextmanager
def named_as(location: Location, copy: Path) -> Iterator[None]:
    """Errors about a local copy name what the user gave."""
    try:
        yield
    except InputError as error:
        place = error.place.replace(str(copy), location.place)
        raise InputError(place, error.cause, error.cure) from None


def unique_name() -> str:
    return uuid.uuid4().hex


@contextmanager
def scratch_folder(within: Location | None) -> Iterator[Location]:
    """A hidden folder, by default a temporary one, that leaves no trace."""
    within = within or Location.of(tempfile.gettempdir())
    scratch = within / f".packwatch-{unique_name()}.tmp"
    parents = scratch.local.parents if scratch.local else ()
    created = [path for path in parents if not path.exists()]
    try:
        if scratch.local and not created:
            scratch.local.mkdir(0o700 if str(within) == tempfile.gettempdir() else 0o777)
        scratch.make_folder()
    except OSError as error:
        cause = f"nothing can be written there ({error.strerror})"
        raise InputError(within.place, cause, "Name a folder that you can write to") from None
    try:
        yield scratch
    finally:
        scratch.remove()
        for path in created:
            with suppress(OSError):  # not empty: results were written
                path.rmdir()


@contextmanager
def staged_at(folder: Location, stale: Iterable[str] = ()) -> Iterator[Path]:
    """`staged_files` for any location. All files are uploaded before the first takes its name."""
    if folder.local:
        with named_as(folder, folder.local), staged_files(folder.local, stale) as scratch:
            yield scratch
        return
    with tempfile.TemporaryDirectory(prefix="packwatch-") as local:
        yield Path(local)
        names = sorted(path.name for path in Path(local).iterdir())
        with scratch_folder(folder) as uploads:
            for name in names:
                (uploads / name)._upload(Path(local, name))
            for name in names:
                (uploads / name).move_to(folder / name)
        for name in set(stale) - set(names):
            if not (folder / name).is_folder():
                (folder / name).remove()
