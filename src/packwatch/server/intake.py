"""Reports and events from gateways. Each is taken once, however often it is sent."""

import json
from typing import Any

from packwatch.release.reports import GatewayReport
from packwatch.server.database import Sql
from packwatch.server.evidence import add_evidence
from packwatch.server.gateways import remember
from packwatch.server.releases import in_stage, releases_of, withdrawn

_LONGEST_ID = 200


def take_report(sql: Sql, gateway_id: str, model: str, report: GatewayReport, now_s: float) -> bool:
    """False if it had come before."""
    row = (gateway_id, report.id, now_s)
    if not sql.execute("INSERT OR IGNORE INTO report_ids VALUES (?, ?, ?)", row).rowcount:
        return False
    remember(sql, gateway_id, report, now_s)
    releases = releases_of(sql, model)
    if release := in_stage(releases, "gray"):
        # Late word of a model that was rolled back must not pass for the incumbent's.
        bad = withdrawn(releases)
        for each in report.models:
            if each.bundle_sha256 not in bad:
                add_evidence(sql, release, gateway_id, each)
    return True


def _event(line: bytes) -> tuple[str, str] | None:
    try:
        content = json.loads(line)
        event_id, text = content["id"], json.dumps(content, allow_nan=False)
    except (ValueError, KeyError, TypeError, RecursionError):
        return None
    usable = isinstance(event_id, str) and event_id.isprintable()
    return (event_id, text) if usable and 0 < len(event_id) <= _LONGEST_ID else None


def take_events(sql: Sql, gateway_id: str, body: bytes, now_s: float) -> dict[str, int]:
    """A bad line is counted and passed over: to refuse its batch would jam the outbox for ever."""
    lines = [_event(line) for line in body.splitlines() if line.strip()]
    rows = [(gateway_id, now_s, *line) for line in lines if line]
    query = "INSERT OR IGNORE INTO events (gateway_id, received_s, id, line) VALUES (?, ?, ?, ?)"
    stored = sql.executemany(query, rows).rowcount if rows else 0
    return {"stored": stored, "repeated": len(rows) - stored, "unreadable": len(lines) - len(rows)}


def events_after(sql: Sql, position: int, most: int) -> list[dict[str, Any]]:
    query = "SELECT position, gateway_id, line FROM events WHERE position > ? ORDER BY 1 LIMIT ?"
    return [
        {**json.loads(line), "position": position, "gateway_id": gateway_id}
        for position, gateway_id, line in sql.execute(query, (position, most))
    ]


def prune(sql: Sql, before_s: float) -> None:
    sql.execute("DELETE FROM events WHERE received_s < ?", [before_s])
    sql.execute("DELETE FROM report_ids WHERE received_s < ?", [before_s])
    # Each step's judgement stays with its release.
    sql.execute(
        "DELETE FROM evidence WHERE (model, version) IN (SELECT model, version FROM releases"
        " WHERE json_extract(content, '$.stage') != 'gray')"
    )
