"""The SQLite file. Its format version is SQLite's `user_version`."""

import json
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from packwatch.core.arrays import NS_PER_DAY
from packwatch.core.errors import InputError
from packwatch.core.settings import check_format
from packwatch.edge.site import StoreSettings

FILE_NAME = "edge.sqlite"
_FORMAT = 1
_DAY_S = 86_400
_SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE packs (device_id TEXT PRIMARY KEY, guard_state BLOB NOT NULL);
CREATE TABLE models (device_id TEXT PRIMARY KEY, state BLOB NOT NULL);
CREATE TABLE records (
    sequence INTEGER PRIMARY KEY AUTOINCREMENT,
    id TEXT NOT NULL UNIQUE,
    stored_ns INTEGER NOT NULL,
    line TEXT NOT NULL
);
CREATE TABLE outbox (name TEXT PRIMARY KEY, delivered INTEGER NOT NULL);
CREATE TABLE layouts (id INTEGER PRIMARY KEY, content TEXT NOT NULL UNIQUE);
CREATE TABLE samples (
    device_id TEXT NOT NULL,
    clock_ns INTEGER NOT NULL,  -- the monitor's clock, which gives the order
    time_ns INTEGER NOT NULL,  -- the wall clock
    layout INTEGER NOT NULL REFERENCES layouts,
    readings BLOB NOT NULL,  -- little-endian float32, named by the layout
    alarms TEXT NOT NULL
);
CREATE INDEX samples_in_order ON samples (device_id, clock_ns);
PRAGMA user_version = {_FORMAT};
COMMIT;
"""


class SavedPack(NamedTuple):
    guard_state: bytes
    model_state: bytes | None


class SampleRow(NamedTuple):
    device_id: str
    clock_ns: int
    time_ns: int
    layout: str  # JSON: `columns`, `extremes_only`
    readings: bytes
    alarms: str


class Database:
    """One connection, for one thread."""

    def __init__(self, folder: Path, *, create: bool = False, alone: bool = False) -> None:
        """`alone` shuts others out, and in return can read on a disk that has no room left."""
        path = folder / FILE_NAME
        if not create and not path.exists():
            raise InputError(path, "there is no such store", "Start `packwatch edge run` first")
        self._sql = sqlite3.connect(path, timeout=10)
        try:
            if alone:
                self._sql.execute("PRAGMA locking_mode = EXCLUSIVE")
            (found,) = self._sql.execute("PRAGMA user_version").fetchone()
            if found == 0 and create:
                self._sql.execute("PRAGMA journal_mode = WAL")
                self._sql.executescript(_SCHEMA)
            else:
                check_format(found, _FORMAT, path)
            # A commit that has returned is to outlast a power cut.
            self._sql.execute("PRAGMA synchronous = FULL")
        except BaseException:
            self._sql.close()
            raise

    def close(self) -> None:
        self._sql.close()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        with self._sql:
            yield

    def saved_packs(self) -> dict[str, SavedPack]:
        rows = self._sql.execute(
            "SELECT device_id, guard_state, state FROM packs LEFT JOIN models USING (device_id)"
        )
        return {device_id: SavedPack(*states) for device_id, *states in rows}

    def save_guard(self, device_id: str, state: bytes) -> None:
        self._sql.execute("INSERT OR REPLACE INTO packs VALUES (?, ?)", (device_id, state))

    def save_model(self, device_id: str, state: bytes) -> None:
        self._sql.execute("INSERT OR REPLACE INTO models VALUES (?, ?)", (device_id, state))

    def add_records(self, lines: Iterable[dict[str, Any]], now_ns: int) -> None:
        self._sql.executemany(
            "INSERT OR IGNORE INTO records (id, stored_ns, line) VALUES (?, ?, ?)",
            ((line["id"], now_ns, json.dumps(line)) for line in lines),
        )

    def add_samples(self, rows: list[SampleRow]) -> None:
        layouts = {}
        for layout in {row.layout for row in rows}:
            self._sql.execute("INSERT OR IGNORE INTO layouts (content) VALUES (?)", (layout,))
            found = self._sql.execute("SELECT id FROM layouts WHERE content = ?", (layout,))
            (layouts[layout],) = found.fetchone()
        self._sql.executemany(
            "INSERT INTO samples VALUES (?, ?, ?, ?, ?, ?)",
            (row._replace(layout=layouts[row.layout]) for row in rows),
        )

    def records(self, after: int = 0, limit: int = -1) -> Iterator[dict[str, Any]]:
        rows = self._sql.execute(
            "SELECT sequence, line FROM records WHERE sequence > ? ORDER BY sequence LIMIT ?",
            (after, limit),
        )
        return ({"sequence": sequence, **json.loads(line)} for sequence, line in rows)

    def samples(self, device_id: str) -> Iterator[SampleRow]:
        rows = self._sql.execute(
            "SELECT device_id, clock_ns, time_ns, content, readings, alarms FROM samples"
            " JOIN layouts ON layout = layouts.id WHERE device_id = ? ORDER BY clock_ns",
            (device_id,),
        )
        return map(SampleRow._make, rows)

    @contextmanager
    def snapshot(self) -> Iterator[None]:
        """Several reads see the same rows, while the service goes on writing."""
        with self._sql:
            self._sql.execute("BEGIN")
            yield

    def delivered(self, outbox: str) -> int:
        found = self._sql.execute("SELECT delivered FROM outbox WHERE name = ?", (outbox,))
        return int((found.fetchone() or [0])[0])

    def mark_delivered(self, outbox: str, sequence: int) -> None:
        with self._sql:
            self._sql.execute("INSERT OR REPLACE INTO outbox VALUES (?, ?)", (outbox, sequence))

    def prune(self, settings: StoreSettings, now_ns: int, outboxes: Iterable[str]) -> None:
        """First in, first out. A row goes only if it is both too old and one too many.

        So a wrong clock cannot empty the store. What an outbox has yet to deliver stays.
        """
        age_ns = int(settings.keep_days * NS_PER_DAY)
        rows = max(settings.keep_records, settings.keep_days * _DAY_S // settings.record_every_s)
        with self._sql:
            for (device_id,) in self._sql.execute("SELECT device_id FROM packs").fetchall():
                self._sql.execute(
                    "DELETE FROM samples WHERE device_id = :device"
                    " AND clock_ns < (SELECT max(clock_ns) FROM samples"
                    "   WHERE device_id = :device) - :age"
                    " AND clock_ns <= (SELECT clock_ns FROM samples WHERE device_id = :device"
                    "   ORDER BY clock_ns DESC LIMIT 1 OFFSET :rows)",
                    {"device": device_id, "age": age_ns, "rows": int(rows)},
                )
            (newest,) = self._sql.execute("SELECT ifnull(max(sequence), 0) FROM records").fetchone()
            last = min([newest - settings.keep_records, *map(self.delivered, outboxes)])
            self._sql.execute(
                "DELETE FROM records WHERE sequence <= ? AND stored_ns < ?", (last, now_ns - age_ns)
            )
