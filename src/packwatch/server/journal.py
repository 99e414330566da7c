"""Changes on their way to the registry's audit log.

An entry is stored in the same transaction as its change. So a rollback takes effect while the
registry is down, and no crash leaves a change unlogged.
"""

import uuid
from datetime import UTC, datetime
from typing import Any

from pydantic import AwareDatetime

from packwatch.core.errors import InputError
from packwatch.core.settings import Record
from packwatch.release.fleet import HistoryEntry
from packwatch.release.registry import SERVER_LOG, Registry
from packwatch.release.reports import Text
from packwatch.server.database import Database, Sql

SERVER = "packwatch serve"  # who decides, when no operator does


class _Entry(Record):
    key: str
    time: AwareDatetime
    model: str | None
    version: int | None
    action: str
    who: Text
    why: Text
    details: dict[str, Any]


def require_reason(why: str) -> None:
    if not why.strip():
        raise InputError("--why", "the audit log needs a reason", "Give one")


def note(
    sql: Sql,
    action: str,
    *,
    who: str,
    why: str,
    model: str | None = None,
    version: int | None = None,
    details: dict[str, Any] | None = None,
) -> None:
    require_reason(why)  # or the registry would refuse the entry for ever
    entry = _Entry(
        key=uuid.uuid4().hex,
        time=datetime.now(UTC),
        model=model,
        version=version,
        action=action,
        who=who,
        why=why,
        details=details or {},
    )
    sql.execute("INSERT INTO journal (content) VALUES (?)", [entry.model_dump_json()])


def last_position(sql: Sql) -> int:
    return int(sql.execute("SELECT ifnull(max(position), 0) FROM journal").fetchone()[0])


def history(sql: Sql, after: int = 0, model: str | None = None) -> list[HistoryEntry]:
    """The latest entries, newest first: of one model, or of everything."""
    rows = sql.execute(
        "SELECT in_registry, content FROM journal WHERE position > :after"
        " AND (:model IS NULL OR json_extract(content, '$.model') = :model)"
        " ORDER BY position DESC LIMIT 100",
        {"after": after, "model": model},
    )
    return [
        HistoryEntry(in_registry=done, **dict(_Entry.model_validate_json(content)))
        for done, content in rows
    ]


def waiting(sql: Sql, model: str | None) -> list[tuple[int, _Entry]]:
    rows = sql.execute("SELECT position, content FROM journal WHERE NOT in_registry ORDER BY 1")
    entries = [(position, _Entry.model_validate_json(content)) for position, content in rows]
    return [(position, entry) for position, entry in entries if entry.model == model]


def _write(registry: Registry, entry: _Entry) -> None:
    name, number = entry.model or SERVER_LOG, entry.version
    moves = entry.action in ("gray", "full", "rolled_back")
    action = ("plan" if entry.action == "gray" else "verdict") if moves else entry.action
    details = {**entry.details, "decided": entry.time.isoformat()}
    registry.record(
        name, action, who=entry.who, why=entry.why, version=number, details=details, key=entry.key
    )
    if number is None:
        return
    # The move to gray is made before the release begins, as the registry may refuse it.
    if entry.action == "rolled_back":
        registry.move(name, number, "rolled_back", who=entry.who, why=entry.why)
    elif entry.action == "full" and registry.version(name, number).stage in ("gray", "full"):
        registry.move(name, number, "full", who=entry.who, why=entry.why)


def deliver(database: Database, registry: Registry, model: str | None) -> None:
    """In order. Writing an entry again, after a crash, changes nothing."""
    with database.reading() as sql:
        entries = waiting(sql, model)
    for position, entry in entries:
        _write(registry, entry)
        with database.writing() as sql:
            sql.execute("UPDATE journal SET in_registry = 1 WHERE position = ?", [position])
