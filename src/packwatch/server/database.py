"""The SQLite file that the server and the release commands share. Each change is a transaction."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext
from pathlib import Path
from queue import Empty, SimpleQueue

from filelock import FileLock

from packwatch.core.errors import InputError
from packwatch.core.files import write_text
from packwatch.core.settings import check_format

FILE_NAME = "server.sqlite"

Sql = sqlite3.Connection

_FORMAT = 1
_BUSY_TIMEOUT_S = 30
# Times are seconds since 1970, by the server's clock.
_SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE tokens (
    name TEXT PRIMARY KEY,
    model TEXT,  -- NULL for an operator
    sha256 TEXT NOT NULL UNIQUE,
    created_s REAL NOT NULL,
    revoked_s REAL
);
CREATE TABLE keys (
    position INTEGER PRIMARY KEY AUTOINCREMENT,
    key_id TEXT NOT NULL UNIQUE,
    first_sequence INTEGER NOT NULL  -- manifests from this one on name it
);
CREATE TABLE releases (
    model TEXT, version INTEGER, content TEXT NOT NULL, PRIMARY KEY (model, version)
);
CREATE TABLE assignments (
    model TEXT, version INTEGER, gateway_id TEXT,
    wave INTEGER,  -- NULL while it is in shadow only
    PRIMARY KEY (model, version, gateway_id)
);
CREATE TABLE evidence (
    model TEXT, version INTEGER, step INTEGER, gateway_id TEXT, is_candidate INTEGER, role TEXT,
    counts TEXT NOT NULL,
    failure TEXT,
    PRIMARY KEY (model, version, step, gateway_id, is_candidate, role)
);
CREATE TABLE gateways (gateway_id TEXT PRIMARY KEY, heard_s REAL NOT NULL, report TEXT NOT NULL);
CREATE TABLE report_ids (
    gateway_id TEXT, id TEXT, received_s REAL NOT NULL, PRIMARY KEY (gateway_id, id)
) WITHOUT ROWID;
CREATE TABLE events (
    position INTEGER PRIMARY KEY AUTOINCREMENT,
    gateway_id TEXT NOT NULL,
    id TEXT NOT NULL,
    received_s REAL NOT NULL,
    line TEXT NOT NULL,
    UNIQUE (gateway_id, id)
);
CREATE TABLE manifests (
    gateway_id TEXT PRIMARY KEY,  -- '' for folders
    sequence INTEGER NOT NULL UNIQUE,
    content_sha256 TEXT NOT NULL,
    issued_s REAL NOT NULL
);
CREATE TABLE journal (
    position INTEGER PRIMARY KEY AUTOINCREMENT,
    in_registry INTEGER NOT NULL DEFAULT 0,
    content TEXT NOT NULL
);
PRAGMA user_version = {_FORMAT};
COMMIT;
"""


class StoreError(InputError):
    """The disk or the file failed, not the request."""


class Database:
    """For any number of threads and processes."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / FILE_NAME
        self._idle: SimpleQueue[Sql] = SimpleQueue()
        self._writer = threading.Lock()  # SQLite's own waiting is by sleeps, and is not fair
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with FileLock(folder / "open.lock"), self._explained(), closing(self._connect()) as sql:
            (found,) = sql.execute("PRAGMA user_version").fetchone()
            if found == 0:
                write_text(folder / ".gitignore", "*\n")  # it holds the private keys
                sql.execute("PRAGMA journal_mode = WAL")
                sql.executescript(_SCHEMA)
            else:
                check_format(found, _FORMAT, self._path)

    def _connect(self) -> Sql:
        sql = sqlite3.connect(
            self._path, _BUSY_TIMEOUT_S, isolation_level=None, check_same_thread=False
        )
        sql.execute("PRAGMA synchronous = FULL")  # a sequence number is to outlast a power cut
        return sql

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.DatabaseError as error:
            cure = "Check the free space and permissions, or restore the folder from a backup"
            raise StoreError(self._path, f"it cannot be used ({error})", cure) from None

    @contextmanager
    def _transaction(self, *, write: bool) -> Iterator[Sql]:
        with self._writer if write else nullcontext(), self._explained():
            try:
                sql = self._idle.get_nowait()
            except Empty:
                sql = self._connect()
            try:
                with sql:
                    sql.execute("BEGIN IMMEDIATE" if write else "BEGIN")
                    yield sql
            finally:
                self._idle.put(sql)

    @contextmanager
    def reading(self) -> Iterator[Sql]:
        """All reads within it see the same state."""
        with self._transaction(write=False) as sql:
            yield sql

    @contextmanager
    def writing(self) -> Iterator[Sql]:
        """No one else writes meanwhile, and all of it is kept or none."""
        with self._transaction(write=True) as sql:
            yield sql
