"""The thread that owns the disk. While it cannot write, the newest entries wait in memory."""

import fcntl
import os
import shutil
import sqlite3
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from packwatch.core.errors import InputError
from packwatch.core.state import State, state_to_bytes
from packwatch.edge.site import StoreSettings
from packwatch.edge.store.database import FILE_NAME, Database, SampleRow, SavedPack
from packwatch.edge.store.recorder import Recorder, Stretch
from packwatch.edge.troubles import Reporter, cause_of

FAILURE = "storage_failure"

_WAITING_LINES = 10_000
_WAITING_SAMPLES = 5_000
_WRITE_EVERY_S = 1.0
_PRUNE_EVERY_S = 3600.0
# Given up when the disk is full, to make room for latches and records.
_RESERVE_BYTES = 4_000_000
_ADVICE = "Protection goes on, but what is not stored is lost at a restart. Check the disk."
_UNREAD_ADVICE = (
    "Protection goes on, but releases no output. Repair the store, or inspect each pack and"
    " run `packwatch edge reset`."
)


@dataclass(frozen=True)
class Entry:
    lines: list[dict[str, Any]]
    device_id: str = ""
    stretch: Stretch | None = None
    guard_state: State | None = None
    model_state: bytes | None = None


class Listener(Reporter, Protocol):
    def loaded(self, saved: Mapping[str, SavedPack]) -> None: ...


