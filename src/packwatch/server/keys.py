"""The signing keys. Manifests name only the newest; older ones sign too until they are retired."""

import os
import time
from pathlib import Path

from packwatch.core.errors import InputError
from packwatch.core.files import atomic_file
from packwatch.release.signing import SigningKey
from packwatch.server import journal
from packwatch.server.database import Database, Sql, StoreError


def next_sequence(sql: Sql) -> int:
    """At least the time in milliseconds, so that it still rises after a restore from a backup."""
    (last,) = sql.execute("SELECT ifnull(max(sequence), 0) FROM manifests").fetchone()
    return max(int(last) + 1, time.time_ns() // 1_000_000)


def _behind(sql: Sql) -> list[str]:
    """The gateways that have yet to accept a manifest which names the newest key."""
    rows = sql.execute(
        "SELECT name FROM tokens LEFT JOIN gateways ON gateway_id = name"
        " WHERE model IS NOT NULL AND revoked_s IS NULL"
        " AND ifnull(json_extract(report, '$.manifest_sequence'), 0)"
        "   < (SELECT first_sequence FROM keys ORDER BY position DESC LIMIT 1) ORDER BY name"
    )
    return [name for (name,) in rows]


class Keyring:
    def __init__(self, folder: Path, database: Database) -> None:
        self._folder, self._database = folder, database
        self._loaded: dict[str, SigningKey] = {}
        with database.writing() as sql:
            if not self._ids(sql):
                self._add(sql)

    def _ids(self, sql: Sql) -> list[str]:
        return [key_id for (key_id,) in sql.execute("SELECT key_id FROM keys ORDER BY position")]

    def _path(self, key_id: str) -> Path:
        return self._folder / f"{key_id}.pem"

    def _add(self, sql: Sql) -> SigningKey:
        key = SigningKey.generate()
        with atomic_file(self._path(key.key_id)) as scratch:
            scratch.touch(mode=0o600)
            with scratch.open("wb") as file:
                file.write(key.pem())
                file.flush()
                os.fsync(file.fileno())  # gateways will soon trust no other
        sql.execute("INSERT INTO keys VALUES (NULL, ?, ?)", (key.key_id, next_sequence(sql)))
        return key

    def _load(self, key_id: str) -> SigningKey:
        if key_id not in self._loaded:
            path = self._path(key_id)
            try:
                self._loaded[key_id] = SigningKey.from_pem(path.read_bytes(), str(path))
            except OSError as error:
                cause = f"this signing key cannot be read ({error.strerror})"
                cure = "Restore it, or run `packwatch release key rotate` and `key retire --force`"
                raise StoreError(path, cause, cure) from None
        return self._loaded[key_id]

    def signers(self, sql: Sql) -> list[SigningKey]:
        """Oldest first."""
        return [self._load(key_id) for key_id in self._ids(sql)]

    def rotate(self, who: str, why: str) -> SigningKey:
        journal.require_reason(why)
        with self._database.writing() as sql:
            key = self._add(sql)
            journal.note(sql, "key_rotate", who=who, why=why, details={"public": key.public_key})
        return key

    def retire(self, who: str, why: str, *, force: bool = False) -> list[str]:
        """Delete all keys but the newest, and give their ids."""
        with self._database.writing() as sql:
            *old, newest = self._ids(sql)
            if not old:
                cure = "Run `packwatch release key rotate` first"
                raise InputError(self._folder, "there is only one key", cure)
            self._load(newest)
            if (behind := _behind(sql)) and not force:
                cause = (
                    f"gateways that may know only an old key: {len(behind)}, such as {behind[0]}"
                )
                cure = "Wait for them, or give --force and put the new key in their site files"
                raise InputError(self._folder, cause, cure)
            sql.execute("DELETE FROM keys WHERE key_id != ?", [newest])
            journal.note(sql, "key_retire", who=who, why=why, details={"key_ids": old})
        for key_id in old:
            self._path(key_id).unlink(missing_ok=True)
        return old
