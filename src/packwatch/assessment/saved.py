"""The state folder, from which a later assessment goes on.

Files under rows/ are written once, under new names. Replacing state.json is what commits a run, so
one that is cut short leaves the earlier state whole.
"""

import fcntl
import re
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

from packwatch.assessment.parts import Part
from packwatch.core.blobs import DAMAGED, Blob
from packwatch.core.errors import InputError
from packwatch.core.locations import Location, named_as, staged_at
from packwatch.core.settings import Record, load_record
from packwatch.telemetry.fleet import Ledger

STATE_NAME, _FILES_FOLDER = "state.json", "rows"
_OUR_FILE = re.compile(r"[0-9a-f]{32}\.(rows|json|part|state)")


class Checkpoint(Record):
    """The reader and the monitor of a device, and how much they had given by then."""

    next_ns: int  # it holds as long as no row up to this time changes
    state: Blob
    states_rows: int
    cells_rows: int
    events: int


class Progress(Record):
    """One device, as it was last assessed."""

    basis_sha256: str  # of the settings, the bundle and the code
    probes: list[int]
    states: list[Part]
    cells: list[Part]
    result: Blob
    checkpoints: list[Checkpoint]


class Saved(Record):
    format_version: int = 1
    ledger: Ledger = Ledger()
    devices: dict[str, Progress] = {}

    def file_names(self) -> Iterator[str]:
        for shares in self.ledger.shares.values():
            yield from (name for it in shares for name in (it.rows_name, it.header.name))
        for progress in self.devices.values():
            yield progress.result.name
            yield from (part.name for part in (*progress.states, *progress.cells))
            yield from (checkpoint.state.name for checkpoint in progress.checkpoints)


class StateFolder:
    def __init__(self, location: Location) -> None:
        self._location, self._file = location, location / STATE_NAME
        self.files = location / _FILES_FOLDER
        self.saved, self._version = Saved(), self._stored_version()
        if self._version:
            with self._file.local_file() as path, named_as(self._file, path):
                self.saved = load_record(Saved, path, DAMAGED[1])
        self.files.make_folder()

    def _stored_version(self) -> object:
        return self._file.stamp() if self._file.exists() else None

    def _is_current(self) -> bool:
        return self._stored_version() == self._version

    def commit(self, saved: Saved) -> None:
        if not self._is_current():  # only a local folder can be locked
            cause = "another run has changed it meanwhile"
            raise InputError(self._location.place, cause, "Run one assessment at a time")
        with staged_at(self._location) as scratch:
            (scratch / STATE_NAME).write_bytes(saved.model_dump_json().encode())
        self.saved, self._version = saved, self._stored_version()

    def tidy(self) -> None:
        """Remove what was replaced, and what a failed run or a lost worker left."""
        with suppress(OSError, InputError):
            if self._is_current():
                for name in self.files.names() - {*self.saved.file_names()}:
                    if _OUR_FILE.fullmatch(name):
                        (self.files / name).remove()


@contextmanager
def _locked(folder: Path, place: str) -> Iterator[None]:
    with (folder / ".lock").open("a") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(place, "another assessment is using it", "Wait for that one") from None
        yield


def _is_ours(name: str) -> bool:
    """What a first run may leave if it is killed."""
    return name.startswith(".") or bool(_OUR_FILE.fullmatch(name.removeprefix(f"{_FILES_FOLDER}/")))


@contextmanager
def open_state(location: Location) -> Iterator[StateFolder]:
    cure = "Name a new or empty folder for --state"
    if location.exists() and not location.is_folder():
        raise InputError(location.place, "it is a file", cure)
    location.make_folder()
    if not (location / STATE_NAME).exists() and not all(map(_is_ours, location.files())):
        raise InputError(location.place, "it holds other files, and no saved state", cure)
    with _locked(location.local, location.place) if location.local else nullcontext():
        folder = StateFolder(location)
        try:
            yield folder
        finally:
            folder.tidy()