class StoreWriter:
    def __init__(
        self,
        folder: Path,
        settings: StoreSettings,
        listener: Listener,
        acknowledge: Callable[[list[str]], None],
        outboxes: Sequence[str] = (),
    ) -> None:
        self.loaded = False
        self.in_use: InputError | None = None  # by another service
        self.owned = threading.Event()  # the folder exists, and is this service's alone
        self._folder, self._settings, self._listener = folder, settings, listener
        self._acknowledge, self._outboxes = acknowledge, outboxes
        self._changed = threading.Condition()
        self._lines: deque[dict[str, Any]] = deque(maxlen=_WAITING_LINES)
        self._stretches: deque[tuple[str, Stretch]] = deque(maxlen=_WAITING_SAMPLES)
        self._guard_states: dict[str, State] = {}
        self._model_states: dict[str, bytes] = {}
        self._urgent = self._stopping = self._failing = False
        self._rounds_begun = self._rounds_done = 0
        # From here on, the thread's own.
        self._recorders: dict[str, Recorder] = {}
        self._rows: deque[SampleRow] = deque(maxlen=_WAITING_SAMPLES)
        self._database: Database | None = None
        self._lock_descriptor: int | None = None
        self._pruned_s = -_PRUNE_EVERY_S
        self._thread = threading.Thread(target=self._run, name="store", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def put(self, entry: Entry) -> None:
        """Returns at once."""
        with self._changed:
            self._lines.extend(entry.lines)
            if entry.stretch:
                self._stretches.append((entry.device_id, entry.stretch))
            if entry.guard_state:
                self._guard_states[entry.device_id] = entry.guard_state
            if entry.model_state:
                self._model_states[entry.device_id] = entry.model_state
            crowded = len(self._stretches) > _WAITING_SAMPLES // 10
            if (entry.lines or crowded) and not self._failing:
                self._urgent = True
                self._changed.notify_all()

    def flush(self, timeout_s: float | None) -> bool:
        """Wait for one attempt to write all that has been put, and say if it worked."""
        with self._changed:
            wanted, self._urgent = self._rounds_begun + 1, True
            self._changed.notify_all()
            done = self._changed.wait_for(lambda: self._rounds_done >= wanted, timeout_s)
            return done and not self._failing

    def stop(self, timeout_s: float) -> None:
        with self._changed:
            self._stopping = self._urgent = True
            self._changed.notify_all()
        self._thread.join(timeout_s)

    def _run(self) -> None:
        last_round = False
        while not last_round:
            with self._changed:
                self._changed.wait_for(lambda: self._urgent, _WRITE_EVERY_S)
                self._urgent, last_round = False, self._stopping
                self._rounds_begun += 1
            try:
                self._write(self._database or self._open())
                self._failing = False
                self._listener.resolve(FAILURE, None, "The store is being written again.")
            except Exception as error:  # no trouble with the disk may end this thread
                self._failing = True
                with suppress(OSError):
                    if self.owned.is_set():
                        (self._folder / "reserve").unlink()
                evidence = f"The store cannot be written: {cause_of(error)}."
                if self.loaded or not self._may_hold_latches():
                    self._listener.report(FAILURE, None, evidence, _ADVICE)
                    if not self.loaded:
                        self._listener.loaded({})
                else:
                    evidence += " Latches from before this start are not known."
                    self._listener.report(FAILURE, None, evidence, _UNREAD_ADVICE)
            with self._changed:
                self._rounds_done += 1
                self._changed.notify_all()
        if self._database:
            self._database.close()
        if self._lock_descriptor is not None:
            os.close(self._lock_descriptor)

    def _may_hold_latches(self) -> bool:
        try:
            return (self._folder / FILE_NAME).stat().st_size > 0
        except OSError as error:
            return not isinstance(error, FileNotFoundError | NotADirectoryError)

    def _open(self) -> Database:
        if self._lock_descriptor is None:
            self._folder.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(self._folder, os.O_RDONLY)
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                os.close(descriptor)
                cure = "Stop that one, or give this one a folder of its own"
                self.in_use = InputError(self._folder, "another service is using it", cure)
                raise self.in_use from None
            self._lock_descriptor = descriptor
            self.owned.set()
        try:
            database = Database(self._folder, create=True)
        except sqlite3.OperationalError:
            with suppress(sqlite3.Error, InputError):
                if not self.loaded:
                    with closing(Database(self._folder, alone=True)) as readable:
                        self._load(readable)
            raise
        # Before anything is written, so that no saved latch is overwritten unseen.
        if not self.loaded:
            self._load(database)
        self._database = database
        return database

    def _load(self, database: Database) -> None:
        self._listener.loaded(database.saved_packs())
        self.loaded = True

    def _write(self, database: Database) -> None:
        with self._changed:
            lines, stretches = list(self._lines), list(self._stretches)
            guards, models = dict(self._guard_states), dict(self._model_states)
            self._stretches.clear()
        rows = list(self._rows)
        for device_id, stretch in stretches:
            if device_id not in self._recorders:
                self._recorders[device_id] = Recorder(device_id, self._settings.record_every_s)
            rows += self._recorders[device_id].rows(stretch)
        self._rows.clear()
        self._rows.extend(rows)
        if self._failing:
            self._commit(database, lines, guards, {}, [])
            # Samples may not use up what the reserve has freed, so it has to fit again first.
            self._keep_reserve()
            lines, guards = [], {}
        self._commit(database, lines, guards, models, rows)
        self._rows.clear()
        if time.monotonic() - self._pruned_s >= _PRUNE_EVERY_S:
            self._pruned_s = time.monotonic()
            database.prune(self._settings, time.time_ns(), self._outboxes)
            self._keep_reserve()

    def _commit(
        self,
        database: Database,
        lines: list[dict[str, Any]],
        guards: dict[str, State],
        models: dict[str, bytes],
        rows: list[SampleRow],
    ) -> None:
        with database.transaction():
            database.add_records(lines, time.time_ns())
            database.add_samples(rows)
            for device_id, state in guards.items():
                database.save_guard(device_id, state_to_bytes(state))
            for device_id, content in models.items():
                database.save_model(device_id, content)
        stored = [line["id"] for line in lines]
        with self._changed:
            done = set(stored)
            while self._lines and self._lines[0]["id"] in done:
                self._lines.popleft()
            _forget(self._guard_states, guards)
            _forget(self._model_states, models)
        if stored:
            self._acknowledge(stored)

    def _keep_reserve(self) -> None:
        with (self._folder / "reserve").open("ab") as file:
            if file.tell() < _RESERVE_BYTES:
                if shutil.disk_usage(self._folder).free < 2 * _RESERVE_BYTES:
                    raise OSError("the disk is nearly full")
                file.write(os.urandom(_RESERVE_BYTES))  # zeros might be compressed away


def _forget(waiting: dict[str, Any], written: dict[str, Any]) -> None:
    for device_id, state in written.items():
        if waiting.get(device_id) is state:
            del waiting[device_id]
